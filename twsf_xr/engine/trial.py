"""One trial of a backtest: fit, forecast, and set the rivals and the truth beside it."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from twsf_xr.engine.fitting import fit_case
from twsf_xr.engine.variables import PATH, TEXT, blank_arrays, interval_fields
from twsf_xr.errors import InfeasibleError
from twsf_xr.intervals.features import OK
from twsf_xr.intervals.protocol import TargetBatch
from twsf_xr.models import rivals
from twsf_xr.numerics.arrays import Floats, cut
from twsf_xr.prepare.cases import Case
from twsf_xr.prepare.evidence import before_adoption, fit_models, prepare_for_paper
from twsf_xr.prepare.slabs import Outcomes

FORECASTERS = ("twsf", "own_mean", "twin_mean", "last_value", "untreated")
"""The first is the forecast itself, whichever model made it."""
FIELDS = interval_fields(contrast=False) | dict.fromkeys(("actual", *FORECASTERS[1:]), PATH)
FIELDS |= {"status": TEXT, "flags": TEXT}


def run_trial(case: Case, last: int, read: Outcomes) -> dict[str, Any]:
    assert case.held_out is not None
    units, adopted = case.held_out
    (arm,), estimand, end = case.arms, case.settings.estimand, case.origin + 1
    observed = read.observed(units, adopted, arm.state, last + 1)
    observed[np.isinf(observed)] = np.nan
    observed = np.pad(observed, ((0, 0), (0, estimand.horizon)), constant_values=np.nan)
    found = blank_arrays(FIELDS, (len(observed),), {"lead": len(estimand.eta)})
    found["actual"] = estimand.of_known(observed[:, end : end + estimand.horizon])
    fit = fit_case(case, read)
    if fit.forecaster is None:
        found["status"][:] = fit.fault
        return found

    # A held-out donor is forecast as a target would be, from its untreated outcomes alone.
    untreated, design = before_adoption(observed[:, :end], adopted), read.design(units)
    if design is not None:
        design = np.pad(design, ((0, 0), (0, estimand.horizon), (0, 0)), mode="edge")
    delays = adopted - end if (adopted < end).all() else None
    features = fit.forecaster.measure(
        TargetBatch(partial(cut, untreated), delays, design, whole=delays is not None, units=units)
    )
    found |= fit.forecaster.finish(features)
    levels = {
        "own_mean": rivals.recent_mean(observed[:, :end]),
        "last_value": rivals.last_value(observed[:, :end]),
    }
    with suppress(InfeasibleError):
        if arm.windows is not None:
            side = prepare_for_paper(case, arm, read, False)
            assert side.windows is not None
            inputs = side.windows.inputs
            if inputs.pre.any():
                levels["twin_mean"] = rivals.twin_mean(
                    inputs.pre, inputs.post, cut(untreated, inputs.pre_times)
                )
    made = {name: np.outer(level, estimand.eta.sum(axis=1)) for name, level in levels.items()}
    path = features[0].linear.get("untreated")
    made["untreated"] = estimand.of(_untreated(case, read, untreated) if path is None else path)
    answered = (found["status"] == OK)[:, None]
    return found | {name: np.where(answered, values, np.nan) for name, values in made.items()}


def stack_trials(*trials: dict[str, Any]) -> dict[str, Any]:
    return {name: np.concatenate([trial[name] for trial in trials]) for name in FIELDS}


def _untreated(case: Case, read: Outcomes, history: Floats) -> Floats:
    """The paper's estimator has no untreated forecast of its own, so the built-in one is fitted."""
    own = replace(case.settings.untreated, transform="auto", rule=None)
    settings = replace(case.settings, untreated=own)
    case = replace(case, settings=settings, sides=(None,), control_rule=None)
    try:
        untreated = fit_models(case, read)[0].untreated
    except InfeasibleError:
        return np.full((len(history), settings.estimand.horizon), np.nan)
    return untreated.forecast(history).mean[:, : settings.estimand.horizon]
