"""Forecasts under any models, with intervals from the errors that those were seen to make.

An error is a sum of independent terms. Each is one kind of past error, on the target's own scale.
The untreated forecast's is one of them, so it cancels in an effect as far as both states build on it.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from twsf_xr.intervals.features import Features, all_ok, mark
from twsf_xr.intervals.forecaster import Batch, with_intervals, with_status
from twsf_xr.intervals.spread import Spread, spread_of
from twsf_xr.intervals.wanted import Bounds, Estimand, Uncertainty
from twsf_xr.models import checks
from twsf_xr.models.interface import Forecast, Model, Targets
from twsf_xr.models.regressors import Responses
from twsf_xr.models.untreated.forecaster import Untreated
from twsf_xr.models.unusual import Usual
from twsf_xr.numerics.arrays import Floats, cut, ratio, spread_out

# For each period of silence, a level is taken to wander by at least this share of a lead's variance.
_LEAST_WANDER = 0.03
_PROBES = 16


class Term(NamedTuple):
    scales: Floats
    """(target, lead)."""
    spread: Spread
    lasting: bool = True
    """If not, only the spread's noise counts."""


class State(NamedTuple):
    """A forecast under one state, and what it errs by beside the untreated forecast."""

    path: Floats
    terms: list[Term]
    standalone: Any


