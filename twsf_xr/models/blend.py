"""The weighted forecast behind ``model="auto"`` and ``model="twsf"``.

There are three members. TWSF on the outcomes stands alone. TWSF on the effects and the launch model
each add a lift to the untreated forecast: by the calendar, and by time since adoption.
"""

from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from twsf_xr.errors import InfeasibleError
from twsf_xr.models.interface import Evidence, Forecast, Model, Targets
from twsf_xr.models.launch import LaunchModel
from twsf_xr.models.lift.hierarchy import Lift
from twsf_xr.models.past_errors import typical_error
from twsf_xr.models.spread import Spread
from twsf_xr.models.twsf.on_outcomes import OnOutcomes
from twsf_xr.models.weighing import normalise, weigh_models
from twsf_xr.numerics.arrays import Floats, cut, ratio

MEMBERS = ("twsf", "twsf on effects", "launch")
# Below this weight, TWSF on the outcomes is not worth reading each target's unit window for.
LEAST_SHARE = 0.05
# A target is not forecast by its twin if that would err this many times as much as the lift.
DRIFT = 4.0
# A few controls say little, so what the launches showed counts as this many of them.
_PRIOR_CONTROLS = 4
# The lift errs by up to this many standard errors, nine times in ten.
_REACH = 1.645


