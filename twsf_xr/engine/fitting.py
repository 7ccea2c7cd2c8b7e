"""The task that all targets share: fitting one case."""

from dataclasses import dataclass, field
from typing import Any

from twsf_xr._warn import warn
from twsf_xr.engine.job import Job
from twsf_xr.engine.runner import Layer
from twsf_xr.errors import InfeasibleError, advising
from twsf_xr.intervals.calibrated import CalibratedForecaster
from twsf_xr.intervals.plugin import PluginForecaster, UnderArm, UnderControl, control_settings
from twsf_xr.intervals.protocol import Forecaster
from twsf_xr.models.checks import CHECKS
from twsf_xr.models.twsf.fit import TwsfFit
from twsf_xr.numerics.arrays import Ints
from twsf_xr.prepare.cases import Case
from twsf_xr.prepare.evidence import Side, choose_controls, fit_models, prepare_for_paper
from twsf_xr.prepare.slabs import Outcomes
from twsf_xr.prepare.twsf_inputs import Cut

EXPLOSION = f"{CHECKS['growth'].failed} The result's `flags` say where."
_LARGE_FIT = 1 << 22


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


def fit_cases(
    job: Job, cases: list[Case], strict: bool, warns: bool = True
) -> dict[Layer, list[Any]]:
    """For each layer, the fit of each case, from outcomes that are read once."""
    needs = [need for case in cases for need in case.needs(job.layout.control)]
    # A tuned fit works on samples. Only the paper's can have a matrix that is worth threads.
    cells = max((len(units) * (stop - start) for _, units, (start, stop) in needs), default=0)
    large = cases[0].settings.twsf.plugin and cells > _LARGE_FIT
    return {
        layer: job.runner.each(
            fit_case, [(case, read, strict, warns) for case in cases], "fitting", large
        )
        for layer, read in job.read(needs).items()
    }


def fit_case(case: Case, read: Outcomes, strict: bool = False, warns: bool = False) -> Fit:
    """If not ``strict``, a fit that fails is one of several, and is marked."""
    if case.fault:
        return Fit(case.origin, fault=case.fault)
    try:
        fit = _fit_plugin if case.settings.twsf.plugin else _fit_calibrated
        with advising(case.advice):
            forecaster, sides = fit(case, read)
    except InfeasibleError as error:
        if strict:
            raise
        return Fit(case.origin, fault=str(error))
    if warns and forecaster.explodes:
        warn(EXPLOSION)
    record = {"dof": forecaster.dof, "transform": sides[0].record["transform"]}
    record["n_mended"] = sides[0].record.get("n_mended", 0)
    for i, (arm, side) in enumerate(zip(case.sides, sides, strict=True)):
        prefix = "control_" if arm is None else "reference_" * i
        record |= {prefix + name: value for name, value in side.record.items()}
    of_the_lift = next((side.record for side in sides if "n_stopped" in side.record), None)
    if of_the_lift is not None:
        record["n_stopped"] = of_the_lift["n_stopped"]
        if case.traits is not None:
            record |= case.traits.effects(of_the_lift, case.settings.wanted.level)
    return Fit(
        case.origin,
        forecaster,
        record | forecaster.bounds.record,
        sides[0].windows,
        sides[0].left_out,
    )


def _fit_calibrated(case: Case, read: Outcomes) -> tuple[Any, list[Side]]:
    maker, sides = fit_models(case, read)
    return CalibratedForecaster(maker, case.settings.estimand, case.settings.wanted), sides


def _fit_plugin(case: Case, read: Outcomes) -> tuple[Any, list[Side]]:
    settings, end = case.settings, case.origin + 1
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
            side = Side(None, {"lags": lags, "rank": rank, "units": plan.count}, [])
        else:
            side = prepare_for_paper(case, arm, read, on_logs)
            assert side.windows is not None
            fitted.append(UnderArm(fit := TwsfFit(side.windows.inputs), eta))
            side.record.update(fit.record, twsf_weight=1.0)
            bounds = bounds if on_logs else bounds.borne_out_by(fit.inputs.pre, fit.inputs.post)
        side.record["transform"] = "log" if on_logs else "none"
        sides.append(side)
    return PluginForecaster(tuple(fitted), settings.estimand, settings.wanted, bounds), sides
