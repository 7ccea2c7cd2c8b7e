"""The untreated forecast on its working scale: a linear filter, plus a path that all units share.

It averages smoothers run on each unit's series with smoothers run on the common path and on each
unit's gap from it. A time rule learnt from the controls joins in as far as it does better.
"""

import numpy as np

from twsf_xr.models.rules.candidates import Candidate, Examples, RuleSettings, rule_grid
from twsf_xr.models.rules.validation import WARM_UP, RuleChoice, tune_rule
from twsf_xr.models.untreated import common_path, smoothers
from twsf_xr.models.untreated.common_path import Seasons
from twsf_xr.models.weighing import normalise, weigh
from twsf_xr.numerics.arrays import Floats, Ints, ratio, spread_out
from twsf_xr.numerics.gaps import interpolate

# A forecaster's weight falls as its error to this power, since many units and origins score it.
_SHARPNESS = 40
# Scoring more than these adds time, and changes little.
_SCORED_UNITS, _SCORED_LEADS, _SCORED_ORIGINS = 48, 4, 16
# A rule needs a long history, and must beat the smoothers clearly to earn its many coefficients.
_RULE_PERIODS, _RULE_PRIOR = 48, 0.1
# These few rules are tried first, and the whole grid only if they earn this share.
_TRIED_LAGS, _TRIED_RANKS, _WORTH_TUNING = 56, (3, 6, 9), 0.2
# A unit that fell silent so many periods before the others says little of the present.
_LATELY = 48


