"""The task that all targets share: fitting one case."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from twsf_xr._warn import warn
from twsf_xr.errors import InfeasibleError
from twsf_xr.intervals.bands import quantile
from twsf_xr.intervals.calibrated import CalibratedForecaster
from twsf_xr.intervals.path_maker import PathMaker
from twsf_xr.intervals.plugin import PluginForecaster, UnderArm, UnderControl, control_settings
from twsf_xr.intervals.protocol import Forecaster
from twsf_xr.models.checks import CHECKS
from twsf_xr.models.interface import Model
from twsf_xr.models.launch import Continuing, Stopped
from twsf_xr.models.registry import MODELS
from twsf_xr.models.twsf.fit import TwsfFit
from twsf_xr.numerics.arrays import Ints
from twsf_xr.prepare.cases import Case
from twsf_xr.prepare.evidence import Outcomes, Side, choose_controls, prepare, prepare_for_paper
from twsf_xr.prepare.names import Names
from twsf_xr.prepare.settings import Settings
from twsf_xr.prepare.trait_table import Traits
from twsf_xr.prepare.twsf_inputs import Cut

EXPLOSION = f"{CHECKS['growth'].failed} The result's `flags` say where."


@dataclass(frozen=True)
class Context:
    """What every fit of one call is given."""

    settings: Settings
    names: Names
    strict: bool
    """Whether a fit that fails is an error. If not, it is one of several, and is marked."""
    warns: bool = True
    traits: Traits | None = None
    durations: Ints | None = None


@dataclass(frozen=True)
class Fit:
    origin: int
    forecaster: Forecaster | None = None
    record: dict[str, Any] = field(default_factory=dict)
    """What was chosen and who was used, as variables of the result."""
    windows: Cut | None = None
    """What TWSF was given for the first state, if anything."""
    left_out: list[tuple[str, Ints]] = field(default_factory=list)
    fault: str = ""


def fit_case(context: Context, case: Case, read: Outcomes) -> Fit:
    if case.fault:
        return Fit(case.origin, fault=case.fault)
    try:
        fit = _fit_plugin if context.settings.twsf.plugin else _fit_calibrated
        forecaster, sides = fit(context, case, read)
    except InfeasibleError as error:
        if context.strict:
            raise
        return Fit(case.origin, fault=str(error))
    if context.warns and forecaster.explodes:
        warn(EXPLOSION)
    record = {"dof": forecaster.dof, "transform": sides[0].record["transform"]}
    record["n_mended"] = sides[0].record.get("n_mended", 0)
    for i, (arm, side) in enumerate(zip(case.sides, sides, strict=True)):
        prefix = "control_" if arm is None else "reference_" * i
        record |= {prefix + name: value for name, value in side.record.items()}
    of_the_lift = next((side.record for side in sides if "n_stopped" in side.record), None)
    if of_the_lift is not None:
        record |= {"n_stopped": of_the_lift["n_stopped"]} | _trait_effects(context, of_the_lift)
    return Fit(
        case.origin,
        forecaster,
        record | forecaster.bounds.record,
        sides[0].windows,
        sides[0].left_out,
    )


def _fit_calibrated(context: Context, case: Case, read: Outcomes) -> tuple[Any, list[Side]]:
    settings = context.settings
    traits = None if context.traits is None else context.traits.values
    untreated, sides, responses, outcomes = prepare(case, read, context.names, settings, traits)
    models: tuple[Model | None, ...]
    if case.stopping:
        assert sides[1].evidence is not None
        models = Stopped(keeping := Continuing(sides[1].evidence)), keeping
    else:
        models = tuple(MODELS[settings.model](s.evidence) if s.evidence else None for s in sides)
    for side, model in zip(sides, models, strict=True):
        side.record.update(untreated.record if model is None else model.record)
    bounds = settings.bounds.borne_out_by(*outcomes)
    maker = PathMaker.of(untreated, models, bounds, responses, traits, context.durations)
    return CalibratedForecaster(maker, settings.estimand, settings.wanted), sides


def _trait_effects(context: Context, record: dict[str, Any]) -> dict[str, Any]:
    """For a number, the effect of one of the donors' standard deviations."""
    if context.traits is None:
        return {}
    steps = np.where(np.array(context.traits.bases) == "", record["trait_spreads"], 1.0)
    reach = quantile((1 + context.settings.wanted.level) / 2, record["trait_dof"])
    effects, reach = steps * record["trait_slopes"], reach * steps * record["trait_errors"]
    ends = {"trait_effect_lower": effects - reach, "trait_effect_upper": effects + reach}
    return {"trait_effect": effects, "trait_step": steps} | ends


def _fit_plugin(context: Context, case: Case, read: Outcomes) -> tuple[Any, list[Side]]:
    settings, end = context.settings, case.origin + 1
    eta, bounds, on_logs = (
        settings.estimand.eta,
        settings.bounds,
        settings.untreated.transform == "log",
    )
    fitted: list[Any] = []
    sides = []
    for arm in case.sides:
        if arm is None:
            plan, controls = case.control_rule, read.untreated(case.candidates, end)
            assert plan is not None
            lags, rank = control_settings(
                controls[choose_controls(controls)], plan.grid, settings.control
            )
            fills, full = settings.untreated.fill_gaps, settings.wanted.full
            fitted.append(
                UnderControl(eta, settings.control, lags, rank, plan.begin, end, fills, full)
            )
            side = Side(None, None, {"lags": lags, "rank": rank, "units": plan.count}, [])
        else:
            side = prepare_for_paper(arm, read, case.origin, context.names, settings.twsf, on_logs)
            assert side.windows is not None
            fitted.append(UnderArm(fit := TwsfFit(side.windows.inputs), eta))
            side.record.update(fit.record, twsf_weight=1.0)
            bounds = bounds if on_logs else bounds.borne_out_by(fit.inputs.pre, fit.inputs.post)
        side.record["transform"] = "log" if on_logs else "none"
        sides.append(side)
    return PluginForecaster(tuple(fitted), settings.estimand, settings.wanted, bounds), sides
