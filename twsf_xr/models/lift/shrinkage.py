"""Estimates drawn towards zero by as much as their errors call for, and never all the way.

The size of a true value has a half-Cauchy prior, which is integrated out on a grid. So a clear
estimate is kept nearly whole, and an unclear one in part.
"""

import numpy as np

from twsf_xr.numerics.arrays import Floats

# In standard errors. They reach far, so that an estimate without noise is kept exactly.
_SIZES = np.append(np.geomspace(0.03, 30, 13), np.geomspace(100, 1e8, 7))
# The prior's scale, in standard errors.
PRIOR_SCALE = 1.0


def half_cauchy(sizes: Floats, scale: float) -> Floats:
    """The log of each size's prior probability, on a grid that rises."""
    return np.log(np.gradient(sizes) / (1 + (sizes / scale) ** 2))


def posterior(log_weights: Floats) -> Floats:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def kept_share(score: float, scale: float = PRIOR_SCALE) -> tuple[float, float]:
    """For an estimate of ``score`` standard errors: the share kept, and that of its variance.

    The prior's ``scale`` is in standard errors too.
    """
    totals = 1 + _SIZES**2
    weights = posterior(half_cauchy(_SIZES, scale) - (np.log(totals) + score**2 / totals) / 2)
    shares = _SIZES**2 / totals
    share = float(weights @ shares)
    return share, share + score**2 * float(weights @ (shares - share) ** 2)


def shrunk_curve(seen: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """A curve and its covariance, from estimates that are NaN where it was not seen.

    The curve is a first value and then a random walk. Each of the two has a size of its own.
    """
    leads, known = len(seen), np.flatnonzero(np.isfinite(seen))
    if not known.size:
        return np.zeros(leads), np.zeros((leads, leads))
    errors = covariance[np.ix_(known, known)]
    unit = np.sqrt(max(np.median(np.diag(errors)), 1e-14 * np.abs(seen[known]).max() ** 2, 1e-200))
    walk = np.minimum.outer(np.arange(leads), np.arange(leads)) / leads

    # In this basis the errors are white and the walk is diagonal, so each size costs little.
    variances, directions = np.linalg.eigh(errors / unit**2)
    whitener = (directions / np.sqrt(variances.clip(min=1e-4))).T
    spectrum, rotation = np.linalg.eigh(whitener @ walk[np.ix_(known, known)] @ whitener.T)
    basis = rotation.T @ whitener
    values, ones, reach = basis @ seen[known] / unit, basis.sum(axis=1), basis @ walk[known]
    firsts, steps = _SIZES[:, None] ** 2, _SIZES**2
    damping = 1 / (1 + steps[:, None] * spectrum.clip(min=0))
    precision, pull = damping @ ones**2, damping @ (ones * values)
    spread = firsts / (1 + firsts * precision)
    misfit = np.vecdot(damping, (values - (pull / precision)[:, None] * ones) ** 2)
    misfit = misfit + pull**2 / precision / (1 + firsts * precision)
    evidence = np.log(damping).sum(axis=1) - np.log1p(firsts * precision) - misfit
    prior = half_cauchy(_SIZES, PRIOR_SCALE)
    weights = posterior(prior[:, None] + prior + evidence / 2)

    by_walk, by_first = (steps[:, None] * damping * x @ reach for x in (values, ones))
    curves = by_walk + (spread * pull)[..., None] * (1 - by_first)
    mean = np.tensordot(weights, curves, 2)
    apart = ((curves - mean) * np.sqrt(weights)[..., None]).reshape(-1, leads)
    # Sizes far beyond the estimates have next to no weight, but would swamp a variance.
    likely = weights * (steps <= 100 * max(np.abs(seen[known] / unit).max(), 1) ** 2)
    of_steps, of_firsts = likely.sum(axis=0) * steps, (likely * spread).sum(axis=0)
    found = of_steps.sum() * walk - reach.T * ((of_steps * steps) @ damping) @ reach
    found += (1 - by_first).T * of_firsts @ (1 - by_first) + apart.T @ apart
    values, vectors = np.linalg.eigh(found)
    return mean * unit, vectors * values.clip(min=0) @ vectors.T * unit**2
