"""Times are held as naive UTC; these move them to and from a zone's wall clock."""

from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from twsf_xr.errors import TwsfError


def zone_name(zone: tzinfo) -> str:
    """A name that can be stored as text, and that pandas reads back."""
    for attribute in ("key", "zone", "_filename"):  # zoneinfo, pytz, dateutil
        if name := getattr(zone, attribute, None):
            return str(name).rpartition("zoneinfo/")[2]
    offset = zone.utcoffset(None)
    if offset is None:
        raise TwsfError(f"The time zone {zone} has no name. Use tz_convert with a named zone.")
    minutes = round(offset.total_seconds() / 60)
    sign, (hours, rest) = "-" if minutes < 0 else "+", divmod(abs(minutes), 60)
    return f"UTC{sign}{hours:02}:{rest:02}" if minutes else "UTC"


def to_wall_clock(utc: NDArray[Any], zone: str | None) -> NDArray[Any]:
    if zone is None:
        return utc
    try:
        return pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy()
    except (KeyError, ValueError, TypeError) as error:
        raise TwsfError(
            f"Unknown time zone {zone!r}. Use a name such as 'Europe/Paris' or 'UTC+05:30'."
        ) from error


def to_utc(wall: NDArray[Any], zone: str | None, *, later: bool = False) -> NDArray[Any]:
    """An hour that is skipped moves forward; of one that repeats, take the first or the later."""
    if zone is None:
        return wall
    summer = np.full(len(wall), not later)
    aware = pd.DatetimeIndex(wall).tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")
    return aware.tz_convert(None).to_numpy()


def show_times(values: ArrayLike, zone: str | None) -> list[str]:
    """Write times for people: in ``zone``, and no finer than they need.

    Parameters
    ----------
    values
        Times as a panel holds them. A missing one is shown as empty text.
    zone
        The panel's time zone, if it has one.
    """
    times = np.ravel(values)
    missing = pd.isna(times)
    if times.dtype.kind == "M":
        wall = to_wall_clock(times, zone)
        known = wall[~missing]
        units: tuple[Any, ...] = ("D", "m", "s", "ms", "us", "ns")
        unit = next(u for u in units if (known.astype(f"M8[{u}]") == known).all())
        shown = [text.replace("T", " ") for text in np.datetime_as_string(wall, unit).tolist()]
    else:
        shown = [str(number).removesuffix(".0") for number in times.tolist()]
    return ["" if gone else text for text, gone in zip(shown, missing, strict=True)]
