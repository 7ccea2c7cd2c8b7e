"""The lift that donors share at each age, or at each period after the policy ended."""

from typing import NamedTuple

import numpy as np

from twsf_xr.models.lift.donor_effects import Aligned, Errors
from twsf_xr.models.lift.shrinkage import shrunk_curve
from twsf_xr.models.lift.variation import Variation
from twsf_xr.numerics.arrays import Floats, ratio

# Where a base is below this share of its mean, as on a day when a shop is shut, no lift shows.
SLIGHT_BASE = 0.1


class Curve(NamedTuple):
    lift: Floats
    covariance: Floats

    @property
    def per_mean(self) -> Floats:
        """The curve over its mean, or flat as far as that mean is unclear."""
        mean, variance = self.lift.mean(), self.covariance.mean()
        return ratio(self.lift * mean + variance, mean**2 + variance, 1.0)


def mean_lift(effects: Aligned, weights: Floats) -> tuple[Floats, Floats]:
    """In each column, and the same with each donor left out. NaN where no donor shows it."""
    showing = weights[:, None] * (effects.bases > SLIGHT_BASE)
    gaps, bases = showing * effects.gaps, showing * effects.bases
    gap, base = gaps.sum(axis=0), bases.sum(axis=0)
    rest = np.where(base - bases > 1e-9 * base, base - bases, 0.0)
    return ratio(gap, base, np.nan), ratio(gap - gaps, rest, np.nan)


def shared_curve(effects: Aligned, errors: Errors, variation: Variation) -> Curve:
    """A spread that is only assumed widens the curve's error, and is no reason to shrink it."""
    showing = variation.weights[:, None] * (effects.bases > SLIGHT_BASE)
    cells = ratio(showing, (showing * effects.bases).sum(axis=0))
    shares = cells * effects.bases
    measuring, own = errors.covariance(cells / effects.levels), shares.T @ shares
    seen = mean_lift(effects, variation.weights)[0]
    lift, covariance = shrunk_curve(seen, measuring + own * variation.shown**2)
    assumed = (variation.spread**2 - variation.shown**2) * (variation.weights @ variation.weights)
    return Curve(lift, covariance + assumed)


def along(effects: Aligned, errors: Errors, misses: Floats, form: Floats) -> tuple[Floats, Floats]:
    """How many times ``form`` each donor's ``misses`` are, and the variance of measuring that."""
    cells = form * (effects.bases > 0)
    cells = ratio(cells, np.vecdot(cells, effects.bases * form)[:, None], np.nan)
    return np.vecdot(cells, misses), errors.variances(cells / effects.levels)
