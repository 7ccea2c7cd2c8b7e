"""What a panel holds, counted for a person who wants to see that it was read right."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from twsf_xr.panel.layout import DIMS, Layout
from twsf_xr.panel.rollout import Axes, cut_notice
from twsf_xr.panel.stamps import doubt_of_dates
from twsf_xr.panel.suspects.screen import suspicions
from twsf_xr.panel.suspects.verdicts import KINDS
from twsf_xr.panel.times import TimeStyle

_MOST_VALUES_CHECKED = 2**25


@dataclass(frozen=True)
class Coverage:
    by_unit: NDArray[np.int64]
    """How many times have an outcome, for each unit."""
    by_time: NDArray[np.int64]
    lowest: float
    highest: float


def coverage_of(panel: xr.DataArray) -> Coverage:
    """A lazy panel is read once, chunk by chunk."""
    values = panel.variable
    seen = values.notnull().any([dim for dim in panel.dims if dim not in DIMS[:2]])
    found = xr.Dataset(
        {
            "by_unit": seen.sum("time"),
            "by_time": seen.sum("unit"),
            "lowest": values.fillna(np.inf).min(skipna=False),
            "highest": values.fillna(-np.inf).max(skipna=False),
        }
    ).compute()
    by_unit, by_time, lowest, highest = (found[name].to_numpy() for name in found)
    return Coverage(by_unit, by_time, float(lowest), float(highest))


def doubts_about(panel: xr.DataArray, layout: Layout) -> list[str]:
    """What was cut from the panel, and what is suspicious and was not declared to be real."""
    doubts, units = [], layout.units
    if cut := panel.attrs.get("cut"):
        present = set(map(str, units))
        if cut := {unit: time for unit, time in cut.items() if unit in present}:
            doubts.append(cut_notice(cut))
    if panel.chunks and panel.size > _MOST_VALUES_CHECKED:
        units = units[: max(len(units) * _MOST_VALUES_CHECKED // panel.size, 1)]
        doubts.append(f"Only the first {len(units):,} units were searched for suspicious values.")
    values = panel.variable.isel(unit=slice(len(units))).transpose(*DIMS, ...).to_numpy()
    observed = np.fmax.reduce(values.astype(float, copy=False), axis=2)
    layers = np.moveaxis(observed.reshape(*observed.shape[:2], -1), -1, 0)
    further = [panel.get_index(dim) for dim in panel.dims if dim not in DIMS]
    names = further[0].tolist() if len(further) == 1 else range(len(layers))
    axes = Axes(units, layout.calendar.times.to_numpy(), TimeStyle(zone=layout.calendar.zone))
    kinds = [kind for kind in KINDS if kind not in panel.attrs.get("kept", ())]
    found = suspicions(list(zip(names, layers, strict=True)), axes, kinds)
    if dates := doubt_of_dates(units, axes.times, observed, axes.style.zone):
        doubts += [dates] * ("times" in kinds)
    return doubts + [str(suspicion) for _, suspicion in found]
