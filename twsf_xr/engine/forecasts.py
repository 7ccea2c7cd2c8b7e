"""A forecast or an effect, from the arguments to the Dataset: plan, fit, apply, label."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.engine.apply import TREATED, Form
from twsf_xr.engine.chunks import by_chunk
from twsf_xr.engine.fit import Context, fit_case
from twsf_xr.engine.job import Job, needs_of, require_feasible
from twsf_xr.engine.over_targets import over_targets
from twsf_xr.engine.runner import Layer
from twsf_xr.engine.variables import record_fields, target_fields
from twsf_xr.errors import InfeasibleError, TwsfError, listed
from twsf_xr.intervals.features import OK
from twsf_xr.numerics.arrays import Ints
from twsf_xr.panel.layout import CONTROL, NEVER, Layout, layout_of
from twsf_xr.prepare.arguments import Arguments
from twsf_xr.prepare.cases import Case, Planner
from twsf_xr.prepare.known_ahead import known_ahead
from twsf_xr.prepare.names import Names
from twsf_xr.prepare.settings import Settings, refuse_idle, settings_of
from twsf_xr.prepare.targets import Selection, is_many, one_origin, select

NOT_FOR_ONE_FIT = ("groups", "aggregate", "simultaneous", "covariance")


class Forecasting:
    """What every analysis that forecasts needs: the checked settings, a planner and a job."""

    def __init__(
        self,
        given: Arguments,
        layout: Layout,
        settings: Settings,
        origins: Ints,
        backtest: bool = False,
    ) -> None:
        self.layout, self.planner = layout, Planner(layout, given, settings, origins, backtest)
        self.settings = self.planner.settings
        # A backtest scores nothing past its last origin, so covariates may end there.
        through = int(origins.max()) + settings.estimand.horizon * (not backtest)
        known = known_ahead(layout, given.holidays, given.covariates, through + 1)
        self.job = Job(given.panel, layout, settings.attrs, known)

    def context(self, strict: bool, warns: bool = True) -> Context:
        return Context(self.settings, Names.in_panel(self.layout), strict, warns)

    def needs(self, cases: list[Case]) -> list[Any]:
        return needs_of(cases, self.layout.control, self.settings.twsf.plugin)

    def fits(self, cases: list[Case], context: Context) -> dict[Layer, list[Any]]:
        return {
            layer: self.job.runner.each(fit_case, [(context, c, read) for c in cases], "fitting")
            for layer, read in self.job.read(self.needs(cases)).items()
        }


def run_forecast(given: Arguments) -> xr.Dataset:
    layout, settings = layout_of(given.panel), settings_of(given)
    chosen = select(layout, given)
    call = Forecasting(given, layout, settings, chosen.origins)
    job, planner, contrasts = call.job, call.planner, call.planner.contrasts
    cases = [planner.case(o, each) for o in chosen.origins.tolist() for each in contrasts]
    require_feasible(cases, strict=len(chosen.origins) == 1)

    context = call.context(strict=len(chosen.origins) == len(job.runner.layers) == 1)
    fits = call.fits(cases, context)

    fields = target_fields(settings, len(contrasts[0]) == 2)
    records = record_fields(contrasts, layout.control)
    if chosen.own_origin is not None:
        fields, records = fields | records, {}
    form = Form(fields, len(contrasts), len(settings.estimand.eta))
    sizes = {"lead": form.leads, "other_lead": form.leads} if settings.estimand.by_lead else {}
    sizes |= {"state": form.states} if is_many(given.state) else {}
    controls = None
    if settings.twsf.plugin and planner.uses_control:
        controls = by_chunk(job, np.flatnonzero(planner.is_control))
    spans = [planner.target_spans(case) for case in cases]
    variables = over_targets(job, chosen, fits, spans, form, records, sizes, controls)

    result = _label(call, given, chosen, variables)
    if not job.runner.lazy:
        refuse_all_missing(result)
    return result


def plan_one_fit(caller: str, given: Arguments, validate: bool = False) -> tuple[Forecasting, Case]:
    layout, settings = layout_of(given.panel), settings_of(given)
    if is_many(given.origin) or is_many(given.state) or given.state == CONTROL:
        raise TwsfError(f"{caller} looks at one fit. Give it one `origin`, and one arm as `state`.")
    settings = replace(settings, twsf=replace(settings.twsf, validate=validate))
    origin = one_origin(layout, given.origin)
    refuse_idle(caller, given, *NOT_FOR_ONE_FIT)
    call = Forecasting(given, layout, settings, np.array([origin]))
    case = call.planner.case(origin, call.planner.contrasts[0])
    require_feasible([case], strict=True)
    return call, case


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


def _label(
    call: Forecasting, given: Arguments, chosen: Selection, variables: dict[str, xr.Variable]
) -> xr.Dataset:
    job, layout, estimand = call.job, call.layout, call.settings.estimand
    states = [layout.states[contrast[0]] for contrast in call.planner.contrasts]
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
        coords |= {"other_lead": leads} if call.settings.wanted.covariance else {}
    else:
        coords["time"] = job.times(dims, origins + estimand.horizon)
    for name, window in (("pre", given.pre), ("post", given.post)):
        if window is not None:
            ends = (window.start, window.stop) if isinstance(window, slice) else window
            attrs[name] = ["" if end is None else str(end) for end in ends]
    if not hasattr(given, "reference"):
        return job.dataset("forecast", variables, coords, **attrs)
    attrs |= {
        "reference": given.reference,
        "pool_residuals": int(call.settings.wanted.pool_residuals),
    }
    return job.dataset("effect", variables, coords, **attrs)
