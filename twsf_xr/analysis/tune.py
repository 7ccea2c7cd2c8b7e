"""``tune``: the validation behind ``"auto"``, laid open."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.analysis.arm_plan import ArmPlan
from twsf_xr.analysis.fields import ARM_RECORD, Field
from twsf_xr.analysis.fitting import Fit
from twsf_xr.analysis.forecast import with_defaults
from twsf_xr.analysis.job import Job, require_feasible
from twsf_xr.analysis.options import Options
from twsf_xr.analysis.plan import Case
from twsf_xr.analysis.request import parse_request
from twsf_xr.analysis.selection import is_many, unit_positions
from twsf_xr.core.arm import ArmForecaster
from twsf_xr.errors import TwsfError
from twsf_xr.panel.layout import CONTROL, layout_of

NOT_FOR_ONE_FIT = ("groups", "aggregate", "simultaneous", "covariance")
_RULE, _RANK = Field(("candidate",), np.nan), Field(("unit_candidate",), np.nan)
_FIELDS = {
    **dict.fromkeys(("score", "weight", "candidate_rank"), _RULE),
    **dict.fromkeys(("unit_score", "unit_weight"), _RANK),
    **ARM_RECORD,
}


def tune(panel: xr.DataArray, horizon: int, **options: Unpack[Options]) -> xr.Dataset:
    """Score every candidate that ``forecast`` weighs, and say what it chooses.

    Parameters
    ----------
    panel, horizon, **options
        As for ``forecast``, with one origin and one arm. A setting that is given is held fixed.
        The choice is the same for every target.

    Returns
    -------
    xarray.Dataset
        Over ``candidate``, each time rule's ``score`` (its typical absolute error at rolling
        origins, over the series' size) and ``weight``, described by ``candidate_lags``,
        ``candidate_rank``, ``candidate_windows`` and ``centred``. Over ``unit_candidate``, each
        unit rank's ``unit_score`` on held-out donors and ``unit_weight``. ``lags``, ``unit_rank``,
        ``time_rank`` and ``windows`` are those with the most weight.
    """
    given = with_defaults("tune", options, NOT_FOR_ONE_FIT)
    job, case, plan = plan_one_fit("tune", panel, horizon, given, validate=True)
    if given["targets"] is not None:  # They change nothing, but a wrong label is still a mistake.
        unit_positions(job.layout, given["targets"], "targets")
    blocks = {
        layer: job.runner.call(_scores, plan, fit)
        for layer, (fit,) in job.fits([case], strict=True).items()
    }
    job.runner.seal()
    given_rank = job.request.arm.unit_rank
    ranks = plan.ranks if given_rank is None else np.array([given_rank], _label_type(given_rank))
    sizes = {"candidate": len(plan.grid), "unit_candidate": len(ranks)}
    windows, lags, centred, _ = zip(*plan.grid, strict=True)
    coords = {
        "candidate": np.arange(len(plan.grid)),
        "candidate_windows": ("candidate", np.array(windows, object)),
        "candidate_lags": ("candidate", np.array(lags)),
        "centred": ("candidate", np.array(centred)),
        "unit_candidate": pd.Index(ranks),
        "origin": job.times((), case.origin),
    }
    variables = job.variables(blocks, _FIELDS, {}, sizes)
    return job.dataset("tuning", variables, coords, state=given["state"])


def plan_one_fit(
    caller: str, panel: xr.DataArray, horizon: int, options: dict[str, Any], validate: bool = False
) -> tuple[Job, Case, ArmPlan]:
    layout, origin, state = layout_of(panel), options["origin"], options["state"]
    if is_many(origin) or is_many(state) or state == CONTROL:
        raise TwsfError(f"{caller} looks at one fit. Give it one `origin`, and one arm as `state`.")
    request = parse_request(horizon, options)
    request = replace(request, arm=replace(request.arm, validate=validate))
    origin = origin.to_numpy()[()] if isinstance(origin, xr.DataArray) else origin
    at = len(layout.calendar.times) - 1 if origin is None else layout.calendar.position(origin)
    job = Job(panel, layout, request, options, np.array([at]))
    case = job.planner.case(at, job.planner.contrasts[0])
    require_feasible([case], strict=True)
    assert isinstance(case.sides[0], ArmPlan)
    return job, case, case.sides[0]


def arm_of(fit: Fit) -> ArmForecaster:
    assert fit.contrast is not None and isinstance(fit.contrast.sides[0], ArmForecaster)
    return fit.contrast.sides[0]


def _label_type(rank: object) -> type:
    return object if isinstance(rank, str) else type(rank)


def _scores(plan: ArmPlan, fit: Fit) -> dict[str, Any]:
    arm = arm_of(fit)
    rules, ranks = arm.rule_choice, arm.rank_choice
    assert rules is not None and ranks is not None
    # A candidate that the gaps in the data ruled out has no score.
    tried = np.array([candidate in rules.grid for candidate in plan.grid])
    score, weight, rank = np.full((3, len(plan.grid)), np.nan)
    score[tried], weight[tried], rank[tried] = rules.scores, rules.shares, rules.ranks
    found = {"score": score, "weight": np.nan_to_num(weight), "candidate_rank": rank}
    return found | {"unit_score": ranks.scores, "unit_weight": ranks.shares} | fit.record
