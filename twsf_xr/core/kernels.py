"""Covariances across leads, estimated from placebo errors."""

import numpy as np
from scipy.linalg import toeplitz

from twsf_xr.core.arrays import Floats, Ints, ratio, squares
from twsf_xr.core.spectral import all_factors, rank_by_rule

TAME = 0.8
"""The share of placebos whose errors count in full."""
_LEAST_ORIGINS = 8
_MOST_GROWTH = 4.0
# Noise is what a series forgets within this many periods.
_LONGEST_MEMORY = 12
# With fewer placebos than this, a common factor cannot be told from one unit's drift.
_LEAST_FOR_FACTORS = 8
# Subtracting noise is itself noisy, so this share of any error is always left.
_LEAST_LEFT = 0.2
# The variance of a factor at the threshold of detection, over the noise's, times √(cells).
_UNSEEN = 2.0


def positive(kernel: Floats) -> Floats:
    """The nearest covariance matrix."""
    values, vectors = np.linalg.eigh(kernel)
    return (vectors * values.clip(min=0)) @ vectors.T


def positive_in_total(kernel: Floats) -> Floats:
    """The nearest covariance matrix with the same total variance, or zero if that is negative.

    Of a difference of two estimates, ``positive`` keeps the chance excesses and drops the rest.
    """
    values, vectors = np.linalg.eigh(kernel)
    cut = ((np.cumsum(values[::-1]) - values.sum()) / np.arange(1, len(values) + 1)).max()
    return (vectors * (values - max(cut, 0.0)).clip(min=0)) @ vectors.T


def larger(first: Floats, second: Floats) -> Floats:
    """A covariance that is at least each of the two, in every direction."""
    return second + positive(first - second)


def whole_paths(errors: Floats) -> Floats:
    """Error paths (origin, series, lead) that reach the horizon.

    Where too few do, the longest are carried on from their last lead, growing like a random walk
    that never turns back. That errs wide.
    """
    reach = (~np.isnan(errors[:, 0])).sum(axis=1)
    used = reach >= np.sort(reach)[::-1][:_LEAST_ORIGINS][-1]
    leads = np.arange(1, errors.shape[-1] + 1)
    last = np.minimum(leads, reach[used, None])[:, None, :]
    return np.take_along_axis(errors[used], last - 1, axis=-1) * np.sqrt(leads / last)


def growth_factors(series: Floats, backs: Ints) -> Floats:
    """How much larger the outcomes are now than so many periods back, if they grow steadily.

    Errors grow with the outcomes, so old ones are scaled up by this. They are never scaled down.
    """
    level = np.abs(ratio(series, np.abs(series).mean(axis=1, keepdims=True))).mean(axis=0)
    if len(level) < 4 or not level.all() or not np.ptp(level):
        return np.ones(len(backs))
    times, logs = np.arange(len(level)) - (len(level) - 1) / 2, np.log(level)
    rate = times @ logs / squares(times)
    steadiness = ratio(rate**2 * squares(times), squares(logs - logs.mean()))
    return np.exp(np.minimum(max(rate, 0.0) * steadiness * backs, np.log(_MOST_GROWTH)))


def tamed(energies: Floats) -> Floats:
    """Factors that stop the wildest fifth of the placebos from setting everyone's interval."""
    return np.sqrt(ratio(np.quantile(energies, TAME), energies, 1.0).clip(max=1))


def second_moment(paths: Floats) -> Floats:
    flat = paths.reshape(-1, paths.shape[-1])
    return flat.T @ flat / len(flat)


def common_part(paths: Floats) -> Floats:
    """The covariance between the errors of two different series, from (origin, series, lead)."""
    count = paths.shape[1]
    if count == 1:
        return np.zeros((paths.shape[-1],) * 2)
    return positive(
        (count * second_moment(paths.mean(axis=1)) - second_moment(paths)) / (count - 1)
    )


def split_noise(gaps: Floats, horizon: int) -> tuple[Floats, float, Floats]:
    """Split series (placebo, time) into what moves them together, what lasts, and noise.

    Returns the covariance across leads of the first, the variance of the second, and the covariance
    of the third.
    """
    count, periods = gaps.shape
    factored = min(count, periods) >= _LEAST_FOR_FACTORS
    common = _common_factors(gaps) if factored else np.zeros_like(gaps)
    own = gaps - common
    memory = int(np.clip(periods // 4, 1, _LONGEST_MEMORY))
    apart = np.array([_half_square(own, lag) for lag in range(memory + 1)])
    # The later lags are averaged, since one alone is noisy and may fall on a season.
    level = min(apart[(memory + 1) // 2 :].mean(), float(np.mean(own**2)))
    noise = np.zeros(max(horizon, memory))
    noise[:memory] = np.minimum.accumulate((level - apart[:memory]).clip(min=0))
    moving = np.array([_half_square(common, min(lag, periods // 2)) for lag in range(horizon)])
    together = positive(toeplitz(np.mean(common**2) - moving))
    lasting = float(np.mean(own**2)) - level
    if factored:
        # A factor this weak cannot be told from the noise, so it cannot be ruled out.
        lasting += _UNSEEN * (2 * noise.sum() - noise[0]) / np.sqrt(count * periods)
    return together, lasting, positive(toeplitz(noise[:horizon]))


def _common_factors(gaps: Floats) -> Floats:
    size = np.sqrt(squares(np.diff(gaps)))[:, None]
    scaled, most = ratio(gaps, size), len(gaps) // 4
    # Persistent noise would pass for factors, so they are counted with its memory taken out.
    left, values, right = all_factors(scaled)
    found = min(rank_by_rule("gavish-donoho", values, gaps.shape), most)
    rest = (left[:, found:] * values[found:]) @ right[:, found:].T
    memory = max(float(ratio(np.vdot(rest[:, 1:], rest[:, :-1]), np.vdot(rest, rest))), 0.0)
    fresh = scaled[:, 1:] - memory * scaled[:, :-1]
    rank = rank_by_rule("gavish-donoho", all_factors(fresh).values, fresh.shape)
    kept = min(rank, found)
    return size * (left[:, :kept] * values[:kept]) @ right[:, :kept].T


def _half_square(series: Floats, lag: int) -> float:
    """The variogram."""
    if not 0 < lag < series.shape[1]:
        return 0.0
    return float(np.mean((series[:, lag:] - series[:, :-lag]) ** 2)) / 2


def without_noise(paths: Floats, across: Floats, noise: Floats) -> Floats:
    """A square root (coordinate, lead, term) of the covariance of ``paths``, less their noise.

    The noise's covariance is ``across`` coordinates times ``noise`` across leads.
    """
    origins, size, horizon = paths.shape
    scale = np.sqrt(np.mean(paths**2, axis=(0, 2)))[:, None]
    flat = ratio(paths, scale).reshape(origins, -1) / np.sqrt(origins)
    _, values, axes = np.linalg.svd(flat, full_matrices=False)
    axes = axes.reshape(-1, size, horizon)
    scaled = ratio(axes, scale)
    along = ((across @ scaled @ noise) * scaled).sum(axis=(1, 2))
    # A few origins crowd all the noise into their few directions.
    along *= max(size * horizon / origins, 1)
    left = np.maximum(values**2 - along, _LEAST_LEFT * values**2)
    return (axes * scale * np.sqrt(left)[:, None, None]).transpose(1, 2, 0)
