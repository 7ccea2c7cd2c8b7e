"""Find the regular frequency that some times lie on, with or without gaps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twsf_xr.panel.days import (
    DAY,
    EVERY_DAY,
    RETAIL_QUARTERS,
    WORKING_WEEK,
    DayRule,
    DaysOfMonth,
    Ticks,
    Weekdays,
    day_rules,
    fits,
    retail_years,
    weekday_of,
)
from twsf_xr.panel.zones import to_utc, to_wall_clock

# A pattern of open times is believed if it comes round this often, and this much of it is there.
_LEAST_ROUNDS, _LEAST_FILLED = 2, 0.75
_CHANCE_GAPS = 2


@dataclass(frozen=True)
class Frequency:
    """A regular sequence of times, whose slot 0 is the first time that it was found from."""

    start: int
    step: int
    dtype: np.dtype[Any]
    rule: DayRule | None = None
    """None for steps of one length, which count in the dtype's own unit."""
    time_of_day: Any = None
    zone: str | None = None
    """On whose wall clock the steps are taken."""
    cycle: int = 1
    open: tuple[int, ...] = (0,)
    """The steps of each ``cycle`` that are periods, such as a week's opening hours."""

    def times(self, slots: Ticks) -> NDArray[Any]:
        rounds, which = np.divmod(slots, len(self.open))
        ticks = self.start + self.step * (rounds * self.cycle + np.array(self.open)[which])
        wall = ticks if self.rule is None else self.rule.days(ticks) + self.time_of_day
        return to_utc(wall.astype(self.dtype), self.zone)


Found = tuple[Frequency, Ticks]


def find_frequency(times: NDArray[Any], zone: str | None) -> Found:
    """The frequency that holds these sorted, distinct times with fewest gaps, and their slots.

    Of two that do equally well the calendar's wins: 1 July, 1 August and 1 September are month
    starts, not steps of 31 days. A pattern of closed times wins only if it explains most gaps.
    """
    start, step, slots = _common_step(times.astype(np.int64))
    even = (Frequency(start, step, times.dtype), slots)
    if times.dtype.kind != "M":
        return even
    wall = to_wall_clock(times, zone)
    best = min([*_by_days(times, wall, zone), even], key=_span)
    if _span(best) == len(times) or not np.array_equal(to_utc(wall, zone), times):
        return best
    for found in _patterns(best, wall, zone):
        # Some gaps recur by chance.
        if _span(best) - _span(found) > max(_span(found) - len(times), _CHANCE_GAPS):
            best = found
    return best


