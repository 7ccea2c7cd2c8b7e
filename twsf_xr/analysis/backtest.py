"""``backtest``: forecasts from earlier origins, against what then happened."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.analysis.arm_plan import ArmPlan
from twsf_xr.analysis.evidence import read_donors
from twsf_xr.analysis.fields import TEXT, Field, blank_arrays
from twsf_xr.analysis.fitting import Context, fit_case
from twsf_xr.analysis.forecast import with_defaults
from twsf_xr.analysis.job import Job
from twsf_xr.analysis.options import Options
from twsf_xr.analysis.plan import Case
from twsf_xr.analysis.request import count_of, parse_request
from twsf_xr.analysis.scores import FORECASTERS, with_scores
from twsf_xr.analysis.selection import is_many, unit_positions
from twsf_xr.analysis.slab import Slab
from twsf_xr.analysis.tune import arm_of
from twsf_xr.core.arrays import Floats, Ints, Span, spread_out
from twsf_xr.core.baselines import RECENT, recent_mean, twin_mean
from twsf_xr.core.features import OK
from twsf_xr.errors import InfeasibleError, TwsfError
from twsf_xr.panel.layout import CONTROL, layout_of

_MOST_DONORS, _MOST_ADOPTERS = 20, 200
_FIELDS = {
    **dict.fromkeys(
        ("estimate", "std_error", "lower", "upper", "actual", *FORECASTERS[1:]),
        Field(("lead",), np.nan),
    ),
    "status": TEXT,
    "flags": TEXT,
}


class Trial(NamedTuple):
    role: str
    unit: int
    adopted: int
    case: Case


def backtest(
    panel: xr.DataArray, horizon: int, *, n_origins: int = 3, **options: Unpack[Options]
) -> xr.Dataset:
    """Forecast treated outcomes that are known, from what was known before them.

    Each donor in turn is the target of the others, at rolling origins. Each later adopter is
    forecast from the eve of its adoption. Every forecast is tuned and calibrated afresh.

    Parameters
    ----------
    panel, horizon, **options
        As for ``forecast``, with one arm. ``interval`` is ``"prediction"`` unless given, since it
        is scored against realised outcomes. ``origin`` is the last time that may be read, or a
        list of the rolling origins. ``targets`` names the adopters to try; by default that is up
        to 20 donors at each origin, and up to 200 later adopters.
    n_origins
        How many rolling origins. The latest leaves a whole horizon to score.

    Returns
    -------
    xarray.Dataset
        Over (case, lead): the forecast, the ``actual`` outcome, and two baselines: ``own_mean``,
        the target's mean over 7 periods, and ``twin_mean``, that of its twin. A case has a
        ``unit``, an ``origin`` and a ``role``. By lead: ``coverage``, ``width`` and
        ``interval_score``, and for each ``forecaster`` its ``mae``, ``rmse`` and ``bias``.
    """
    refused = ("groups", "aggregate", "covariance")
    given = with_defaults("backtest", {"interval": "prediction", **options}, refused)
    layout, request, origin = layout_of(panel), parse_request(horizon, given), given["origin"]
    if is_many(given["state"]) or given["state"] == CONTROL or isinstance(origin, Mapping):
        raise TwsfError("backtest takes one arm as `state`, and one `origin` or a list of them.")
    rolling = layout.calendar.positions(origin) if is_many(origin) else None
    last = len(layout.calendar.times) - 1
    if origin is not None and rolling is None:
        last = layout.calendar.position(origin)
    job = Job(panel, layout, request, given, np.array([0, last]))
    trials = _trials(job, given, last, rolling, count_of("n_origins", n_origins))

    state, runner = job.planner.contrasts[0][0], job.runner
    whole = np.unique([trial.unit for trial in trials]), (0, last + 1)
    evidence = job.evidence([trial.case for trial in trials], {state: whole, layout.control: whole})
    context = job.context(strict=False, warns=False)
    blocks = {}
    for layer, slabs in evidence.items():
        rows = [runner.call(_try, context, trial, last, slabs) for trial in trials]
        blocks[layer] = runner.call(_stack, *rows)
    runner.seal()
    origins = np.array([trial.case.origin for trial in trials])
    coords = {
        "case": np.arange(len(trials)),
        "unit": ("case", np.asarray(layout.units[[trial.unit for trial in trials]])),
        "role": ("case", np.array([trial.role for trial in trials], object)),
        "origin": job.times(("case",), origins),
        "forecaster": pd.Index(FORECASTERS, dtype=object),
    }
    sizes = {"lead": request.arm.horizon} if request.by_lead else {}
    if request.by_lead:
        coords["lead"] = leads = np.arange(1, request.arm.horizon + 1)
        coords["time"] = job.times(("case", "lead"), np.add.outer(origins, leads))
    variables = job.variables(blocks, _FIELDS, {"case": (len(trials),)}, sizes)
    return with_scores(job.dataset("backtest", variables, coords, state=given["state"]))


def _trials(
    job: Job, options: Mapping[str, Any], last: int, rolling: Ints | None, count: int
) -> list[Trial]:
    layout, planner, horizon = job.layout, job.planner, job.request.arm.horizon
    contrast = planner.contrasts[0]
    adopters = np.flatnonzero((layout.arm == contrast[0]) & (layout.adopted <= last))
    adopters = adopters[np.lexsort((layout.units[adopters].astype(str), layout.adopted[adopters]))]
    named = options["targets"] is not None
    if named:
        adopters = adopters[
            np.isin(adopters, unit_positions(layout, options["targets"], "targets"))
        ]
        if not adopters.size:
            raise InfeasibleError(
                "None of the `targets` adopts, so their treated outcomes are not known. A backtest "
                "tries adopters: name some, or leave `targets` out."
            )
    if rolling is None and adopters.size:
        span = last + 1 - int(layout.adopted[layout.arm == contrast[0]].min())
        latest = last - min(horizon, max(span // 3, 1))
        rolling = latest - max(min(horizon, span // (3 * count)), 1) * np.arange(count)[::-1]

    trials, fault = [], "No unit adopts within the panel."
    for origin in () if rolling is None else rolling[(rolling >= 0) & (rolling < last)].tolist():
        whole = planner.case(origin, contrast)
        fault = whole.fault or "There is only one donor."
        donors: Any = (
            whole.sides[0].donors if whole.sides and isinstance(whole.sides[0], ArmPlan) else []
        )
        held = adopters[np.isin(adopters, donors)]
        for unit in held if named else held[spread_out(len(held), _MOST_DONORS)]:
            case = planner.case(origin, contrast, without=unit)
            trials.append(Trial("donor", int(unit), int(layout.adopted[unit]), case))
    later = adopters[layout.adopted[adopters] > 0]
    for unit in later if named else later[spread_out(len(later), _MOST_ADOPTERS)]:
        adopted = int(layout.adopted[unit])
        case = planner.case(adopted - 1, contrast, without=unit)
        # With less than this, neither baseline has its window.
        if any(isinstance(s, ArmPlan) and adopted - s.post[0] >= RECENT for s in case.sides):
            trials.append(Trial("adopter", int(unit), adopted, case))
    if not (trials := [trial for trial in trials if not trial.case.fault]):
        raise InfeasibleError(f"No backtest is feasible. {fault}")
    return trials


def _try(context: Context, trial: Trial, last: int, slabs: Mapping[int, Slab]) -> dict[str, Any]:
    plan, eta = trial.case.sides[0], context.request.arm.eta
    assert isinstance(plan, ArmPlan)
    end, unit = plan.origin + 1, np.array([trial.unit])
    observed = np.full((1, max(last + 1, end + eta.shape[1])), np.nan)
    observed[:, : trial.adopted] = slabs[context.control].take(unit, (0, trial.adopted))
    observed[:, trial.adopted : last + 1] = slabs[plan.state].take(unit, (trial.adopted, last + 1))
    observed[np.isinf(observed)] = np.nan

    def untreated(span: Span) -> Floats:
        return np.where(np.arange(*span) < trial.adopted, observed[:, slice(*span)], np.nan)

    found = blank_arrays(_FIELDS, (1,), len(eta))
    ahead = observed[:, end : end + eta.shape[1]]
    found["actual"] = np.where(np.isnan(ahead) @ (eta.T != 0), np.nan, np.nan_to_num(ahead) @ eta.T)
    fit = fit_case(context, trial.case, slabs)
    if fit.contrast is None:
        return found | {"status": np.array([fit.fault], object)}
    pre, recent = (untreated(span) for span in fit.spans[0])
    found |= fit.contrast.finish([arm_of(fit).measure(pre, recent)])
    if found["status"][0] == OK:
        donors = read_donors(
            plan, slabs, context.control, context.names, context.request.arm
        ).donors
        levels = recent_mean(observed[:, :end]), twin_mean(donors.pre, donors.post, pre)
        found |= {
            n: np.outer(x, eta.sum(axis=1)) for n, x in zip(FORECASTERS[1:], levels, strict=True)
        }
    return found


def _stack(*rows: dict[str, Any]) -> dict[str, Any]:
    return {name: np.concatenate([row[name] for row in rows]) for name in _FIELDS}