class Blend(LaunchModel):
    def __init__(self, evidence: Evidence, outcomes: OnOutcomes | None, with_launch: bool) -> None:
        anchoring = evidence.twsf is None or evidence.twsf.settings.anchoring
        super().__init__(evidence, None if with_launch and anchoring else float(anchoring))
        self.outcomes, self.by_outcomes, self.losses = (
            outcomes,
            0.0,
            np.append(np.nan, self.lift.losses),
        )
        self._donor_size = np.median(evidence.untreated.scale.sizes(evidence.donors))
        if outcomes is not None:
            worse, lifted = self._outcomes_over_lifted(outcomes), np.fmin(*self.lift.losses)
            shares = weigh_models(np.array([worse, 1.0]), len(evidence.adopted))
            self.by_outcomes, self.losses[0] = (
                float(normalise(shares, least=LEAST_SHARE)[0]),
                worse * lifted,
            )

    def _outcomes_over_lifted(self, outcomes: OnOutcomes) -> float:
        """The error that TWSF on the outcomes would make on the controls, over that of the lift.

        Each comes from held-out errors, put on the controls' present scale. If the same ratio at
        the donors' own launches is worse, that counts.
        """
        untreated, leads = self.evidence.untreated, np.arange(self.evidence.leads)
        history = untreated.probes
        targets = Targets(
            history, outlook := untreated.forecast(history), leads, partial(cut, history)
        )
        twin = outcomes.forecast(targets)
        sound = (outlook.seen > 0) & (twin.faults is None or twin.faults == "")
        errors = self._errors(outcomes, targets, twin, super().forecast(targets))[:, sound]
        # One control's accident must not decide.
        ratios = np.minimum(ratio(errors[0], errors[1], 1.0), DRIFT)
        gaps, later = outcomes.at_launches()
        at_launch = ratio(
            typical_error(gaps, outcomes.sizes[later]), np.fmin(*self.lift.losses), np.nan
        )
        if not len(ratios) or not at_launch > 0:
            return float(ratios.mean() if len(ratios) else at_launch)
        share = len(ratios) / (len(ratios) + _PRIOR_CONTROLS)
        return float(max(at_launch * (ratios.mean() / at_launch) ** share, at_launch))

    def _errors(
        self,
        outcomes: OnOutcomes,
        targets: Targets,
        twin: Forecast,
        lifted: Forecast,
        wary: bool = False,
    ) -> Floats:
        """(member, target): the root mean square error of TWSF on the outcomes, and of the lift.

        If ``wary``, a target unlike the donors in size may be further from the lift.
        """
        untreated, outlook = self.evidence.untreated, targets.untreated
        alone = np.square(twin.scales[0]) * outcomes.spreads[0].variances  # type: ignore[arg-type]
        both = outlook.scale**2 * untreated.spread.variances
        both = both + self.lift.base(outlook.mean) ** 2 * self.lift.variances
        # An effect may grow with a unit's size or not, whichever the donors suggest.
        sizes = ratio(np.abs(twin.outcomes).mean(axis=1, keepdims=True), self._donor_size, 1.0)
        unlike = (
            np.maximum(ratio(1.0, sizes, 1.0) if self.lift.multiplies else sizes, 1) if wary else 1
        )
        # Where the two disagree by more than the lift can err, the rest is TWSF's error.
        running = (targets.ages >= 0) & (
            targets.durations is None or targets.ages < targets.durations
        )
        apart = ((twin.outcomes - lifted.outcomes) * running) ** 2 - (_REACH * unlike) ** 2 * both
        return np.sqrt([np.maximum(alone.mean(axis=1), apart.mean(axis=1)), both.mean(axis=1)])

    @property
    def weights(self) -> Floats:
        """Of each of the ``MEMBERS``."""
        rest, share = 1 - self.by_outcomes, self.lift.date_share
        return np.array([self.by_outcomes, rest * share, rest * (1 - share)])

    @property
    def spreads(self) -> list[Spread]:
        return self.lift.spreads + (self.outcomes.spreads if self.outcomes else [])

    def forecast(self, targets: Targets) -> Forecast:
        lifted, unheard = super().forecast(targets), targets.untreated.seen == 0
        if self.outcomes is None or not (self.by_outcomes or unheard.any()):
            return lifted

        # Each target falls back on whichever member it has the history for.
        twin = self.outcomes.forecast(targets)
        drifted = ratio(*self._errors(self.outcomes, targets, twin, lifted, wary=True))
        sound = (drifted <= DRIFT) & (twin.faults is None or twin.faults == "")
        weight = np.where(unheard, 1.0, self.by_outcomes * sound)[:, None]
        leading = weight[:, 0] >= 0.5
        if targets.durations is not None:  # It knows nothing of the time after the policy.
            weight = weight * (targets.ages < targets.durations)
        alone = weight**2 / (weight**2 + (1 - weight) ** 2)
        checks = {n: (np.where(leading, x, np.nan), most) for n, (x, most) in twin.checks.items()}
        if self.by_outcomes >= 0.5:
            checks["drift"] = drifted, DRIFT
        rest, (own,) = np.sqrt(1 - alone), twin.scales
        scales = [None if scale is None else rest * scale for scale in lifted.scales]
        return Forecast(
            outcomes=lifted.outcomes + weight * (twin.outcomes - lifted.outcomes),
            scales=[*scales, None if own is None else np.sqrt(alone) * own],
            standalone=alone,
            faults=None if twin.faults is None else np.where(unheard, twin.faults, ""),
            filled=twin.filled * (weight[:, 0] > 0),
            checks=checks | lifted.checks,
        )

    @property
    def explodes(self) -> bool:
        return self.outcomes is not None and self.by_outcomes > 0 and self.outcomes.explodes

    @property
    def record(self) -> dict[str, Any]:
        return {
            **(self.outcomes.fit.record if self.outcomes else {}),
            **super().record,
            "twsf_weight": 1 - self.weights[-1],
            "weighed_on": "launches" if self.evidence.staggered else "held-out donors",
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
    if outcomes.inputs.settings.anchoring:
        with suppress(InfeasibleError):  # With no control at any launch, there are no effects.
            return Blend(evidence, outcomes, with_launch=False)
    return outcomes


class Members(NamedTuple):
    """The parts of any model, for those who look inside. None where it has no such part."""

    outcomes: OnOutcomes | None
    lift: Lift | None
    weights: Floats
    losses: Floats


def members_of(model: Model) -> Members:
    if isinstance(model, Blend):
        return Members(model.outcomes, model.lift, model.weights, model.losses)
    if isinstance(model, OnOutcomes):
        return Members(model, None, np.eye(3)[0], np.array([model.loss, np.nan, np.nan]))
    if isinstance(model, LaunchModel):
        return Members(None, model.lift, np.eye(3)[2], np.append(np.nan, model.lift.losses))
    return Members(None, None, np.full(3, np.nan), np.full(3, np.nan))