def off_calendar(times: NDArray[Any], filled: NDArray[np.bool_], zone: str | None) -> NDArray[Any]:
    """Which times fall on a weekday or at an hour that is otherwise closed.

    Only the times that are ``filled`` with some outcome show what is open.
    """
    off = np.zeros(len(times), bool)
    if times.dtype.kind != "M" or not filled.any():
        return off
    wall = to_wall_clock(times, zone)
    rare, kinds = off.copy(), 1
    for part in (weekday_of(wall), wall - wall.astype("M8[D]")):
        codes = np.unique(part, return_inverse=True)[1]
        counts = np.bincount(codes, filled)
        rare |= counts[codes] <= (counts.max() // 4 if counts.max() >= 3 else -1)
        kinds *= (counts > counts.max() / 4).sum()
    usual = times[filled & ~rare]
    if not rare.any() or kinds < 2 or len(usual) < 0.8 * filled.sum():
        return off
    with_rare, without = (_span(find_frequency(some, zone)) for some in (times, usual))
    closes_gaps = without - len(usual) < (with_rare - filled.sum()) / 2
    return rare if closes_gaps and len(usual) >= _LEAST_FILLED * without else off


def _span(found: Found) -> int:
    return int(found[1][-1]) + 1


def _common_step(ticks: Ticks) -> tuple[int, int, Ticks]:
    elapsed = ticks - ticks[0]
    step = int(np.gcd.reduce(elapsed)) or 1
    return int(ticks[0]), step, elapsed // step


def _by_days(times: NDArray[Any], wall: NDArray[Any], zone: str | None) -> Iterator[Found]:
    days = wall.astype("M8[D]")
    if (days[1:] == days[:-1]).any():
        return
    # The earliest, because a clock change can push a midnight to one o'clock.
    time_of_day = (wall - days).min()
    if not np.array_equal(to_utc(days + time_of_day, zone), times):
        return
    for rule in day_rules(days):
        if fits(rule, days):
            start, step, slots = _common_step(rule.ticks(days))
            if step == 1 or rule == Weekdays() or not isinstance(rule, Weekdays):
                yield Frequency(start, step, times.dtype, rule, time_of_day, zone), slots


def _patterns(plain: Found, wall: NDArray[Any], zone: str | None) -> Iterator[Found]:
    """Calendars with regular holes that might explain the gaps in ``plain``."""
    frequency, steps = plain
    if frequency.rule is None:
        yield from _opening_hours(wall, zone)
    elif isinstance(frequency.rule, DaysOfMonth):
        months = frequency.step == len(frequency.rule.numbers) == 1
        if months and steps[-1] >= 24:
            yield from _recurring(plain, 12, steps % 12)
    elif frequency.rule == Weekdays() and frequency.step == 7 and np.diff(steps).min() >= 4:
        yield from _retail_periods(plain, wall.astype("M8[D]"))


def _opening_hours(wall: NDArray[Any], zone: str | None) -> Iterator[Found]:
    day = int(DAY.astype(np.diff(wall).dtype).astype(np.int64))
    ticks = wall.astype(np.int64)
    step = int(np.gcd.reduce(ticks - ticks[0], initial=day))
    steps, per_day = (ticks - ticks[0]) // step, day // step
    plain = (Frequency(int(ticks[0]), step, wall.dtype, zone=zone), steps)
    hours, first_day = np.unique(steps % per_day), weekday_of(wall[:1])[0]
    week = (hours + per_day * np.arange(7)[:, None]).ravel()
    weekdays = (first_day + (ticks[0] % day + week * step) // day) % 7
    if len(wall) >= _LEAST_ROUNDS * len(hours):
        for days in (EVERY_DAY, WORKING_WEEK):
            yield from _cyclic(plain, 7 * per_day, week[np.array(days)[weekdays]])
    yield from _recurring(plain, 7 * per_day, steps % (7 * per_day))


def _retail_periods(weekly: Found, days: NDArray[Any]) -> Iterator[Found]:
    if len(days) < 4:
        return
    for weeks in RETAIL_QUARTERS:
        yield from _cyclic(weekly, 13, np.cumsum((0, *weeks[:-1])))
    # Nothing tells when a year has 53 weeks until one has.
    for rule in islice((rule for rule in retail_years(days) if fits(rule, days)), 1):
        ticks = rule.ticks(days)
        yield replace(weekly[0], start=int(ticks[0]), step=1, rule=rule), ticks - ticks[0]


def _recurring(plain: Found, cycle: int, seen: Ticks) -> Iterator[Found]:
    if len(seen) >= _LEAST_ROUNDS * len(open_steps := np.unique(seen)):
        yield from _cyclic(plain, cycle, open_steps)


def _cyclic(plain: Found, cycle: int, open_steps: Ticks) -> Iterator[Found]:
    """``plain`` with only these steps of each cycle, if they hold its times and leave few gaps."""
    rounds, within = np.divmod(plain[1], cycle)
    slots = rounds * len(open_steps) + np.searchsorted(open_steps, within)
    if np.isin(within, open_steps).all() and len(slots) >= _LEAST_FILLED * (slots[-1] + 1):
        yield replace(plain[0], cycle=cycle, open=tuple(open_steps.tolist())), slots
