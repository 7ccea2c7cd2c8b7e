"""A forecast or a contrast, from the arguments to the Dataset."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.analysis import targets as tasks
from twsf_xr.analysis.fields import Field, record_fields, target_fields
from twsf_xr.analysis.fitting import Fit
from twsf_xr.analysis.job import Job, require_feasible
from twsf_xr.analysis.parts import control_chunks, regroup, regrouping, split_targets
from twsf_xr.analysis.request import parse_request
from twsf_xr.analysis.runner import Layer
from twsf_xr.analysis.selection import Selection, is_many, select
from twsf_xr.core.features import OK
from twsf_xr.errors import InfeasibleError, TwsfError, listed
from twsf_xr.panel.layout import NEVER, layout_of

_ORIGINS_PER_TASK = 32
_CELLS_PER_TASK = 1 << 20


def run(panel: xr.DataArray, horizon: int, options: dict[str, Any]) -> xr.Dataset:
    layout = layout_of(panel)
    request, chosen = parse_request(horizon, options), select(layout, options)
    job = Job(panel, layout, request, options, chosen.origins)
    contrasts, runner = job.planner.contrasts, job.runner
    cases = [job.planner.case(o, each) for o in chosen.origins.tolist() for each in contrasts]
    one_origin = len(chosen.origins) == 1
    require_feasible(cases, strict=one_origin)
    fits = job.fits(cases, strict=one_origin and len(runner.layers) == 1)

    fields = target_fields(request, len(contrasts[0]) == 2)
    records = record_fields(contrasts, layout.control)
    if chosen.own_origin is not None:
        fields, records = fields | records, {}
    form = tasks.Form(fields, len(contrasts), len(request.arm.eta))
    parts, order = split_targets(job, chosen)
    batches = _origin_batches(job, chosen, form, max(len(part.units) for part in parts))
    spans = [[s for case in cases[b] for s in job.planner.target_spans(case)] for b in batches]
    runner.wait_for([fit for layer in fits.values() for fit in layer])
    outside = _pool_across_chunks(job, fits, batches, spans)

    by_fit, by_target = {}, {}
    many_states = is_many(options["state"])
    row_chunks, picks = regrouping(parts, order, chosen)
    for layer in runner.layers:
        for b, batch in enumerate(batches):
            at = layer + (b,) * chosen.listed_origins + (0,) * many_states
            own = fits[layer][batch]
            by_fit[at] = runner.call(_records, records, *own)
            inputs = [
                (part, runner.view(layer, layout.control, part.chunk, spans[b]), outside[layer, b])
                for part in parts
            ]
            for j, block in enumerate(_row_blocks(job, chosen, form, inputs, own, picks)):
                by_target[(*at, j)] = block
    runner.seal()

    axes: dict[str, tuple[int, ...]] = {}
    if chosen.listed_origins:
        axes["origin"] = tuple(len(cases[batch]) // form.states for batch in batches)
    if many_states:
        axes["state"] = (form.states,)
    rows = "unit" if chosen.membership is None else "group"
    sizes = {"lead": form.leads, "other_lead": form.leads} if request.by_lead else {}
    variables = job.variables(by_target, fields, axes | {rows: row_chunks}, sizes)
    variables |= job.variables(by_fit, records, axes, sizes)
    result = _label(job, chosen, options, variables)
    if not runner.lazy:
        _refuse_all_missing(result, rows)
    return result


def _origin_batches(job: Job, chosen: Selection, form: tasks.Form, rows: int) -> list[slice]:
    """Runs of cases for one task each: few tasks for few targets, small ones for many."""
    step = len(chosen.origins)
    if job.runner.lazy and chosen.listed_origins:
        step = min(max(_CELLS_PER_TASK // (rows * form.states * form.leads), 1), _ORIGINS_PER_TASK)
    starts = range(0, len(chosen.origins), step)
    return [slice(start * form.states, (start + step) * form.states) for start in starts]


def _pool_across_chunks(
    job: Job, fits: dict[Layer, list[Any]], batches: list[slice], spans: list[Any]
) -> dict[tuple[Layer, int], Any]:
    """What the paper's control side needs from the other chunks: a first pass over them all."""
    runner, chunks = job.runner, control_chunks(job)
    outside = {(layer, b): None for layer in fits for b in range(len(batches))}
    if not chunks or not runner.lazy:
        return outside
    for layer, b in outside:
        pooled = [
            runner.call(
                tasks.pool_controls,
                controls,
                runner.view(layer, job.layout.control, chunk, spans[b]),
                *fits[layer][batches[b]],
            )
            for chunk, controls in chunks.items()
        ]
        outside[layer, b] = runner.call(tasks.other_chunks, *pooled)
    runner.wait_for(list(outside.values()))
    return outside


