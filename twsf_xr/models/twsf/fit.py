"""Fitting TWSF to the donors' outcomes. With every setting given, this is the paper's estimator."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from twsf_xr.errors import InfeasibleError
from twsf_xr.models import checks
from twsf_xr.models.rules.candidates import Examples, damp
from twsf_xr.models.rules.validation import RuleChoice, tune_rule
from twsf_xr.models.twsf import assumptions
from twsf_xr.models.twsf.donor_windows import TwsfInputs
from twsf_xr.models.twsf.twins import HeldOut, RankChoice, fit_twins, tune_twins
from twsf_xr.numerics.arrays import Floats, Ints, Texts, row_scales, spread_out, squares
from twsf_xr.numerics.ranks import resolve_rank
from twsf_xr.paper.time_rule import TimeRule, fit_time_rule
from twsf_xr.paper.treated import TreatedEstimator, treated_estimator

# Fewer outcomes than these cannot place a target among the donors.
_LEAST_SEEN = 3
# A rule learns no more from further donors.
_TRAINING_DONORS = 256


class Matched(NamedTuple):
    """Targets, as their twins describe them."""

    coordinates: Floats
    rss: Floats
    energy: Floats
    faults: Texts | None
    filled: Ints
    checks: checks.Checks


class TwsfFit:
    def __init__(self, inputs: TwsfInputs) -> None:
        settings, pre, post = inputs.settings, inputs.pre, inputs.post[:, inputs.settled :]
        if not pre.any():
            raise InfeasibleError(
                "Every donor's outcome is zero before adoption, so there is nothing to match a "
                "target on. Use an outcome that was recorded before the policy, or other `donors` "
                "or `pre`."
            )
        self.inputs, self.post, self.best = inputs, post, inputs.grid[0]
        self.settings = rule = replace(settings.rule, horizon=settings.rule.horizon + inputs.stale)
        self.rank_choice: RankChoice | None = None
        self.held_out: HeldOut | None = None
        unchecked = settings.plugin and not settings.validate
        if unchecked and settings.unit_rank is not None:
            self.twins = fit_twins(pre, resolve_rank(settings.unit_rank, pre), rule.scaling)
        else:
            self.twins, self.rank_choice, self.held_out = tune_twins(
                pre, post, inputs.ranks, settings.unit_rank, rule.scaling, rule.averaging
            )

        self.rule_choice: RuleChoice | None = None
        if len(inputs.grid) > 1 or not (unchecked and settings.plain_rule):
            tried = spread_out(len(pre), _TRAINING_DONORS)
            training = self.on_one_calendar(tried, for_training=True)
            self._examples = Examples(training / row_scales(training, rule.scaling)[:, None])
            components = self.twins.directions.T @ self.on_one_calendar(slice(None))
            probes = self.twins.coordinates(pre[tried]) @ components
            self.rule_choice = tune_rule(self._examples, probes, inputs.grid, rule)
            self.best = self.rule_choice.best
        if self.rule_choice is not None and not settings.plain_rule:
            self.weights = self.rule_choice.weights
        else:
            self.weights = self.rule.by_lead(rule.horizon)
            self.weights = damp(self.weights, post) if rule.damping else self.weights
        self._forecasts = post[:, -self.weights.shape[1] :] @ self.weights.T
        self.ahead = self.twins.directions.T @ self._forecasts[:, inputs.stale :]
        """(coordinate, lead)."""
        self._gross = (self.twins.directions.T * squares(pre)) @ self.twins.directions

    def match(self, before: Floats) -> Matched:
        """Fit twins to targets' outcomes in the unit window."""
        faults, filled = None, np.zeros(len(before), int)
        with np.errstate(invalid="ignore"):  # An infinity is found, and mended, below.
            moments = self.twins.moments(before)
        if (faulty := np.flatnonzero(~np.isfinite(moments[0]))).size:
            before, faults = before.copy(), np.full(len(before), "", object)
            before[faulty], faults[faulty], filled[faulty] = self._mend(before[faulty])
            moments[:, faulty] = self.twins.moments(before[faulty])
        energy, _, total = moments[:3]
        coordinates, rss, lagged = self.twins.match(before, moments)
        gross = ((self._gross @ coordinates.T) * coordinates.T).sum(axis=0)
        found = assumptions.target_checks(before.shape[1], total, energy, rss, lagged, gross)
        # A filled period has no residual, so the rest stand in for it.
        rss *= before.shape[1] / (before.shape[1] - filled)
        return Matched(coordinates, rss, energy, faults, filled, found)

    @cached_property
    def page(self) -> Floats:
        """The examples for the plain regression at the leading candidate's settings."""
        length, settings = self.best.lags + self.settings.steps, self.inputs.settings
        if self.rule_choice is None or settings.plain_rule or settings.plugin:
            page = self.inputs.examples(length, self.best.windows)
        else:
            page = self._examples.sample("overlapping", length)[0]
        if not len(page):
            raise InfeasibleError(
                f"Too few treated periods have outcomes to learn a rule with {self.best.lags} "
                "lags. Lower `lags`, or move the origin."
            )
        return page

    @cached_property
    def rule(self) -> TimeRule:
        given, lags = self.settings.rank, self.best.lags
        rank = min(resolve_rank(given or self.best.rank, self.page[:, :lags]), len(self.page))
        return fit_time_rule(self.page, lags, rank, "time_rank" if isinstance(given, int) else None)

    def estimator(self, eta: Floats) -> TreatedEstimator:
        """The paper's, at the leading candidate's settings."""
        lags, one_step = self.best.lags, self.rule
        if self.inputs.settings.plugin and self.rule.direct:
            page = self.inputs.examples(lags + 1, self.best.windows)
            one_step = fit_time_rule(page, lags, self.rule.whitener.shape[-1], "time_rank")
        if self.inputs.stale:
            eta = np.pad(eta, ((0, 0), (self.inputs.stale, 0)))
        return treated_estimator(self.twins, self.rule, one_step, self.post[:, -lags:], eta)

    @cached_property
    def growth(self) -> checks.Checks:
        return checks.growth(self._forecasts, self.post)

    @cached_property
    def donor_checks(self) -> checks.Checks:
        """Those that are the same for every target."""
        lags = self.best.lags
        state = self.post[:, -max(self.weights.shape[1], lags) :]
        found = assumptions.donor_checks(
            self.twins, self.inputs.pre, state, self.rule, self.page[:, :lags]
        )
        dual = float(np.linalg.norm(self.twins.projector @ self.ahead[:, -1]))
        return self.growth | found | {"dual_leverage": (dual, 1.5)}

    @property
    def record(self) -> dict[str, Any]:
        plain, ranks = self.inputs.settings.plain_rule, self.rank_choice
        return {
            "lags": self.best.lags,
            "unit_rank": len(self.twins.kept) if ranks is None else ranks.best,
            "time_rank": self.rule.whitener.shape[-1] if plain else self.best.rank,
            "windows": self.best.windows,
        }

    def on_one_calendar(self, donors: Any, for_training: bool = False) -> Floats:
        """What the rule may learn from, or what it is validated on. NaN is neither."""
        inputs, times = self.inputs, np.arange(self.inputs.post.shape[1])
        used = times >= inputs.settled
        if for_training:
            used = (times >= inputs.starts[donors, None]) & (times < inputs.stop)
        treated = np.where(used, inputs.post[donors], np.nan)
        if not inputs.borrowed:
            return treated
        # The last untreated period is given up, so that no window straddles adoption.
        before = inputs.pre[donors, -inputs.borrowed - 1 : -1]
        pause = np.full((len(treated), 1 + max(inputs.post_start - inputs.pre_times[1], 0)), np.nan)
        return np.hstack([before, pause, treated])

    def _mend(self, before: Floats) -> tuple[Floats, Texts, Ints]:
        missing = np.isnan(before).sum(axis=1)
        reasons = {
            "an infinity before adoption": np.isinf(before).any(axis=1),
            "a gap before adoption; pass fill_gaps=True to fill it": (missing > 0)
            & (not self.inputs.settings.fill_gaps),
            "too few outcomes before adoption": before.shape[1] - missing
            < min(_LEAST_SEEN, before.shape[1]),
        }
        faults = np.select(list(reasons.values()), list(reasons), "").astype(object)
        sound, mended = faults == "", np.zeros_like(before)
        if sound.any():
            mended[sound] = self.twins.fill(before[sound])
        return mended, faults, missing * sound
