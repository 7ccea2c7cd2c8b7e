"""The launch model: a target's untreated forecast, with the effect donors had at the same age."""

from dataclasses import replace
from typing import Any

import numpy as np

from twsf_xr.models.checks import Checks
from twsf_xr.models.interface import Evidence, Forecast, Model, Targets
from twsf_xr.models.lift.hierarchy import Lift
from twsf_xr.models.spread import Spread
from twsf_xr.numerics.arrays import Floats, ratio


class LaunchModel(Model):
    def __init__(self, evidence: Evidence, date_share: float | None = 0.0) -> None:
        """With a ``date_share``, or None to weigh it, the lift follows the calendar in part."""
        super().__init__(evidence)
        self.lift = Lift(evidence, date_share)

    def predict(self, targets: Targets) -> Floats:
        return self.forecast(targets).outcomes

    def forecast(self, targets: Targets) -> Forecast:
        return lifted(self.lift, targets, *self.lift.ahead(targets))

    @property
    def spreads(self) -> list[Spread]:
        return self.lift.spreads

    @property
    def record(self) -> dict[str, Any]:
        lift, scale = self.lift, self.lift.traits.spreads
        return {
            "twsf_weight": lift.date_share,
            "transform": "log" if lift.multiplies else "none",
            "n_stopped": lift.n_stopped,
            "lift_spread": lift.variation.spread,
            "trait_slopes": ratio(lift.variation.slopes, scale, np.nan),
            "trait_errors": ratio(np.sqrt(np.diag(lift.variation.covariance)), scale, np.nan),
            "trait_spreads": scale,
            "trait_dof": lift.spreads[0].dof,
        }


class Continuing(LaunchModel):
    """For targets that have the policy, and keep it: the lift that the donors have now."""

    def __init__(self, evidence: Evidence) -> None:
        super().__init__(evidence, date_share=1.0)

    def without_the_policy(self, outcomes: Floats, treated: Floats) -> Floats:
        """Recent outcomes, less the shared lift in the cells that were ``treated``."""
        lifts = self.lift.past[-outcomes.shape[1] :] * treated
        # A lift near -100% would leave nothing to tell the untreated outcome by.
        return outcomes / np.maximum(1 + lifts, 0.05) if self.lift.multiplies else outcomes - lifts


class Stopped(LaunchModel):
    """For the same targets, if they stop: the carry-over that the donors had."""

    def __init__(self, continuing: Continuing) -> None:
        self.evidence, self.lift = continuing.evidence, continuing.lift

    def forecast(self, targets: Targets) -> Forecast:
        at_once = replace(targets, durations=np.zeros((1, 1), int))
        return lifted(self.lift, at_once, *self.lift.ahead(at_once))


def lifted(lift: Lift, targets: Targets, lifts: Floats, scales: list[Floats | None]) -> Forecast:
    untreated, checks = targets.untreated.mean, Checks()
    base = lift.base(untreated)
    if targets.traits is not None:
        checks["missing_trait"] = np.isnan(targets.traits).sum(axis=1), 0
        checks["unusual_trait"] = lift.traits.beyond(targets.traits) * 1, 0
    if targets.durations is not None and not lift.n_stopped:
        ended = (targets.ages >= targets.durations)[:, : lift.horizon].any(axis=1)
        checks["carry_over"] = np.broadcast_to(ended * 1, len(base)), 0
    scales = [None if scale is None else scale * base for scale in scales]
    return Forecast(untreated + lifts * base, scales, standalone=0.0, checks=checks)
