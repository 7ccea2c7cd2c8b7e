"""From the placebos' misses to the covariance of a twin's errors, across leads and launches."""

import numpy as np

from twsf_xr.models.twin.comparison import GROSS, Comparison
from twsf_xr.models.twin.variogram import Variogram, by_lag, parts_at
from twsf_xr.numerics.arrays import Floats, ratio, spread_out

# The fitted variogram counts as this many of a launch's own placebos.
PRIOR_PLACEBOS = 12
# Every part starts at least this large, since the updates only multiply. So many of them settle it.
_START, _SWEEPS = 0.002, 30


def fit_error_variogram(comparisons: list[Comparison], tuned: Variogram) -> Variogram:
    """The one under which these twins' weights would miss as their placebos did."""
    rows, moments, counts = [], [], []
    for comparison in comparisons:
        if not len(paths := winsorised(comparison.placebos)) or not paths.size:
            continue
        sums = _contrasts(paths.shape[1])
        errors = np.vstack(sums) @ comparison.time.errors(paths.shape[1])
        parts = parts_at(errors.shape[1], tuned.cycles)
        expected = np.array([-np.vecdot(errors @ by_lag(part), errors) for part in parts]).T
        edges = np.cumsum([len(each) for each in sums])[:-1]
        rows += [each.mean(axis=0) for each in np.split(expected, edges)]
        moments += [np.mean((paths @ each.T) ** 2) for each in sums]
        counts += [len(paths) - 1] * len(sums)
    if not rows or not np.any(moments):
        return tuned
    design, seen, weights = np.array(rows), np.array(moments), np.array(counts)
    # These updates raise the likelihood, and keep the parts in their tuned proportions where the
    # leads are too few to tell them apart.
    sizes = np.array(tuned.sizes) + _START
    for _ in range(_SWEEPS):
        expected = design @ sizes
        sizes *= (weights * seen / expected**2) @ design / ((weights / expected) @ design)
    return Variogram(tuple(sizes), tuned.cycles)


def calibrated_errors(
    comparison: Comparison, variogram: Variogram, first: int, leads: int
) -> tuple[Floats, Floats]:
    """Weights on a process with this variogram that err as this launch's twins do, and how that is.

    They are the twin's own (lead, period) weights, stretched to match the placebos at this launch.
    """
    weights, paths = (
        comparison.time.errors(leads)[first:],
        winsorised(comparison.placebos[:, first:leads]),
    )
    expected = variogram.covariance(weights, weights)
    expected += 1e-10 * np.diag(np.diag(expected))
    seen = (paths.T @ paths + PRIOR_PLACEBOS * expected) / (len(paths) + PRIOR_PLACEBOS)
    return np.linalg.cholesky(seen) @ np.linalg.solve(np.linalg.cholesky(expected), weights), seen


def _contrasts(leads: int) -> list[Floats]:
    """What the variogram is fitted to: running means, and changes between neighbouring blocks."""
    lengths = [1 << power for power in range(leads.bit_length())]
    found = [(np.arange(leads) < n)[None] / n for n in sorted({*lengths, leads})]
    for length in (n for n in lengths if 2 * n <= leads):
        starts = spread_out(leads - 2 * length + 1, 8)
        block = (np.arange(leads) - starts[:, None]) // length
        found.append(((block == 1) * 1.0 - (block == 0)) / length)
    return found


def winsorised(paths: Floats) -> Floats:
    if len(paths) < 5 or not paths.size:
        return paths
    sizes = np.sqrt((paths**2).mean(axis=1))
    limit = GROSS * np.sort(sizes)[int(0.9 * (len(sizes) - 1))] or np.inf
    return paths * np.minimum(ratio(limit, sizes, 1.0), 1)[:, None]
