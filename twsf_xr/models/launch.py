"""The launch model: a target's untreated forecast, with the effect donors had at the same age."""

from functools import cached_property
from typing import Any

import numpy as np

from twsf_xr.models.effects import measure_effects
from twsf_xr.models.interface import Evidence, Forecast, Model, Targets
from twsf_xr.models.past_errors import PastErrors
from twsf_xr.numerics.arrays import Floats


class Launch(Model):
    def __init__(self, evidence: Evidence) -> None:
        super().__init__(evidence)
        self.effects = measure_effects(evidence)
        self.lift = self.effects.lift

    def lift_at(self, ages: Floats) -> Floats:
        return self.lift[np.clip(ages, 0, len(self.lift) - 1)]

    def predict(self, targets: Targets) -> Floats:
        return self.forecast(targets).outcomes

    def forecast(self, targets: Targets) -> Forecast:
        untreated = targets.untreated.mean
        base = self.effects.base(untreated)
        return Forecast(untreated + self.lift_at(targets.ages) * base, [base], standalone=0.0)

    @cached_property
    def errors(self) -> list[PastErrors]:
        return [self.effects.errors(self.effects.misses, self.lift)]

    @property
    def record(self) -> dict[str, Any]:
        return {"twsf_weight": 0.0, "transform": "log" if self.effects.multiplies else "none"}
