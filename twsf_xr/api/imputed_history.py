"""The treated history that TWSF forecasts from. A result holds none, so it is made again."""

from typing import Any

import numpy as np
import xarray as xr

from twsf_xr.engine.fitting import fit_cases
from twsf_xr.engine.forecasts import plan_one_fit
from twsf_xr.engine.inspect import opened
from twsf_xr.intervals.features import OK
from twsf_xr.numerics.arrays import Floats, cut
from twsf_xr.panel.layout import CONTROL, layout_of
from twsf_xr.prepare.declarations import Arguments
from twsf_xr.prepare.selection import unit_positions
from twsf_xr.prepare.settings import STEPS


def imputed_history(result: xr.Dataset, panel: xr.DataArray) -> xr.DataArray | None:
    """Each target's twin over the treated window, as (unit, time); None if it has no twin.

    ``result`` holds a few units, under one state, each with one origin, of this ``panel``.
    """
    state = result["state"].item() if "state" in result.coords else result.attrs["state"]
    if "unit" not in result.coords or state == CONTROL:
        return None
    # Where the twin has the smaller part in the forecast, drawing it would mislead.
    if (result.get("twsf_weight", xr.DataArray(1)) < 0.5).any() or not result.get(
        "lags", xr.DataArray(1)
    ).all():
        return None
    result = result[["status", "donors"]].compute()
    result = result if "unit" in result.dims else result.expand_dims("unit")
    layout = layout_of(panel)
    units = unit_positions(layout, result["unit"], "result")
    origins, donors, status = (
        result[name].broadcast_like(result["unit"]).to_numpy()
        for name in ("origin", "donors", "status")
    )
    adopters = np.flatnonzero(layout.adopted < len(layout.calendar.times))
    imputed = np.full((len(units), len(layout.calendar.times)), np.nan)
    for origin in np.unique(origins[status == OK]):
        rows = np.flatnonzero((origins == origin) & (status == OK))
        used = [
            unit for unit in adopters if f"; {layout.units[unit]}; " in f"; {donors[rows[0]]}; "
        ]
        end = int(layout.calendar.times.searchsorted(origin)) + 1
        small = panel.isel(unit=np.append(used, units[rows]), time=slice(end)).compute()
        start, twins = _twins(small, len(used), state, result.attrs)
        imputed[rows, start : start + twins.shape[1]] = twins
    return xr.DataArray(imputed, {"unit": result["unit"].values, "time": panel["time"].variable})


def _twins(panel: xr.DataArray, count: int, state: str, attrs: Any) -> tuple[int, Floats]:
    """Refit on a panel of ``count`` donors and then the targets, which ends at the origin."""
    options: dict[str, Any] = {step: step in attrs["steps"] for step in STEPS}
    options |= {"donors": panel["unit"][:count], "state": state, "unit_rank": attrs["unit_rank"]}
    # A twin does not depend on the time rule, so the quickest will do.
    options |= {"lags": 1, "time_rank": 1, "windows": "overlapping", "anchoring": False}
    for name in ("pre", "post"):
        if name in attrs:
            # A window may have been cut at this origin, which is now the panel's end.
            options[name] = slice(
                attrs[name][0] or None, (name == "pre" and attrs[name][1]) or None
            )
    job, case = plan_one_fit("plot", Arguments(panel, 1, **options))
    ((fit,),) = fit_cases(job, [case], strict=True, warns=False).values()
    twsf, _ = opened(fit)
    assert twsf is not None
    untreated = panel.sel(state=CONTROL).transpose("unit", "time").to_numpy()[count:].astype(float)
    coordinates = twsf.match(cut(untreated, twsf.inputs.pre_times)).coordinates
    return twsf.inputs.post_start + twsf.inputs.settled, twsf.twins.beta(coordinates) @ twsf.post
