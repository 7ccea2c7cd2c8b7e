"""TWSF on the effects: the time rule forecasts the lift that the donors have now, by the calendar.

The lift goes on the target's own untreated forecast, so the forecast starts from the target's own
level, however far that has drifted from its twin.
"""

import numpy as np

from twsf_xr.models.interface import Evidence
from twsf_xr.models.lift.curves import SLIGHT_BASE, Curve, mean_lift
from twsf_xr.models.lift.donor_effects import Aligned
from twsf_xr.models.lift.shrinkage import kept_share
from twsf_xr.models.past_errors import PastErrors
from twsf_xr.models.rules.candidates import Examples, RuleSettings, rule_grid
from twsf_xr.models.rules.validation import WARM_UP, tune_rule
from twsf_xr.models.spread import spread_of
from twsf_xr.models.untreated.smoothers import choose_smoothing
from twsf_xr.models.weighing import weigh
from twsf_xr.numerics.arrays import Floats, average, ratio, spread_out
from twsf_xr.numerics.gaps import interpolate

# The series of lifts begins once this many donors show it, since fewer would add mostly noise.
_LEAST_DONORS = 3
# These keep the rule's search small: the periods that it reads, and its lengths and ranks.
_PERIODS, _LAGS, _RANKS = 200, (4, 7, 14), (2, 3, 6)
# A rule needs this many periods. It and the smoothers are tried from so many origins.
_RULE_PERIODS, _ORIGINS = 24, 12
# One series is weak evidence, so a weight falls only as its error to this power.
_SHARPNESS = 6
# With fewer, a t distribution has no variance.
_LEAST_DOF = 3


class ByDate:
    curve: Curve
    """At each lead."""
    others: Floats
    """(donor, time): the lift that the other donors had."""
    past: Floats
    typical_error: float
    """Of the lift's own forecasts."""
    dof: float
    """How many of those did not overlap."""
    current: bool
    """Whether any donor still has the policy."""

    def __init__(
        self, effects: Aligned, weights: Floats, by_age: Curve, evidence: Evidence
    ) -> None:
        lift, self.others = mean_lift(effects, weights)
        count = ((effects.bases > SLIGHT_BASE) & (weights > 0)[:, None]).sum(axis=0)
        running = min(
            int(((evidence.stops >= evidence.periods) & (weights > 0)).sum()), count.max()
        )
        self.curve, self.typical_error, self.current = by_age, np.nan, bool(running)
        self.dof = np.inf
        self.past = np.nan_to_num(interpolate(lift[None])[0])
        if not self.current:
            return
        times = np.flatnonzero(count >= min(running, _LEAST_DONORS))
        series = np.where(count >= count[times].min(), lift, np.nan)[times[0] : times[-1] + 1]
        leads, unseen = evidence.leads, evidence.periods - 1 - times[-1]
        ahead, paths = _extrapolate(interpolate(series[None, -_PERIODS:]), leads + unseen)
        paths = paths[:, unseen:] if np.isfinite(paths[:, unseen:]).any() else paths[:, :leads]
        origins = np.arange(len(paths)) * max(len(times) // (2 * _ORIGINS), 1)
        errors = spread_of(PastErrors.of(paths, np.ones(1), origins, common=1.0), leads)

        # The twins have drifted since each launch, so a change from the lift at launch is shrunk.
        without = self.others[np.isfinite(self.others[:, times[-1]]) & (weights > 0), times[-1]]
        drift = (len(without) - 1) * without.var() if len(without) > 1 else by_age.covariance.mean()
        apart = ahead[unseen:] - by_age.lift.mean()
        kept, left = kept_share(float(np.sqrt(ratio(average(apart**2), drift, 1e12))))
        covariance = errors.shared + left * drift + (1 - kept) * by_age.covariance.mean()
        self.curve = Curve(by_age.lift.mean() + kept * apart, covariance)
        self.dof = max(len(series) / (2 * leads), _LEAST_DOF)
        self.typical_error = float(average(np.abs(paths).ravel()))


def _extrapolate(series: Floats, horizon: int) -> tuple[Floats, Floats]:
    """One series' forecast, and its errors from earlier origins.

    A time rule can follow a cycle, but needs a long series. Until it has one, smoothers do better.
    """
    periods, seen = series.shape[1], np.ones(series.shape, bool)
    if periods < 4:
        return np.full(horizon, series[0, -1]), np.tile(series[0, -1] - series.T, horizon)
    smoothing = choose_smoothing(series, seen, horizon, (), _SHARPNESS)
    origins = np.arange(int(WARM_UP * periods) if periods >= _RULE_PERIODS else 2, periods)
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
    return forecasts[-1], outcomes - forecasts[:-1]


def _apply(weights: Floats, series: Floats) -> Floats:
    return weights @ series[-weights.shape[1] :]
