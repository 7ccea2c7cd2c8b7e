"""``diagnose``: what a forecast rests on, and whether its assumptions look true."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from twsf_xr.api.signature import described
from twsf_xr.engine.fitting import fit_cases
from twsf_xr.engine.forecasts import plan_one_fit
from twsf_xr.engine.inspect import diagnosis
from twsf_xr.engine.variables import ARM_RECORD, MODEL_RECORD, NUMBER, PATH, SCALE_RECORD, Field
from twsf_xr.errors import TwsfError
from twsf_xr.models.checks import CHECKS
from twsf_xr.prepare.declarations import (
    AUTO,
    RECURSIVE,
    DiagnoseArguments,
    Groups,
    Labels,
    RankOption,
    Step,
    Window,
)
from twsf_xr.prepare.exposure import spells_of, washout_of
from twsf_xr.prepare.selection import select

MOST_CELLS = 1 << 27
TERMS = ("donor state", "unit weights", "time rule")
_FIELDS = {
    "verdict": Field(("unit", "check"), ""),
    "passed": Field(("unit", "check"), False),
    **dict.fromkeys(("value", "limit"), Field(("unit", "check"), np.nan)),
    **dict.fromkeys(("status", "flags"), Field(("unit",), "")),
    "unit_weights": Field(("unit", "donor"), np.nan),
    "donor_status": Field(("donor",), ""),
    "time_weights": Field(("lag",), np.nan),
    **dict.fromkeys(("unit_spectrum", "time_spectrum"), Field(("component",), np.nan)),
    **dict.fromkeys(("unit_noise_edge", "time_noise_edge", "largest_root"), NUMBER),
    **dict.fromkeys(("observed", "fitted"), Field(("unit", "time"), np.nan)),
    **dict.fromkeys(("pre_rmse", "anchor"), Field(("unit",), np.nan)),
    **dict.fromkeys(("unit_leverage", "launch_effect"), PATH),
    "time_leverage": Field(("unit", "lead"), np.nan),
    "variance_terms": Field(("unit", "lead", "term"), np.nan),
    **ARM_RECORD,
    **MODEL_RECORD,
    **SCALE_RECORD,
}


@described(DiagnoseArguments)
def diagnose(
    panel: xr.DataArray,
    horizon: int = 1,
    *,
    targets: Labels | None = None,
    estimand: Literal["path", "cumulative", "mean"] | ArrayLike = "path",
    level: float = 0.9,
    interval: Literal["confidence", "prediction"] = "confidence",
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
    """Show what a forecast rests on, and check its assumptions.

    It takes one origin and one arm, and no groups or bands.

    Returns
    -------
    xarray.Dataset
        Over (unit, check): each check's ``value``, its ``limit``, whether it ``passed``, and a
        ``verdict`` in words. ``launch_effect`` is the donors' effect by time since adoption, and
        ``donor_status`` says who was used. TWSF adds its ``unit_weights``; the one-step
        ``time_weights`` (lag 1 is the latest) and their ``largest_root``; each regression's
        ``_spectrum`` and ``_noise_edge``; the ``observed`` and ``fitted`` outcomes before adoption
        and their ``pre_rmse``; the ``anchor``, by which the forecast differs from the twin's; the
        norms of the dual weights as ``unit_leverage`` and ``time_leverage``; and the three plug-in
        ``variance_terms``. What a model does not have is NaN.
    """
    return _diagnose(DiagnoseArguments(**locals()))


def _diagnose(given: DiagnoseArguments) -> xr.Dataset:
    job, case = plan_one_fit("diagnose", given)
    layout, estimand, (arm,) = job.layout, case.settings.estimand, case.arms
    targets, spans = select(layout, given).targets, case.target_spans()
    plan = arm.windows
    window, lags = (plan.pre, max(rule.lags for rule in plan.grid)) if plan else (spans[0], 1)
    periods = window[1] - window[0]
    sizes = {
        "unit": len(targets),
        "check": len(CHECKS),
        "donor": len(arm.adopters),
        "lag": lags,
        "component": max(min(len(plan.donors), periods), lags) if plan else 1,
        "time": periods,
        "lead": len(estimand.eta),
        "term": len(TERMS),
    }
    if len(targets) * (2 * periods + len(arm.adopters)) > MOST_CELLS:
        raise TwsfError(
            f"diagnose keeps every target's weights and fit, which for {len(targets):,} targets "
            "is too much. Name some in `targets`; the `flags` of a forecast cover them all."
        )
    past = spells_of(layout.spells, targets), washout_of(given.washout, estimand.horizon)
    blocks, asked = {}, (_FIELDS, sizes, arm, window, targets, estimand.eta, *past)
    fits = fit_cases(job, [case], strict=True, warns=False)
    for layer, read in job.read([(layout.control, targets, span) for span in spans]).items():
        blocks[layer] = job.runner.call(diagnosis, *asked, *fits[layer], read)
    job.runner.seal()
    coords = {
        "unit": layout.units[targets],
        "check": pd.Index(list(CHECKS), dtype=object),
        "donor": layout.units[arm.adopters].rename("donor"),
        "term": pd.Index(TERMS, dtype=object),
        "time": job.times(("time",), np.arange(*window)),
        "origin": job.times((), case.origin),
    }
    counted = ("lag", "component", "lead") if estimand.by_lead else ("lag", "component")
    coords |= {dim: np.arange(1, sizes[dim] + 1) for dim in counted}
    variables = job.variables(blocks, _FIELDS, {}, {d: sizes[d] for d in sizes if d in coords})
    return job.dataset("diagnosis", variables, coords, state=given.state)
