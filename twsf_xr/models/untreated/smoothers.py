"""Exponential smoothers as linear filters, and their blend by past error.

A smoother is a level, perhaps a damped trend, and perhaps a season. Its parameters are fixed, so it
is a matrix from the last values of a series to its next ones, and so is any average of smoothers.
"""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from twsf_xr.models.weighing import weigh
from twsf_xr.numerics.arrays import Bools, Floats, Ints, fading, spread_out

# The weight of the latest value in a level.
_LEVELS = np.array([1.0, 0.75, 0.5, 0.3, 0.15, 0.05])
# The weight of the latest change in a slope, its damping, and the share of it that is used.
_TRENDS = np.array(
    [(1, 0, 0), (0.5, 0.8, 1), (0.2, 0.9, 1), (0.12, 0.95, 1), (0.04, 1, 1), (0.06, 1, 0.5)]
)
# A smoother reads so many periods, or so many of its longest season if that is more.
_MEMORY, _CYCLES = 112, 4
# Smoothers are scored at so many origins and leads. An origin's weight halves in so many periods.
_SCORED_ORIGINS, _SCORED_LEADS, _HALF_LIFE = 20, 4, 12


def memory(seasons: tuple[int, ...]) -> int:
    """The most periods that a smoother reads."""
    return max(_MEMORY, _CYCLES * max(seasons, default=1))


@dataclass(frozen=True)
class Smoothing:
    """An average of smoothers."""

    seasons: tuple[int, ...]
    """Starts with 1, which is no season."""
    shares: Floats
    """(season, level, trend)."""
    losses: Floats
    _made: dict[tuple[int, int], Floats] = field(default_factory=dict, repr=False)

    @cached_property
    def memory(self) -> int:
        return memory(self.seasons)

    def filter(self, periods: int, horizon: int) -> Floats:
        """The (lead, period) weights on a series' last ``periods`` values."""
        key = min(periods, self.memory), horizon
        if key not in self._made:
            self._made[key] = self._filter(*key)
        return self._made[key]

    def _filter(self, periods: int, horizon: int) -> Floats:
        leads = np.arange(horizon)
        total = np.zeros((horizon, periods))
        for season, shares in zip(self.seasons, self.shares, strict=True):
            if shares.any():
                levels, slopes, lags, cycle = _states(periods, season)
                reach = (shares * lags).sum(axis=0) + shares.sum(axis=0) * _reach(horizon, periods)
                total += shares.sum(axis=1) @ levels + reach @ slopes
                total += shares.sum() * cycle[leads % len(cycle)]
        return total


def labels() -> list[str]:
    """Of the smoothers, by level and then trend."""
    return [
        f"level {level:g}" + (f", trend {rate:g} damped {damping * used:g}" if used else "")
        for level, (rate, damping, used) in product(_LEVELS, _TRENDS)
    ]


def scored_origins(seen: Bools, most: int = _SCORED_ORIGINS) -> Ints:
    """Recent counts of periods after which some series goes on, the latest first."""
    origins = np.flatnonzero((seen[:, 1:] & seen[:, :-1]).any(axis=0))[::-1] + 1
    origins = origins[origins >= min(3, origins.max(initial=0))][: 4 * _HALF_LIFE]
    return origins[spread_out(len(origins), most)]


def score_weights(seen: Bools, origins: Ints, leads: Ints) -> tuple[Ints, Floats]:
    """The times forecast, as (origin, lead), and the (origin, series, lead) weights of misses."""
    times = origins[:, None] + leads
    inside, times = times < seen.shape[1], np.minimum(times, seen.shape[1] - 1)
    scored = seen[:, times] & seen[:, origins - 1, None] & inside
    return times, scored.swapaxes(0, 1) * fading(seen.shape[1] - origins, _HALF_LIFE)[:, None, None]


