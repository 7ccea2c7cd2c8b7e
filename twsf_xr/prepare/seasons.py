"""The seasons that a calendar implies."""

import numpy as np

from twsf_xr.models.untreated.common_path import Seasons
from twsf_xr.panel.calendar import Calendar
from twsf_xr.panel.zones import to_wall_clock

_YEAR = 365.2425
_LONGEST_CYCLE = 288
_SAMPLE = 400


def seasons_of(calendar: Calendar) -> Seasons:
    times = calendar.times.to_numpy()
    if times.dtype.kind != "M":
        return Seasons()
    first, second = calendar.extended(1)[:2]
    step = float((second - first) / np.timedelta64(1, "D"))
    if step > 6:
        # Months differ in length, so several are measured.
        step = float(_days(calendar, 13)[-1] / 12) if step < 200 else step
        count = round(_YEAR / step)
        return Seasons((count,) * (count > 1), _YEAR / step * (step < 10), True)
    # Counted, since a calendar may skip nights or weekends.
    days = _days(calendar, _SAMPLE)
    if days[-1] < 7:
        per_day, per_week = round(1 / step), round(7 / step)
    else:
        per_day = int(np.bincount(days.astype(int)).max())
        per_week = int((days < 7 - 1e-6).sum())
    cycles = sorted({count for count in (per_day, per_week) if 1 < count <= _LONGEST_CYCLE})
    return Seasons(tuple(cycles), per_week * _YEAR / 7, True)


def _days(calendar: Calendar, count: int) -> np.ndarray:
    """Of the first periods, since the first. A panel that is cut short gives the same."""
    times = calendar.extended(max(count - len(calendar.times), 0))[:count]
    times = to_wall_clock(times, calendar.zone)
    return (times - times[0]) / np.timedelta64(1, "D")
