"""Targets' forecasts under each state, with the schedule, holidays and bounds applied."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from twsf_xr.intervals.features import Features, all_ok, mark
from twsf_xr.intervals.protocol import TargetBatch
from twsf_xr.intervals.wanted import Bounds
from twsf_xr.models.checks import Checks, flag_bits
from twsf_xr.models.interface import Forecast, Model, Targets
from twsf_xr.models.launch import Continuing
from twsf_xr.models.regressors import Influence, Responses
from twsf_xr.models.untreated.forecaster import Outlook, Untreated
from twsf_xr.models.unusual import Usual
from twsf_xr.numerics.arrays import Floats, Ints, Span, cut


class Paths(NamedTuple):
    """Every array is cut to the horizon, and is in the outcome's own units."""

    outlook: Outlook
    states: list[Forecast]
    ages: Any
    """Periods since adoption, as (lead) or (target, lead)."""
    response_errors: Floats | None
    features: Features
    """With the paths, and no variances yet."""


@dataclass(frozen=True)
class PathMaker:
    untreated: Untreated
    models: tuple[Model | None, ...]
    """One for a forecast, or two to compare. None is control."""
    bounds: Bounds
    responses: Responses | None
    recent: Span
    usual: Usual
    traits: Floats | None
    durations: Ints | None
    """These two are by unit of the panel. One duration may serve all."""

    @classmethod
    def of(
        cls,
        untreated: Untreated,
        models: tuple[Model | None, ...],
        bounds: Bounds,
        responses: Responses | None,
        traits: Floats | None,
        durations: Ints | None,
    ) -> "PathMaker":
        end, memory = untreated.periods, untreated.settings.memory
        recent = 0 if responses or memory is None else max(end - memory, 0), end
        usual = Usual.of(untreated, [model.evidence for model in models if model], recent)
        return cls(untreated, models, bounds, responses, recent, usual, traits, durations)

    def __call__(self, batch: TargetBatch) -> Paths:
        horizon, settings = self.untreated.settings.horizon, self.untreated.settings
        history, read = batch.read(self.recent), batch.read
        if batch.whole and np.isnan(history[:, -1]).any():
            history = read((0, self.recent[1]))
        status, limits, influence = all_ok(len(history)), self.bounds.of(history), Influence()
        if not np.isfinite(history @ np.ones(history.shape[1])).all():
            mark(status, np.isinf(history).any(axis=1), "an infinity in its history")
            history = np.where(np.isinf(history), np.nan, history)
        if batch.treated is not None and isinstance(keeping := self.models[-1], Continuing):
            history = keeping.without_the_policy(history, batch.treated(self.recent))
        if self.responses is not None and batch.design is not None:
            design = batch.design[:, : self.recent[1] + horizon]
            gappy = np.broadcast_to(np.isnan(design).any(axis=(1, 2)), status.shape)
            mark(status, gappy, "a gap in its covariates")
            history, influence = self.responses.split(history, np.nan_to_num(design))
            read = partial(cut, history)

        def restored(path: Floats) -> Floats:
            path = influence.on(path[:, :horizon])
            return path if limits is None else np.clip(path, limits[:, :1], limits[:, 1:])

        def scaled(scale: Floats) -> Floats:
            return influence.on_errors(
                scale[:, :horizon] * np.ones(horizon) if scale.shape[1] == 1 else scale[:, :horizon]
            )

        outlook, ages = self.untreated.forecast(history), np.arange(self.untreated.leads)
        ages = ages if batch.delays is None else ages - batch.delays[:, None]
        targets, untreated = (
            self._targets(batch, history, outlook, ages, read),
            restored(outlook.mean),
        )
        found, filled, states = self._checks(batch, outlook), np.zeros(len(history), int), []
        outlook = outlook._replace(filled=batch.missing(outlook.filled, self.recent, False))
        for model in self.models:
            made = Forecast(outlook.mean, [], 0.0) if model is None else model.forecast(targets)
            if made.faults is not None:
                status = np.where(made.faults == "", status, made.faults)
            found |= made.checks
            if model and np.any(made.filled) and (inputs := model.evidence.twsf):
                filled = np.maximum(filled, batch.missing(made.filled, inputs.pre_times))
            made = replace(
                made,
                outcomes=untreated if model is None else restored(made.outcomes),
                scales=[None if scale is None else scaled(scale) for scale in made.scales],
            )
            states.append(
                made
                if batch.delays is None
                else _from_launch(made, untreated, ages[:, :horizon] >= 0)
            )

        builds_on = np.zeros(len(history), bool)
        for state in states:
            builds_on |= (np.atleast_2d(state.standalone) < 1).any(axis=1)
        batch.mark_unseen(status, builds_on & (outlook.seen == 0), self.recent)
        if settings.baseline is not None:
            mark(status, ~np.isfinite(untreated).all(axis=1), "`baseline` gave no forecast for it")
        if not settings.fill_gaps:
            reason = "a gap in its latest periods; pass fill_gaps=True to fill it"
            mark(status, builds_on & (outlook.filled > 0), reason)
        if batch.whole:  # Their silence is of our own making, and matters only to this forecast.
            found = {
                name: check for name, check in found.items() if name not in ("silence", "history")
            }
            outlook = outlook._replace(silence=outlook.silence * builds_on)
        linear = {f"path {i}": state.outcomes for i, state in enumerate(states)}
        filled, flags = (
            np.maximum(filled, outlook.filled * builds_on),
            flag_bits(found, plugin=False),
        )
        features = Features(
            linear | {"untreated": untreated}, {}, status, filled, flags, found, limits
        )
        outlook = outlook._replace(mean=untreated, scale=scaled(outlook.scale))
        return Paths(outlook, states, ages[..., :horizon], influence.errors_in(untreated), features)

    def _checks(self, batch: TargetBatch, outlook: Outlook) -> Checks:
        """What a spell took from a target's past is no fault of its data."""
        if batch.spent is None:
            return self.usual.checks(outlook)
        spent = batch.spent(self.recent)
        lately = np.arange(spent.shape[1])[::-1] < outlook.silence[:, None]
        silence = outlook.silence - (spent & lately).sum(axis=1)
        as_reported = outlook._replace(silence=silence, seen=outlook.seen + spent.sum(axis=1))
        return self.usual.checks(as_reported) | {"washout": (spent[:, -1] * 1, 0)}

    def _targets(
        self,
        batch: TargetBatch,
        history: Floats,
        outlook: Outlook,
        ages: Ints,
        read: Callable[[Span], Floats],
    ) -> Targets:
        durations = traits = None
        if self.durations is not None and batch.units is not None:
            durations = self.durations[batch.units if len(self.durations) > 1 else [0]][:, None]
        if self.traits is not None and batch.units is not None:
            traits = self.traits[batch.units]

        def mended(span: Span) -> Floats:
            return self.untreated.mended(read(span), span[0])

        return Targets(history, outlook, ages, mended, durations, traits)


def _from_launch(made: Forecast, untreated: Floats, adopted: Any) -> Forecast:
    """Until a target adopts, its forecast and its errors are the untreated ones."""
    return replace(
        made,
        outcomes=np.where(adopted, made.outcomes, untreated),
        scales=[None if scale is None else scale * adopted for scale in made.scales],
        standalone=made.standalone * adopted,
    )
