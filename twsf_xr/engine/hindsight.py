"""The tasks behind ``impact`` and ``power``, which compare units with the untreated."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from twsf_xr.engine.fit import Fit
from twsf_xr.errors import InfeasibleError
from twsf_xr.intervals.impact import impacts, placebo_average
from twsf_xr.intervals.power import PowerForecaster
from twsf_xr.intervals.wanted import Estimand
from twsf_xr.models.hindsight import Comparison
from twsf_xr.models.impact import measure_launches, with_earlier_errors
from twsf_xr.models.regressors import Influence
from twsf_xr.models.untreated.forecaster import Untreated, UntreatedSettings
from twsf_xr.numerics.arrays import Floats, Ints
from twsf_xr.panel.layout import Layout
from twsf_xr.prepare.cases import allowed_controls, control_candidates
from twsf_xr.prepare.evidence import Outcomes, adjuster, before_adoption, choose_controls
from twsf_xr.prepare.seasons import seasons_of
from twsf_xr.prepare.settings import horizon_of, level_of, transform_of
from twsf_xr.prepare.twsf_inputs import refuse_negative

MOST_COMPARED = 1024


@dataclass(frozen=True)
class Comparing:
    """The units that launches are compared with, each until it adopts."""

    units: Ints
    adopted: Ints
    end: int
    settings: UntreatedSettings
    level: float

    def histories(self, read: Outcomes) -> tuple[Ints, Ints, Floats]:
        """Those that are used, the never treated first, with their adoptions and outcomes."""
        outcomes = before_adoption(read.untreated(self.units, self.end), self.adopted)
        rows = choose_controls(outcomes, MOST_COMPARED)
        rows = rows[np.argsort(self.adopted[rows] < self.end, kind="stable")]
        if self.settings.transform == "log":
            refuse_negative(outcomes)
        return self.units[rows], np.minimum(self.adopted[rows], self.end), outcomes[rows]

    def fitted(self, outcomes: Floats, adopted: Ints) -> Untreated:
        return Untreated(outcomes, int((adopted == self.end).sum()), self.settings)


def measure_impact(
    comparing: Comparing,
    units: Ints,
    launches: Ints,
    state: int,
    estimand: Estimand,
    read: Outcomes,
) -> dict[str, Any]:
    controls, adopted, histories = comparing.histories(read)
    seen = read.observed(units, launches, state, comparing.end)
    seen[np.isinf(seen)] = np.nan
    responses, adjusted = adjuster(read, controls, histories, adopted, comparing.settings.transform)
    untreated = comparing.fitted(adjusted(controls, histories, adopted), adopted)
    # An adopter's own response to holidays is learnt before its launch, so that it hides no effect.
    outcomes, amounts = seen, np.zeros_like(seen)
    if responses is not None:
        design = np.nan_to_num(np.asarray(read.design(units)))
        amounts = responses.of(before_adoption(seen, launches), launches, design)
        outcomes = responses.remove(seen, amounts)

    comparison, others, horizon = (
        Comparison(untreated),
        np.arange(len(controls)),
        estimand.horizon,
    )
    order = np.argsort(controls)
    rows = order[controls.searchsorted(units, sorter=order).clip(max=len(controls) - 1)]
    rows = np.where(controls[rows] == units, rows, -1)
    pretended = np.maximum(launches - horizon, np.minimum(launches - 1, 1))
    found = []
    for starts, known in ((launches, outcomes), (pretended, before_adoption(outcomes, launches))):
        made = measure_launches(comparison, known, starts, others, rows, untreated.leads)
        made = with_earlier_errors(made, comparison, known, starts, others, rows)
        times = np.minimum(starts[:, None] + np.arange(untreated.leads), comparing.end - 1)
        influence = Influence(
            np.take_along_axis(amounts, times, 1), bool(responses and responses.multiplies)
        )
        found.append(
            made._replace(observed=influence.on(made.observed), twins=influence.on(made.twins))
        )
    return {
        **impacts(found[0], launches, estimand, comparing.level),
        **placebo_average(found[1], pretended, launches, horizon, comparing.level),
        "transform": untreated.record["transform"],
    }


def fit_power(comparing: Comparing, lifts: Floats, count: int, strict: bool, read: Outcomes) -> Fit:
    """``count`` is how many units are untreated at the origin."""
    try:
        _, adopted, histories = comparing.histories(read)
        untreated = comparing.fitted(histories, adopted)
        forecaster = PowerForecaster(untreated, lifts, comparing.level, count)
    except InfeasibleError as error:
        if strict:
            raise
        return Fit(comparing.end - 1, fault=str(error))
    return Fit(comparing.end - 1, forecaster, {"dof": forecaster.dof})


def plan_comparing(layout: Layout, given: Any, origin: int) -> Comparing:
    """From the arguments that ``impact`` and ``power`` share."""
    allowed = allowed_controls(layout, given.controls, -1)
    never = control_candidates(allowed & (layout.adopted > origin))
    later = control_candidates(allowed & (layout.adopted <= origin) & (layout.adopted > 0))
    units = np.union1d(never, later)
    settings = UntreatedSettings(
        horizon_of(given.horizon), seasons_of(layout.calendar), transform_of(given.transform), True
    )
    return Comparing(units, layout.adopted[units], origin + 1, settings, level_of(given.level))
