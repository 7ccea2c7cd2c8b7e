"""Adding estimates up, over leads and over targets, with the intervals of the sums.

Totals are a Dataset of ``estimate``, ``lower`` and ``upper``; ``base`` and ``base_lower``, which
percentages are of; the ``own`` and ``shared`` standard errors; and ``wide``, true where the ends
are only limits, within which the interval lies. What a result cannot tell is NaN. The totals of a
lazy result are lazy, so they are reduced chunk by chunk.
"""

import numpy as np
import xarray as xr

from twsf_xr.api.running_totals import (
    ADDITIVE,
    SPILLOVER,
    cumulative,
    errors_of_totals,
    has_every_lead,
    with_error,
)
from twsf_xr.report.percentages import is_in_logs
from twsf_xr.report.results import BOUNDS, estimand_of, is_effect, narrowed

_SUMMED = (*BOUNDS, "base", "base_lower", "shared", *SPILLOVER)


def form_of(result: xr.Dataset) -> str:
    """What its totals are: "cumulative", "mean", "weighted", or "path" if leads are missing."""
    estimand = estimand_of(result)
    form = "cumulative" if estimand == "path" and has_every_lead(result) else estimand
    # A sum of logarithms says nothing to anyone, and their mean is a percentage.
    return "mean" if form == "cumulative" and is_in_logs(result) else form


def running_totals(result: xr.Dataset, form: str | None = None) -> xr.Dataset:
    """Each target's totals through each lead."""
    form, unknown = form or form_of(result), narrowed(result, BOUNDS)["estimate"] * np.nan
    by_lead = form in ("cumulative", "mean") and "lead" in result.coords
    source = cumulative(result) if by_lead else result
    totals = source[[*BOUNDS, *(name for name in SPILLOVER if name in source)]]
    totals["own"], totals["shared"] = (
        errors_of_totals(result) if by_lead or form == "weighted" else (unknown, unknown)
    )
    if is_effect(result):
        totals["base"] = source.get("under_reference", unknown)
        # A ranking by total has a relative lift just where the base is surely positive.
        sure = totals["base"].where(source.get("relative", unknown).notnull())
        totals["base_lower"] = source.get("under_reference_lower", sure)
    else:
        base = (1 + 0 * totals["own"]) * result.get("total_untreated", np.nan)
        totals["base"] = totals["base_lower"] = base
    if by_lead and form == "mean":
        totals = totals / result["lead"]
    added = by_lead and estimand_of(result) == "path" and result.sizes.get("lead", 1) > 1
    totals["wide"] = source["std_error"].isnull() if added else xr.zeros_like(unknown, bool)
    totals["dof"] = result.get("dof", np.nan)
    return totals.assign_attrs(source.attrs, estimand=form, added=int(added))


def final_totals(result: xr.Dataset) -> xr.Dataset:
    """Each target's totals through the last lead, beside all that does not lie along the leads."""
    totals = running_totals(result).isel(lead=-1, missing_dims="ignore")
    ends = is_effect(result) and "active" in result.coords and "lead" in result.dims
    if ends and has_every_lead(result) and totals.attrs["estimand"] == "cumulative":
        totals["carried"] = per_period(result)["estimate"].where(~result["active"], 0).sum("lead")
    rest = result.drop_dims(["lead", "other_lead"], errors="ignore").data_vars
    return totals.assign({name: values for name, values in rest.items() if name not in totals})


def has_estimates(result: xr.Dataset) -> xr.DataArray:
    known = result["estimate"].notnull()
    return known.all("lead") if "lead" in known.dims else known


def together(totals: xr.Dataset) -> xr.Dataset:
    """The totals of all the units that have an estimate: their sum, or in logs their mean."""
    known = has_estimates(totals)
    summed = over_units(totals[[name for name in _SUMMED if name in totals]], known)
    own = (totals["own"].where(known, 0) ** 2).sum("unit", skipna=False) ** 0.5
    own = own / known.sum("unit") if is_in_logs(totals) else own
    shared = {name: totals[name] for name in ("dof", "floor") if name in totals}
    summed = summed.assign({n: v.min("unit") if "unit" in v.dims else v for n, v in shared.items()})
    summed = with_error(summed, (own**2 + summed["shared"] ** 2) ** 0.5)
    return summed.assign(wide=summed["std_error"].isnull())


def over_units(values: xr.Dataset, known: xr.DataArray) -> xr.Dataset:
    count = known.sum("unit")
    sums = values.where(known, 0).sum("unit", skipna=False).where(count > 0)
    return (sums / count if is_in_logs(values) else sums).assign_attrs(values.attrs, by="estimate")


def per_period(result: xr.Dataset) -> xr.Dataset:
    """The same result with the estimand "path". A running one cannot tell that one's interval."""
    if estimand_of(result) == "path":
        return result
    totals = cumulative(result)
    periods = result.assign_attrs(estimand="path")
    for name in (name for name in ADDITIVE if name in result):
        steps = totals[name] - totals[name].shift(lead=1, fill_value=0)
        periods[name] = steps.where(not name.endswith(("lower", "upper")))
    return periods
