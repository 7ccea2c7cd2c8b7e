"""What a target's adoption would do to its untreated neighbours, in sum."""

from dataclasses import replace
from typing import Any

import numpy as np

from twsf_xr.intervals.bands import quantile
from twsf_xr.intervals.features import OK, Features
from twsf_xr.intervals.path_maker import PathMaker
from twsf_xr.intervals.protocol import TargetBatch
from twsf_xr.intervals.wanted import Estimand
from twsf_xr.models.lift.hierarchy import Lift
from twsf_xr.numerics.arrays import Ints


class SpilloverForecaster:
    """Each target's neighbours are a group. The ``lift`` is the one that exposed units have had."""

    def __init__(
        self,
        maker: PathMaker,
        lift: Lift,
        estimand: Estimand,
        level: float,
        delays: Ints,
        durations: Ints | None,
    ) -> None:
        """``delays`` and ``durations`` are the targets' own, as columns."""
        self.maker, self.lift = replace(maker, models=(None,)), lift
        self.estimand, self.level, self.width = estimand, level, maker.recent[1] - maker.recent[0]
        self.ages, self.durations = np.arange(lift.leads) - delays, durations

    def measure(self, batch: TargetBatch) -> list[Features]:
        features = self.maker(batch).features
        base = self.lift.base(features["untreated"])
        return [
            Features(
                {"base": base}, {"own": base**2}, features.status, features.filled, features.flags
            )
        ]

    def finish(self, features: list[Features]) -> dict[str, Any]:
        (own,), leads, spread = features, slice(self.estimand.horizon), self.lift.spreads[0]
        lifts, sizes, _ = (
            each * (self.ages >= 0) for each in self.lift.shared(self.ages, self.durations)
        )
        lifts, sizes = lifts[:, leads], sizes[:, leads]
        variance = self.estimand.variance(sizes * own["base"], spread.shared[leads, leads])
        variance += self.estimand.variance(sizes * np.sqrt(own["own"]), spread.own[leads, leads])
        estimate = np.where(
            (own.status == OK)[:, None], self.estimand.of(lifts * own["base"]), np.nan
        )
        reach = quantile((1 + self.level) / 2, spread.dof) * np.sqrt(variance.clip(min=0))
        return {
            "spillover": estimate,
            "spillover_lower": estimate - reach,
            "spillover_upper": estimate + reach,
            "status": own.status,
        }
