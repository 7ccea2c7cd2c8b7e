"""What to call a period: a day, a week, a month or a year where the times show which."""

import numpy as np
import pandas as pd

from twsf_xr.panel.zones import to_wall_clock

UNKNOWN = "period"
_YEARS = 1700, 2200
_MONTHS = {"month": 1, "quarter": 3, "year": 12}


def period_of_times(times: np.ndarray, zone: str | None) -> str:
    """Of a whole calendar."""
    if times.dtype.kind == "M":
        return period_of_steps(times, np.arange(len(times)), zone)
    yearly = times.dtype.kind in "iuf" and len(times) > 1 and (np.diff(times) == 1).all()
    return "year" if yearly and _YEARS[0] <= times[0] and times[-1] <= _YEARS[1] else UNKNOWN


def period_of_steps(times: np.ndarray, steps: np.ndarray, zone: str | None) -> str:
    """The period of which ``times`` lie ``steps`` after the first."""
    if len(times) < 2 or pd.isna(times).any():
        return UNKNOWN
    wall = pd.DatetimeIndex(to_wall_clock(times, zone))
    counts = {
        "minute": (times - times[0]) / np.timedelta64(1, "m"),
        "hour": (times - times[0]) / np.timedelta64(1, "h"),
        "day": (wall - wall[0]) / pd.Timedelta(days=1),
        "week": (wall - wall[0]) / pd.Timedelta(weeks=1),
    }
    days = wall.to_numpy().astype("M8[D]")
    if np.is_busday(days).all():
        counts["working day"] = np.busday_count(days[0], days)
    if (wall.day == wall.day[0]).all() or wall.is_month_end.all():
        months = (days.astype("M8[M]") - days[0].astype("M8[M]")).astype(int)
        counts |= {name: months / length for name, length in _MONTHS.items()}
    return next((name for name, count in counts.items() if (count == steps).all()), UNKNOWN)
