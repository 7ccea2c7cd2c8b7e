"""The weighted forecast behind ``model="auto"`` and ``model="twsf"``.

There are three members. TWSF on the outcomes stands alone. TWSF on the effects and the launch model
each add a lift to the untreated forecast: by the calendar, and by time since adoption.
"""

from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from twsf_xr.errors import InfeasibleError
from twsf_xr.models.interface import Evidence, Forecast, Model, Targets
from twsf_xr.models.launch import Launch
from twsf_xr.models.model_weights import choose_lift, is_staggered, weigh_outcomes
from twsf_xr.models.past_errors import PastErrors
from twsf_xr.models.twsf import drift
from twsf_xr.models.twsf.on_effects import CalendarLift
from twsf_xr.models.twsf.on_outcomes import OnOutcomes
from twsf_xr.numerics.arrays import Floats

MEMBERS = ("twsf", "twsf on effects", "launch")


class Blend(Model):
    def __init__(self, evidence: Evidence, outcomes: OnOutcomes | None, with_launch: bool) -> None:
        super().__init__(evidence)
        self.outcomes, self.launch = outcomes, Launch(evidence)
        self.effects = effects = self.launch.effects
        self.calendar = CalendarLift(effects)
        anchoring = evidence.twsf is None or evidence.twsf.settings.anchoring
        given = None if with_launch and anchoring else float(anchoring)
        self.lift = choose_lift(effects, self.calendar, given)
        self.by_outcomes, loss = 0.0, np.nan
        if outcomes is not None:
            lifted = self.lift.losses @ [self.lift.share, 1 - self.lift.share]
            lifted = np.fmin(lifted, effects.loss(effects.misses) if with_launch else np.nan)
            self.by_outcomes, loss = weigh_outcomes(outcomes, lifted)
        self.losses = np.append(loss, self.lift.losses)

    @property
    def weights(self) -> Floats:
        """Of each of the ``MEMBERS``."""
        rest = 1 - self.by_outcomes
        return np.array([self.by_outcomes, rest * self.lift.share, rest * (1 - self.lift.share)])

    @cached_property
    def errors(self) -> list[PastErrors]:
        lift = self.effects.lift + self.lift.share * (self.calendar.lift - self.effects.lift)
        lifts = [self.effects.errors(self.lift.misses, lift), self.calendar.errors]
        return lifts + (self.outcomes.errors if self.outcomes else [])

    @cached_property
    def drift(self) -> drift.Drift:
        assert self.outcomes is not None
        return drift.Drift(self.outcomes)

    def predict(self, targets: Targets) -> Floats:
        return self.forecast(targets).outcomes

    def forecast(self, targets: Targets) -> Forecast:
        lifted, unheard = self._lifted(targets), targets.untreated.seen == 0
        if self.outcomes is None or not (self.by_outcomes or unheard.any()):
            return lifted

        # Each target falls back on whichever member it has the history for.
        twin, match = self.outcomes.forecast_and_match(targets)
        drifted = self.drift.of(match, targets.history)
        sound = (drifted <= drift.LIMIT) & (twin.faults is None or twin.faults == "")
        weight = np.where(unheard, 1.0, self.by_outcomes * sound)[:, None]
        alone, leading = weight**2 / (weight**2 + (1 - weight) ** 2), weight[:, 0] >= 0.5
        checks = {n: (np.where(leading, x, np.nan), most) for n, (x, most) in twin.checks.items()}
        if self.by_outcomes >= 0.5:
            checks["drift"] = drifted, drift.LIMIT
        rest = np.sqrt(1 - alone)
        return Forecast(
            outcomes=lifted.outcomes + weight * (twin.outcomes - lifted.outcomes),
            scales=[*(rest * scale for scale in lifted.scales), np.sqrt(alone) * twin.scales[0]],
            standalone=alone,
            faults=None if twin.faults is None else np.where(unheard, twin.faults, ""),
            filled=twin.filled * (weight[:, 0] > 0),
            checks=checks,
            doubt=rest * lifted.doubt,
        )

    def _lifted(self, targets: Targets) -> Forecast:
        (share, chance, *_), untreated = self.lift, targets.untreated.mean
        base, by_age = self.effects.base(untreated), self.launch.lift_at(targets.ages)
        apart = self.calendar.lift - by_age
        scales = [base, share * base]
        doubt = np.sqrt(chance * (1 - share) ** 2 + (1 - chance) * share**2) * np.abs(apart)
        return Forecast(
            untreated + (by_age + share * apart) * base, scales, 0.0, doubt=base * doubt
        )

    @property
    def explodes(self) -> bool:
        return self.outcomes is not None and self.by_outcomes > 0 and self.outcomes.explodes

    @property
    def record(self) -> dict[str, Any]:
        return {
            **(self.outcomes.fit.record if self.outcomes else {}),
            "twsf_weight": 1 - self.weights[-1],
            "weighed_on": "launches" if is_staggered(self.evidence) else "held-out donors",
            "transform": self.launch.record["transform"],
        }


def auto(evidence: Evidence) -> Model:
    """All three members, or two where the donors are too poor for unit weights."""
    outcomes = None
    if evidence.twsf is not None:
        with suppress(InfeasibleError):
            outcomes = OnOutcomes(evidence)
    return Blend(evidence, outcomes, with_launch=True)


def twsf(evidence: Evidence) -> Model:
    outcomes = OnOutcomes(evidence)
    anchoring = outcomes.inputs.settings.anchoring
    return Blend(evidence, outcomes, with_launch=False) if anchoring else outcomes


class Members(NamedTuple):
    """The parts of any model, for those who look inside. None where it has no such part."""

    outcomes: OnOutcomes | None
    launch: Launch | None
    weights: Floats
    losses: Floats


def members_of(model: Model) -> Members:
    if isinstance(model, Blend):
        return Members(model.outcomes, model.launch, model.weights, model.losses)
    if isinstance(model, OnOutcomes):
        return Members(model, None, np.eye(3)[0], np.array([model.loss, np.nan, np.nan]))
    if isinstance(model, Launch):
        loss = model.effects.loss(model.effects.misses)
        return Members(None, model, np.eye(3)[2], np.array([np.nan, np.nan, loss]))
    return Members(None, None, np.full(3, np.nan), np.full(3, np.nan))
