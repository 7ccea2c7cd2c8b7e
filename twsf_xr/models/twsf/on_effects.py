"""TWSF on the effects: the time rule forecasts the lift that the donors have now, by the calendar.

The lift goes on the target's own untreated forecast, so the forecast starts from the target's own
level, however far that has drifted from its twin.
"""

import numpy as np

from twsf_xr.models.effects import Effects, shared_lift
from twsf_xr.models.past_errors import PastErrors
from twsf_xr.models.rules.candidates import Examples, RuleSettings, rule_grid
from twsf_xr.models.rules.validation import WARM_UP, tune_rule
from twsf_xr.numerics.arrays import Floats, ratio
from twsf_xr.numerics.gaps import interpolate

_LEAST_DONORS = 3
_PERIODS, _LAGS, _RANKS = 200, (1, 4, 14), (1, 3, 6)


class CalendarLift:
    def __init__(self, effects: Effects) -> None:
        evidence = effects.evidence
        gaps = evidence.donors - effects.twins
        bases = effects.base(np.nan_to_num(effects.twins))
        lift, others = shared_lift(gaps, bases, effects.weights)
        count = (np.isfinite(gaps) & (effects.weights > 0)[:, None]).sum(axis=0)
        times = np.flatnonzero(count >= max(min(_LEAST_DONORS, count.max()), 1))
        self.misses = effects.gaps - evidence.since_launch(others) * effects.bases
        """Each donor's effect at launch, less what the others' lift at that time made of it."""
        self.lift, paths = np.zeros(evidence.leads), np.zeros((0, evidence.leads))
        if len(times):
            series = np.where(count >= count[times].min(), lift, np.nan)[times[0] : times[-1] + 1]
            unseen = evidence.periods - 1 - times[-1]
            ahead, paths = _extrapolate(
                interpolate(series[None, -_PERIODS:]), evidence.leads + unseen
            )
            self.lift, paths = ahead[unseen:], paths[:, unseen:]
            # The twins have drifted since each launch, and that is in the lift too.
            drift = (len(others) - 1) * np.var(others[:, times[-1]])
            paths = np.nan_to_num(paths) if np.isnan(paths).all() else paths
            size = np.sqrt(np.nanmean(paths**2))
            paths = (
                paths * np.hypot(1, ratio(np.sqrt(drift), size)) if size else paths + np.sqrt(drift)
            )
        self.errors = PastErrors.of(paths, np.ones(1), np.arange(len(paths)))
        """Of the time rule, which every target shares."""


def _extrapolate(series: Floats, horizon: int) -> tuple[Floats, Floats]:
    """One series' forecast, and its errors from earlier origins."""
    periods = series.shape[1]
    if periods < 4:
        return np.full(horizon, series[0, -1]), np.tile(series[0, -1] - series.T, horizon)
    settings = RuleSettings(horizon)
    grid = rule_grid(np.array([periods]), max(int(WARM_UP * periods), 1), settings)
    grid = [rule for rule in grid if rule.centred and rule.lags in _LAGS and rule.rank in _RANKS]
    choice = tune_rule(Examples(series), series, grid, settings, most_refits=2)
    forecasts, outcomes = choice.rehearse(series, horizon)
    ahead = choice.weights @ series[0, -choice.weights.shape[1] :]
    return ahead.clip(series.min(), series.max()), (outcomes - forecasts)[:, 0]
