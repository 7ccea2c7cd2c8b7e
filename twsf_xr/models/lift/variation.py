"""How donors' lifts differ: by their traits, and by a part of their own.

It is a random-effects regression. Each donor gives one number, whose error of measurement is known.
"""

from typing import NamedTuple

import numpy as np

from twsf_xr.models.lift.shrinkage import half_cauchy, kept_share, posterior
from twsf_xr.numerics.arrays import Floats

# Before the donors say otherwise, their own parts are thought to be about this share of the lift.
USUAL_SPREAD = 0.3
# A donor further than this many standard deviations from the rest counts as if it lay there.
OUTLYING = 4.0
# Most traits do not matter, so their prior's scale is this share of a standard error.
_TRAIT_PRIOR = 0.15
# The grid of spreads, over the largest; and the turns between the spread, the slopes and outliers.
_SPREADS, _SWEEPS = np.geomspace(1e-4, 1, 32), 3
# Where the lift is near zero, they are thought to be this share of a twin's error.
_LEAST_SPREAD = 0.1


class Variation(NamedTuple):
    spread: float
    """The standard deviation of a donor's own part."""
    shown: float
    """The same, as far as the donors show it, with no usual share of the lift assumed."""
    weights: Floats
    """Of the donors in the mean. They sum to one."""
    slopes: Floats
    """On each trait."""
    covariance: Floats
    """Of the slopes."""
    evidence: float = 0.0
    """The log of the lifts' likelihood, with the spread and the mean integrated out."""


def fit_variation(lifts: Floats, variances: Floats, traits: Floats, size: float) -> Variation:
    """``traits`` is (donor, trait), standardised, and ``size`` is about how large the lift is."""
    count, columns = traits.shape
    variances = variances + 1e-18 * (size**2 + np.median(variances)) + 1e-200
    least = _LEAST_SPREAD * float(np.sqrt(np.median(variances)))
    scale = np.hypot(USUAL_SPREAD * size, least)
    left = lifts - np.median(lifts)
    spreads = _SPREADS * 4 * max(scale, np.quantile(np.abs(left), 0.9))
    prior, design = half_cauchy(spreads, scale), np.column_stack([np.ones(count), traits])
    spread, slopes, covariance = 1.5 * np.median(np.abs(left)), np.zeros(columns), np.eye(columns)
    priors = np.full(columns, spreads[-1] ** 2)
    for _ in range(_SWEEPS):
        limit = OUTLYING * np.sqrt(variances + spread**2)
        kept = limit / np.maximum(np.abs(left), limit)
        seen = lifts - left * (1 - kept)
        precisions = 1 / (variances + spreads[:, None] ** 2)
        grams = design.T * precisions[:, None] @ design + np.diag(np.append(0.0, 1 / priors))
        fitted = np.linalg.solve(grams, (precisions * seen @ design)[..., None])[..., 0]
        misfit = np.vecdot(precisions, (seen - fitted @ design.T) ** 2) + fitted[:, 1:] ** 2 @ (
            1 / priors
        )
        evidence = np.log(precisions).sum(axis=1) - np.linalg.slogdet(grams)[1] - misfit
        spread = float(posterior(prior + evidence / 2) @ spreads)
        weights = 1 / (variances + spread**2)
        if columns:
            slopes, covariance, priors = _slopes(seen, weights, traits, priors)
        left = lifts - traits @ slopes
        left -= np.average(seen - traits @ slopes, weights=weights)
    likelihood = np.logaddexp.reduce(prior + evidence / 2) - np.logaddexp.reduce(prior)
    likelihood -= np.log(priors).sum() / 2
    shown = min(float(posterior(half_cauchy(spreads, least) + evidence / 2) @ spreads), spread)
    return Variation(
        spread, shown, weights * kept / (weights @ kept), slopes, covariance, float(likelihood)
    )


def _slopes(
    lifts: Floats, weights: Floats, traits: Floats, priors: Floats
) -> tuple[Floats, Floats, Floats]:
    """The slopes, their covariance, and the normal priors that shrink as the half-Cauchy would."""
    traits = traits - weights @ traits / weights.sum()
    gram, pull = traits.T * weights @ traits, weights * lifts @ traits
    covariance = np.linalg.inv(gram + np.diag(1 / priors))
    # What the donors say of each slope, without its own prior.
    told = np.maximum(1 / np.diag(covariance) - 1 / priors, 1e-6 / priors)
    scores = covariance @ pull / np.diag(covariance) / np.sqrt(told)
    shares, variances = np.array([kept_share(score, _TRAIT_PRIOR) for score in scores]).T
    priors = shares / np.maximum(1 - shares, 1e-12) / told
    covariance = np.linalg.inv(gram + np.diag(1 / priors))
    wider = np.sqrt(variances / shares)
    return covariance @ pull, covariance * np.outer(wider, wider), priors
