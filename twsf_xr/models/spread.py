"""From a model's past errors to the covariance of its next ones, across leads.

Every calibrated interval comes from here. A new way to make intervals would replace ``spread_of``.
"""

from dataclasses import dataclass, replace

import numpy as np

from twsf_xr.models.past_errors import PastErrors
from twsf_xr.numerics.arrays import Floats, ratio, spread_out, squares, weighted_quantile

# The spread is set so that a normal law holds this share of the errors seen.
_HELD, _NORMAL_REACH = 0.9, 1.645
# The shape across leads is learnt with errors cut to this many times the usual one.
_CLIPPED = 2.5
# Where no error was ever seen, a unit's own scale has to stand in.
_UNSEEN_NOISE = 1.0
# So many paths set that limit. It is prime, so that a sample does not keep to one unit.
_SAMPLE = 397
# Noise is taken to have died away after this lag, which it cannot have if it is more persistent.
_LONG_LAG, _MOST_PERSISTENT = 6, 0.7
# By how much its persistence over that lag may exceed that over one, by chance.
_SLACK = 0.1
# Only paths as long as those of the best so many origins are used, or the latest would be guesses.
_LEAST_ORIGINS = 8
# With fewer, a t distribution has no variance.
_LEAST_DOF = 3.0
# The quantile of many units' errors is steady even where few origins stand behind it.
_LEAST_POOLED_DOF = 20
# A band fails at whichever lead's variance came out lowest, so it gains less from that pooling.
_LEAST_BAND_DOF = 8
# Subtracting one estimate from another is noisy, so this share of the first is always left.
_LEFT_AFTER_NOISE = 0.01


@dataclass(frozen=True)
class Spread:
    """Covariances across leads, for a forecast of scale one."""

    own: Floats
    """What lasts, and differs from one target to the next."""
    shared: Floats
    """What all targets err by together."""
    noise: float
    """The variance that is new in each period, which the expected outcome does not have."""
    dof: float
    persistence: float = 0.0

    @property
    def noise_covariance(self) -> Floats:
        return self.noise * _decaying(self.persistence, len(self.own))

    def through(self, horizon: int) -> "Spread":
        return replace(
            self, own=self.own[:horizon, :horizon], shared=self.shared[:horizon, :horizon]
        )

    @property
    def variances(self) -> Floats:
        """Of the whole error at each lead."""
        return np.diag(self.own + self.shared) + self.noise

    def dof_without_noise(self, band: bool) -> float:
        """What lasts is known less surely than the whole, since it is found by a subtraction."""
        lasting = np.diag(self.own + self.shared).mean()
        share = float(ratio(lasting, lasting + self.noise, 1.0))
        least = _LEAST_BAND_DOF if band else _LEAST_POOLED_DOF
        return max(self.dof * share**2, min(self.dof, least))


def spread_of(errors: PastErrors, leads: int) -> Spread:
    if not len(errors.paths):
        return Spread(np.zeros((leads, leads)), np.zeros((leads, leads)), 0.0, _LEAST_DOF)
    total, shared, count, origins = _moments(errors)
    noise = _noise_in(total - shared, errors.persistence)
    own = (
        _positive(total - shared - noise * _decaying(errors.persistence, len(total)))
        + _LEFT_AFTER_NOISE * noise
    )
    own, shared = (1 - errors.common) * own, shared + errors.common * own
    noise = (noise if total.any() else _UNSEEN_NOISE) * (errors.common < 1)
    part = float(ratio(shared.trace(), total.trace()))
    dof = max(1 / ((1 - part) ** 2 / count + part**2 / origins), min(count, _LEAST_POOLED_DOF))
    return Spread(
        own[:leads, :leads], shared[:leads, :leads], noise, max(dof, _LEAST_DOF), errors.persistence
    )


