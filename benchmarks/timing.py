"""What the benchmarks share: the form of their results, and a clock."""

import time
from collections.abc import Callable

Row = tuple[str, str, str]
"""The work, its target, and what was measured."""


def quickest(*calls: Callable[[], object], rounds: int = 5) -> list[float]:
    """The least seconds that each call takes. They take turns, so that all meet the same load."""
    least = [float("inf")] * len(calls)
    for _ in range(rounds):
        for i, call in enumerate(calls):
            start = time.perf_counter()
            call()
            least[i] = min(least[i], time.perf_counter() - start)
    return least
