"""Find the regular frequency that some times lie on, with or without gaps."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from twsf_xr.panel.zones import to_utc, to_wall_clock

Ticks = NDArray[np.int64]
_WORKING_WEEK = (True,) * 5 + (False,) * 2
# Fewer weeks than this cannot tell a weekday that is always closed from a chance gap.
_WEEKS_TO_TRUST_A_CLOSED_DAY = 3


class _DayRule(Protocol):
    """Numbers the days that a calendar allows, consecutively."""

    def ticks(self, days: NDArray[Any]) -> Ticks: ...
    def days(self, ticks: Ticks) -> NDArray[Any]: ...


@dataclass(frozen=True)
class _Weekdays:
    open: tuple[bool, ...] = (True,) * 7

    def ticks(self, days: NDArray[Any]) -> Ticks:
        # Counted from a day before any panel's, since counts backwards treat the ends differently.
        return np.asarray(np.busday_count("0001-01-01", days, self.open))

    def days(self, ticks: Ticks) -> NDArray[Any]:
        return np.busday_offset(np.datetime64("0001-01-01"), ticks, "forward", self.open)


@dataclass(frozen=True)
class _DaysOfMonth:
    """Some days of each month (31 is the last), moved if need be to one of ``open``."""

    numbers: tuple[int, ...]
    open: tuple[bool, ...] = (True,) * 7
    roll: Any = "forward"

    def ticks(self, days: NDArray[Any]) -> Ticks:
        first = days.astype("M8[M]").astype(np.int64) * len(self.numbers)
        return first + (days > self.days(first))

    def days(self, ticks: Ticks) -> NDArray[Any]:
        count, which = np.divmod(ticks, len(self.numbers))
        months = count.astype("M8[M]")
        wanted = months.astype("M8[D]") + (np.array(self.numbers)[which] - 1)
        days = np.minimum(wanted, (months + 1).astype("M8[D]") - 1)
        return np.busday_offset(days, 0, self.roll, self.open)


@dataclass(frozen=True)
class Frequency:
    """A regular sequence of times, whose slot 0 is the first time that it was found from."""

    start: int
    step: int
    dtype: np.dtype[Any]
    rule: _DayRule | None = None
    """None for steps of one length, which count in the dtype's own unit."""
    time_of_day: Any = None
    zone: str | None = None

    def times(self, slots: Ticks) -> NDArray[Any]:
        ticks = self.start + self.step * slots
        if self.rule is None:
            return ticks.astype(self.dtype)
        wall = (self.rule.days(ticks) + self.time_of_day).astype(self.dtype)
        return to_utc(wall, self.zone)


def find_frequency(times: NDArray[Any], zone: str | None) -> tuple[Frequency, Ticks]:
    """The frequency that holds these sorted, distinct times with fewest gaps, and their slots.

    Of two that do equally well the calendar's wins: 1 July, 1 August and 1 September are month
    starts, not steps of 31 days.
    """
    found = list(_calendar_frequencies(times, zone)) if times.dtype.kind == "M" else []
    start, step, slots = _common_step(times.astype(np.int64))
    found.append((Frequency(start, step, times.dtype), slots))
    return min(found, key=lambda candidate: candidate[1][-1])


def _common_step(ticks: Ticks) -> tuple[int, int, Ticks]:
    elapsed = ticks - ticks[0]
    step = int(np.gcd.reduce(elapsed)) or 1
    return int(ticks[0]), step, elapsed // step


def _calendar_frequencies(
    times: NDArray[Any], zone: str | None
) -> Iterator[tuple[Frequency, Ticks]]:
    wall = to_wall_clock(times, zone)
    days = wall.astype("M8[D]")
    if (days[1:] == days[:-1]).any():
        return
    # The earliest, because a clock change can push a midnight to one o'clock.
    time_of_day = (wall - days).min()
    if not np.array_equal(to_utc(days + time_of_day, zone), times):
        return
    for rule in _day_rules(days):
        ticks = rule.ticks(days)
        if np.array_equal(rule.days(ticks), days):
            start, step, slots = _common_step(ticks)
            if step == 1 or rule == _Weekdays() or not isinstance(rule, _Weekdays):
                yield Frequency(start, step, times.dtype, rule, time_of_day, zone), slots


def _day_rules(days: NDArray[Any]) -> Iterator[_DayRule]:
    """Rules that might fit, the likeliest first."""
    if len(days) == 1:
        yield _Weekdays()
        return
    numbers = (days - days.astype("M8[M]")).astype(np.int64) + 1
    earliest, latest = int(numbers.min()), int(numbers.max())
    # The epoch was a Thursday.
    weekdays = tuple((np.bincount((days.astype(np.int64) + 3) % 7, minlength=7) > 0).tolist())
    shortest = np.diff(days).min().astype(np.int64)
    if shortest >= 28:
        yield _DaysOfMonth((31,))
        yield _DaysOfMonth((latest,))
    yield _Weekdays()
    yield _Weekdays(_WORKING_WEEK)
    if sum(weekdays) > 1 and _is_weekly_pattern(days, sum(weekdays)):
        yield _Weekdays(weekdays)
    if shortest >= 13 and len(days) > 2:
        yield _DaysOfMonth((1,), _WORKING_WEEK)
        yield _DaysOfMonth((31,), _WORKING_WEEK, "backward")
        yield _DaysOfMonth((1, 15))
        yield _DaysOfMonth((1, 16))
        yield _DaysOfMonth((15, 31))
        if sum(weekdays) == 1:  # such as the third Friday, or the last
            yield _DaysOfMonth(((earliest - 1) // 7 * 7 + 1,), weekdays)
            yield _DaysOfMonth((31,), weekdays, "backward")


def _is_weekly_pattern(days: NDArray[Any], open_days: int) -> bool:
    """Whether the weekdays seen recur, rather than one of them being a stray date."""
    weeks = ((days[-1] - days[0]).astype(np.int64) + 8 - open_days) / 7
    return bool(weeks >= _WEEKS_TO_TRUST_A_CLOSED_DAY and len(days) >= 0.75 * open_days * weeks)
