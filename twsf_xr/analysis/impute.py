"""The treated history that a forecast starts from. A result holds none, so it is made again."""

from typing import Any

import numpy as np
import xarray as xr

from twsf_xr.analysis.evidence import read_donors
from twsf_xr.analysis.fitting import fit_case
from twsf_xr.analysis.forecast import with_defaults
from twsf_xr.analysis.options import STEPS
from twsf_xr.analysis.selection import unit_positions
from twsf_xr.analysis.slab import Slab
from twsf_xr.analysis.tune import arm_of, plan_one_fit
from twsf_xr.core.arrays import Floats
from twsf_xr.core.features import OK
from twsf_xr.panel.layout import CONTROL, DIMS, layout_of


def imputed_history(result: xr.Dataset, panel: xr.DataArray) -> xr.DataArray | None:
    """Each target's twin over the treated window, as (unit, time); None if it has no twin.

    ``result`` holds a few units, under one state, each with one origin, of this ``panel``.
    """
    state = result["state"].item() if "state" in result.coords else result.attrs["state"]
    if "unit" not in result.coords or state == CONTROL:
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
    options |= {"lags": 1, "time_rank": 1, "windows": "overlapping"}
    for name in ("pre", "post"):
        if name in attrs:
            # A window may have been cut at this origin, which is now the panel's end.
            options[name] = slice(
                attrs[name][0] or None, (name == "pre" and attrs[name][1]) or None
            )
    job, case, plan = plan_one_fit("plot", panel, 1, with_defaults("plot", options))
    values = panel.transpose(*np.roll(DIMS, 1)).to_numpy()
    slabs = {i: Slab([(0, under)]) for i, under in enumerate(values)}
    context = job.context(strict=True, warns=False)
    fit = fit_case(context, case, slabs)
    arm, targets = arm_of(fit), np.arange(count, panel.sizes["unit"])
    features = arm.measure(*(slabs[context.control].take(targets, span) for span in fit.spans[0]))
    donors = read_donors(plan, slabs, context.control, context.names, arm.settings).donors
    treated = arm.twins.directions.T @ donors.post[:, donors.settled :]
    return plan.post[0] + donors.settled, features["coordinates"] @ treated
