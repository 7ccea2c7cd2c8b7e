"""A forecast or an effect, from the arguments to the Dataset: plan, fit, apply, label."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.engine.apply import TREATED
from twsf_xr.engine.chunks import by_chunk
from twsf_xr.engine.fitting import fit_cases
from twsf_xr.engine.job import Job
from twsf_xr.engine.over_targets import over_targets
from twsf_xr.engine.spillovers import spillovers
from twsf_xr.engine.variables import COUNT, Field, record_fields, target_fields, trait_fields
from twsf_xr.errors import InfeasibleError, TwsfError, listed
from twsf_xr.intervals.features import OK
from twsf_xr.numerics.arrays import Ints
from twsf_xr.panel.layout import CONTROL, NEVER, Layout, Spells, layout_of
from twsf_xr.prepare.cases import Case, require_feasible
from twsf_xr.prepare.declarations import Arguments
from twsf_xr.prepare.planner import Planner
from twsf_xr.prepare.selection import Selection, is_many, one_origin, select
from twsf_xr.prepare.settings import for_stopping, refuse_idle, settings_of

NOT_FOR_ONE_FIT = ("groups", "aggregate", "simultaneous", "covariance")


def run_forecast(given: Arguments) -> xr.Dataset:
    layout, settings = layout_of(given.panel), settings_of(given)
    chosen = select(layout, given)
    if stopping := chosen.stopping is not None:
        settings = for_stopping(settings)
    planner = Planner(layout, given, settings, chosen.origins, stopping=stopping)
    job = Job(given, layout, planner.periods, planner.attrs)
    cases = [planner.case(o, each) for o in chosen.origins.tolist() for each in planner.contrasts]
    require_feasible(cases, strict=len(chosen.origins) == 1)

    fits = fit_cases(job, cases, strict=len(chosen.origins) == len(job.runner.layers) == 1)

    fields, records, sizes = _variables(planner, chosen, is_many(given.state))
    spans, controls = [case.target_spans() for case in cases], None
    if settings.twsf.plugin and planner.uses_control:
        touched = Spells.lasting(planner.first_touched)
        controls = by_chunk(job, np.flatnonzero(planner.is_control), touched)
    washout = planner.exposure.washout
    variables = over_targets(job, chosen, fits, spans, fields, records, sizes, washout, controls)
    if given.neighbours is not None and hasattr(given, "reference"):
        variables |= spillovers(job, planner, chosen, sizes)

    result = _label(job, planner, given, chosen, variables)
    if not job.runner.lazy:
        refuse_all_missing(result)
    return result


def _variables(
    planner: Planner, chosen: Selection, many_states: bool
) -> tuple[dict[str, Field], dict[str, Field], dict[str, int]]:
    """What there is for each target and for each fit, and the sizes of their dimensions."""
    contrasts, estimand = planner.contrasts, planner.settings.estimand
    fields = target_fields(planner.settings, len(contrasts[0]) == 2)
    records = record_fields(contrasts, planner.layout.control)
    sizes = dict.fromkeys(("lead", "other_lead"), len(estimand.eta)) if estimand.by_lead else {}
    sizes |= {"state": len(contrasts)} if many_states else {}
    if planner.traits is not None:
        records |= trait_fields()
        sizes["trait"] = len(planner.traits.labels)
    if planner.durations is not None or chosen.stopping is not None:
        records["n_stopped"] = COUNT
    return (fields, records, sizes) if chosen.own_origin is None else (fields | records, {}, sizes)


def plan_one_fit(caller: str, given: Arguments, validate: bool = False) -> tuple[Job, Case]:
    layout, settings = layout_of(given.panel), settings_of(given)
    if is_many(given.origin) or is_many(given.state) or given.state == CONTROL:
        raise TwsfError(f"{caller} looks at one fit. Give it one `origin`, and one arm as `state`.")
    settings = replace(settings, twsf=replace(settings.twsf, validate=validate))
    origin = one_origin(layout, given.origin)
    refuse_idle(caller, given, *NOT_FOR_ONE_FIT)
    planner = Planner(layout, given, settings, np.array([origin]))
    job = Job(given, layout, planner.periods, planner.attrs)
    case = planner.case(origin, planner.contrasts[0])
    require_feasible([case], strict=True)
    return job, case


def row_labels(layout: Layout, chosen: Selection) -> dict[str, pd.Index]:
    if chosen.membership is not None:
        return {"group": chosen.membership.names}
    targets = chosen.targets
    whole_run = targets[-1] - targets[0] == len(targets) - 1 and (np.diff(targets) == 1).all()
    return {
        "unit": layout.units[targets[0] : targets[-1] + 1] if whole_run else layout.units[targets]
    }


def refuse_all_missing(result: xr.Dataset, doing: str = "forecast") -> None:
    status = result.variables["status"].to_numpy().ravel()
    if status[0] == OK or (status == OK).any():
        return
    reason = next((why for why in status[::-1] if TREATED not in why), None)
    if reason is None:
        raise TwsfError("No target is untreated at its origin. Use an earlier origin.")
    labels = listed(result.indexes["group" if "group" in result.dims else "unit"])
    raise InfeasibleError(f"No target can be {doing} ({labels}): {reason.rstrip('.')}.")


def _active(durations: Ints, chosen: Selection, horizon: int) -> Any:
    """Whether the policy is on, in each target at each lead."""
    origins = chosen.origins[0 if chosen.own_origin is None else chosen.own_origin]
    delays = 0 if chosen.launches is None else chosen.launches - origins - 1
    ages = np.arange(horizon) - np.broadcast_to(delays, chosen.targets.shape)[:, None]
    own = durations if len(durations) == 1 else durations[chosen.targets]
    return ("unit", "lead"), (ages >= 0) & (ages < own[:, None])


def _label(
    job: Job,
    planner: Planner,
    given: Arguments,
    chosen: Selection,
    variables: dict[str, xr.Variable],
) -> xr.Dataset:
    layout, estimand = job.layout, planner.settings.estimand
    states = [layout.states[contrast[0]] for contrast in planner.contrasts]
    coords: dict[str, Any] = (
        {"state": pd.Index(states, dtype=object)} if is_many(given.state) else {}
    )
    coords |= row_labels(layout, chosen)
    attrs: dict[str, Any] = {"state": states if is_many(given.state) else states[0]}
    if chosen.membership is not None:
        attrs["aggregate"] = given.aggregate
    elif (launches := chosen.launches) is not None:
        coords["launch"] = job.times(("unit",), launches * (launches != NEVER)).where(
            launches != NEVER
        )
    dims: tuple[str, ...] = ("origin",) if chosen.listed_origins else ()
    origins = chosen.origins if chosen.listed_origins else chosen.origins[0]
    if chosen.own_origin is not None:
        dims, origins = ("unit",), chosen.origins[chosen.own_origin]
    coords["origin"] = job.times(dims, origins)
    if estimand.by_lead:
        coords["lead"] = leads = np.arange(1, estimand.horizon + 1)
        coords["time"] = job.times((*dims, "lead"), np.add.outer(origins, leads))
        coords |= {"other_lead": leads} if planner.settings.wanted.covariance else {}
    else:
        coords["time"] = job.times(dims, origins + estimand.horizon)
    if planner.traits is not None:
        coords["trait"] = pd.Index(planner.traits.labels, dtype=object)
        coords["trait_base"] = "trait", np.array(planner.traits.bases, object)
    if planner.durations is not None and chosen.membership is None and estimand.by_lead:
        coords["active"] = _active(planner.durations, chosen, estimand.horizon)
    attrs |= {} if chosen.stopping is None else {"stopping": 1}
    for name, window in (("pre", given.pre), ("post", given.post)):
        if window is not None:
            ends = (window.start, window.stop) if isinstance(window, slice) else window
            attrs[name] = ["" if end is None else str(end) for end in ends]
    if not hasattr(given, "reference"):
        return job.dataset("forecast", variables, coords, **attrs)
    attrs |= {
        "reference": given.reference,
        "pool_residuals": int(planner.settings.wanted.pool_residuals),
    }
    return job.dataset("effect", variables, coords, **attrs)