def _moments(errors: PastErrors) -> tuple[Floats, Floats, float, float]:
    """The covariance of the errors and of their shared part, and how many of each were seen."""
    paths, weights = errors.paths, errors.weights
    seen = ~np.isnan(paths)
    limit = _CLIPPED / _NORMAL_REACH * _reach_by_lead(paths, weights)
    clipped = np.clip(np.where(seen, paths, 0.0), -limit, limit)
    _, origin = np.unique(errors.origins, return_inverse=True)
    clipped, used = _to_the_horizon(clipped, seen, origin)
    weights, origin = weights[used], origin[used]
    total = (clipped.T * weights) @ clipped / weights.sum()

    # Two rows from one origin have in common only what is shared.
    member = (origin == np.unique(origin)[:, None]) * np.sqrt(weights)
    sums, pairs = member @ clipped, member.sum(axis=1) ** 2 - squares(member)
    together = sums.T @ sums - total * weights.sum()
    shared = _positive(together / pairs.sum()) if pairs.sum() > 1e-9 * weights.sum() else 0 * total
    if (spread := np.sqrt(np.diag(total))).any():
        standard = np.abs(ratio(paths, spread, np.nan))
        factor = weighted_quantile(standard, errors.weights[:, None], _HELD) / _NORMAL_REACH or 1.0
        total, shared = total * factor**2, shared * factor**2

    # Paths from origins less than a horizon apart overlap.
    times = np.unique(errors.origins[used])
    apart = (1 + np.minimum(np.diff(times) / paths.shape[1], 1).sum()) / len(times)
    count = weights.sum() ** 2 / squares(weights)
    units = count / len(times)
    return total, shared, count * (apart if units > 3 else 1), apart * len(times)


def _reach_by_lead(paths: Floats, weights: Floats) -> Floats:
    """About what most errors stay within, from a sample; or no limit, if most of them are zero."""
    some = spread_out(len(paths), _SAMPLE)
    sizes, weights = np.abs(paths[some]), weights[some]
    limit = 4 * weighted_quantile(sizes, weights[:, None], _HELD) or np.inf
    usual = ratio(weights @ np.minimum(np.nan_to_num(sizes), limit), weights @ ~np.isnan(sizes))
    reach = usual * weighted_quantile(ratio(sizes, usual, np.nan), weights[:, None], _HELD)
    return np.where(reach > 0, reach, np.inf)


def _to_the_horizon(paths: Floats, seen: Floats, origin: Floats) -> tuple[Floats, Floats]:
    """Complete each path from its last known lead, by how errors grew where more was seen.

    Past the longest, they grow like a random walk that never turns back, which errs wide.
    """
    leads = np.arange(paths.shape[1])
    last = np.maximum.accumulate(np.where(seen, leads, -1), axis=1)
    last = np.where(last < 0, seen.argmax(axis=1)[:, None], last)
    longest = np.zeros(origin.max() + 1, int)
    np.maximum.at(longest, origin, last[:, -1])
    used = last[:, -1] >= np.sort(longest)[::-1][:_LEAST_ORIGINS][-1]
    paths, seen, last = paths[used], seen[used], last[used]
    size, known = np.sqrt(ratio((paths**2).sum(axis=0), seen.sum(axis=0))), seen.sum(axis=0)
    anchor = np.maximum.accumulate(np.where(known >= min(known.max(), 3), leads, 0))
    size = size[anchor] * np.sqrt((leads + 1) / (anchor + 1))
    return np.take_along_axis(paths, last, axis=1) * ratio(size, size[last], 1.0), used


def persistence(residuals: Floats) -> float:
    """The correlation of their noise over one period. It is zero if they wander without returning.

    Noise that decays at that rate must explain how far they move in a longer time, too.
    """
    if residuals.shape[1] < 4 * _LONG_LAG:
        return 0.0
    residuals = ratio(residuals, np.sqrt(squares(np.diff(residuals)))[:, None])
    one, two, long = (
        np.mean((residuals[:, lag:] - residuals[:, :-lag]) ** 2) for lag in (1, 2, _LONG_LAG)
    )
    short_run, long_run = float(ratio(two, one, 1.0)) - 1, 1 - float(ratio(one, long, 1.0))
    return max(long_run, 0.0) if long_run < min(short_run + _SLACK, _MOST_PERSISTENT) else 0.0


def _noise_in(covariance: Floats, persistence: float) -> float:
    """Errors one lead apart differ by the noise and one step of drift; two apart, by two steps."""
    variances = np.diag(covariance)
    one, two = (
        np.mean(variances[lag:] + variances[:-lag] - 2 * np.diag(covariance, lag)) for lag in (1, 2)
    )
    drift = max(two - (1 + persistence) * one, 0) / (1 + 2 * persistence)
    return float(np.clip((one - drift) / 2 / (1 - persistence), 0, max(variances[:2].mean(), 0)))


def _decaying(persistence: float, leads: int) -> Floats:
    return persistence ** np.abs(np.subtract.outer(np.arange(leads), np.arange(leads)))


def _positive(matrix: Floats) -> Floats:
    """The nearest covariance with the same total variance, or zero if that is negative.

    Dropping only the negative directions would keep every chance excess.
    """
    values, vectors = np.linalg.eigh(matrix)
    cut = ((np.cumsum(values[::-1]) - values.sum()) / np.arange(1, len(values) + 1)).max()
    return (vectors * (values - max(cut, 0.0)).clip(min=0)) @ vectors.T
