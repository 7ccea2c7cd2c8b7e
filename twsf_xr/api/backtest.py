"""``backtest``: forecasts from earlier origins, against what then happened."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from twsf_xr.api.backtest_scores import with_scores
from twsf_xr.api.signature import described
from twsf_xr.engine.job import Job
from twsf_xr.engine.trial import FIELDS, FORECASTERS, run_trial, stack_trials
from twsf_xr.errors import TwsfError
from twsf_xr.panel.layout import CONTROL, layout_of
from twsf_xr.prepare.declarations import (
    AUTO,
    RECURSIVE,
    BacktestArguments,
    Groups,
    Labels,
    RankOption,
    Step,
    Window,
)
from twsf_xr.prepare.planner import Planner
from twsf_xr.prepare.selection import is_many, one_origin, select
from twsf_xr.prepare.settings import count_of, refuse_idle, settings_of
from twsf_xr.prepare.trials import plan_trials

NOT_FOR_A_BACKTEST = ("groups", "aggregate", "covariance", "duration")


@described(BacktestArguments)
def backtest(
    panel: xr.DataArray,
    horizon: int,
    *,
    targets: Labels | None = None,
    estimand: Literal["path", "cumulative", "mean"] | ArrayLike = "path",
    level: float = 0.9,
    interval: Literal["confidence", "prediction"] = "prediction",
    origin: Any = None,
    schedule: Any = None,
    holidays: str | Mapping[str, Any] | None = None,
    covariates: xr.DataArray | xr.Dataset | None = None,
    traits: Any = None,
    duration: int | Mapping[Any, int] | None = None,
    neighbours: Any = None,
    washout: int | None = None,
    state: str | Sequence[str] = "treated",
    groups: Groups | None = None,
    aggregate: Literal["total", "mean"] = "total",
    simultaneous: bool = False,
    covariance: bool = False,
    n_origins: int = 3,
    model: str = AUTO,
    donors: Labels | None = None,
    controls: Labels | None = None,
    transform: Literal["auto", "log"] | None = AUTO,
    bounds: Literal["auto"] | Sequence[float | None] | None = AUTO,
    baseline: Any = None,
    method: Literal["recursive", "direct"] = RECURSIVE,
    inference: Literal["calibrated", "plugin"] = "calibrated",
    lags: int | Literal["auto"] = "auto",
    unit_rank: RankOption = "auto",
    time_rank: RankOption = "auto",
    windows: Literal["auto", "page", "overlapping"] = "auto",
    pre: Window = None,
    post: Window = None,
    control_lags: int | Literal["auto"] = "auto",
    control_rank: RankOption = "auto",
    own_spans: Step = "auto",
    fill_gaps: Step = "auto",
    centring: Step = "auto",
    scaling: Step = "auto",
    borrowing: Step = "auto",
    damping: Step = "auto",
    averaging: Step = "auto",
    anchoring: Step = "auto",
) -> xr.Dataset:
    """Forecast treated outcomes that are known, from what was known before them.

    Each later adopter is forecast from the eve of its adoption. Each donor is also the target
    of the others, at rolling origins, with its treated outcomes hidden; where there are many, a
    quarter of those tried are held out at a time. Every forecast is
    tuned and calibrated afresh. It takes one arm and no groups, and a ``schedule`` changes nothing.

    Returns
    -------
    xarray.Dataset
        Over (case, lead): the forecast, the ``actual`` outcome, and four rivals: the
        ``last_value``; the ``untreated`` forecast, which ignores the policy; ``own_mean``, the
        target's mean over 7 periods; and ``twin_mean``, that of its twin. A case has a ``unit``, an
        ``origin`` and a ``role``. By lead: ``coverage``, ``width`` and ``interval_score``, and for
        each ``forecaster`` its ``mae``, ``rmse`` and ``bias``. The forecaster ``"twsf"`` is the
        forecast itself, whichever model made it.
    """
    given = BacktestArguments(**locals())
    refuse_idle("backtest", given, *NOT_FOR_A_BACKTEST)
    layout, settings, origin = layout_of(given.panel), settings_of(given), given.origin
    if is_many(given.state) or given.state == CONTROL or isinstance(origin, Mapping):
        raise TwsfError("backtest takes one arm as `state`, and one `origin` or a list of them.")
    if given.schedule is not None:  # A wrong label or date is still a mistake.
        select(layout, replace(given, targets=None))
    rolling = layout.calendar.positions(origin) if is_many(origin) else None
    last = one_origin(layout, origin if rolling is None else None)
    planner = Planner(layout, given, settings, np.array([0, last]), rivals=True)
    job = Job(given, layout, planner.periods, planner.attrs, spreads=True)
    if (count := count_of("n_origins", given.n_origins)) > last + 1:
        raise TwsfError(
            f"`n_origins` is {count:,}, and there are only {last + 1:,} periods to start from. "
            "Give fewer."
        )
    cases = plan_trials(planner, given.targets, last, rolling, count)

    held = [case.held_out[0] for case in cases if case.held_out]
    units, blocks = np.concatenate(held), {}
    needs = [need for case in cases for need in case.needs(layout.control)]
    needs += [(s, units, (0, last + 1)) for s in (layout.control, planner.contrasts[0][0])]
    for layer, read in job.read(needs).items():
        done = job.runner.each(run_trial, [(case, last, read) for case in cases], "backtest")
        blocks[layer] = job.runner.call(stack_trials, *done)
    job.runner.seal()

    origins = np.repeat([case.origin for case in cases], [len(each) for each in held])
    coords = {
        "case": np.arange(len(units)),
        "unit": ("case", np.asarray(layout.units[units])),
        "role": (
            "case",
            np.where(layout.adopted[units] > origins, "adopter", "donor").astype(object),
        ),
        "origin": job.times(("case",), origins),
        "forecaster": pd.Index(FORECASTERS, dtype=object),
    }
    sizes = {"lead": settings.estimand.horizon} if settings.estimand.by_lead else {}
    if sizes:
        coords["lead"] = leads = np.arange(1, settings.estimand.horizon + 1)
        coords["time"] = job.times(("case", "lead"), np.add.outer(origins, leads))
    variables = job.variables(blocks, FIELDS, {"case": (len(units),)}, sizes)
    return with_scores(job.dataset("backtest", variables, coords, state=given.state))
