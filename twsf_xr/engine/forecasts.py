"""A forecast or an effect, from the arguments to the Dataset: plan, fit, apply, label."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr._warn import warn
from twsf_xr.engine.apply import TREATED, Form
from twsf_xr.engine.chunks import by_chunk
from twsf_xr.engine.fitting import Context, fit_case
from twsf_xr.engine.job import Job, needs_of, require_feasible
from twsf_xr.engine.over_targets import over_targets
from twsf_xr.engine.runner import Layer
from twsf_xr.engine.spillovers import spillovers
from twsf_xr.engine.variables import COUNT, record_fields, target_fields, trait_fields
from twsf_xr.errors import InfeasibleError, TwsfError, listed
from twsf_xr.intervals.features import OK
from twsf_xr.numerics.arrays import Ints
from twsf_xr.panel.layout import CONTROL, NEVER, Layout, Spells, layout_of
from twsf_xr.prepare.cases import Case, Planner
from twsf_xr.prepare.declarations import Arguments
from twsf_xr.prepare.exposure import describe_exposure
from twsf_xr.prepare.known_ahead import known_ahead
from twsf_xr.prepare.selection import Selection, is_many, one_origin, select
from twsf_xr.prepare.settings import Settings, for_stopping, refuse_idle, settings_of
from twsf_xr.prepare.trait_table import durations_of, traits_of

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
        self.traits = traits_of(layout, given.traits, int(origins.max()))
        self.durations = durations_of(layout, given.duration)
        attrs = settings.attrs | describe_exposure(given, layout, self.planner.exposure)
        if self.traits is not None:
            attrs["traits"] = ", ".join(self.traits.labels)
        if self.durations is not None:
            attrs["duration"] = int(self.durations[0]) if len(self.durations) == 1 else "by target"
        self.job = Job(given.panel, layout, attrs, known)

    def context(self, strict: bool, warns: bool = True) -> Context:
        return Context(
            self.settings, self.planner.names(), strict, warns, self.traits, self.durations
        )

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
    if chosen.stopping is not None:
        settings = for_stopping(settings)
    call = Forecasting(given, layout, settings, chosen.origins)
    job, planner, contrasts = call.job, call.planner, call.planner.contrasts
    cases = [planner.case(o, each) for o in chosen.origins.tolist() for each in contrasts]
    cases = (
        [replace(case, stopping=True) for case in cases] if chosen.stopping is not None else cases
    )
    require_feasible(cases, strict=len(chosen.origins) == 1)

    context = call.context(strict=len(chosen.origins) == len(job.runner.layers) == 1)
    fits = call.fits(cases, context)

    fields = target_fields(settings, len(contrasts[0]) == 2)
    records = record_fields(contrasts, layout.control)
    if call.traits is not None:
        records |= trait_fields(len(call.traits.labels))
    if call.durations is not None or chosen.stopping is not None:
        records["n_stopped"] = COUNT
    if chosen.own_origin is not None:
        fields, records = fields | records, {}
    form = Form(fields, len(contrasts), len(settings.estimand.eta))
    sizes = {"lead": form.leads, "other_lead": form.leads} if settings.estimand.by_lead else {}
    sizes |= {"state": form.states} if is_many(given.state) else {}
    sizes |= {"trait": len(call.traits.labels)} if call.traits else {}
    controls = None
    if settings.twsf.plugin and planner.uses_control:
        controls = by_chunk(
            job, np.flatnonzero(planner.is_control), Spells.lasting(planner.first_touched)
        )
    spans = [planner.target_spans(case) for case in cases]
    variables = over_targets(job, chosen, fits, spans, form, records, sizes, controls)
    if given.neighbours is not None and getattr(given, "reference", None) == CONTROL:
        if (
            is_many(given.state)
            or len(chosen.origins) > 1
            or chosen.listed_origins
            or settings.twsf.plugin
        ):
            warn("`spillover` is left out: it takes one origin, one arm and calibrated inference.")
        else:
            variables |= spillovers(job, planner, context, chosen, contrasts[0][0], sizes)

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


def _active(durations: Ints, chosen: Selection, horizon: int) -> Any:
    """Whether the policy is on, in each target at each lead."""
    origins = chosen.origins[0 if chosen.own_origin is None else chosen.own_origin]
    delays = 0 if chosen.launches is None else chosen.launches - origins - 1
    ages = np.arange(horizon) - np.broadcast_to(delays, chosen.targets.shape)[:, None]
    own = durations if len(durations) == 1 else durations[chosen.targets]
    return ("unit", "lead"), (ages >= 0) & (ages < own[:, None])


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
    if call.traits is not None:
        coords["trait"] = pd.Index(call.traits.labels, dtype=object)
        coords["trait_base"] = "trait", np.array(call.traits.bases, object)
    if call.durations is not None and chosen.membership is None and estimand.by_lead:
        coords["active"] = _active(call.durations, chosen, estimand.horizon)
    attrs |= {} if chosen.stopping is None else {"stopping": 1}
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
