"""TWSF on the effects: the time rule forecasts the lift that the donors have now, by the calendar.

The lift goes on the target's own untreated forecast, so the forecast starts from the target's own
level, however far that has drifted from its twin.
"""

from dataclasses import replace

import numpy as np

from twsf_xr.models.effects import Effects
from twsf_xr.models.lifts import clear_share, jackknife, shared_lift, telling
from twsf_xr.models.past_errors import PastErrors
from twsf_xr.models.rules.candidates import Examples, RuleSettings, rule_grid
from twsf_xr.models.rules.validation import WARM_UP, tune_rule
from twsf_xr.models.untreated.smoothers import choose_smoothing
from twsf_xr.models.weighing import weigh
from twsf_xr.numerics.arrays import Floats, average, spread_out
from twsf_xr.numerics.gaps import interpolate

_LEAST_DONORS = 3
_PERIODS, _LAGS, _RANKS = 200, (4, 7, 14), (2, 3, 6)
_RULE_PERIODS, _ORIGINS = 16, 12
_SHARPNESS, _SMOOTHING = 6, 12
# The lift may leave the range that it has had by this share of that range.
_REACH = 0.1


class CalendarLift:
    lift: Floats
    """At each lead."""
    misses: Floats
    """Each donor's effect at launch, less what the others' lift at that time made of it."""
    errors: PastErrors
    """Of the lift's own forecast, which every target shares."""

    def __init__(self, effects: Effects) -> None:
        evidence, leads = effects.evidence, effects.evidence.leads
        gaps, bases = effects.by_date()
        lift, others = shared_lift(gaps, bases, effects.weights)
        self.misses = effects.gaps - evidence.since_launch(others) * effects.bases
        count = (telling(gaps, bases) & (effects.weights > 0)[:, None]).sum(axis=0)
        times = np.flatnonzero(count >= np.clip(count.max(), 1, _LEAST_DONORS))
        self.lift, paths = np.zeros(leads), np.zeros((0, leads))
        if len(times):
            series = np.where(count >= count[times].min(), lift, np.nan)[times[0] : times[-1] + 1]
            unseen = evidence.periods - 1 - times[-1]
            ahead, paths = _extrapolate(interpolate(series[None, -_PERIODS:]), leads + unseen)
            paths = paths[:, unseen:] if np.isfinite(paths[:, unseen:]).any() else paths[:, :leads]
            # The twins have drifted since each launch, and that is in the lift too.
            drift = np.sqrt(jackknife(others[:, times[-1]]))
            size = np.sqrt(average(paths.ravel() ** 2))
            paths = paths * np.hypot(1, drift / size) if size else paths + drift
            at_launch = effects.lift.mean()
            apart = ahead[unseen:] - at_launch
            self.lift = at_launch + apart * clear_share(apart, drift**2)
        origins = np.arange(len(paths)) * max(len(times) // (2 * _ORIGINS), 1)
        self.errors = replace(PastErrors.of(paths, np.ones(1), origins), common=1.0)


def _extrapolate(series: Floats, horizon: int) -> tuple[Floats, Floats]:
    """One series' forecast, and its errors from earlier origins.

    A time rule can follow a cycle, but needs a long series. Until it has one, smoothers do better.
    """
    periods, seen = series.shape[1], np.ones(series.shape, bool)
    if periods < 4:
        return np.full(horizon, series[0, -1]), np.tile(series[0, -1] - series.T, horizon)
    smoothing = choose_smoothing(series, seen, horizon, (), _SMOOTHING)
    origins = np.arange(max(int(WARM_UP * periods), 2), periods)
    origins = origins[spread_out(len(origins), _ORIGINS)]
    times = [*origins.tolist(), periods]
    members = [[_apply(smoothing.filter(t, horizon), series[0, :t]) for t in times]]
    if periods >= _RULE_PERIODS:
        settings = RuleSettings(horizon)
        grid = rule_grid(np.array([periods]), int(WARM_UP * periods), settings)
        grid = [
            rule for rule in grid if rule.centred and rule.lags in _LAGS and rule.rank in _RANKS
        ]
        choice = tune_rule(Examples(series), series, grid, settings, most_refits=2)
        members.append(
            [_apply(choice.weights_at(periods - t, horizon), series[0, :t]) for t in times]
        )
    forecasts: Floats = np.array(members)
    outcomes = np.append(series, np.full(horizon, np.nan))[origins[:, None] + np.arange(horizon)]
    losses = average(np.abs(outcomes - forecasts[:, :-1]), axis=(1, 2))
    forecasts = np.tensordot(weigh(losses, _SHARPNESS), forecasts, 1)
    reach = _REACH * np.ptp(series)
    return forecasts[-1].clip(series.min() - reach, series.max() + reach), outcomes - forecasts[:-1]


def _apply(weights: Floats, series: Floats) -> Floats:
    return weights @ series[-weights.shape[1] :]
