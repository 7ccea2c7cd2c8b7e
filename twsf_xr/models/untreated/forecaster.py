"""The untreated forecast in the outcome's own units, with its scale and its past errors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from twsf_xr.errors import InfeasibleError
from twsf_xr.models.past_errors import LEAST_LEADS, ROUNDING, PastErrors
from twsf_xr.models.rules.candidates import LONGEST_LAGS, Candidate, RuleSettings
from twsf_xr.models.spread import Spread, spread_of
from twsf_xr.models.untreated import smoothers
from twsf_xr.models.untreated.common_path import Seasons
from twsf_xr.models.untreated.filters import Filters
from twsf_xr.models.untreated.outliers import Outliers
from twsf_xr.models.untreated.scales import choose_scale, is_signed
from twsf_xr.models.untreated.volatility import WINDOW, Volatility, every_miss, miss_matrix
from twsf_xr.numerics.arrays import Floats, Ints, fading, ratio, spread_out, weighted_quantile

Baseline = Callable[[Floats, int], Floats]
# Past errors come from so many units and origins. More would add time, and change little.
_HINDCAST_UNITS, _HINDCAST_ORIGINS = 80, 24
# A forecaster that is plugged in may take a second for each series, so it is tried less often.
_PLUGGED_UNITS, _PLUGGED_ORIGINS = 16, 8
# A swing that last year made may come half as large again, or half as small.
_YEARLY_ERROR = 0.25
# A trend in logs stops this far beyond the most that any unit has been, for its size.
_FURTHER = 1.5
# So many of the latest errors set a floor. A normal law has half of its sizes below the second.
_LATEST_ERRORS, _NORMAL_MEDIAN = 32, 0.6745
# So many controls stand for the targets in general.
_PROBES = 24
# A last value that was set aside may yet start a new level. This share of its step counts as a
# standard error, up to a step of the unit's whole size, since a larger one is surely a slip.
_MAY_LAST = 0.25
# Past errors lose half of their weight in this many horizons.
_ERROR_LIFE = 2


@dataclass(frozen=True)
class UntreatedSettings:
    horizon: int
    seasons: Seasons
    transform: str | None = "auto"
    for_sums: bool = False
    """Whether forecasts will be added up, over leads or units."""
    compare_donors: bool = True
    """Whether donors serve as controls before they adopt: not if the user names the controls."""
    fill_gaps: bool = True
    mends: bool = True
    """Whether a single wrong value is replaced by a likely one."""
    baseline: Baseline | None = None
    rule: RuleSettings | None = None
    """Given if the user has set the rule under control, which is then all that is used."""

    @property
    def memory(self) -> int | None:
        """How many of a target's latest periods are read, or None for all."""
        lags = (self.rule.lags or LONGEST_LAGS) if self.rule else 0
        return None if self.baseline else max(smoothers.memory(self.seasons.possible), lags)


class Outlook(NamedTuple):
    """The untreated forecast of some units, and what their histories are like."""

    mean: Floats
    """(unit, lead)."""
    scale: Floats
    """(unit, lead): how large its errors are likely to be, beside other units'."""
    size: Floats
    """(unit, 1): the recent mean absolute outcome."""
    seen: Ints
    """How many outcomes were read."""
    filled: Ints
    silence: Ints
    """Periods since the last outcome."""
    jump: Floats
    """The latest one-step miss, over the usual one."""
    shift: Floats
    """The standard error of its level, where the last value was set aside."""


