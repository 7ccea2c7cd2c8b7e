"""Holidays and covariates, as regressors over the panel's times and the horizon."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr._warn import warn
from twsf_xr.errors import TwsfError, listed
from twsf_xr.numerics.arrays import Floats
from twsf_xr.panel.calendar import held_times, show_times
from twsf_xr.panel.layout import Layout
from twsf_xr.panel.times import TimeStyle, parse_times
from twsf_xr.panel.zones import to_wall_clock
from twsf_xr.prepare.holidays import holiday_columns


@dataclass(frozen=True)
class KnownAhead:
    shared: Floats
    """(time, regressor)."""
    own: Any
    """(unit, time, regressor), in the panel's order and perhaps lazy; or None."""
    attrs: dict[str, str]


def known_ahead(layout: Layout, holidays: Any, covariates: Any, periods: int) -> KnownAhead | None:
    """Over the first ``periods`` of the calendar, which may run past the panel's end."""
    if holidays is None and covariates is None:
        return None
    calendar = layout.calendar
    times = calendar.extended(max(periods - len(calendar.times), 0))[:periods]
    own: list[Any] = []
    shared, attrs = [np.zeros((periods, 0))], {}
    if holidays is not None:
        shared.append(holiday_columns(holidays, calendar, times))
        attrs["holidays"] = holidays if isinstance(holidays, str) else ", ".join(map(str, holidays))
    if covariates is not None:
        named = _by_name(covariates)
        for name, values in named.items():
            aligned = _aligned(name, values, layout, times)
            (own if aligned.ndim == 3 else shared).append(aligned)
        attrs["covariates"] = ", ".join(map(str, named))
    if not own and not sum(columns.size for columns in shared):
        warn(
            "None of the `holidays` falls within the panel or the horizon, so they change nothing."
        )
        return None
    return KnownAhead(np.hstack(shared), np.concatenate(own, axis=2) if own else None, attrs)


def _by_name(covariates: Any) -> dict[Any, xr.DataArray]:
    if isinstance(covariates, xr.DataArray):
        return {"covariate" if covariates.name is None else covariates.name: covariates}
    if not isinstance(covariates, xr.Dataset) or not covariates.data_vars:
        raise TwsfError(
            "`covariates` must be an xarray DataArray or Dataset over `time`, and perhaps `unit`. "
            "A pandas table with those as its index becomes one with .to_xarray()."
        )
    return dict(covariates.data_vars)


def _aligned(name: object, values: xr.DataArray, layout: Layout, times: Any) -> Any:
    """As (time, 1), or (unit, time, 1)."""
    if "time" not in values.xindexes or not set(values.dims) <= {"unit", "time"}:
        raise TwsfError(
            f"The covariate {name!r} must lie over a labelled `time`, and perhaps `unit`, not "
            f"{listed(values.dims)}. Rename those, or make each layer a variable of a Dataset."
        )
    if values.dtype.kind not in "fiub":
        raise TwsfError(
            f"The covariate {name!r} must be numbers, not {values.dtype}. Code it as 0 and 1."
        )
    picked = {"time": _time_positions(name, values, times, layout.calendar.zone)}
    absent = picked["time"] < 0
    if "unit" in values.dims:
        picked["unit"] = _positions(name, "unit", values.get_index("unit"), layout.units)
        if (picked["unit"] < 0).any():
            lacking = listed(layout.units[picked["unit"] < 0])
            raise TwsfError(
                f"The covariate {name!r} lacks the units {lacking}. "
                "Add them, or leave them out of the panel."
            )
    data = values.variable.isel(picked).transpose(..., "time").astype(float).data
    if data.ndim == 1 and values.chunks:
        data = data.compute(scheduler="synchronous")
    if isinstance(data, np.ndarray):
        absent = absent | ~np.isfinite(data.reshape(-1, len(times))).any(axis=0)
    if absent.any():
        shown = show_times(times[absent], layout.calendar.zone)
        named = listed(shown, 8) + (f" up to {shown[-1]}" if len(shown) > 8 else "")
        raise TwsfError(
            f"The covariate {name!r} has no value at {named}. It must be known from the panel's "
            "first time through the horizon: add those values, or shorten the horizon."
        )
    return data[..., None]


def _time_positions(name: object, values: xr.DataArray, times: Any, zone: str | None) -> Any:
    """By the instant; or, for days and longer periods, by local time or date if that finds more."""
    held, own_zone = held_times(values)
    if times.dtype.kind == "M" and held.inferred_type in ("date", "string"):
        held = _as_dates(name, held)
    found = [_positions(name, "time", held, pd.Index(times))]
    if times.dtype.kind == held.dtype.kind == "M":
        local = pd.DatetimeIndex(to_wall_clock(times, zone))
        given = pd.DatetimeIndex(to_wall_clock(held.to_numpy(), own_zone))
        if local.normalize().is_unique and given.normalize().is_unique:
            found += [given.get_indexer(local), given.get_indexer(local.normalize())]
            # Only as a last resort, or 23:00 in UTC could pass for the day before the one meant.
            if np.max(found) < 0:
                return given.normalize().get_indexer(local.normalize())
    return max(found, key=lambda positions: (positions >= 0).sum())


def _as_dates(name: object, labels: pd.Index) -> pd.Index:
    with suppress(ValueError):
        return pd.to_datetime(labels, format="ISO8601")
    try:
        return pd.Index(parse_times(labels, TimeStyle(), "`time`")[0])
    except TwsfError as error:  # whose advice names arguments that a forecast lacks
        raise TwsfError(
            f"The times of the covariate {name!r}, such as {listed(labels, 2)}, are unclear. "
            "Make them dates, as pandas.to_datetime does with a format."
        ) from error


def _positions(name: object, dim: str, held: pd.Index, wanted: pd.Index) -> Any:
    if not held.is_unique:
        raise TwsfError(f"The covariate {name!r} repeats a {dim}. Keep one value for each.")
    return held.get_indexer(wanted)