class CalibratedForecaster:
    def __init__(
        self,
        untreated: Untreated,
        models: tuple[Model | None, ...],
        estimand: Estimand,
        wanted: Uncertainty,
        bounds: Bounds,
        responses: Responses | None = None,
    ) -> None:
        """``models`` has one for each state, or for each of two to compare. None is control."""
        self.untreated, self.models, self.responses = untreated, models, responses
        self.estimand, self.wanted, self.bounds = estimand, wanted, bounds
        horizon, end = estimand.horizon, untreated.periods
        self.recent = (max(end - (untreated.settings.memory or end), 0) * (not responses), end)
        self.width = max(end - self.recent[0], 4 * horizon ** (1 + wanted.full))
        self._spread = spread_of(untreated.errors, horizon)
        self._spreads = [[spread_of(e, horizon) for e in m.errors] if m else [] for m in models]
        ones, nothing = np.ones((horizon, horizon)), np.zeros((horizon, horizon))
        variances = np.diag(self._spread.own + self._spread.shared) + self._spread.noise
        wander = max((variances[-1] - variances[0]) / horizon, _LEAST_WANDER * variances[0])
        self._wander = Spread(wander * ones, nothing, 0.0, self._spread.dof)
        self._response = Spread(np.eye(horizon) / 2, np.eye(horizon) / 2, 0.0, np.inf)
        self._doubt = Spread(nothing, ones, 0.0, np.inf)
        self.totals = estimand
        if estimand.by_lead:
            whole = Estimand("weights", np.ones((1, horizon)))
            self.totals = Estimand.named("cumulative", horizon) if len(models) == 2 else whole
        self._usual = Usual.of(
            untreated, [model.evidence for model in models if model], self.recent
        )
        self.dof = self._dof()

    @property
    def explodes(self) -> bool:
        return any(model.explodes for model in self.models if model)

    def measure(self, batch: Batch) -> list[Features]:
        quantities, features = self._quantities(batch)
        count, full = len(features.status), self.wanted.full
        for name, terms in quantities.items():
            features.squared[f"{name} own"] = own = np.zeros(
                (count,) + (len(self.estimand.eta),) * (1 + full)
            )
            total = np.zeros((count, len(self.totals.eta)))
            for i, term in enumerate(terms):
                kernel = self._own_kernel(term)
                if term.scales.any() and kernel.any():
                    own += self.estimand.variance(term.scales, kernel, full)
                    if name == "estimate":
                        total += self.totals.variance(term.scales, kernel)
                if term.lasting and term.spread.shared.any():
                    features.linear[f"{name} {i}"] = np.broadcast_to(
                        term.scales, (count, self.estimand.horizon)
                    )
            if name == "estimate":
                features.squared["total own"] = total
        return [features]

    def finish(self, features: list[Features]) -> dict[str, Any]:
        (own,) = features
        variances, shared = [], np.zeros_like(own["total own"])
        for name, spreads in self._shared.items():
            variances.append(own[f"{name} own"].copy())
            for i, spread in spreads.items():
                if (scales := own[f"{name} {i}"]).any():
                    variances[-1] += self.estimand.variance(scales, spread.shared, self.wanted.full)
                    if name == "estimate":
                        shared += self.totals.variance(scales, spread.shared)
        estimates = [self.estimand.of(own[f"path {i}"]).copy() for i in range(len(self.models))]
        found = with_intervals(
            estimates, variances, self.dof, self.wanted, self.estimand, own.limits
        )
        totals = {
            "total_own_error": np.sqrt(own["total own"].clip(min=0)),
            "total_shared_error": np.sqrt(shared.clip(min=0)),
        }
        if len(self.models) == 1:
            totals["total_untreated"] = self.totals.of(own["untreated"])
            totals = {name: values[:, 0] for name, values in totals.items()}
        return with_status(found | totals, features)

    def _own_kernel(self, term: Term) -> Floats:
        noise = term.spread.noise * self.wanted.prediction * np.eye(self.estimand.horizon)
        return term.spread.own * term.lasting + noise

    def _quantities(self, batch: Batch) -> tuple[dict[str, list[Term]], Features]:
        """The terms of each thing's error, and all else that is kept of these targets."""
        horizon, history = self.estimand.horizon, batch.read(self.recent)
        if batch.whole and np.isnan(history[:, -1]).any():
            history = batch.read((0, self.recent[1]))
        status, limits = all_ok(len(history)), self.bounds.of(history)
        if not np.isfinite(history @ np.ones(history.shape[1])).all():
            mark(status, np.isinf(history).any(axis=1), "an infinity in its history")
            history = np.where(np.isinf(history), np.nan, history)
        read, factor, shift, doubt = batch.read, 1.0, 0.0, None
        if self.responses is not None:
            assert batch.design is not None
            mark(
                status,
                np.broadcast_to(np.isnan(batch.design).any(axis=(1, 2)), status.shape),
                "a gap in its covariates",
            )
            design = np.nan_to_num(batch.design[:, : self.recent[1] + horizon])
            influence = self.responses.of(history, np.zeros(len(history), int), design)
            history = self.responses.remove(history, influence)
            factor, shift = self.responses.factor_and_shift(influence[:, -horizon:])
            doubt = np.sqrt(
                (design[:, -horizon:] - design[:, -horizon - 1, None]) ** 2
                @ self.responses.doubt**2
            )
            read = partial(cut, history)

        def restored(path: Floats) -> Floats:
            path = (
                path[:, :horizon] if self.responses is None else path[:, :horizon] * factor + shift
            )
            return (
                path
                if limits is None
                else np.minimum(np.maximum(path, limits[:, :1]), limits[:, 1:])
            )

        outlook = self.untreated.forecast(history)
        untreated, scale = restored(outlook.mean), outlook.scale[:, :horizon] * factor
        ages = np.arange(self.untreated.leads) - (
            0 if batch.delays is None else batch.delays[:, None]
        )
        found, filled, states = self._usual.checks(outlook), outlook.filled, []
        for model, spreads in zip(self.models, self._spreads, strict=True):
            if model is None:
                states.append(State(untreated, [], 0.0))
                continue
            made = model.forecast(Targets(history, outlook, ages, read))
            if made.faults is not None:
                status = np.where(made.faults == "", status, made.faults)
            found, filled = found | made.checks, np.maximum(filled, made.filled)
            states.append(
                self._state(model, made, spreads, restored(made.outcomes), untreated, ages, factor)
            )
        builds_on = np.ravel(
            np.any(
                [np.broadcast_to(s.standalone, untreated.shape) < 1 for s in states], axis=(0, 2)
            )
        )
        mark(status, builds_on & (outlook.seen == 0), "no recent outcomes")
        if self.untreated.settings.baseline is not None:
            mark(
                status, ~np.isfinite(outlook.mean).all(axis=1), "`baseline` gave no forecast for it"
            )
        if not self.untreated.settings.fill_gaps:
            mark(
                status,
                builds_on & (outlook.filled > 0),
                "a gap in its latest periods; pass fill_gaps=True to fill it",
            )

        silence = np.sqrt(np.where(outlook.seen > 0, outlook.silence, 0))[:, None]
        unknown = [Term(scale * silence if silence.any() else np.zeros((1, horizon)), self._wander)]
        if doubt is not None:
            assert self.responses is not None
            unknown.append(
                Term(doubt * (untreated if self.responses.multiplies else 1), self._response)
            )
        linear = {f"path {i}": state.path for i, state in enumerate(states)} | {
            "untreated": untreated
        }
        flags = np.broadcast_to(checks.flag_bits(found, plugin=False), status.shape)
        features = Features(linear, {}, status, filled, flags, found, limits)
        sides = [
            [*s.terms, Term(scale * np.sqrt(1 - s.standalone), self._spread), *unknown]
            for s in states
        ]
        if len(states) == 1:
            return {"estimate": sides[0]}, features

        first, second = states
        apart = np.abs(first.standalone - second.standalone)
        # An effect that multiplies carries its share of any doubt about the level.
        passed = (
            np.maximum(
                np.sqrt(apart),
                np.minimum(ratio(np.abs(first.path - second.path), np.abs(untreated)), 1),
            )
            if silence.any()
            else 0.0
        )
        difference = [
            *first.terms,
            *second.terms,
            Term(scale * np.sqrt(apart), self._spread),
            Term(
                scale
                * np.sqrt(np.maximum(2 - first.standalone - second.standalone - apart, 0))
                * self._adopted(ages),
                self._spread,
                lasting=False,
            ),
            Term(unknown[0].scales * passed, self._wander),
        ]
        return {"state": sides[0], "reference": sides[1], "estimate": difference}, features

    def _adopted(self, ages: Floats) -> Floats:
        return ages[..., : self.estimand.horizon] >= 0

    def _state(
        self,
        model: Model,
        made: Forecast,
        spreads: list[Spread],
        path: Floats,
        untreated: Floats,
        ages: Floats,
        factor: Any,
    ) -> State:
        horizon, adopted = self.estimand.horizon, self._adopted(ages)
        terms = []
        for scales, spread, errors in zip(made.scales, spreads, model.errors, strict=True):
            scales = np.broadcast_to(scales, (len(scales), self.untreated.leads))[:, :horizon]
            if self.responses is not None:
                scales = scales * factor
            if ages.ndim > 1:
                scales = scales * adopted
                if errors.blur is not None:  # The errors of an effect go by time since adoption.
                    sizes = np.sqrt(np.diag(spread.own + spread.shared))
                    scales *= ratio(sizes[ages[:, :horizon].clip(0, horizon - 1)], sizes)
            terms.append(Term(scales, spread))
        if made.doubt is not None:
            terms.append(Term(made.doubt[:, :horizon] * factor * adopted, self._doubt))
        if ages.ndim == 1:
            return State(path, terms, made.standalone)
        return State(np.where(adopted, path, untreated), terms, made.standalone * adopted)

    def _dof(self) -> float:
        """Satterthwaite's, for a typical control. Also notes which terms targets share."""
        history, controls = self.untreated.history, self.untreated.filters.controls
        probes = history[spread_out(controls or len(history), _PROBES)]
        design = (
            None
            if self.responses is None
            else np.tile(self.responses.centre, (1, history.shape[1] + self.untreated.leads, 1))
        )
        quantities, _ = self._quantities(Batch(partial(cut, probes), None, design))
        self._shared = {
            name: {i: t.spread for i, t in enumerate(terms) if t.lasting and t.spread.shared.any()}
            for name, terms in quantities.items()
        }
        terms = quantities["estimate"]
        parts = np.array(
            [
                np.nanmedian(
                    t.scales**2 @ np.diag(self._own_kernel(t) + t.spread.shared * t.lasting)
                )
                for t in terms
            ]
        )
        shares, dofs = ratio(parts, parts.sum()), np.array([t.spread.dof for t in terms])
        return float(min(ratio(1.0, shares**2 @ (1 / dofs), dofs.min()), 1000))
