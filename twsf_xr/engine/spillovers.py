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
from twsf_xr.prepare.planner import Planner
from twsf_xr.prepare.selection import Membership, Selection, treated_at
from twsf_xr.prepare.slabs import Outcomes

_FIELDS = dict.fromkeys(("spillover", "spillover_lower", "spillover_upper"), PATH) | {
    "status": TEXT
}


def spillovers(
    job: Job, planner: Planner, chosen: Selection, sizes: dict[str, int]
) -> dict[str, xr.Variable]:
    if (
        "state" in sizes
        or planner.contrasts[0][1] != job.layout.control
        or len(chosen.origins) > 1
        or chosen.listed_origins
        or planner.settings.twsf.plugin
    ):
        warn(
            "`spillover` is left out: it takes one origin, and one arm against control, calibrated."
        )
        return {}
    origin, count = int(chosen.origins[0]), len(chosen.targets)
    rows = chosen.membership or Membership(
        job.layout.units[chosen.targets], np.arange(count), np.arange(count), np.ones(count)
    )
    around = _untreated_neighbours(planner, chosen.targets, rows, origin)
    timings = np.zeros((count, 2), int)
    if chosen.launches is not None:
        timings[:, 0] = chosen.launches - origin - 1
    if planner.durations is not None:
        timings[:, 1] = np.broadcast_to(planner.durations, job.layout.units.shape)[chosen.targets]
    of_rows = np.zeros((len(rows.names), 2), int)
    of_rows[rows.groups] = timings[rows.members]
    if (of_rows[rows.groups] != timings[rows.members]).any():
        warn("`spillover` is left out: a group's members must start and end together for it.")
        return {}
    delays, durations = of_rows[:, :1], None if planner.durations is None else of_rows[:, 1:]

    case = planner.exposed_case(origin, planner.contrasts[0][0])
    fits = {
        layer: [job.runner.call(_fit, case, delays, durations, read)]
        for layer, read in job.read(case.needs(job.layout.control)).items()
    }
    spans = [case.target_spans() or [(origin, origin + 1)]]
    records, washout = {"n_exposed": COUNT}, planner.exposure.washout
    found = over_targets(job, around, fits, spans, _FIELDS, records, sizes, washout)
    found["spillover_status"] = found.pop("status")
    for each in found.values() if chosen.membership is None else ():
        each.dims = tuple("unit" if dim == "group" else dim for dim in each.dims)
    return found


def _untreated_neighbours(
    planner: Planner, targets: Ints, rows: Membership, origin: int
) -> Selection:
    """As groups, each with the weight of the members that reach it. One that has none
    keeps a member of its own, with no weight.
    """
    shape = len(rows.names), len(planner.layout.units)
    members = csr_array((rows.weights, (rows.groups, targets[rows.members])), shape)
    reached = (members @ planner.exposure.graph).tocoo()
    groups, units = (each.astype(int) for each in reached.coords)
    own = np.isin(groups * shape[1] + units, rows.groups * shape[1] + targets[rows.members])
    outside = ~own & ~treated_at(planner.layout, units, origin)
    weights = np.append(reached.data[outside], np.zeros(len(rows.groups)))
    groups = np.append(groups[outside], rows.groups)
    units = np.append(units[outside], targets[rows.members])
    needed = (weights != 0) | ~np.isin(groups, groups[weights != 0])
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
