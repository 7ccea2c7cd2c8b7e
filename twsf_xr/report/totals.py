"""Adding estimates up, over leads and over targets, with the intervals of the sums.

Totals are a Dataset of ``estimate``, ``lower`` and ``upper``; ``base`` and ``base_lower``, which
percentages are of; the ``own`` and ``shared`` standard errors; and ``wide``, true where the
interval is only the sum of its parts' ends. What a result cannot tell is NaN.
"""

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from twsf_xr.report.results import BOUNDS, estimand_of, is_effect, leads_of

ERRORS = ("total_own_error", "total_shared_error")
FOR_TOTALS = (*ERRORS, "total_untreated", "under_reference", "under_reference_lower", "dof")


def has_every_lead(result: xr.Dataset) -> bool:
    """Whether none is missing up to the last that it holds."""
    leads = leads_of(result)
    return "lead" in result.coords and np.array_equal(leads, np.arange(1, len(leads) + 1))


def form_of(result: xr.Dataset) -> str:
    """What its totals are: "cumulative", "mean", "weighted", or "path" if leads are missing."""
    estimand = estimand_of(result)
    return "cumulative" if estimand == "path" and has_every_lead(result) else estimand


def running_totals(result: xr.Dataset) -> xr.Dataset:
    """Each target's totals through each lead. They are lazy if the result is."""
    totals, form = result[list(BOUNDS)], form_of(result)
    unknown = totals["estimate"] * np.nan
    totals["base"] = result.get("under_reference", unknown)
    totals["base_lower"] = result.get("under_reference_lower", unknown)
    added = form != estimand_of(result) and result.sizes.get("lead", 1) > 1
    if added:
        totals = totals.assign({n: totals[n].cumsum("lead", skipna=False).variable for n in totals})

    scale = xr.ones_like(unknown) * (1 if form == "weighted" else np.nan)
    if form in ("cumulative", "mean") and "lead" in result.coords:
        lead = result["lead"]
        scale = scale.fillna(1 / lead if form == "mean" else 1)
        if not is_effect(result):  # A forecast's errors are for the whole horizon alone.
            scale = scale.where(lead == result.attrs["horizon"])
            totals["base"] = totals["base_lower"] = scale * result.get("total_untreated", np.nan)
    totals["own"], totals["shared"] = (scale * result.get(name, np.nan) for name in ERRORS)
    totals["dof"] = result.get("dof", np.nan)
    totals["wide"] = xr.zeros_like(unknown, bool)
    return _with_interval(totals) if added else totals


def final_totals(result: xr.Dataset) -> xr.Dataset:
    """Each target's totals through the last lead, and a ranking's ``probability``."""
    totals = running_totals(result).isel(lead=-1, missing_dims="ignore")
    if "probability" in result:
        totals["probability"] = result["probability"]
    return totals.assign_attrs(estimand=form_of(result))


def together(totals: xr.Dataset) -> xr.Dataset:
    """The sum of the totals of the units that have an estimate. They are in memory."""
    known = totals["estimate"].notnull().all([dim for dim in totals.dims if dim != "unit"])
    if "unit" not in totals.dims or not known.any():
        return totals.isel(unit=0, missing_dims="ignore")
    totals = totals.isel(unit=known.to_numpy())
    if totals.sizes["unit"] == 1:
        return totals.isel(unit=0)
    summed = totals[[*BOUNDS, "base", "base_lower", "shared"]].sum("unit", skipna=False)
    summed["own"] = (totals["own"] ** 2).sum("unit", skipna=False) ** 0.5
    summed["dof"] = totals["dof"].min()
    return _with_interval(summed.assign_attrs(totals.attrs))


def share_of_base(totals: xr.Dataset, name: str = "estimate") -> xr.DataArray:
    """The change that ``name`` stands for, over a base that is surely positive."""
    share = totals[name] / totals["base"].where(totals["base_lower"] > 0)
    return share if is_effect(totals) else share - 1


def adopter_means(impact: xr.Dataset) -> xr.Dataset:
    """Each adopter's totals as a mean for one period, over the ``periods`` that it is seen."""
    names = {"under_reference": "base", "under_reference_lower": "base_lower"}
    values = impact[[*BOUNDS, *names]].rename(names)
    values = values if "lead" in values.dims else values.expand_dims("lead")
    seen = values["estimate"].notnull()
    lead = xr.DataArray(leads_of(impact), dims="lead")
    periods = seen.sum("lead")
    if estimand_of(impact) != "path":
        periods = (lead * seen).max("lead")
        values = values.where(lead == periods)
        values = values / lead if estimand_of(impact) == "cumulative" else values
    means = values.mean("lead").assign(periods=periods)
    means["wide"] = (periods > 1) & (estimand_of(impact) == "path")
    return means.assign_attrs(impact.attrs)


def _with_interval(totals: xr.Dataset) -> xr.Dataset:
    """Narrow the summed ends where the errors are known. Never widening keeps any floor."""
    share = (1 + totals.attrs["level"]) / 2
    quantile = xr.apply_ufunc(stdtrit, totals["dof"], share, dask="parallelized")
    reach = np.hypot(totals["own"], totals["shared"]) * quantile
    return totals.assign(
        lower=np.fmax(totals["lower"], totals["estimate"] - reach),
        upper=np.fmin(totals["upper"], totals["estimate"] + reach),
        wide=reach.isnull() & totals["estimate"].notnull(),
    )
