"""The rules by which a calendar picks its days: of the week, of the month or of the year."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Ticks = NDArray[np.int64]
DAY = np.timedelta64(1, "D")
EVERY_DAY = (True,) * 7
WORKING_WEEK = (True,) * 5 + (False,) * 2
# The weeks in each period of a retailer's quarter, or of its year.
RETAIL_QUARTERS = ((4, 4, 5), (4, 5, 4), (5, 4, 4))
_RETAIL_YEARS = (*(quarter * 4 for quarter in RETAIL_QUARTERS), (4,) * 13, (13,) * 4)
# Fewer weeks than this cannot tell a weekday that is always closed from a chance gap.
_WEEKS_TO_TRUST_A_CLOSED_DAY = 3


class DayRule(Protocol):
    """Numbers the days that a calendar allows, consecutively."""

    def ticks(self, days: NDArray[Any]) -> Ticks: ...
    def days(self, ticks: Ticks) -> NDArray[Any]: ...


@dataclass(frozen=True)
class Weekdays:
    open: tuple[bool, ...] = EVERY_DAY

    def ticks(self, days: NDArray[Any]) -> Ticks:
        # Counted from a day before any panel's, since counts backwards treat the ends differently.
        return np.asarray(np.busday_count("0001-01-01", days, self.open))

    def days(self, ticks: Ticks) -> NDArray[Any]:
        return np.busday_offset(np.datetime64("0001-01-01"), ticks, "forward", self.open)


@dataclass(frozen=True)
class DaysOfMonth:
    """Some days of each month (31 is the last), moved if need be to one of ``open``."""

    numbers: tuple[int, ...]
    open: tuple[bool, ...] = EVERY_DAY
    roll: Any = "forward"

    def ticks(self, days: NDArray[Any]) -> Ticks:
        first = days.astype("M8[M]").astype(np.int64) * len(self.numbers)
        return first + sum(days > self.days(first + i) for i in range(len(self.numbers)))

    def days(self, ticks: Ticks) -> NDArray[Any]:
        months, which = np.divmod(ticks, len(self.numbers))
        wanted = _first_days(months) + (np.array(self.numbers)[which] - 1) * DAY
        days = np.minimum(wanted, _first_days(months + 1) - DAY)
        return np.busday_offset(days, 0, self.roll, self.open)


@dataclass(frozen=True)
class WeeksOfYear:
    """Periods of whole weeks, in years that start on the first ``open`` day from a fixed date.

    The last period takes what is left of the year, such as a retailer's 53rd week.
    """

    weeks: tuple[int, ...]
    month: int = 0
    day: int = 0
    open: tuple[bool, ...] = EVERY_DAY

    def ticks(self, days: NDArray[Any]) -> Ticks:
        first, last = days[[0, -1]].astype("M8[Y]").astype(np.int64)
        span = np.arange((first - 2) * len(self.weeks), (last + 1) * len(self.weeks))
        return span[0] + np.searchsorted(self.days(span), days)

    def days(self, ticks: Ticks) -> NDArray[Any]:
        years, which = np.divmod(ticks, len(self.weeks))
        dates = _first_days(12 * years + self.month) + self.day * DAY
        starts = np.busday_offset(dates, 0, "forward", self.open)
        return starts + np.cumsum((0, *self.weeks))[which] * 7 * DAY


def _first_days(months: Ticks) -> NDArray[Any]:
    return months.astype("M8[M]").astype("M8[D]")


def weekday_of(times: NDArray[Any]) -> Ticks:
    """From 0 for Monday. The epoch was a Thursday."""
    return (times.astype("M8[D]").astype(np.int64) + 3) % 7


def _weekdays_among(days: NDArray[Any]) -> tuple[bool, ...]:
    return tuple((np.bincount(weekday_of(days), minlength=7) > 0).tolist())


def fits(rule: DayRule, days: NDArray[Any]) -> bool:
    return np.array_equal(rule.days(rule.ticks(days)), days)


def day_rules(days: NDArray[Any]) -> Iterator[DayRule]:
    """Rules that might fit these sorted, distinct days, the likeliest first."""
    if len(days) == 1:
        yield Weekdays()
        return
    numbers = (days - days.astype("M8[M]")).astype(np.int64) + 1
    earliest, latest = int(numbers.min()), int(numbers.max())
    weekdays = _weekdays_among(days)
    shortest = np.diff(days).min().astype(np.int64)
    if shortest >= 28:
        yield DaysOfMonth((31,))
        yield DaysOfMonth((latest,))
    yield Weekdays()
    yield Weekdays(WORKING_WEEK)
    if sum(weekdays) > 1 and _is_weekly_pattern(days, sum(weekdays)):
        yield Weekdays(weekdays)
    if shortest >= 13 and len(days) > 2:
        yield DaysOfMonth((1,), WORKING_WEEK)
        yield DaysOfMonth((31,), WORKING_WEEK, "backward")
        yield from map(DaysOfMonth, [(1, 15), (1, 16), (15, 31)])
        if sum(weekdays) == 1:  # such as the third Friday, or the last
            yield DaysOfMonth(((earliest - 1) // 7 * 7 + 1,), weekdays)
            yield DaysOfMonth((31,), weekdays, "backward")
    if sum(weekdays) > 1 and len(days) > 3:
        yield from map(DaysOfMonth, [(1, 11, 21), (10, 20, 31)] if shortest >= 8 else [])
        yield from (WeeksOfYear((1,) * count) for count in (52, 53))


def retail_years(days: NDArray[Any]) -> Iterator[DayRule]:
    """Years of 52 or 53 weeks that might fit these days, which share a weekday."""
    weekdays = _weekdays_among(days)
    for weeks in _RETAIL_YEARS:
        for early, start in product(range(7), days[: len(weeks)]):
            date = start - early * DAY
            month = date.astype("M8[M]")
            yield WeeksOfYear(
                weeks, int(month.astype(np.int64) % 12), int((date - month) / DAY), weekdays
            )


def _is_weekly_pattern(days: NDArray[Any], open_days: int) -> bool:
    """Whether the weekdays seen recur, rather than one of them being a stray date."""
    weeks = ((days[-1] - days[0]).astype(np.int64) + 8 - open_days) / 7
    return bool(weeks >= _WEEKS_TO_TRUST_A_CLOSED_DAY and len(days) >= 0.75 * open_days * weeks)