def _row_blocks(
    job: Job, chosen: Selection, form: tasks.Form, inputs: list[Any], fits: list[Any], picks: Any
) -> list[Any]:
    call, membership = job.runner.call, chosen.membership
    if membership is not None:
        adopted = np.full(len(membership.names), NEVER)
        adoptions = job.layout.adopted[chosen.targets[membership.members]]
        np.minimum.at(adopted, membership.groups, adoptions)
        sums = [call(tasks.sum_part, len(adopted), *each, *fits) for each in inputs]
        return [call(tasks.forecast_groups, form, adopted, job.runner.many(sums), *fits)]
    blocks = [call(tasks.forecast_part, form, *each, *fits) for each in inputs]
    if picks is None:
        return blocks
    return [call(regroup, pick, *(blocks[i] for i in pick.sources)) for pick in picks]


def _records(fields: dict[str, Field], *fits: Fit) -> dict[str, list[Any]]:
    return {n: [fit.record.get(n, field.blank) for fit in fits] for n, field in fields.items()}


def _label(
    job: Job, chosen: Selection, options: Mapping[str, Any], variables: dict[str, xr.Variable]
) -> xr.Dataset:
    layout, request, contrasts = job.layout, job.request, job.planner.contrasts
    states = [layout.states[contrast[0]] for contrast in contrasts]
    coords: dict[str, Any] = {}
    attrs: dict[str, Any] = {"state": states if is_many(options["state"]) else states[0]}
    if is_many(options["state"]):
        coords["state"] = pd.Index(states, dtype=object)
    if chosen.membership is None:
        coords["unit"] = layout.units[chosen.targets]
    else:
        coords["group"], attrs["aggregate"] = chosen.membership.names, options["aggregate"]
    dims: tuple[str, ...] = ("origin",) if chosen.listed_origins else ()
    origins = chosen.origins if chosen.listed_origins else chosen.origins[0]
    if chosen.own_origin is not None:
        dims, origins = ("unit",), chosen.origins[chosen.own_origin]
    coords["origin"] = job.times(dims, origins)
    if request.by_lead:
        coords["lead"] = leads = np.arange(1, request.arm.horizon + 1)
        coords["time"] = job.times((*dims, "lead"), np.add.outer(origins, leads))
        coords |= {"other_lead": leads} if request.wanted.covariance else {}
    else:
        coords["time"] = job.times(dims, origins + request.arm.horizon)
    for name in ("pre", "post"):
        if (window := options[name]) is not None:
            attrs[name] = ["" if end is None else str(end) for end in (window.start, window.stop)]
    if len(contrasts[0]) == 1:
        return job.dataset("forecast", variables, coords, **attrs)
    attrs |= {
        "reference": options["reference"],
        "pool_residuals": int(request.wanted.pool_residuals),
    }
    return job.dataset("effect", variables, coords, **attrs)


def _refuse_all_missing(result: xr.Dataset, rows: str) -> None:
    status = result.variables["status"].to_numpy().ravel()
    if status[0] == OK or (status == OK).any():
        return
    reason = next((why for why in status[::-1] if tasks.TREATED not in why), None)
    if reason is None:
        raise TwsfError("No target is untreated at its origin. Use an earlier origin.")
    labels = listed(result.indexes[rows])
    raise InfeasibleError(f"No target can be forecast ({labels}): {reason.rstrip('.')}.")
