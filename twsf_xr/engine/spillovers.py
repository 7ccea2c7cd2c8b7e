"""The spill-over of an effect: a second fit, whose donors are the units that have been exposed."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse import csr_array

from twsf_xr._warn import warn
from twsf_xr.engine.fitting import Fit, fit_case
from twsf_xr.engine.job import Job
from twsf_xr.engine.over_targets import over_targets
from twsf_xr.engine.variables import COUNT, PATH, TEXT
from twsf_xr.intervals.calibrated import CalibratedForecaster
from twsf_xr.intervals.spillover import SpilloverForecaster
from twsf_xr.models.launch import LaunchModel
from twsf_xr.numerics.arrays import Ints
from twsf_xr.prepare.cases import Case
from twsf_xr.prepare.outcomes import Outcomes
from twsf_xr.prepare.planner import Planner
from twsf_xr.prepare.selection import Membership, Selection, treated_at

_FIELDS = dict.fromkeys(("spillover", "spillover_lower", "spillover_upper"), PATH) | {
    "status": TEXT
}


def spillovers(
    job: Job, planner: Planner, chosen: Selection, sizes: dict[str, int]
) -> dict[str, xr.Variable]:
    if (
        "state" in sizes
        or len(chosen.origins) > 1
        or chosen.listed_origins
        or planner.settings.twsf.plugin
    ):
        warn("`spillover` is left out: it takes one origin, one arm and calibrated inference.")
        return {}
    origin, count = int(chosen.origins[0]), len(chosen.targets)
    rows = chosen.membership or Membership(
        job.layout.units[chosen.targets], np.arange(count), np.arange(count), np.ones(count)
    )
    around = _untreated_neighbours(planner, chosen.targets, rows, origin)
    first = np.zeros(len(rows.names), int)
    first[rows.groups[::-1]] = rows.members[::-1]  # A group's timing is its first member's.
    delays = np.zeros(count, int) if chosen.launches is None else chosen.launches - origin - 1
    durations = planner.durations
    if durations is not None:
        durations = np.broadcast_to(durations, job.layout.units.shape)[chosen.targets[first], None]

    case = planner.exposed_case(origin, planner.contrasts[0][0])
    fits = {
        layer: [job.runner.call(_fit, case, delays[first, None], durations, read)]
        for layer, read in job.read(case.needs(job.layout.control)).items()
    }
    spans = [case.target_spans() or [(origin, origin + 1)]]
    found = over_targets(job, around, fits, spans, _FIELDS, {"n_exposed": COUNT}, sizes)
    found["spillover_status"] = found.pop("status")
    if chosen.membership is not None:
        return found
    return {
        name: xr.DataArray(each).rename({"group": "unit"} if "group" in each.dims else {}).variable
        for name, each in found.items()
    }


def _untreated_neighbours(
    planner: Planner, targets: Ints, rows: Membership, origin: int
) -> Selection:
    """As groups. One that has none keeps a member of its own, with no weight."""
    shape = len(rows.names), len(planner.layout.units)
    members = csr_array((np.ones(len(rows.groups)), (rows.groups, targets[rows.members])), shape)
    reached = (members @ planner.exposure.graph > 0) > (members > 0)
    groups, units = reached.nonzero()
    untreated = ~treated_at(planner.layout, units, origin)
    weights = np.append(np.ones(untreated.sum()), np.zeros(len(rows.groups)))
    groups, units = (
        np.append(groups[untreated], rows.groups),
        np.append(units[untreated], targets[rows.members]),
    )
    needed = (weights > 0) | ~np.isin(groups, groups[weights > 0])
    units, places = np.unique(units[needed], return_inverse=True)
    membership = Membership(rows.names, groups[needed], places, weights[needed])
    return Selection(np.array([origin]), False, units, membership=membership)


def _fit(case: Case, delays: Ints, durations: Any, read: Outcomes) -> Fit:
    fit, settings = fit_case(case, read, warns=True), case.settings
    if not isinstance(fit.forecaster, CalibratedForecaster):
        return fit
    maker = fit.forecaster.maker
    model = maker.models[0]
    assert isinstance(model, LaunchModel)
    forecaster = SpilloverForecaster(
        maker, model.lift, settings.estimand, settings.wanted.level, delays, durations
    )
    return Fit(fit.origin, forecaster, {"n_exposed": fit.record["n_donors"]})
