"""A frequency in words."""

import calendar

import numpy as np
import pandas as pd

from twsf_xr.panel.days import EVERY_DAY, WORKING_WEEK, DaysOfMonth, Weekdays, WeeksOfYear
from twsf_xr.panel.frequency import Frequency
from twsf_xr.panel.zones import to_wall_clock

_SECONDS = {"week": 604_800, "day": 86_400, "hour": 3600, "minute": 60, "second": 1}


def in_words(frequency: Frequency) -> str:
    """Such as "every week, on Monday"."""
    rule, step = frequency.rule, frequency.step
    if frequency.dtype.kind != "M":
        return "numbered" if step == 1 else f"numbered in steps of {step:,}"
    slots = np.arange(max(len(frequency.open), 2))
    times = pd.DatetimeIndex(to_wall_clock(frequency.times(slots), frequency.zone))
    if isinstance(rule, WeeksOfYear):
        return f"{_weeks(rule.weeks[:3])}, with the rest of each year in its last period"
    if isinstance(rule, DaysOfMonth):
        if len(rule.numbers) > 1:
            return f"{len(rule.numbers)} times a month"
        if frequency.cycle > 1:
            return f"every month, but only in {', '.join(times.sort_values().strftime('%b'))}"
        return _every(step, {"year": 12, "quarter": 3, "month": 1})
    if isinstance(rule, Weekdays) and rule.open != EVERY_DAY:
        return f"every day {_on(rule.open)}"
    if rule and frequency.cycle > 1:
        return _weeks(tuple(np.diff([*frequency.open, frequency.cycle])))
    length = pd.Timedelta(step, "D" if rule else np.datetime_data(frequency.dtype)[0])
    every = _every(length.total_seconds(), _SECONDS)
    if frequency.cycle > 1:
        days = tuple(day in times.day_of_week for day in range(7))
        hours = f"{every} from {min(times.time):%H:%M} to {max(times.time):%H:%M}"
        return hours if days == EVERY_DAY else f"{hours}, {_on(days)}"
    return f"{every}, on {times[0].day_name()}" if "week" in every else every


def _every(length: float, units: dict[str, int]) -> str:
    name = next((name for name, size in units.items() if length % size == 0), list(units)[-1])
    count = length / units[name]
    return f"every {name}" if count == 1 else f"every {count:g} {name}s"


def _on(days: tuple[bool, ...]) -> str:
    if days == WORKING_WEEK:
        return "from Monday to Friday"
    return "on " + ", ".join(name for name, on in zip(calendar.day_abbr, days, strict=True) if on)


def _weeks(lengths: tuple[int, ...]) -> str:
    if len(set(lengths)) == 1:
        return _every(lengths[0], {"week": 1})
    return f"periods of {'-'.join(map(str, lengths))} weeks"
