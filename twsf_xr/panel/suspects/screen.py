"""Run the checks on values over each outcome of a panel."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from twsf_xr.panel.rollout import Axes
from twsf_xr.panel.suspects.aggregates import suspect_totals
from twsf_xr.panel.suspects.odd_values import suspect_extremes, suspect_incomplete, suspect_zeros
from twsf_xr.panel.suspects.verdicts import Suspicion

_CHECKS = {
    "totals": suspect_totals,
    "extremes": suspect_extremes,
    "zeros": suspect_zeros,
    "incomplete": suspect_incomplete,
}


def suspicions(
    layers: Collection[tuple[object, NDArray[np.float64]]], axes: Axes, kinds: Iterable[str]
) -> Iterator[tuple[NDArray[np.float64], Suspicion]]:
    """What each named outcome over (unit, time) is suspected of. It may be repaired in between."""
    for kind in kinds:
        for name, observed in layers:
            if kind in _CHECKS and (found := _CHECKS[kind](observed, axes)):
                place = f"In {name!r}: " * (len(layers) > 1)
                yield observed, replace(found, fault=place + found.fault)
