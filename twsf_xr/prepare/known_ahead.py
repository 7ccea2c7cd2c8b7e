"""Holidays and covariates, as regressors over the panel's times and the horizon."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr._extras import require
from twsf_xr._warn import warn
from twsf_xr.errors import TwsfError, listed
from twsf_xr.numerics.arrays import Floats
from twsf_xr.panel.calendar import Calendar, held_times, show_times
from twsf_xr.panel.layout import Layout
from twsf_xr.panel.zones import to_wall_clock

_DAY = np.timedelta64(1, "D")
# A holiday acts on these days or weeks around its own. Longer periods hold all of it.
_DAYS_AROUND, _WEEKS_AROUND = (-3, -2, -1, 0, 1, 2), (-2, -1, 0, 1)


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
        shared.append(_holiday_columns(holidays, calendar, times))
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


def design_of(shared: Floats, own: Floats | None) -> Floats:
    """(unit, time, regressor), with one unit if no covariate differs between them."""
    if own is None:
        return shared[None]
    own = np.where(np.isinf(own), np.nan, own)
    return np.concatenate([np.broadcast_to(shared, (len(own), *shared.shape)), own], axis=2)


def _holiday_columns(holidays: Any, calendar: Calendar, times: Any) -> Floats:
    if times.dtype.kind != "M":
        raise TwsfError(
            "`holidays` needs a panel whose times are dates, and these are numbers. Give the panel "
            "dates, or mark the periods with 0 and 1 in `covariates`."
        )
    edges = to_wall_clock(
        calendar.extended(max(len(times) + 1 - len(calendar.times), 0)), calendar.zone
    )
    days = edges[: len(times) + 1].astype("M8[D]")
    step = np.median(np.diff(days) / _DAY)
    # A month or a quarter may be labelled by its last day.
    if step > 27 and ((days + _DAY).astype("M8[M]") != days.astype("M8[M]")).all():
        days = np.append(days[0] - round(step) * _DAY, days[:-1]) + _DAY
    columns = []
    for dates in _dates(holidays, days[0] - 31 * _DAY, days[-1] + 31 * _DAY).values():
        if step < 5:
            columns += [np.isin(days[:-1], dates + offset * _DAY) for offset in _DAYS_AROUND]
            continue
        reach = np.concatenate(
            [
                days[0] - round(step) * _DAY * np.arange(3, 0, -1),
                days,
                days[-1] + round(step) * _DAY * np.arange(1, 4),
            ]
        )
        dates = dates[(dates >= reach[0]) & (dates < reach[-1])]
        held = reach.searchsorted(dates, side="right") - 4
        columns += [
            np.isin(np.arange(len(times)), held + k) for k in (_WEEKS_AROUND if step < 10 else (0,))
        ]
    design = np.array(columns, float).reshape(-1, len(times))
    # Two holidays that always fall together are one.
    return np.unique(design[np.ptp(design, axis=1) > 0], axis=0).T


def _dates(holidays: Any, first: np.datetime64, last: np.datetime64) -> dict[str, Any]:
    if isinstance(holidays, str):
        package = require("holidays", "holidays", "A country's holidays")
        country, _, region = holidays.upper().partition("-")
        years = range(pd.Timestamp(first).year, pd.Timestamp(last).year + 1)
        try:
            found = package.country_holidays(
                country, subdiv=region or None, years=years, observed=False
            )
        except NotImplementedError:
            raise TwsfError(
                f"No holidays are known for {holidays!r}. Give `holidays` an ISO country code such "
                "as 'US' or 'GB-ENG', or a mapping from each holiday's name to its dates."
            ) from None
        holidays = {}
        for day in found:
            for name in found.get_list(day):
                holidays.setdefault(name, []).append(day)
    if not isinstance(holidays, Mapping) or not holidays:
        raise TwsfError(
            "`holidays` must be a country code such as 'US', or map each holiday's name to its "
            f"dates, as in {{'fair': ['2024-05-04', '2025-05-03']}}; it is {holidays!r}."
        )
    return {name: _days_of(name, dates) for name, dates in holidays.items()}


def _days_of(name: object, dates: Any) -> Any:
    try:
        parsed = pd.DatetimeIndex(pd.to_datetime(np.ravel(dates).astype(str), format="ISO8601"))
    except ValueError:
        raise TwsfError(
            f"The dates of the holiday {name!r} must be like '2024-12-25'; they are {dates!r}."
        ) from None
    return parsed.tz_localize(None).to_numpy().astype("M8[D]")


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
    picked = {"time": _positions(name, "time", held_times(values)[0], pd.Index(times))}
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


def _positions(name: object, dim: str, held: pd.Index, wanted: pd.Index) -> Any:
    if not held.is_unique:
        raise TwsfError(f"The covariate {name!r} repeats a {dim}. Keep one value for each.")
    return held.get_indexer(wanted)
