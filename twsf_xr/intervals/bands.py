"""From covariances to the half-widths of intervals and bands."""

from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from twsf_xr.intervals.wanted import Uncertainty
from twsf_xr.numerics.arrays import Floats, diagonal, ratio

# These put a band's width within about a percent.
_DRAWS = 4096
_CELLS_AT_ONCE = 1 << 19


def quantile(probability: Floats | float, dof: float) -> Floats:
    return ndtri(probability) if np.isinf(dof) else stdtrit(dof, probability)


def error_and_reach(spread: Floats, dof: float, wanted: Uncertainty) -> tuple[Floats, Floats]:
    """Standard errors, and how far the interval reaches on each side."""
    error = np.sqrt(np.maximum(diagonal(spread) if wanted.full else spread, 0.0))
    if not wanted.simultaneous or error.shape[1] == 1:
        return error, error * quantile((1 + wanted.level) / 2, dof)
    correlation = ratio(spread, error[:, :, None] * error[:, None, :])
    pointwise = np.maximum(ndtr(_sup_quantile(correlation, wanted.level)), (1 + wanted.level) / 2)
    return error, error * quantile(pointwise, dof)[:, None]


def _sup_quantile(correlation: Floats, level: float) -> Floats:
    """The ``level`` quantile of the largest of correlated standard normals, in absolute value."""
    targets, leads, _ = correlation.shape
    values, vectors = np.linalg.eigh(np.nan_to_num(correlation))
    # The symmetric root is unique, so a band does not depend on the signs of the eigenvectors.
    root = (vectors * np.sqrt(values.clip(min=0))[:, None, :]) @ vectors.swapaxes(1, 2)
    draws, position = _normal_draws(leads), min(int(level * _DRAWS), _DRAWS - 1)
    found = np.empty(targets)
    step = max(_CELLS_AT_ONCE // (leads * _DRAWS), 1)
    for start in range(0, targets, step):
        paths = root[start : start + step] @ draws
        largest = np.abs(paths, out=paths).max(axis=1)
        found[start : start + step] = np.partition(largest, position, axis=1)[:, position]
    return found


@cache
def _normal_draws(leads: int) -> Floats:
    """Fixed quasi-random draws, so that a band is the same in every call and chunk."""
    from scipy.stats import qmc  # slow to import, and only bands need it

    points = qmc.Sobol(leads, seed=0).random(_DRAWS)
    return np.ascontiguousarray(ndtri(points.clip(1e-12, 1 - 1e-12)).T)
