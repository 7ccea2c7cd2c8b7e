"""What a result's periods are called."""

import numpy as np
import xarray as xr

from twsf_xr.panel.period_names import UNKNOWN, period_of_steps, period_of_times


def period_of(result: xr.Dataset) -> str:
    return result.attrs.get("period", UNKNOWN)


def with_period(result: xr.Dataset, panel: xr.DataArray | None = None) -> xr.Dataset:
    """With the attribute that ``period_of`` reads. The panel's times say more than a result's."""
    if "period" in result.attrs:
        return result
    if panel is not None and "time" in panel.dims:
        found = period_of_times(panel["time"].to_numpy(), result.attrs.get("timezone"))
    else:
        found = _period_of_leads(result)
    return result.assign_attrs(period=found)


def _period_of_leads(result: xr.Dataset) -> str:
    zone = result.attrs.get("timezone")
    if "time" not in result.coords or result["time"].dtype.kind != "M" or not result["time"].size:
        return UNKNOWN
    if "time" in result.dims:
        return period_of_times(result["time"].to_numpy(), zone)
    weighted = not isinstance(result.attrs.get("estimand", ""), str)
    if "origin" not in result.coords or not ("lead" in result.coords or weighted):
        return UNKNOWN
    # A group whose members launched at different times has no dates.
    dated = result["time"].notnull().isel(lead=0, missing_dims="ignore", drop=True)
    at = np.unravel_index(np.argmax(dated.to_numpy()), dated.shape)
    first = result["time"].isel(dict(zip(dated.dims, at, strict=True)))
    leads = np.ravel(result.coords.get("lead", result.attrs["horizon"]))
    return period_of_steps(np.append(first["origin"], first), np.append(0, leads), zone)
