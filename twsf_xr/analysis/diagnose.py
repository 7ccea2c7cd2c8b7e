"""``diagnose``: what a forecast rests on, and whether the paper's assumptions look true."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.analysis.arm_plan import ArmPlan
from twsf_xr.analysis.evidence import read_donors
from twsf_xr.analysis.fields import ARM_RECORD, NUMBER, Field
from twsf_xr.analysis.fitting import Context, Fit, fit_case
from twsf_xr.analysis.forecast import with_defaults
from twsf_xr.analysis.options import Options
from twsf_xr.analysis.selection import select
from twsf_xr.analysis.slab import Slab
from twsf_xr.analysis.tune import NOT_FOR_ONE_FIT, arm_of, plan_one_fit
from twsf_xr.core.arm import ArmForecaster
from twsf_xr.core.arrays import Floats, Ints, ratio, squares
from twsf_xr.core.checks import CHECKS, flag_names
from twsf_xr.core.features import OK
from twsf_xr.core.rules import largest_root
from twsf_xr.core.spectral import noise_edge
from twsf_xr.errors import TwsfError

MOST_CELLS = 1 << 27
_MOST_EXAMPLES = 5000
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
    "unit_leverage": Field(("lead",), np.nan),
    "time_leverage": Field(("unit", "lead"), np.nan),
    "variance_terms": Field(("unit", "lead", "term"), np.nan),
    **ARM_RECORD,
}


def diagnose(panel: xr.DataArray, horizon: int = 1, **options: Unpack[Options]) -> xr.Dataset:
    """Show what a forecast rests on, and check the paper's assumptions.

    Parameters
    ----------
    panel, horizon, **options
        As for ``forecast``, with one origin and one arm. Give the horizon that you will forecast:
        tuning, and whether the rule explodes, depend on it.

    Returns
    -------
    xarray.Dataset
        Over (unit, check): each check's ``value``, its ``limit``, whether it ``passed``, and a
        ``verdict`` in words. Beside them are the ``unit_weights`` and each ``donor_status``; the
        one-step ``time_weights`` (lag 1 is the latest) and their ``largest_root``; each side's
        ``_spectrum`` and ``_noise_edge``; the ``observed`` and ``fitted`` outcomes before adoption
        and their ``pre_rmse``; the ``anchor`` added to each forecast; the norms of the dual
        weights as ``unit_leverage`` and ``time_leverage``; and the three plug-in
        ``variance_terms``.
    """
    given = with_defaults("diagnose", options, NOT_FOR_ONE_FIT)
    job, case, plan = plan_one_fit("diagnose", panel, horizon, given)
    layout, runner, request = job.layout, job.runner, job.request
    targets = select(layout, given).targets
    periods, lags = plan.pre[1] - plan.pre[0], max(candidate.lags for candidate in plan.grid)
    sizes = {
        "unit": len(targets),
        "check": len(CHECKS),
        "donor": len(plan.adopters),
        "lag": lags,
        "component": max(min(len(plan.donors), periods), lags),
        "time": periods,
        "lead": len(request.arm.eta),
        "term": len(TERMS),
    }
    if len(targets) * (2 * periods + len(plan.adopters)) > MOST_CELLS:
        raise TwsfError(
            f"diagnose keeps every target's weights and fit, which for {len(targets):,} targets "
            "is too much. Name some in `targets`; the `flags` of a forecast cover them all."
        )
    context, spans = job.context(strict=True, warns=False), job.planner.target_spans(case)
    blocks = {}
    for layer, slabs in job.evidence([case]).items():
        fit = runner.call(fit_case, context, case, slabs)
        own = runner.gather(layer, layout.control, np.sort(targets), spans)
        blocks[layer] = runner.call(_examine, context, plan, sizes, targets, fit, slabs, own)
    runner.seal()
    coords = {
        "unit": layout.units[targets],
        "check": pd.Index(list(CHECKS), dtype=object),
        "donor": layout.units[plan.adopters].rename("donor"),
        "term": pd.Index(TERMS, dtype=object),
        "time": job.times(("time",), np.arange(*plan.pre)),
        "origin": job.times((), case.origin),
    }
    counted = ("lag", "component", "lead") if request.by_lead else ("lag", "component")
    coords |= {dim: np.arange(1, sizes[dim] + 1) for dim in counted}
    variables = job.variables(blocks, _FIELDS, {}, {d: sizes[d] for d in sizes if d in coords})
    return job.dataset("diagnosis", variables, coords, state=given["state"])


def _examine(
    context: Context,
    plan: ArmPlan,
    sizes: dict[str, int],
    targets: Ints,
    fit: Fit,
    slabs: Mapping[int, Slab],
    own: Slab,
) -> dict[str, Any]:
    arm = arm_of(fit)
    evidence = read_donors(plan, slabs, context.control, context.names, arm.settings)
    features = arm.measure(*(own.take(targets, span) for span in fit.spans[0]))
    coordinates, twins, plugin = features["coordinates"], arm.twins, arm.plugin

    used = plan.adopters.searchsorted(plan.donors[evidence.used])
    donor_status = np.full(len(plan.adopters), "too many gaps", object)
    donor_status[used] = "used"
    for reason, units in plan.reasons:
        donor_status[plan.adopters.searchsorted(units)] = reason
    weights = np.zeros((len(targets), len(plan.adopters)))
    weights[:, used] = coordinates @ twins.directions.T
    fitted = np.full((len(targets), sizes["time"]), np.nan)
    fitted[:, evidence.pre[0] - plan.pre[0] :] = coordinates @ twins.components
    sigma = ratio(*plugin.residuals(features), np.nan)
    found = {
        "unit_weights": weights,
        "fitted": fitted,
        "pre_rmse": np.sqrt(features["rss"] / len(twins.projector)),
        "anchor": features.linear.get("anchor", np.zeros(len(targets))),
        "time_leverage": np.sqrt(squares(coordinates @ plugin.time_dual)).T,
        "variance_terms": sigma[:, None, None] * np.stack(plugin.terms(features), axis=-1),
    }
    value, limit = np.full((2, len(targets), len(CHECKS)), np.nan)
    for i, name in enumerate(CHECKS):
        value[:, i], limit[:, i] = features.checks.get(name, (np.nan, np.nan))
    failed = features.status != OK
    for values in (value, limit, *found.values()):
        values[failed] = np.nan
    good, bad = (
        np.array([getattr(c, k) for c in CHECKS.values()], object) for k in ("passed", "failed")
    )
    verdict = np.where(np.isnan(value), "Does not apply.", np.where(value > limit, bad, good))
    blocks = evidence.donors.blocks(arm.record["lags"] + arm.settings.steps, arm.record["windows"])
    return {
        **found,
        **fit.record,
        **_spectrum("unit", evidence.donors.pre / twins.scales[:, None], sizes["component"]),
        **_spectrum("time", _lag_rows(blocks, arm), sizes["component"]),
        "value": value,
        "limit": limit,
        "passed": ~(value > limit) & ~failed[:, None],
        "verdict": verdict,
        "status": features.status,
        "flags": flag_names(features.flags * ~failed),
        "donor_status": donor_status,
        "observed": own.take(targets, plan.pre).copy(),
        "time_weights": np.pad(arm.weights[0, ::-1], (0, sizes["lag"] - arm.weights.shape[1])),
        "largest_root": largest_root(arm.weights[0]),
        "unit_leverage": np.sqrt(squares(plugin.unit_dual)),
    }


def _lag_rows(blocks: Floats, arm: ArmForecaster) -> Floats:
    step = 1 if arm.record["windows"] == "page" else len(blocks) // _MOST_EXAMPLES + 1
    return blocks[::step, : arm.record["lags"]]


def _spectrum(side: str, matrix: Floats, size: int) -> dict[str, Any]:
    values = np.linalg.svd(matrix, compute_uv=False)
    return {
        f"{side}_spectrum": np.pad(values, (0, size - len(values)), constant_values=np.nan),
        f"{side}_noise_edge": noise_edge(values, matrix.shape) if len(values) > 2 else np.nan,
    }
