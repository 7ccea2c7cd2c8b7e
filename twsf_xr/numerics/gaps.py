"""Filling missing values from what the other units and the neighbouring times show."""

import numpy as np

from twsf_xr.numerics.arrays import Bools, Floats, Ints, rms, spread_out, squares
from twsf_xr.numerics.ranks import rank_by_rule
from twsf_xr.numerics.spectral import all_factors

_SWEEPS = 4
_FEW_GAPS = 0.15
_MOST_FACTORS = 8
_MOST_ROWS = 256
# A filled cell pulls this little towards its last value, so a bare row or column stays put.
_INERTIA = 0.03


def interpolate(rows: Floats) -> Floats:
    """Join the observed values of each row by straight lines, and hold them at the ends."""
    seen = ~np.isnan(rows)
    if seen.all():
        return rows
    times, last = np.arange(rows.shape[1]), rows.shape[1] - 1
    before = np.maximum.accumulate(np.where(seen, times, -1), axis=1)
    after = np.minimum.accumulate(np.where(seen, times, last + 1)[:, ::-1], axis=1)[:, ::-1]
    before, after = np.where(before < 0, after, before), np.where(after > last, before, after)
    low = np.take_along_axis(rows, before.clip(0, last), axis=1)
    high = np.take_along_axis(rows, after.clip(0, last), axis=1)
    return low + (high - low) * (times - before) / np.maximum(after - before, 1)


def weighted_fit(rows: Floats, weights: Floats, basis: Floats, ridge: Floats | float) -> Floats:
    """Each row's least-squares coefficients on ``basis``, under its own weights."""
    size = basis.shape[1]
    grams = weights @ (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    grams = grams.reshape(-1, size, size) + np.eye(size) * ridge
    return np.linalg.solve(grams, ((rows * weights) @ basis)[..., None])[..., 0]


def complete(matrix: Floats) -> Floats:
    """Fill the gaps by a low-rank fit. Every row must hold a value."""
    missing = np.isnan(matrix)
    if not missing.any():
        return matrix
    size = rms(matrix)[:, None]
    size = np.where(size > 0, size, 1.0)
    filled = interpolate(matrix / size)
    # The fullest rows give the factors, since a long straight line would pass for one.
    gaps = missing.mean(axis=1)
    full = filled[gaps <= max(np.median(gaps), _FEW_GAPS)]
    full = full[spread_out(len(full), _MOST_ROWS)]
    _, values, factors = all_factors(full)
    most = min(max(min(full.shape) // 2, 1), _MOST_FACTORS, len(values))
    rank = min(max(rank_by_rule("gavish-donoho", values, full.shape), 1), most)
    if not rank:
        return filled * size
    noise = squares(values[rank:]) / full.size
    ridge = noise * len(full) / values[:rank] ** 2 + 1e-10
    loadings = weighted_fit(filled, ~missing * 1.0, factors[:, :rank], ridge)
    # Where no row has a value, there is only the straight line to go by.
    told = missing & ~missing.all(axis=0)
    filled = np.where(told, loadings @ factors[:, :rank].T, filled)
    weights = np.where(missing, _INERTIA, 1.0)
    for _ in range(_SWEEPS):
        loadings = np.linalg.qr(loadings)[0]
        factors = np.linalg.qr(weighted_fit(filled.T, weights.T, loadings, 0.0))[0]
        loadings = weighted_fit(filled, weights, factors, 0.0)
        filled = np.where(told, loadings @ factors.T, filled)
    return np.where(missing, filled * size, matrix)


def count_holes(outcomes: Floats, wanted: Bools | bool = True) -> Ints:
    """How many of the ``wanted`` cells are missing after each row's first outcome."""
    missing = np.isnan(outcomes)
    return (missing & wanted & np.logical_or.accumulate(~missing, axis=1)).sum(axis=1)