class Untreated:
    def __init__(
        self,
        history: Floats,
        controls: int,
        settings: UntreatedSettings,
        grid: list[Candidate] | None = None,
    ) -> None:
        """``history`` holds untreated outcomes: so many ``controls``, and then donors.

        ``grid`` holds the candidates for a rule that the user has set.
        """
        if not np.isfinite(history).any():
            raise InfeasibleError(
                "No untreated outcome is known by the origin, so there is nothing to learn from. "
                "Use a later origin, or name other `controls`."
            )
        self.settings, self.history = settings, history
        self.periods, self.leads = history.shape[1], max(settings.horizon, LEAST_LEADS)
        given = (settings.rule, grid) if settings.rule and grid else None
        self.scale = choose_scale(history, settings.transform, settings.for_sums)
        self.signed, self.sizes = is_signed(history), self.scale.sizes(history)
        values = self.scale.forward(history, self.sizes)
        self.filters = filters = Filters(
            values, controls, settings.horizon, self.leads, settings.seasons, given
        )
        self._outliers = Outliers.of(values) if settings.mends else None
        self._highest = np.nanmax(np.abs(values)) + _FURTHER if self.scale.kind == "log" else np.inf
        self._one_step = filters.at(self.periods)[0][0]
        self._misses = np.abs(every_miss(filters.values, self._one_step))
        # Series that never move would leave rounding to set the scale.
        self._misses += ROUNDING * np.abs(filters.values).mean(axis=1, keepdims=True)
        self._judged = filters.seen & np.pad(filters.seen, ((0, 0), (1, 0)))[:, :-1]
        slope = 0.5 if self.scale.kind == "plain" else 0.0
        self._volatility = Volatility.of(self._misses, self._judged, self.sizes, slope)

    def forecast(self, history: Floats) -> Outlook:
        """From these units' latest outcomes, up to the origin. They may have gaps."""
        sizes, periods = self.scale.sizes(history), history.shape[1]
        values, jumps = self.scale.forward(history, sizes), np.zeros(len(history))
        shifts = np.zeros(len(history))
        if self._outliers is not None:
            rows, likely = self._outliers.mended(
                history, values, self.periods - periods, self.scale
            )
            if rows.size:
                values, sizes[rows] = values.copy(), self.scale.sizes(likely)
                values[rows] = self.scale.forward(likely, sizes[rows])
                seen_last = self.scale.forward(history[rows, -1:], sizes[rows])[:, 0]
                jumps[rows] = np.nan_to_num(np.abs(seen_last - values[rows, -1]))
                steps = np.nan_to_num(np.abs(history[rows, -1] - likely[:, -1]))
                shifts[rows] = _MAY_LAST * np.minimum(steps, sizes[rows, 0])
        count, judged = np.full(len(history), periods), None
        filled = silence = np.zeros(len(history), int)
        recent = min(WINDOW, periods - 1)
        if np.isnan(values @ np.ones(periods)).any():
            seen = ~np.isnan(values)
            count, silence = seen.sum(axis=1), seen[:, ::-1].argmax(axis=1)
            filled = (periods - seen.argmax(axis=1) - count) * (count > 0)
            judged = (seen[:, 1:] & seen[:, :-1])[:, periods - 1 - recent :]
            values = self.filters.filled(values)
        misses = np.abs(values @ miss_matrix(self._one_step, periods, recent))
        usual = self._volatility.measure(misses, judged, sizes, self.periods)
        mean, scale = self._project(values, sizes, usual, self.periods)
        latest = misses[:, -1:].sum(axis=1) * (silence == 0) + jumps
        before = self._volatility.measure(
            misses[:, :-1], None if judged is None else judged[:, :-1], sizes, self.periods
        )
        return Outlook(
            mean, scale, sizes, count, filled, silence, ratio(latest, before[:, 0]), shifts
        )

    def mended(self, outcomes: Floats, first: int) -> Floats:
        """Outcomes from the period ``first``, with each single wrong value replaced."""
        if self._outliers is None or np.isinf(outcomes).any():
            return outcomes
        values = self.scale.forward(outcomes, self.scale.sizes(outcomes))
        rows, likely = self._outliers.mended(outcomes, values, first, self.scale)
        if rows.size:
            outcomes = outcomes.copy()
            outcomes[rows] = likely
        return outcomes

    def outlook_at(self, rows: Ints, origin: int) -> Outlook:
        """``forecast`` for units of the fit, as it would have been from an earlier origin."""
        count, none = self.filters.seen[rows, :origin].sum(axis=1), np.zeros(len(rows), int)
        return Outlook(*self.hindcast(rows, origin), self.sizes[rows], count, *[none] * 4)

    def hindcast(self, rows: Ints, origin: int) -> tuple[Floats, Floats]:
        """The forecast and its scale for units of the fit, from their first ``origin`` periods."""
        recent, sizes = slice(max(origin - WINDOW, 0), origin), self.sizes[rows]
        misses, judged = self._misses[rows, recent], self._judged[rows, recent]
        usual = self._volatility.measure(misses, judged, sizes, origin)
        first = 0 if self.settings.baseline else origin - self.filters.at(origin)[0].shape[1]
        return self._project(self.filters.values[rows, first:origin], sizes, usual, origin)

    @cached_property
    def spread(self) -> Spread:
        """From the controls' errors at recent origins."""
        errors = self._past_errors()
        spread, order = spread_of(errors, self.leads), np.argsort(-errors.origins, kind="stable")
        # No lead errs less than the latest first leads did. Errors made just after a shock can
        # suggest that it does, since their scale was still high.
        latest = errors.origins >= errors.origins[order[:_LATEST_ERRORS]].min(initial=self.periods)
        first = weighted_quantile(np.abs(errors.paths[latest, 0]), np.ones(1), 0.5) / _NORMAL_MEDIAN
        return replace(spread, noise=spread.noise + max(first**2 - spread.variances.min(), 0.0))

    @property
    def probes(self) -> Floats:
        """The histories of a few controls, to stand for targets in general."""
        return self.history[spread_out(self.filters.controls or len(self.history), _PROBES)]

    @property
    def record(self) -> dict[str, Any]:
        record: dict[str, Any] = {"transform": "none" if self.scale.kind == "plain" else "log"}
        if (rule := self.filters.rule) is not None and self.filters.rule_share:
            record |= {"lags": rule.best.lags, "rank": rule.best.rank}
        return record

    def _past_errors(self) -> PastErrors:
        plugged = self.settings.baseline is not None
        rows = self.filters.lately_seen(_PLUGGED_UNITS if plugged else _HINDCAST_UNITS)
        origins = np.flatnonzero(self._judged[rows].any(axis=0))[::-1]
        origins = origins[origins >= min(3, origins.max(initial=0))]
        # With few units, it takes a longer past to see enough errors.
        life = _ERROR_LIFE * self.leads * max(1, 10 / len(rows))
        origins = origins[: int(4 * life)]
        most = _PLUGGED_ORIGINS if plugged else _HINDCAST_ORIGINS
        latest = np.arange(min(len(origins), 1 if plugged else 3))
        origins = origins[np.union1d(spread_out(len(origins), most), latest)]
        actual = np.pad(self.history[rows], ((0, 0), (0, self.leads)), constant_values=np.nan)
        misses, scales = np.zeros((2, len(origins), len(rows), self.leads))
        for i, origin in enumerate(origins.tolist()):
            mean, scales[i] = self.hindcast(rows, origin)
            misses[i] = actual[:, origin : origin + self.leads] - mean
            misses[i, ~self.filters.seen[rows, origin - 1]] = np.nan
        if plugged and len(origins) and np.isnan(misses).all():
            raise InfeasibleError(
                "`baseline` gave no forecast for any of the controls. Try it on one series by "
                "itself to see why, or leave it out."
            )
        scales *= self._volatility.relative_at(origins[:, None] + 1 + np.arange(self.leads))[
            :, None
        ]
        weights = fading(origins.max(initial=0) - origins, life)
        return PastErrors.of(misses, scales, origins[:, None], weights[:, None])

    def _project(
        self, values: Floats, sizes: Floats, usual: Floats, origin: int
    ) -> tuple[Floats, Floats]:
        ahead = self.filters.forecast(values, origin)
        mean, slopes = self.scale.back(
            np.clip(ahead, -self._highest, self._highest, out=ahead), sizes
        )
        if self.settings.baseline is not None:
            horizon = self.settings.horizon
            mean = self.settings.baseline(self.scale.back(values, sizes)[0], horizon)
            mean = np.pad(mean, ((0, 0), (0, self.leads - horizon)), mode="edge")
        if (last_year := self.filters.last_year).any():
            level = last_year[max(origin - 4, 0) : origin].mean()
            usual = np.hypot(usual, _YEARLY_ERROR * (last_year[origin:][: self.leads] - level))
        return mean, np.broadcast_to(usual * slopes, mean.shape)
