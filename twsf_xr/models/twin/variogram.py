"""How a unit's gap from the others moves in time, and the weights on its past that follow.

The variogram at a lag is half the variance of the gap's change over that lag. It is a sum of five
parts: noise, a deviation that decays, a random walk, a slope that decays, and a season.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, toeplitz

from twsf_xr.numerics.arrays import Floats, ratio, squares

# The share of a deviation, and of a slope, that is left after one period.
_DEVIATION_KEPT, _SLOPE_KEPT = 0.6, 0.8
# The parts that do not wander.
_PASSING = (0, 1, 4)
# The share of a random walk that is mixed in for a unit that wanders.
_WALK = np.array([0, 0, 0.3, 0, 0])
# A link this weak, beside the usual one, matters only where there is no other.
_FAINT = 1e-9


def by_lag(values: Floats) -> Floats:
    """(period, period), from the values at each lag."""
    return toeplitz(values)


@lru_cache(maxsize=256)
def parts_at(periods: int, cycles: tuple[int, ...]) -> Floats:
    """(part, lag). Each part is one at a lag of one."""
    lags, kept = np.arange(periods), _SLOPE_KEPT
    slope = (lags * (1 + kept) - 2 * kept * (1 - kept**lags) / (1 - kept)) / (1 - kept)
    season = np.mean([lags % cycle > 0 for cycle in cycles], axis=0) if cycles else lags > 0
    decay = (1 - _DEVIATION_KEPT**lags) / (1 - _DEVIATION_KEPT)
    return np.array([lags > 0, decay, lags, slope, season], float)


class Variogram(NamedTuple):
    sizes: tuple[float, ...]
    """Of each part."""
    cycles: tuple[int, ...]

    def matrix(self, periods: int) -> Floats:
        return by_lag(self.sizes @ parts_at(periods, self.cycles))

    def covariance(self, first: Floats, second: Floats) -> Floats:
        """Between two sets of weighted sums over the same periods. Each row must sum to zero."""
        return -first @ self.matrix(first.shape[1]) @ second.T

    def of_the_mean(self, time: "TimeWeights") -> float:
        """The variance of the error that these weights make in the mean over their leads."""
        mean = time.errors(len(time.ahead)).mean(axis=0, keepdims=True)
        return float(self.covariance(mean, mean)[0, 0])

    def wandering(self) -> "Variogram":
        return self._replace(sizes=tuple((1 - _WALK.sum()) * np.array(self.sizes) + _WALK))


class TimeWeights(NamedTuple):
    whitener: Floats
    """(period after the first, period): takes a past to its innovations, of variance one."""
    ahead: Floats
    """(lead, period): the kriging weights. Each row sums to one."""
    unforeseen: Floats
    """The share of each lead's error variance by which an outcome varies more than its guess."""

    def errors(self, leads: int) -> Floats:
        """(lead, period and then lead): the weights that make up each lead's error."""
        return np.hstack([-self.ahead[:leads], np.eye(leads)])


@lru_cache(maxsize=64)
def time_weights(variogram: Variogram, periods: int, leads: int) -> TimeWeights:
    values = variogram.sizes @ parts_at(periods + leads, variogram.cycles)
    table = values[np.abs(np.arange(periods + leads)[:, None] - np.arange(periods))]
    whitener = np.zeros((periods - 1, periods))
    if periods > 1:
        of_changes = -np.diff(np.diff(table[:periods], axis=0), axis=1)
        on_changes = lapack.dtrtri(np.linalg.cholesky(of_changes), lower=1)[0]
        whitener[:, 1:] = on_changes
        whitener[:, :-1] -= on_changes
    ahead = (table[periods - 1] - table[periods:]) @ whitener.T @ whitener
    ahead[:, -1] += 1
    errors = np.vecdot(ahead, 2 * table[periods:] - ahead @ table[:periods])
    passing = sum(variogram.sizes[part] for part in _PASSING) * squares(ahead)
    return TimeWeights(whitener, ahead, np.clip(1 - 2 * passing / errors, 0, 1))


def shared_path(values: Floats, variogram: Variogram) -> Floats:
    """The path that best fits every unit's changes from one seen value to its next.

    Adding up mean steps instead would let the noise on each side of a gap pile up.
    """
    periods, (unit, time) = values.shape[1], np.nonzero(~np.isnan(values))
    same = unit[1:] == unit[:-1]
    unit, start, end = unit[1:][same], time[:-1][same], time[1:][same]
    changes = values[unit, end] - values[unit, start]
    weights = 1 / (variogram.sizes @ parts_at(periods, variogram.cycles))[end - start]
    own = ratio(np.bincount(unit, weights * changes**2), np.bincount(unit))
    weights *= ratio(1.0, own + np.median(own) if own.size else own, 1.0)[unit]
    pairs = np.bincount(start * periods + end, weights, periods**2).reshape(periods, periods)
    # Where no unit is seen, faint links draw a straight line.
    links = pairs + _FAINT * (weights.mean() if weights.size else 1) * np.eye(periods, k=1)
    links += links.T
    pulls = [np.bincount(at, weights * changes, periods) for at in (end, start)]
    system = np.diag(links.sum(axis=1)) - links
    return np.append(0.0, np.linalg.solve(system[1:, 1:], (pulls[0] - pulls[1])[1:]))


def fill_by_kriging(gaps: Floats, time: TimeWeights) -> tuple[Floats, Floats]:
    """Each missing value's best guess, and the variance that guessing adds to the mean lead.

    A row with no value stays missing.
    """
    missing, added = np.isnan(gaps), np.zeros(len(gaps))
    counts = missing.sum(axis=1)
    if not counts.any():
        return gaps, added
    filled, precision = np.where(missing, 0.0, gaps), time.whitener.T @ time.whitener
    pulls, weights = filled @ precision, time.ahead.mean(axis=0)
    for count in np.unique(counts[(counts > 0) & (counts < gaps.shape[1])]).tolist():
        alike = np.flatnonzero(counts == count)
        for rows in np.array_split(alike, len(alike) * count**2 // (1 << 22) + 1):
            times = np.nonzero(missing[rows])[1].reshape(len(rows), count)
            wanted = np.stack([-pulls[rows[:, None], times], weights[times]], axis=2)
            solved = np.linalg.solve(precision[times[:, :, None], times[:, None]], wanted)
            filled[rows[:, None], times] = solved[..., 0]
            added[rows] = np.vecdot(weights[times], solved[..., 1])
    filled[counts == gaps.shape[1]] = np.nan
    return filled, added