def choose_smoothing(
    series: Floats, seen: Bools, horizon: int, seasons: tuple[int, ...], sharpness: float
) -> Smoothing:
    """Weigh every smoother by its absolute errors on ``series``, which has no gaps left."""
    seasons, origins = (1, *seasons), scored_origins(seen)
    leads = spread_out(horizon, _SCORED_LEADS)
    losses = np.full((len(seasons), len(_LEVELS), len(_TRENDS)), np.nan)
    if len(origins):
        times, weights = score_weights(seen, origins, leads)
        losses[:], longest, scored = 0, memory(seasons), tuple(leads.tolist())
        for origin, ahead, counted in zip(origins.tolist(), times, weights, strict=True):
            periods = min(origin, longest)
            window = series[:, origin - periods : origin]
            # Filters keep a constant, so taking the last value off costs nothing, and saves digits.
            last = window[:, -1:]
            misses = (window - last) @ _every_filter(periods, seasons, scored)
            misses = misses.reshape(-1, losses.size) - (series[:, ahead] - last).reshape(-1, 1)
            losses += (counted.ravel() @ np.abs(misses, out=misses)).reshape(losses.shape)
        losses /= weights.sum()
    return Smoothing(seasons, weigh(losses.ravel(), sharpness).reshape(losses.shape), losses)


@lru_cache(maxsize=128)
def _every_filter(periods: int, seasons: tuple[int, ...], leads: tuple[int, ...]) -> Floats:
    """(period, lead × season × level × trend)."""
    reach, filters = _reach(leads[-1] + 1, periods)[list(leads)], []
    for season in seasons:
        levels, slopes, lags, cycle = _states(periods, season)
        trends = (lags + reach[:, None])[..., None] * slopes
        filters.append(trends + levels[:, None] + cycle[np.array(leads) % len(cycle), None, None])
    return np.stack(filters, axis=1).reshape(-1, periods).T


def _reach(horizon: int, periods: int) -> Floats:
    """(lead, trend): how many slopes each trend has added, up to as many as were seen."""
    _, damping, used = _TRENDS.T
    return used * np.cumsum(damping ** np.arange(1, horizon + 1)[:, None], axis=0).clip(max=periods)


@lru_cache(maxsize=256)
def _states(periods: int, season: int) -> tuple[Floats, Floats, Floats, Floats]:
    """The weights that give each level, each slope and each phase of the season from a series.

    A level describes the middle of its window. The third array, as (level, trend), is how many
    slopes bring it up to the present.
    """
    ages = np.arange(periods)[::-1]
    levels = (1 - _LEVELS[:, None]) ** ages
    levels /= levels.sum(axis=1, keepdims=True)
    rate, damping, used = _TRENDS.T
    slopes = np.zeros((len(_TRENDS), periods))
    if periods > 2:
        changes = (1 - rate[:, None]) ** ages[1:]
        slopes = -np.diff(changes / changes.sum(axis=1, keepdims=True), prepend=0, append=0)
    behind = (levels @ ages)[:, None]
    lags = used * behind * damping**behind
    if season == 1 or periods < 1.5 * season:
        return levels, slopes, lags, np.zeros((1, periods))
    phases = np.eye(season)[(np.arange(periods) - periods) % season]
    cycle = _cycle(phases.T, season)
    return levels - levels @ phases @ cycle, slopes - slopes @ phases @ cycle, lags, cycle


def _cycle(weights: Floats, season: int) -> Floats:
    """(phase, period): each phase's mean distance from the moving average over one season."""
    weights, periods = weights / weights.sum(axis=1, keepdims=True), weights.shape[1]
    kernel = np.ones(season) / season
    kernel = kernel if season % 2 else np.convolve(kernel, [0.5, 0.5])
    starts = np.clip(np.arange(periods) - len(kernel) // 2, 0, periods - len(kernel))
    by_start = np.add.reduceat(weights, np.flatnonzero(np.diff(starts, prepend=-1)), axis=1)
    cycle = weights - np.array([np.convolve(row, kernel) for row in by_start])
    return cycle - cycle.mean(axis=0)
