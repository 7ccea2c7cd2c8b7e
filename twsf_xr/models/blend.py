"""Weighing the models by how each would have forecast the donors.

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
from twsf_xr.models.past_errors import PastErrors, typical_error
from twsf_xr.models.twsf import drift
from twsf_xr.models.twsf.on_effects import CalendarLift
from twsf_xr.models.twsf.on_outcomes import OnOutcomes
from twsf_xr.models.weighing import normalise, weigh
from twsf_xr.numerics.arrays import Floats, average, ratio

MEMBERS = ("twsf", "twsf on effects", "launch")
# A member's weight falls as its error to the power of this times the root of the donors.
_EVIDENCE, _MOST_DONORS = 2.5, 64
_LEAST_SHARE = 0.05
# The chance that the other member is the right one is judged this much less sharply.
_TEMPERING = 3
# Where launches can be seen, an unanchored twin must do this much better to be believed.
_MARGIN = 1.25
# The odds on the calendar before any evidence: where launches can tell, and where they cannot.
_PRIOR, _PRIOR_AT_ONCE = 1.0, 3.0


class Blend(Model):
    def __init__(self, evidence: Evidence, outcomes: OnOutcomes | None, with_launch: bool) -> None:
        super().__init__(evidence)
        self.outcomes, self.launch = outcomes, Launch(evidence)
        self.effects = effects = self.launch.effects
        self.calendar = CalendarLift(effects)
        sharpness = _EVIDENCE * np.sqrt(min(len(evidence.adopted), _MOST_DONORS))
        self.staggered = bool(np.ptp(evidence.adopted) >= min(evidence.leads, 3))
        prior = _PRIOR if self.staggered else _PRIOR_AT_ONCE

        by_rule = average(np.abs(self.calendar.errors.paths).ravel()) * effects.bases
        by_age = effects.from_earlier_donors()
        by_date = np.where(np.isnan(by_age), np.nan, self.calendar.misses)
        losses = np.array(
            [np.hypot(effects.loss(by_date), effects.loss(by_rule)), effects.loss(by_age)]
        )
        anchoring = evidence.twsf is None or evidence.twsf.settings.anchoring
        self.by_calendar = self.by_rule = float(anchoring)
        self.doubt = 0.0
        if with_launch and anchoring:
            odds = prior * np.clip(effects.calendar_over_age(), 0.1, 10) ** (-2 * sharpness)
            self.by_calendar = _first_share(losses, sharpness, odds)
            # Where they disagree, the wrong one may have won by luck.
            chance = weigh(
                losses, sharpness / _TEMPERING, np.array([odds ** (1 / _TEMPERING), 1.0])
            )[0]
            self.by_rule = np.sqrt(max(chance, self.by_calendar**2))
            self.doubt = np.sqrt(
                chance * (1 - self.by_calendar) ** 2 + (1 - chance) * self.by_calendar**2
            )
        self.misses = self.launch.misses + self.by_calendar * np.nan_to_num(
            by_date - self.launch.misses
        )
        lifted = np.fmin(
            losses @ [self.by_calendar, 1 - self.by_calendar],
            effects.loss(self.launch.misses) if with_launch else np.nan,
        )

        self.by_outcomes, worse = 0.0, np.nan
        if outcomes is not None:
            # It must do as well on the donors now, and on the later ones at their launch.
            loss, untreated = outcomes.loss, evidence.untreated
            if (
                outcomes.fit.best.lags < untreated.filters.year
            ):  # It cannot see a yearly peak coming.
                loss = np.hypot(loss, untreated.yearly_swing())
            worse = float(ratio(loss, np.fmax(untreated.loss, lifted), np.nan))
            gaps, later = outcomes.at_launches()
            if len(later):
                at_launch = typical_error(gaps, outcomes.sizes[later])
                worse = float(np.fmax(worse, ratio(at_launch, lifted, np.nan)))
            self.by_outcomes = _first_share(
                np.array([worse * (_MARGIN if self.staggered else 1), 1.0]), sharpness, prior
            )
        self.losses = np.append(worse * lifted, losses)

    @property
    def weights(self) -> Floats:
        """Of each of the ``MEMBERS``."""
        rest = 1 - self.by_outcomes
        return np.array([self.by_outcomes, rest * self.by_calendar, rest * (1 - self.by_calendar)])

    @cached_property
    def errors(self) -> list[PastErrors]:
        lift = self.launch.lift + self.by_calendar * (self.calendar.lift - self.launch.lift)
        lifts = [self.effects.errors(self.misses, lift), self.calendar.errors]
        return lifts + (self.outcomes.errors if self.outcomes else [])

    @cached_property
    def drift(self) -> drift.Drift:
        assert self.outcomes is not None
        return drift.Drift(self.outcomes)

    def predict(self, targets: Targets) -> Floats:
        return self.forecast(targets).outcomes

    def forecast(self, targets: Targets) -> Forecast:
        untreated, share = targets.untreated, self.by_calendar
        base = self.effects.base(untreated.mean)
        by_age = self.launch.lift_at(targets.ages)
        apart = self.calendar.lift - by_age
        doubt = base * (self.doubt * np.abs(apart))
        found = Forecast(
            untreated.mean + (by_age + share * apart) * base,
            [base, self.by_rule * base],
            0.0,
            doubt=doubt,
        )
        if self.outcomes is None:
            return found
        unheard = untreated.seen == 0
        if not self.by_outcomes and not unheard.any():
            found.scales.append(np.zeros((1, 1)))
            return found

        # Each target falls back on whichever member it has the history for.
        twin, match = self.outcomes.forecast_and_match(targets)
        drifted = self.drift.of(match, targets.history)
        matched = np.ones(len(base), bool) if twin.faults is None else twin.faults == ""
        weight = np.where(unheard, 1.0, self.by_outcomes * (matched & (drifted <= drift.LIMIT)))
        alone = (weight**2 / (weight**2 + (1 - weight) ** 2))[:, None]
        leading = np.where(weight >= 0.5, 1.0, np.nan)
        checks = {name: (value * leading, limit) for name, (value, limit) in twin.checks.items()}
        if self.by_outcomes >= 0.5:
            checks["drift"] = drifted, drift.LIMIT
        return Forecast(
            found.outcomes + weight[:, None] * (twin.outcomes - found.outcomes),
            [*(np.sqrt(1 - alone) * s for s in found.scales), np.sqrt(alone) * twin.scales[0]],
            alone,
            None if twin.faults is None else np.where(unheard, twin.faults, ""),
            twin.filled * (weight > 0),
            checks,
            np.sqrt(1 - alone) * doubt,
        )

    @property
    def explodes(self) -> bool:
        return self.outcomes is not None and self.by_outcomes > 0 and self.outcomes.explodes

    @property
    def record(self) -> dict[str, Any]:
        return {
            **(self.outcomes.fit.record if self.outcomes else {}),
            "twsf_weight": 1 - self.weights[-1],
            "weighed_on": "launches" if self.staggered else "held-out donors",
            "transform": self.launch.record["transform"],
        }


def auto(evidence: Evidence) -> Model:
    """All three members, or the two that are left where the donors are too poor for unit weights."""
    outcomes = None
    if evidence.twsf is not None:
        with suppress(InfeasibleError):
            outcomes = OnOutcomes(evidence)
    return Blend(evidence, outcomes, with_launch=True)


def twsf(evidence: Evidence) -> Model:
    outcomes = OnOutcomes(evidence)
    anchoring = outcomes.inputs.settings.anchoring
    return Blend(evidence, outcomes, with_launch=False) if anchoring else outcomes


def _first_share(losses: Floats, sharpness: float, odds: float) -> float:
    return float(normalise(weigh(losses, sharpness, np.array([odds, 1.0])), least=_LEAST_SHARE)[0])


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
        loss = model.effects.loss(model.misses)
        return Members(None, model, np.eye(3)[2], np.array([np.nan, np.nan, loss]))
    return Members(None, None, np.zeros(3), np.full(3, np.nan))
