"""Units that date the same period differently, as by its Sunday and by its Monday."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twsf_xr.errors import listed
from twsf_xr.panel.days import DAY
from twsf_xr.panel.frequency import Frequency, find_frequency
from twsf_xr.panel.zones import show_times, to_wall_clock

_LEAST_TIMES = 3
_MOST_UNITS_SEARCHED = 2000


@dataclass(frozen=True)
class Redating:
    """For each of some sorted times, the one by which most units date the same period."""

    given: NDArray[Any]
    meant: NDArray[Any]
    units: pd.Index
    """Those that have dates of their own."""
    fault: str

    def of(self, units: pd.Index, times: NDArray[Any]) -> NDArray[Any]:
        """Other times, such as adoptions, each of one of ``units``, moved in the same way."""
        at = np.minimum(np.searchsorted(self.given, times), len(self.given) - 1)
        return np.where(units.isin(self.units) & (self.given[at] == times), self.meant[at], times)


def redating(
    units: pd.Index,
    times: NDArray[Any],
    owners: NDArray[Any],
    places: NDArray[Any],
    zone: str | None,
) -> Redating | None:
    """From the unit and the place among the sorted ``times`` of each row that has an outcome."""
    if times.dtype.kind != "M" or not len(owners):
        return None
    counts = np.zeros(len(times), np.int64)
    np.add.at(counts, places, 1)
    if counts[counts > 0].min() > len(units) / 2:
        return None
    # The unit with most in common with the others sets the calendar.
    shared = np.zeros(len(units), np.int64)
    np.add.at(shared, owners, counts[places])
    usual = np.unique(places[owners == shared.argmax()])
    frequency, slots = find_frequency(times[usual], zone)
    if len(usual) < max(_LEAST_TIMES, slots[-1] / 2):
        return None
    calendar = _around(frequency, times[usual], times)
    if calendar is None or (off := (counts > 0) & ~np.isin(times, calendar)).sum() < _LEAST_TIMES:
        return None
    slots = np.searchsorted(calendar, times)
    slots[off] = _periods(times[off], calendar, times[usual[[0, -1]]], zone)
    moved = np.unique(owners[off[places]])
    theirs = np.isin(owners, moved)
    cells = np.unique(owners[theirs].astype(np.int64) * len(times) + places[theirs])
    owner, place = np.divmod(cells, len(times))
    steps = np.diff(slots[place])[np.diff(owner) == 0]
    # Otherwise their periods are other ones, and not just dated otherwise.
    if not steps.size or steps.min() <= 0 or (steps == 1).mean() < 0.6:
        return None
    first = off[place].argmax()
    pair = np.array([times[place[first]], calendar[slots[place[first]]]])
    days = pd.DatetimeIndex(to_wall_clock(pair, zone)).day_name()
    own, meant = map(" ".join, zip(days, show_times(pair, zone), strict=True))
    fault = (
        f"Not all units date their periods alike: {listed([units[owner[first]]])} has {own} where "
        f"{listed([units[shared.argmax()]])} has {meant}. {len(moved):,} unit(s) have such dates: "
        f"{listed(units[moved])}."
    )
    return Redating(times, np.where(off, calendar[slots], times), units[moved], fault)


def unshared_times(
    units: pd.Index,
    times: NDArray[Any],
    owners: NDArray[Any],
    places: NDArray[Any],
    zone: str | None,
) -> str | None:
    """Why ``times`` may be irregular, if the units that have the first two have none in common."""
    if times.dtype.kind != "M" or len(times) < 2 * _LEAST_TIMES:
        return None
    pair = [owners[(places == place).argmax()] for place in (0, 1)]
    first, second = (np.unique(places[owners == owner]) for owner in pair)
    if min(len(first), len(second)) < _LEAST_TIMES or np.isin(first, second).any():
        return None
    one, other = show_times(times[:2], zone)
    return (
        f"Not all units date their periods alike: {listed([units[pair[0]]])} has {one} where "
        f"{listed([units[pair[1]]])} has {other}, and they share no time. Give all units the same "
        "dates. If each has its own zone, write its local dates with no zone."
    )


def doubt_of_dates(
    units: pd.Index, times: NDArray[Any], observed: NDArray[Any], zone: str | None
) -> str | None:
    """What to say of an array over (unit, time, ...) whose units date their periods differently."""
    some = slice(None, None, len(units) // _MOST_UNITS_SEARCHED + 1)
    filled = ~np.isnan(observed[some]).all(axis=tuple(range(2, observed.ndim)))
    owners, places = np.nonzero(filled)
    times, ranks = np.unique(times, return_inverse=True)
    if (found := redating(units[some], times, owners, ranks[places], zone)) is None:
        return None
    return (
        f"{found.fault} So the panel is mostly gaps. Give all units the same dates, or let "
        "from_frame line them up."
    )


def _around(frequency: Frequency, usual: NDArray[Any], times: NDArray[Any]) -> NDArray[Any] | None:
    """The calendar of the ``usual`` times, from before all ``times`` to after them."""
    step = np.diff(usual).min()
    before, after = (usual[0] - times[0]) // step + 2, (times[-1] - usual[0]) // step + 3
    return frequency.times(np.arange(-before, after)) if before + after < 20 * len(times) else None


def _periods(
    times: NDArray[Any], calendar: NDArray[Any], ends: NDArray[Any], zone: str | None
) -> NDArray[np.intp]:
    """The slot on ``calendar`` that each of these sorted times stands for."""
    later = np.searchsorted(calendar, times)
    own, wall = to_wall_clock(times, zone), to_wall_clock(calendar, zone)
    since, until = own - wall[later - 1], wall[later] - own
    back = since < until
    step = np.diff(wall).min()
    months = int(np.diff(wall.astype("M8[M]")).min().astype(int))
    if months and (np.diff(wall) != step).any():
        # The same month, quarter or year. Only a zone's few hours leave any doubt.
        periods = np.array([own, wall[later - 1]]).astype("M8[M]").astype(np.int64) // months
        back, groups = periods[0] == periods[1], [until < np.timedelta64(15, "h")]
    else:
        if step == DAY:
            back = own.astype("M8[D]") == wall[later - 1].astype("M8[D]")
        groups = [since == offset for offset in np.unique(since)[:100]]
    # A Sunday may start a week or end it. The usual first and last times can show which.
    for alike in filter(len, map(np.flatnonzero, groups)):
        for way in (0, 1):
            if (calendar[later[alike[[0, -1]]] - way] == ends).all():
                back[alike] = way
    return later - back
