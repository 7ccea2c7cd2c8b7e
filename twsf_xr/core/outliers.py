"""Outcomes that are one unit's accident, such as a typing error or a closure."""

import numpy as np

from twsf_xr.core.arrays import Floats, rms
from twsf_xr.core.gaps import weighted_fit
from twsf_xr.core.spectral import top_factors

_MOST_FACTORS = 3
_UNITS_PER_FACTOR = 5
_SWEEPS = 15
# Over the usual misfit. It is far out, so that only what would spoil a fit is touched.
_GROSS = 16.0


def without_outliers(recent: Floats, pre: Floats) -> Floats:
    """Replace what is grossly unlike the other units at its time by what they imply.

    Both are (unit, time). How the units move together is learnt from ``pre``.
    """
    size = rms(pre)
    alive = size > 0
    if alive.sum() < 3:
        return recent
    # At one size, and with few factors, no unit can pull the fit to itself.
    before, now = (part[alive] / size[alive, None] for part in (pre, recent))
    rank = min(max(len(now) // _UNITS_PER_FACTOR, 1), _MOST_FACTORS, max(pre.shape[1] // 2, 1))
    basis = top_factors(before, rank).left
    misfit = rms(before - basis @ (basis.T @ before))[:, None]
    misfit = np.maximum(misfit, max(np.median(misfit), 1e-3))
    weights = np.ones_like(now)
    for _ in range(_SWEEPS):  # towards least absolute deviations
        fit = basis @ weighted_fit(now.T, weights.T, basis, 0.0).T
        weights = 1 / np.maximum(np.abs(now - fit), misfit)
    distance = np.abs(now - fit) / misfit
    gross = distance > _GROSS * np.maximum(np.median(distance, axis=0), 1)
    cleaned = recent.copy()
    cleaned[alive] = np.where(gross, fit * size[alive, None], recent[alive])
    return cleaned
