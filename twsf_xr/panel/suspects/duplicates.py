"""One unit under two spellings: labels much alike, whose histories fit together."""

import re
from collections import defaultdict
from difflib import SequenceMatcher

import numpy as np
from numpy.typing import NDArray

from twsf_xr.errors import listed
from twsf_xr.panel.labels import spelling_key
from twsf_xr.panel.rollout import Axes
from twsf_xr.panel.suspects.verdicts import Suspicion, others

# Two exports that were joined may share their last and first periods.
_MOST_SHARED_TIMES = 2
_MOST_COMPARED = 200


def suspect_spellings(observed: NDArray[np.float64], axes: Axes) -> Suspicion | None:
    """Its ``where`` maps the position of each rarer spelling to that of the usual one."""
    alike = defaultdict(list)
    for unit, key in _partial(observed, axes).items():
        alike[key].append(unit)
    groups = [units for units in alike.values() if len(units) > 1]
    return _suspicion(
        "spellings",
        "{usual} and {rare} differ only in such things as letter case or punctuation, and their "
        "histories fit together, so they are read as one unit, {usual}.",
        [units for units in groups if _fit_together(observed[units])],
        observed,
        axes,
    )


def suspect_renames(observed: NDArray[np.float64], axes: Axes) -> Suspicion | None:
    """As `suspect_spellings`, for labels that differ in letters and fill each other's gaps."""
    keys = _partial(observed, axes, _MOST_COMPARED)
    if not keys:
        return None
    free, pairs = list(keys), []
    gaps = np.isnan(observed[free]) & ~np.isnan(observed).all(axis=0)
    for pair in np.array(free)[np.argwhere(np.triu(~(gaps @ gaps.T), 1))].tolist():
        alike = {*pair} <= {*free} and _alike(*(keys[unit] for unit in pair))
        if alike and _fit_together(observed[pair]):
            pairs.append(pair)
            free = [unit for unit in free if unit not in pair]
    return _suspicion(
        "renames",
        "{usual} and {rare} are spelled much alike, and each has outcomes just where the other has "
        "none. They may be one unit that was renamed or mistyped.",
        pairs,
        observed,
        axes,
    )


def _partial(observed: NDArray[np.float64], axes: Axes, most: float = np.inf) -> dict[int, str]:
    """The keys of the units whose histories leave room for another's, unless they are too many."""
    if axes.units.dtype != object:
        return {}
    seen = ~np.isnan(observed)
    counts, times = seen.sum(axis=1), seen.any(axis=0).sum()
    units = np.flatnonzero((counts < times) & (counts + counts.min() <= times + _MOST_SHARED_TIMES))
    if len(units) > most:
        return {}
    return dict(zip(units.tolist(), map(spelling_key, axes.units[units].tolist()), strict=True))


def _alike(first: str, second: str) -> bool:
    """Shop 13 may well open as Shop 12 closes, so numbers must agree."""
    if first == second or re.findall(r"\d+", first) != re.findall(r"\d+", second):
        return False
    short, long = sorted((first, second), key=len)
    return len(short) > 2 and (short in long or SequenceMatcher(None, short, long).ratio() > 0.6)


def _suspicion(
    kind: str, fault: str, groups: list[list[int]], observed: NDArray[np.float64], axes: Axes
) -> Suspicion | None:
    """The usual label is the one with most outcomes, or else the earliest."""
    usual: dict[int, int] = {}
    for units in groups:
        seen = ~np.isnan(observed[units])
        first, *rest = np.array(units)[
            np.lexsort((seen.argmax(axis=1), -seen.sum(axis=1)))
        ].tolist()
        usual |= dict.fromkeys(rest, first)
    if not usual:
        return None
    rare, common = (listed([axes.units[unit]]) for unit in next(iter(usual.items())))
    return Suspicion(
        kind, fault.format(usual=common, rare=rare) + others(len(usual), "label"), usual
    )


def _fit_together(rows: NDArray[np.float64]) -> bool:
    shared = (~np.isnan(rows)).sum(axis=0) > 1
    agree = np.fmax.reduce(rows[:, shared]) == np.fmin.reduce(rows[:, shared])
    return bool(shared.sum() <= _MOST_SHARED_TIMES and agree.all())
