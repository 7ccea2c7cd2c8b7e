"""One trial of a backtest: fit, forecast, and set the rivals and the truth beside it."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from twsf_xr.engine.fitting import Context, fit_case
from twsf_xr.engine.variables import PATH, TEXT, blank_arrays, interval_fields
from twsf_xr.errors import InfeasibleError
from twsf_xr.intervals.features import OK
from twsf_xr.intervals.protocol import TargetBatch
from twsf_xr.models import rivals
from twsf_xr.numerics.arrays import Floats, cut
from twsf_xr.prepare.evidence import Outcomes, before_adoption, prepare, prepare_for_paper
from twsf_xr.prepare.trials import Trial

FORECASTERS = ("twsf", "own_mean", "twin_mean", "last_value", "untreated")
"""The first is the forecast itself, whichever model made it."""
FIELDS = interval_fields(contrast=False) | dict.fromkeys(("actual", *FORECASTERS[1:]), PATH)
FIELDS |= {"status": TEXT, "flags": TEXT}


def run_trial(context: Context, trial: Trial, last: int, read: Outcomes) -> dict[str, Any]:
    (arm,), estimand, end = trial.case.arms, context.settings.estimand, trial.case.origin + 1
    observed = read.observed(trial.units, trial.adopted, arm.state, last + 1)
    observed[np.isinf(observed)] = np.nan
    observed = np.pad(observed, ((0, 0), (0, estimand.horizon)), constant_values=np.nan)
    found = blank_arrays(FIELDS, (len(observed),), len(estimand.eta))
    found["actual"] = estimand.of_known(observed[:, end : end + estimand.horizon])
    fit = fit_case(context, trial.case, read)
    if fit.forecaster is None:
        found["status"][:] = fit.fault
        return found

    # A held-out donor is forecast as a target would be, from its untreated outcomes alone.
    untreated, design = before_adoption(observed[:, :end], trial.adopted), read.design(trial.units)
    if design is not None:
        design = np.pad(design, ((0, 0), (0, estimand.horizon), (0, 0)), mode="edge")
    delays = trial.adopted - end if trial.role == "donor" else None
    features = fit.forecaster.measure(
        TargetBatch(
            partial(cut, untreated), delays, design, whole=delays is not None, units=trial.units
        )
    )
    found |= fit.forecaster.finish(features)
    levels = {
        "own_mean": rivals.recent_mean(observed[:, :end]),
        "last_value": rivals.last_value(observed[:, :end]),
    }
    with suppress(InfeasibleError):
        if arm.windows is not None:
            side = prepare_for_paper(
                arm, read, end - 1, context.names, context.settings.twsf, False
            )
            assert side.windows is not None
            inputs = side.windows.inputs
            if inputs.pre.any():
                levels["twin_mean"] = rivals.twin_mean(
                    inputs.pre, inputs.post, cut(untreated, inputs.pre_times)
                )
    made = {name: np.outer(level, estimand.eta.sum(axis=1)) for name, level in levels.items()}
    path = features[0].linear.get("untreated")
    made["untreated"] = estimand.of(
        _untreated(context, trial, read, untreated) if path is None else path
    )
    answered = (found["status"] == OK)[:, None]
    return found | {name: np.where(answered, values, np.nan) for name, values in made.items()}


def stack_trials(*trials: dict[str, Any]) -> dict[str, Any]:
    return {name: np.concatenate([trial[name] for trial in trials]) for name in FIELDS}


def _untreated(context: Context, trial: Trial, read: Outcomes, history: Floats) -> Floats:
    """The paper's estimator has no untreated forecast of its own, so the built-in one is fitted."""
    settings, case = context.settings, replace(trial.case, sides=(None,), control_rule=None)
    settings = replace(settings, untreated=replace(settings.untreated, transform="auto", rule=None))
    try:
        untreated = prepare(case, read, context.names, settings).untreated
    except InfeasibleError:
        return np.full((len(history), settings.estimand.horizon), np.nan)
    return untreated.forecast(history).mean[:, : settings.estimand.horizon]
