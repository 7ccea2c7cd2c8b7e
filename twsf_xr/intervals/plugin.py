"""The paper's plug-in intervals, for one state or for the difference of two."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from twsf_xr.errors import InfeasibleError
from twsf_xr.intervals.features import OK, Features, all_ok, mark
from twsf_xr.intervals.protocol import TargetBatch, with_intervals, with_status
from twsf_xr.intervals.wanted import Bounds, Estimand, Uncertainty
from twsf_xr.models import checks
from twsf_xr.models.rules.candidates import Candidate, Examples, RuleSettings
from twsf_xr.models.rules.validation import tune_rule
from twsf_xr.models.twsf.fit import TwsfFit
from twsf_xr.numerics.arrays import (
    Floats,
    Ints,
    Texts,
    per_target,
    products,
    ratio,
    row_scales,
    squares,
)
from twsf_xr.numerics.gaps import complete, interpolate
from twsf_xr.numerics.triangles import Triangles
from twsf_xr.paper import control
from twsf_xr.paper.page import page_blocks

# After a longer silence, the rule would run on filled values alone.
_LONGEST_SILENCE = 7


class UnderArm:
    def __init__(self, fit: TwsfFit, eta: Floats) -> None:
        self.fit, self.paper, self.span = fit, fit.estimator(eta), fit.inputs.pre_times
        self.paper.pooled_residuals(np.zeros(1))  # A fit with no residuals is refused here, once.
        self._ahead, self._checks = fit.ahead @ eta.T, fit.donor_checks
        self.width = self.span[1] - self.span[0]

    def measure(self, batch: TargetBatch) -> Features:
        before = batch.read(self.span)
        if self.fit.inputs.log_offset is not None:
            with np.errstate(divide="ignore"):
                before = np.log(np.maximum(before + self.fit.inputs.log_offset, 0))
        matched, status = self.fit.match(before), all_ok(len(before))
        if matched.faults is not None:
            status = np.where(matched.faults == "", status, matched.faults)
        found = self._checks | matched.checks
        return Features(
            {"estimate": matched.coordinates @ self._ahead, "coordinates": matched.coordinates},
            {"count": np.ones(len(before)), "rss": matched.rss},
            status,
            batch.missing(matched.filled, self.span),
            checks.flag_bits(found),
            found,
        )

    def residuals(self, features: Features) -> tuple[Floats, Any]:
        return self.paper.pooled_residuals(features["rss"] / features["count"])

    def upsilon(self, features: Features, full: bool) -> Floats:
        return self.paper.upsilon(features["coordinates"], features["count"], full)


@dataclass(frozen=True)
class UnderControl:
    eta: Floats
    rule: RuleSettings
    lags: int
    rank: int
    begin: int
    """Where a target's own blocks start."""
    end: int
    fill_gaps: bool
    full: bool

    @property
    def lengths(self) -> list[int]:
        """Of the blocks: the rule's, and the one-step fit's if that is another."""
        return sorted({self.lags + self.rule.steps, self.lags + 1}, reverse=True)

    @property
    def width(self) -> int:
        return max(self.end, max(self.lengths[0], self.rule.horizon) ** 2 // 4)

    def pooled(self, history: Floats) -> list[Triangles]:
        """All these units' whole histories as one set, for each length."""
        return [Triangles.of(page_blocks(history, n, 0).reshape(1, -1, n)) for n in self.lengths]

    def measure(self, batch: TargetBatch) -> Features:
        history, (is_control, others) = batch.read((0, self.end)), batch.other_controls
        state, status, filled = self._mended(history[:, -self.lags :])
        rules, filled = [], batch.missing(filled, (self.end - self.lags, self.end))
        for length, rest in zip(self.lengths, others, strict=True):
            pages = control.control_pages(history, self.begin, length, is_control, rest)
            rule, short = control.fit_control_rules(pages, self.lags, self.rank)
            mark(status, short, "control_rank is above the numerical rank of its matrix; lower it")
            rules.append(rule)
        made = control.forecast_control(rules[0], state, self.eta, self.full)
        squared = {
            "count": np.ones(len(history)),
            "alpha_squared": made.alpha_squared,
            "q_0_factor": made.q_0_factor,
            "rss": rules[-1].rss,
            "dof": rules[-1].dof,
        }
        linear, found = (
            {"estimate": made.path @ self.eta.T, "q_0": made.q_0},
            checks.own_growth(made.path, history),
        )
        return Features(linear, squared, status, filled, checks.flag_bits(found), found)

    def residuals(self, features: Features) -> tuple[Floats, Any]:
        return features["rss"] / features["count"], features["dof"] / features["count"]

    def upsilon(self, features: Features, full: bool) -> Floats:
        factor = (features["q_0_factor"].T / features["count"]).T
        return control.control_upsilon(features["alpha_squared"], features["q_0"], factor, full)

    def _mended(self, state: Floats) -> tuple[Floats, Texts, Ints]:
        status, missing = all_ok(len(state)), np.isnan(state)
        if np.isfinite(squares(state)).all():
            return state, status, np.zeros(len(state), int)
        mark(status, np.isinf(state).any(axis=1), "an infinity in its history")
        if not self.fill_gaps:
            reason = "a gap in its latest periods; pass fill_gaps=True to fill it"
            mark(status, missing.any(axis=1), reason)
        mark(status, missing[:, -_LONGEST_SILENCE:].all(axis=1), "no recent outcomes")
        sound = status == OK
        return (
            interpolate(np.where(sound[:, None], state, 0.0)),
            status,
            missing.sum(axis=1) * sound,
        )


def control_settings(
    controls: Floats, grid: list[Candidate], rule: RuleSettings
) -> tuple[int, int]:
    """The lags and rank under control: as given, or the best on the controls' own histories."""
    if rule.lags is not None and isinstance(rule.rank, int):
        return rule.lags, rule.rank
    controls = controls[:, np.isfinite(controls).any(axis=0)]
    grid = [candidate for candidate in grid if candidate.lags < controls.shape[1]]
    if controls.shape[1] < 3 or not grid:
        raise InfeasibleError(
            "The controls have too few outcomes to learn a rule from. Name other `controls`."
        )
    controls = complete(controls)
    examples = Examples(controls / row_scales(controls, rule.scaling)[:, None])
    best = tune_rule(examples, controls, grid, rule).best
    return best.lags, rule.rank if isinstance(rule.rank, int) else int(best.rank)


@dataclass(frozen=True)
class PluginForecaster:
    sides: tuple[UnderArm | UnderControl, ...]
    estimand: Estimand
    wanted: Uncertainty
    bounds: Bounds
    dof: float = np.inf

    @property
    def width(self) -> int:
        leads = len(self.estimand.eta)
        return max(4 * leads ** (1 + self.wanted.full), *(side.width for side in self.sides))

    @property
    def explodes(self) -> bool:
        arms = [side for side in self.sides if isinstance(side, UnderArm)]
        return any(checks.explodes(checks.flag_bits(arm.fit.growth)) for arm in arms)

    @property
    def under_control(self) -> UnderControl | None:
        return next((side for side in self.sides if isinstance(side, UnderControl)), None)

    def measure(self, batch: TargetBatch) -> list[Features]:
        features = [side.measure(batch) for side in self.sides]
        if self.bounds != Bounds():
            first = self.sides[0]
            span = first.span if isinstance(first, UnderArm) else (0, first.end)
            features[0].limits = self.bounds.of(batch.read(span))
        return features

    def finish(self, features: list[Features]) -> dict[str, Any]:
        full, eta, sigmas = self.wanted.full, self.estimand.eta, self._sigmas_squared(features)
        variances = []
        for side, own, sigma in zip(self.sides, features, sigmas, strict=True):
            upsilon = side.upsilon(own, full)
            if self.wanted.prediction:
                upsilon += per_target(own["count"], full) * products(eta, eta, full)
            variances.append(upsilon * per_target(sigma, full))
        if len(variances) == 2:
            variances.append(variances[0] + variances[1] - self._overlap(features, sigmas))
        estimates, first = [own["estimate"] for own in features], self.sides[0]
        offset = first.fit.inputs.log_offset if isinstance(first, UnderArm) else None
        limits = features[0].limits if offset is None else None
        found = with_intervals(
            estimates, variances, [self.dof] * 3, self.wanted, self.estimand, limits
        )
        if offset is not None:
            found["std_error"] *= np.exp(found["estimate"])
            for name in ("estimate", "lower", "upper"):
                found[name] = (np.exp(found[name]) - offset).clip(self.bounds.low, self.bounds.high)
        return with_status(found, features)

    def _sigmas_squared(self, features: list[Features]) -> list[Floats]:
        """Beside an arm, the control side takes the arm's σ², or both take a pooled one."""
        residuals = [side.residuals(own) for side, own in zip(self.sides, features, strict=True)]
        arms = [r for r, s in zip(residuals, self.sides, strict=True) if isinstance(s, UnderArm)]
        if len(arms) == 1 and len(residuals) == 2:
            pooled = residuals if self.wanted.pool_residuals else arms
            residuals = [
                (np.sum([rss for rss, _ in pooled], axis=0), sum(dof for _, dof in pooled))
            ] * 2
        return [ratio(rss, dof, np.nan) for rss, dof in residuals]

    def _overlap(self, features: list[Features], sigmas: list[Floats]) -> Floats | float:
        """Two arms' unit weights are fitted to the same target, so its noise is in both."""
        first, second = self.sides
        if not (isinstance(first, UnderArm) and isinstance(second, UnderArm)):
            return 0.0
        later, full = second.span[0] - first.span[0], self.wanted.full
        one, two = first.paper.q_beta[:, max(later, 0) :], second.paper.q_beta[:, max(-later, 0) :]
        one, two = one[:, : two.shape[1]], two[:, : one.shape[1]]
        scale = per_target(np.sqrt(sigmas[0] * sigmas[1]) * features[0]["count"], full)
        return scale * (products(one, two, full) + products(two, one, full))
