"""The path that the untreated units share, and the part of it that comes back every year."""

from dataclasses import dataclass

import numpy as np

from twsf_xr.numerics.arrays import Floats, average, ratio
from twsf_xr.numerics.gaps import interpolate

# Without a calendar, these seasons are tried. One is used if changes a season apart correlate so.
_USUAL_CYCLES, _USUAL_YEARS = (4, 7, 12, 24), (52, 365)
_LEAST_CORRELATION = 0.1
# So many earlier years are averaged. They are compared in so many stretches, to see past noise.
_MOST_YEARS, _STRETCHES = 4, 40
# On a calendar, half of last year's pattern is expected again until this many periods say more.
_PRIOR_PERIODS = 6


@dataclass(frozen=True)
class Seasons:
    """What the calendar says. With numbered periods it says nothing, and the data are asked."""

    cycles: tuple[int, ...] = ()
    """Seasons short enough for a unit to show its own, in periods."""
    year: float = 0.0
    """Its length in periods, if it is so long that it is better learnt from all units at once."""
    dated: bool = False

    @property
    def possible(self) -> tuple[int, ...]:
        return self.cycles if self.dated else _USUAL_CYCLES


def precisions(steps: Floats) -> Floats:
    """Weights on units by how steady they are, drawn towards equal ones."""
    variances = average(steps**2)
    return ratio(1.0, variances + np.median(variances if len(steps) else 0), 1.0)


def common_steps(steps: Floats, judged: int | None = None) -> Floats:
    """The weighted mean change in each period, among the units that have one.

    The weights come from the first ``judged`` periods.
    """
    weights, seen = precisions(steps[:, :judged]), ~np.isnan(steps)
    return ratio(weights @ np.where(seen, steps, 0.0), weights @ seen)


def bridged_steps(values: Floats, steps: Floats) -> Floats:
    """The common change in each period. Where no unit has one, straight lines bridge the gap."""
    shared, unknown = common_steps(steps), np.isnan(steps).all(axis=0)
    if unknown.any():
        lines = np.diff(interpolate(values))
        shared[unknown] = common_steps(np.where(lines == 0, np.nan, lines))[unknown]
    return shared


def cycles_in(steps: Floats, seasons: Seasons) -> tuple[int, ...]:
    """The seasons worth trying on series with these changes."""
    fitting = tuple(cycle for cycle in seasons.possible if 1.5 * cycle < steps.shape[1])
    if seasons.dated or not fitting:
        return fitting
    steps = np.nan_to_num(steps * np.sqrt(precisions(steps))[:, None])
    likeness = [np.vdot(steps[:, cycle:], steps[:, :-cycle]) for cycle in fitting]
    best, chance = int(np.argmax(likeness)), max(_LEAST_CORRELATION, 2 / np.sqrt(steps.shape[1]))
    return (fitting[best],) if likeness[best] > chance * np.vdot(steps, steps) else ()


def yearly_path(
    steps: Floats, seasons: Seasons, cycles: tuple[int, ...], horizon: int
) -> tuple[Floats, float]:
    """What earlier years did at each time, through the horizon, and how much of it to expect."""
    best = np.zeros(len(steps) + 1 + horizon), 0.0
    for year in (seasons.year,) if seasons.dated else _USUAL_YEARS:
        if not 0 < year <= len(steps):
            continue
        # The short seasons are each unit's own affair.
        for cycle in (cycle for cycle in cycles if 2 * cycle < year):
            phases = np.arange(len(steps)) % cycle
            steps = steps - (np.bincount(phases, steps) / np.bincount(phases))[phases]
        lags = np.round(year * np.arange(1, _MOST_YEARS + 1)).astype(int)
        times = np.arange(len(steps) + horizon)[:, None] - lags
        known = (times >= 0) & (times < len(steps))
        drift = steps[len(steps) % lags[0] :].mean()
        earlier = average(np.where(known, steps[times.clip(0, len(steps) - 1)] - drift, np.nan))
        then, now = earlier[lags[0] : len(steps)], steps[lags[0] :] - drift
        count = len(now)
        if (span := round(year / _STRETCHES)) > 1 and count > span:
            # From one day to the next, noise hides a season that builds up over weeks.
            then, now = (np.convolve(part, np.ones(span), "valid") for part in (then, now))
            count //= span
        correlation = float(ratio(then @ now, np.sqrt((then @ then) * (now @ now))))
        if seasons.dated:
            correlation = (count * correlation + _PRIOR_PERIODS / 2) / (count + _PRIOR_PERIODS)
        elif correlation * np.sqrt(count) < 2.5:
            continue
        best = np.append(0.0, np.cumsum(earlier)), float(np.clip(1.5 * correlation, 0, 1))
    return best
