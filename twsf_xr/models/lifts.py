"""Averaging donors' effects into one lift. Arrays are (donor, column), with NaN where unknown.

A donor's effect is a *gap* from its twin. It is taken to be a *lift* that all donors share, times
the donor's own *base*: its twin's outcome if effects multiply, and one if they add.
"""

import numpy as np

from twsf_xr.numerics.arrays import Bools, Floats, average, ratio

# A donor this many times further from the average than is usual begins to count for less.
_OUTLYING, _SWEEPS = 3.0, 3
# An average is shrunk towards zero by this many times its own variance.
_SHRINKAGE = 2.0
_ENOUGH_DONORS = 3
_SLIGHT_BASE = 0.1


def lift_terms(gaps: Floats, bases: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The lift of any donors is the sum of their first terms over the sum of their second."""
    known = np.isfinite(gaps)
    # One weight for a whole row keeps the noise in a base from pulling on the lift.
    pull = known * (weights * average(np.where(known, bases, np.nan)))[:, None]
    return pull * np.where(known, gaps, 0.0), pull * np.where(known, bases, 0.0)


def shared_lift(gaps: Floats, bases: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The lift in each column, and the same with each donor left out."""
    top, bottom = lift_terms(gaps, bases, weights)
    tops, bottoms = top.sum(axis=0), bottom.sum(axis=0)
    rest = np.where(bottoms - bottom > 1e-9 * bottoms, bottoms - bottom, 0.0)
    return ratio(tops, bottoms), ratio(tops - top, rest)


def telling(gaps: Floats, bases: Floats) -> Bools:
    """Where a gap says something of the lift. On a day when a shop is shut, it does not."""
    bases = np.where(np.isfinite(gaps), bases, np.nan)
    return bases > _SLIGHT_BASE * average(bases)[:, None]


def lift_by_age(gaps: Floats, bases: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """``shared_lift`` for columns that are ages, kept as far as it stands clear of its error."""
    lift, others = shared_lift(gaps, bases, weights)
    # An age that few have reached takes after the one before.
    count = telling(gaps, bases).sum(axis=0)
    enough = count >= min(_ENOUGH_DONORS, count.max())
    source = np.maximum.accumulate(np.where(enough, np.arange(len(lift)), enough.argmax()))
    lift, others = lift[source], others[:, source]

    level, levels = lift.mean(), others.mean(axis=1, keepdims=True)
    of_level = clear_share(level, jackknife(levels))
    of_shape = clear_share(lift - level, jackknife(others - levels))
    kept = of_level * level + of_shape * (lift - level)
    return kept, of_level * levels + of_shape * (others - levels)


def donor_weights(gaps: Floats, bases: Floats, blur: Floats) -> tuple[Floats, Floats]:
    """One over the variance of each donor's gap; and the same, but less for one far from the rest.

    ``blur`` is the part of that variance that comes from measuring.
    """
    level = average(bases)
    usable = np.isfinite(gaps).any(axis=1) & (level > 0)
    if not usable.any():
        return np.zeros(len(gaps)), np.zeros(len(gaps))
    lift: Floats | float = float(np.median(average(gaps)[usable] / level[usable]))
    for _ in range(_SWEEPS):
        left = average((gaps - lift * bases) ** 2)
        unlike = max(float(np.median((left - blur)[usable] / level[usable] ** 2)), 0.0)
        variance = blur + unlike * level**2
        # No donor may count for much more than a typical one, however steady it has been.
        variance += np.median(variance[usable] / level[usable] ** 2) * level**2
        distance, precisions = np.sqrt(ratio(left, variance)), usable * ratio(1.0, variance, 1.0)
        limit = _OUTLYING * np.median(distance[usable])
        weights = precisions * np.minimum(ratio(limit, distance, 1.0), 1)
        lift = shared_lift(gaps, bases, weights)[0]
    return ratio(precisions, (precisions * level**2).max()), ratio(weights, weights.max())


def clear_share(estimate: Floats, variance: float) -> float:
    """How much of an estimate stands clear of its error."""
    return float(np.clip(1 - _SHRINKAGE * ratio(variance, np.mean(estimate**2)), 0, 1))


def jackknife(without_each: Floats) -> float:
    """The variance of an average, from what it is with each donor left out."""
    return float((len(without_each) - 1) * np.mean(np.var(without_each, axis=0)))
