"""A forecast or an effect as running totals, whichever estimand it was made with."""

import numpy as np
import xarray as xr
from scipy.special import stdtrit

ERRORS = ("total_own_error", "total_shared_error")
SPILLOVER = ("spillover", "spillover_lower", "spillover_upper")
ADDITIVE = (
    *("estimate", "lower", "upper"),
    *("under_state", "under_state_lower", "under_state_upper"),
    *("under_reference", "under_reference_lower", "under_reference_upper"),
    *SPILLOVER,
)


def has_every_lead(result: xr.Dataset) -> bool:
    """Whether none is missing up to the last that it holds."""
    leads = np.ravel(result.coords.get("lead", 0))
    return np.array_equal(leads, np.arange(1, len(leads) + 1))


def errors_of_totals(result: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The own and the shared error of the total through each lead; NaN where it is not held."""
    known = xr.ones_like(result["estimate"])
    if "reference" not in result.attrs and "lead" in result.coords:
        # A forecast's errors are for the whole horizon alone.
        known = known.where(result["lead"] == result.attrs["horizon"])
    own, shared = (known * result.get(name, np.nan) for name in ERRORS)
    return own, shared


def cumulative(result: xr.Dataset) -> xr.Dataset:
    """As if made with that estimand, from a running mean or from a path with every lead.

    Where the result cannot tell a total's ``std_error``, that is NaN. The ends are then the sums of
    the periods' ends, between which the true ones lie. So are the ends of the other variables.
    """
    estimand, totals = result.attrs.get("estimand"), result.assign_attrs(estimand="cumulative")
    names = [name for name in ADDITIVE if name in result]
    if estimand == "mean":
        names += ["std_error"] * ("std_error" in result)
        return totals.assign({name: result[name] * result["lead"] for name in names})
    if estimand == "cumulative" or result.sizes.get("lead", 1) == 1:
        return totals
    totals = totals.assign({n: result[n].cumsum("lead", skipna=False).variable for n in names})
    own, shared = errors_of_totals(result)
    error = (own**2 + shared**2) ** 0.5
    if "covariance" in result and result.sizes.get("other_lead", 0) >= result.sizes["lead"]:
        pairs = 1 + np.sign(result["lead"] - result["other_lead"])
        added = (result["covariance"] * pairs).sum("other_lead", skipna=False)
        error = error.fillna(added.cumsum("lead", skipna=False).variable ** 0.5)
    return with_error(totals, error).assign_attrs(band="pointwise")


def with_error(sums: xr.Dataset, error: xr.DataArray) -> xr.Dataset:
    """Narrow the summed ends to those that ``error`` gives. Never widening keeps any floor."""
    share = (1 + sums.attrs["level"]) / 2
    reach = error * xr.apply_ufunc(stdtrit, sums.get("dof", np.nan), share, dask="parallelized")
    return sums.assign(
        std_error=error,
        lower=np.fmax(sums["lower"], sums["estimate"] - reach),
        upper=np.fmin(sums["upper"], sums["estimate"] + reach),
    )
