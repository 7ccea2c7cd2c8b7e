"""One unit under two spellings: labels much alike, whose histories fit together."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from twsf_xr.errors import listed
from twsf_xr.panel.labels import spelling_key
from twsf_xr.panel.rollout import Axes
from twsf_xr.panel.suspects.verdicts import Suspicion, others

# Two exports that were joined may share their last and first periods.
_MOST_SHARED_TIMES = 2


def suspect_spellings(observed: NDArray[np.float64], axes: Axes) -> Suspicion | None:
    """Its ``where`` maps the position of each rarer spelling to that of the usual one."""
    if axes.units.dtype != object:
        return None
    seen = ~np.isnan(observed)
    counts = seen.sum(axis=1)
    times = seen.any(axis=0).sum()
    # Only a history that leaves room for the shortest can have a second spelling.
    room = counts + counts.min() <= times + _MOST_SHARED_TIMES
    partial = np.flatnonzero(room & (counts < times))
    alike = defaultdict(list)
    for unit, label in zip(partial.tolist(), axes.units[partial].tolist(), strict=True):
        alike[spelling_key(label)].append(unit)
    usual: dict[int, int] = {}
    for units in alike.values():
        if len(units) > 1 and _fit_together(observed[units]):
            first, *rest = sorted(units, key=lambda unit: (-counts[unit], seen[unit].argmax()))
            usual |= dict.fromkeys(rest, first)
    if not usual:
        return None
    rare, common = (listed([axes.units[unit]]) for unit in next(iter(usual.items())))
    return Suspicion(
        "spellings",
        f"{common} and {rare} differ only in letter case, accents, spacing, punctuation or leading "
        f"zeros, and their histories fit together, so they are read as one unit, {common}."
        + others(len(usual), "label"),
        usual,
    )


def _fit_together(rows: NDArray[np.float64]) -> bool:
    shared = (~np.isnan(rows)).sum(axis=0) > 1
    agree = np.fmax.reduce(rows[:, shared]) == np.fmin.reduce(rows[:, shared])
    return bool(shared.sum() <= _MOST_SHARED_TIMES and agree.all())
