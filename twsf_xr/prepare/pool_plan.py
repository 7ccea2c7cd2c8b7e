"""The units that twins are made of: planned from labels, and then chosen by their outcomes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from twsf_xr.errors import InfeasibleError
from twsf_xr.models.regressors import Responses
from twsf_xr.models.twin.pool import Pool
from twsf_xr.models.untreated.common_path import Seasons
from twsf_xr.numerics.arrays import Bools, Floats, Ints
from twsf_xr.panel.layout import NEVER, Layout, Spells
from twsf_xr.prepare.evidence import adjuster, choose_controls
from twsf_xr.prepare.exposure import Exposure, covered, graph_of, spells_of, washout_of
from twsf_xr.prepare.planner import allowed_controls, control_candidates
from twsf_xr.prepare.seasons import seasons_of
from twsf_xr.prepare.settings import level_of, transform_of
from twsf_xr.prepare.slabs import Outcomes
from twsf_xr.prepare.twsf_inputs import refuse_negative

# More units than these add time, and little else. The second is of those that ever adopt.
MOST_UNTOUCHED, _MOST_TOUCHED = 512, 256


class Drawn(NamedTuple):
    units: Ints
    pool: Pool
    responses: Responses | None
    adjusted: Callable[[Ints, Floats, Ints], Floats]


@dataclass(frozen=True)
class PoolPlan:
    """What ``impact``, ``power`` and ``design`` share."""

    units: Ints
    allowed: Bools
    touched: Spells
    """By place among ``units``."""
    end: int
    seasons: Seasons
    transform: str | None
    level: float
    advice: str
    """What to add to an error, if the washout leaves few controls at the origin."""

    def draw(self, read: Outcomes) -> Drawn:
        """In an order that goes by values alone, and with holidays and covariates taken out."""
        clean = ~covered(self.touched, len(self.units), self.end)
        outcomes = np.where(clean, read.untreated(self.units, self.end), np.nan)
        lasting = self.allowed & clean.all(axis=1)
        first, second = np.flatnonzero(lasting), np.flatnonzero(~lasting)
        first = first[choose_controls(outcomes[first], MOST_UNTOUCHED)]
        most = MOST_UNTOUCHED + _MOST_TOUCHED - len(first)
        rows = np.append(first, second[choose_controls(outcomes[second], most)])
        if not len(rows):
            raise InfeasibleError(
                "No untreated outcome is known by the origin, so there is nothing to compare with. "
                "Use a later origin, or name other `controls`."
            )
        if self.transform == "log":
            refuse_negative(outcomes)
        units, never = self.units[rows], np.full(len(rows), self.end)
        responses, adjusted = adjuster(read, units, outcomes[rows], never, self.transform)
        pool = Pool(adjusted(units, outcomes[rows], never), clean[rows], self.allowed[rows])
        return Drawn(units, pool, responses, adjusted)


def plan_pool(layout: Layout, given: Any, origin: int, horizon: int) -> tuple[PoolPlan, Exposure]:
    graph, allowed = (
        graph_of(layout, given.neighbours),
        allowed_controls(layout, given.controls, -1),
    )
    exposure = Exposure.at(layout, origin, washout_of(given.washout, horizon), graph)
    untouched = exposure.first_touched == NEVER
    has_a_past = (exposure.first_touched > 0) | exposure.clean_at(origin) | layout.has_ends
    units = np.union1d(
        control_candidates(allowed & untouched), control_candidates(~untouched & has_a_past)
    )
    plan = PoolPlan(
        units,
        allowed[units],
        spells_of(exposure.touched, units),
        origin + 1,
        seasons_of(layout.calendar),
        transform_of(given.transform),
        level_of(given.level),
        exposure.washout_advice(origin, allowed),
    )
    return plan, exposure