class Filters:
    def __init__(
        self,
        values: Floats,
        controls: int,
        horizon: int,
        leads: int,
        seasons: Seasons,
        given_rule: tuple[RuleSettings, list[Candidate]] | None,
    ) -> None:
        """``values`` are so many ``controls`` and then donors, with NaN from their adoption."""
        self.controls, self.leads, self.periods = controls, leads, values.shape[1]
        self.seen = ~np.isnan(values)
        steps = np.diff(values)
        self.cycles = common_path.cycles_in(steps, seasons)
        shared = common_path.bridged_steps(values, steps)
        self.last_year, share = common_path.yearly_path(shared, seasons, self.cycles, leads)
        self.yearly, self.common = share * self.last_year, np.append(0.0, np.cumsum(shared))
        self._at: dict[int, tuple[Floats, Floats]] = {}
        self._choose_smoothers(values, horizon)
        self.rule: RuleChoice | None = None
        self.rule_share = 0.0
        self.values = self.filled(values)
        self._learn_rule(horizon, given_rule)

    def at(self, origin: int) -> tuple[Floats, Floats]:
        """The (lead, period) weights on a unit's values before ``origin``, and what is added."""
        if origin not in self._at:
            own, gap, common = (s.filter(origin, self.leads) for s in self.smoothings)
            weights, past = (own + gap) / 2, slice(origin - own.shape[1], origin)
            offset = (common - gap) @ (self.common[past] - self.yearly[past]) / 2
            offset += self.yearly[origin : origin + self.leads] - weights @ self.yearly[past]
            if self.rule is not None and self.rule_share:
                rule = self.rule.weights_at(self.periods - origin, self.leads)
                if rule.shape[1] <= origin:
                    older = np.zeros((self.leads, max(rule.shape[1] - own.shape[1], 0)))
                    weights = np.hstack([older, (1 - self.rule_share) * weights])
                    offset *= 1 - self.rule_share
                    weights[:, -rule.shape[1] :] += self.rule_share * rule
            self._at[origin] = weights, offset
        return self._at[origin]

    def forecast(self, values: Floats, origin: int) -> Floats:
        """From values without gaps that end just before ``origin``."""
        weights, offset = self.at(origin)
        ahead = values[:, -weights.shape[1] :] @ weights.T
        ahead += offset
        return ahead

    def filled(self, values: Floats) -> Floats:
        """Each gap holds what was forecast for it. Before a unit begins, it follows the others."""
        gappy = np.flatnonzero(np.isnan(values).any(axis=1))
        if not gappy.size:
            return values
        common = self.common[-values.shape[1] :]
        gaps = values[gappy] - common
        seen = ~np.isnan(gaps)
        count = seen.cumsum(axis=1)
        opening = seen & (count <= max(self.cycles, default=3))
        level = ratio(np.where(opening, gaps, 0.0).sum(axis=1), opening.sum(axis=1))
        gaps = np.where(count == 0, level[:, None], gaps)
        missing = np.ascontiguousarray(np.isnan(gaps).T)
        for time in np.flatnonzero(missing.any(axis=1)).tolist():
            rows, weights = missing[time], self.smoothings[1].filter(time, 1)[0]
            step = gaps[rows, time - len(weights) : time] @ weights
            if self.rule and self.rule_share and time >= len(rule := self.rule.weights[0]):
                past = slice(time - len(rule), time)
                step += self.rule_share * (
                    (gaps[rows, past] + common[past]) @ rule - common[time] - step
                )
            gaps[rows, time] = step
        values = values.copy()
        values[gappy] = gaps + common
        return values

    def lately_seen(self, most: int) -> Ints:
        """Controls, and with few of those the donors that adopted last."""
        heard = self.seen.any(axis=1)
        silence = self.seen[:, ::-1].argmax(axis=1)
        rows = np.flatnonzero(heard & (silence <= silence[heard].min() + _LATELY))
        if (rows < self.controls).sum() >= most:
            rows = rows[rows < self.controls]
        return rows[spread_out(len(rows), most)]

    def _choose_smoothers(self, values: Floats, horizon: int) -> None:
        rows, yearly = self.lately_seen(_SCORED_UNITS), self.yearly[: self.periods]
        values, seen, anyone = values[rows], self.seen[rows], self.seen.sum(axis=0) > 0
        trials = (
            (interpolate(values - yearly), seen),
            (interpolate(values - self.common), seen),
            ((self.common - yearly)[None], anyone[None]),
        )
        self.smoothings = [
            smoothers.choose_smoothing(series, known, horizon, self.cycles, _SHARPNESS)
            for series, known in trials
        ]
        if unheard := int(anyone[::-1].argmax()):
            weights = self.smoothings[2].filter(self.periods - unheard, unheard)
            known = (self.common - yearly)[:-unheard]
            self.common[-unheard:] = weights @ known[-weights.shape[1] :] + yearly[-unheard:]

    def _learn_rule(self, horizon: int, given: tuple[RuleSettings, list[Candidate]] | None) -> None:
        rows = self.lately_seen(_SCORED_UNITS)
        rows = rows[rows < self.controls]
        series = self.values[rows]
        examples = Examples(np.where(self.seen[rows], series, np.nan))
        if given is not None:
            self.rule, self.rule_share = tune_rule(examples, series, given[1], given[0]), 1.0
        if given is not None or self.periods < _RULE_PERIODS or not len(rows):
            return
        # A few rules show whether any can help. Only then is the whole grid worth its time.
        settings = RuleSettings(horizon)
        grid = rule_grid(np.full(len(rows), self.periods), int(WARM_UP * self.periods), settings)
        lags = max(rule.lags for rule in grid if rule.lags <= min(_TRIED_LAGS, self.periods // 4))
        few = [
            rule
            for rule in grid
            if rule.centred and rule.lags == lags and rule.rank in _TRIED_RANKS
        ]
        rule = tune_rule(examples, series, few, settings, most_refits=1)
        if (share := self._share_of(rule, rows, horizon)) > _WORTH_TUNING:
            rule = tune_rule(examples, series, grid, settings)
            share = self._share_of(rule, rows, horizon)
        self.rule, self.rule_share = (
            rule,
            float(normalise(np.array([1 - share, share]), least=0.05)[1]),
        )
        if self.rule_share:
            self._at.clear()

    def _share_of(self, rule: RuleChoice, rows: Ints, horizon: int) -> float:
        series, lags = self.values[rows], rule.weights.shape[1]
        origins = smoothers.scored_origins(self.seen[rows], _SCORED_ORIGINS)
        origins = origins[origins >= max(self.periods - rule.backs[0], lags)]
        leads, losses = spread_out(horizon, _SCORED_LEADS), np.zeros(2)
        times, weights = smoothers.score_weights(self.seen[rows], origins, leads)
        for origin, ahead, counted in zip(origins.tolist(), times, weights, strict=True):
            by_rule = (
                series[:, origin - lags : origin]
                @ rule.weights_at(self.periods - origin, horizon)[leads].T
            )
            both = self.forecast(series[:, :origin], origin)[:, leads], by_rule
            losses += (np.abs(both - series[:, ahead]) * counted).sum(axis=(1, 2))
        return float(weigh(losses, _SHARPNESS, np.array([1, _RULE_PRIOR * losses.any()]))[1])
