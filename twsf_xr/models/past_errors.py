"""Errors that were really seen: what a model shows so that it can be given intervals."""

from dataclasses import dataclass

import numpy as np

from twsf_xr.numerics.arrays import Floats, Ints, average, ratio

LEAST_LEADS = 4
"""Errors are followed for at least this long, since noise is told from what lasts across leads."""
ROUNDING = 1e-9
"""No scale is smaller than this share of the outcome."""
# A scaled error below this is rounding.
_NOTHING = 1e-5


@dataclass(frozen=True)
class PastErrors:
    """One row for each forecast whose outcome is known, and NaN at the leads where it is not."""

    paths: Floats
    """Outcome less forecast, over the scale that the model gave that forecast."""
    origins: Ints
    """Rows from one origin met the same shocks."""
    weights: Floats
    """How much each row says of the present."""
    common: float = 0.0
    """The share of what lasts that all targets have in common, whatever the rows show."""
    persistence: float = 0.0
    """The correlation of the noise from one period to the next."""

    @classmethod
    def of(
        cls,
        misses: Floats,
        scales: Floats,
        origins: Ints,
        weights: Floats | float = 1.0,
        common: float = 0.0,
    ) -> "PastErrors":
        """From arrays whose last axis is the lead. The rest broadcast against each other."""
        rows = misses.shape[:-1]
        paths = ratio(misses, scales, np.nan).reshape(-1, misses.shape[-1])
        paths[np.abs(paths) < _NOTHING] = 0
        seen = ~np.isnan(paths).all(axis=1)
        origins, weights = (np.broadcast_to(x, rows).ravel()[seen] for x in (origins, weights))
        return cls(paths[seen], origins, weights, common)


def typical_error(misses: Floats, sizes: Floats, weights: Floats | float = 1.0) -> float:
    """The mean absolute miss over each unit's size, with small units counting a little less.

    ``misses`` is (unit, lead), or (origin, unit, lead) with ``weights`` on the origins.
    """
    counted = (~np.isnan(misses).T * weights).T
    relative = ratio(np.abs(np.nan_to_num(misses)), (sizes + average(sizes) / 10)[:, None])
    return float(ratio(np.vdot(relative, counted), counted.sum(), np.nan))
