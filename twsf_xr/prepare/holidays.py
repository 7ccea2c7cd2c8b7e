"""A country's holidays, or the user's own, as columns of 0 and 1 over the periods."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twsf_xr._extras import require
from twsf_xr._warn import warn
from twsf_xr.errors import TwsfError, listed
from twsf_xr.numerics.arrays import Floats
from twsf_xr.panel.calendar import Calendar
from twsf_xr.panel.zones import to_wall_clock

Dates = NDArray[np.datetime64]

_DAY = np.timedelta64(1, "D")
# A holiday acts on these days or weeks around its own. Longer periods hold all of it.
_DAYS_AROUND, _WEEKS_AROUND = (-3, -2, -1, 0, 1, 2), (-2, -1, 0, 1)
# A day off that stands for a holiday lies within this many days of it.
_NEAR = 14
# How the package words a variant of a holiday's name, with %s for the name. Longest first.
_LABELS = ("observed_estimated_label", "observed_label_before", "observed_label", "estimated_label")
_USUAL_LABEL = "%s (estimated)"


@dataclass(frozen=True)
class _Holiday:
    dates: Dates
    in_lieu: Dates = field(default_factory=lambda: _as_dates(()))
    """Days off that are given as well, as when it falls on a weekend."""
    alone: bool = False
    """Whether it leaves the days around it as they are."""


def holiday_columns(holidays: Any, calendar: Calendar, times: Any) -> Floats:
    """(time, regressor)."""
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
    found = _of_country(holidays, days) if isinstance(holidays, str) else _of_user(holidays)
    columns = [
        column
        for holiday in found
        for column in (_by_day(holiday, days) if step < 5 else _by_period(holiday, days, step))
    ]
    design = np.array(columns, float).reshape(-1, len(times))
    # Two holidays that always fall together are one.
    return np.unique(design[np.ptp(design, axis=1) > 0], axis=0).T


def _by_day(holiday: _Holiday, days: Dates) -> list[NDArray[np.bool_]]:
    own = np.concatenate([holiday.dates, holiday.in_lieu])
    return [
        np.isin(days[:-1], holiday.dates + offset * _DAY if offset else own)
        for offset in ((0,) if holiday.alone else _DAYS_AROUND)
    ]


def _by_period(holiday: _Holiday, days: Dates, step: float) -> list[NDArray[np.bool_]]:
    beyond = round(step) * _DAY * np.arange(1, 4)
    reach = np.concatenate([days[0] - beyond[::-1], days, days[-1] + beyond])
    dates = holiday.dates[(holiday.dates >= reach[0]) & (holiday.dates < reach[-1])]
    held = reach.searchsorted(dates, side="right") - 1 - len(beyond)
    offsets = _WEEKS_AROUND if step < 10 and not holiday.alone else (0,)
    return [np.isin(np.arange(len(days) - 1), held + offset) for offset in offsets]


def _of_country(code: str, days: Dates) -> list[_Holiday]:
    """Each holiday on the dates that the law gives it, and then the days off that all share."""
    first, last = days[0].item().year, days[-2].item().year
    years = range((days[0] - 31 * _DAY).item().year, (days[-1] + 31 * _DAY).item().year + 1)
    law = _calendar_of(code, years, observed=True)
    if first < law.start_year or last > law.end_year:
        warn(
            f"The holidays of {code!r} are known only from {law.start_year} to {law.end_year}, "
            "so other years have none. Leave those years out, or list the dates in `holidays`."
        )
    nominal, kept = _by_name(_calendar_of(code, years, observed=False)), _by_name(law)
    swapped = _as_dates(kept.pop(None, ()))
    holidays = []
    for name, dates in kept.items():
        # A holiday that was moved has left its nominal date, and has only the new one.
        stayed = dates & nominal[name]
        in_lieu = {
            day for day in dates - stayed if any(abs(day - own).days <= _NEAR for own in stayed)
        }
        holidays.append(_Holiday(_as_dates(dates - in_lieu), _as_dates(in_lieu)))
    # A day in lieu is taken to act like its holiday, but for a difference that all of them share.
    all_in_lieu = _as_dates(day for holiday in holidays for day in holiday.in_lieu)
    shared = all_in_lieu, swapped, _as_dates(law.weekend_workdays)
    return holidays + [_Holiday(dates, alone=True) for dates in shared]


def _calendar_of(code: str, years: range, *, observed: bool) -> Any:
    package = require("holidays", "holidays", "A country's holidays")
    country, _, region = (part.strip() for part in code.upper().partition("-"))
    try:
        whole = package.country_holidays(country)
    except NotImplementedError:
        raise TwsfError(
            f"No holidays are known for {code!r}. Give `holidays` an ISO country code such as "
            "'US' or 'GB-ENG', or a mapping from each holiday's name to its dates."
        ) from None
    spelled = {name.upper(): name for name in (*whole.subdivisions_aliases, *whole.subdivisions)}
    try:
        # Unless the language is stated, the names follow the machine's locale.
        return package.country_holidays(
            country,
            subdiv=spelled.get(region, region) or None,
            years=years,
            expand=False,
            observed=observed,
            language="en_US",
        )
    except NotImplementedError:
        regions = listed([f"{country}-{name}" for name in whole.subdivisions], 60)
        raise TwsfError(
            f"No holidays are known for {code!r}. Give `holidays` {country!r} alone"
            + (f", or one of {regions}." if regions else ".")
        ) from None


def _by_name(calendar: Any) -> dict[str | None, set[date]]:
    """The dates of each holiday, whatever is added to its name. None has the days off in a swap."""

    def pattern(label: str) -> re.Pattern[str]:
        wording = calendar.tr(getattr(calendar, label, None) or _USUAL_LABEL)
        return re.compile("(.+)".join(map(re.escape, wording.split("%s"))))

    variants = list(map(pattern, _LABELS))
    swap = pattern("substituted_label") if calendar.has_substituted_holidays else None
    found: dict[str | None, set[date]] = defaultdict(set)
    for day in calendar:
        for name in calendar.get_list(day):
            for variant in variants:
                name = match[1] if (match := variant.fullmatch(name)) else name
            found[None if swap and swap.fullmatch(name) else name].add(day)
    return found


def _of_user(holidays: Any) -> list[_Holiday]:
    if not isinstance(holidays, Mapping) or not holidays:
        raise TwsfError(
            "`holidays` must be a country code such as 'US', or map each holiday's name to its "
            f"dates, as in {{'fair': ['2024-05-04', '2025-05-03']}}; it is {holidays!r}."
        )
    return [_Holiday(_parsed(name, dates)) for name, dates in holidays.items()]


def _parsed(name: object, dates: Any) -> Dates:
    try:
        parsed = pd.DatetimeIndex(pd.to_datetime(np.ravel(dates).astype(str), format="ISO8601"))
    except ValueError:
        raise TwsfError(
            f"The dates of the holiday {name!r} must be like '2024-12-25'; they are {dates!r}."
        ) from None
    return parsed.tz_localize(None).to_numpy().astype("M8[D]")


def _as_dates(days: Iterable[Any]) -> Dates:
    return np.array(sorted(days), "M8[D]")
