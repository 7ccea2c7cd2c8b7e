"""What the benchmarks share: the form of their results, settings, a clock and a cluster."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import dask
from distributed import Client, LocalCluster

Row = tuple[str, ...]
"""What was measured, and then one figure in each cell."""
Table = list[Row]
"""Its first row holds the headings."""


def paper(n: int) -> dict[str, object]:
    """The settings with which the paper fits its simulation of size ``n``."""
    return {"lags": n, "unit_rank": 4, "time_rank": 8, "inference": "plugin"}


def quickest(
    *calls: Callable[[], object], rounds: int = 5, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """The least seconds that each call takes. They take turns, so that all meet the same load."""
    least = [float("inf")] * len(calls)
    for _ in range(rounds):
        for i, call in enumerate(calls):
            start = clock()
            call()
            least[i] = min(least[i], clock() - start)
    return least


TIMES, MEMORIES = (("work", "ratio", unit, "against") for unit in ("seconds", "GiB"))
"""The headings of rows from ``compared``."""


def compared(work: str, ours: float, against: float) -> Row:
    return work, *map(_three_digits, (ours / against, ours, against))


def _three_digits(number: float) -> str:
    return f"{number:,.0f}" if number >= 100 else f"{number:#.3g}"


@contextmanager
def workers(count: int | None = None) -> Iterator[Client]:
    """Processes of one thread each, set up as docs/scaling.md advises; by default, one a core."""
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}),
        LocalCluster(n_workers=count, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client
