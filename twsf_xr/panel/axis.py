"""Lay time labels out on their regular calendar, with room for the periods that are absent."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError, listed
from twsf_xr.panel.codes import refuse_codes
from twsf_xr.panel.frequency import find_frequency
from twsf_xr.panel.times import TimeStyle, are_weeks, parse_times
from twsf_xr.panel.weeks import warn_of_lost_weeks
from twsf_xr.panel.zones import show_times

_MOST_PERIODS_PER_TIME = 20
_HARMLESS_GAP = 30
_ALLOW_GAPS = "If the gaps are real, pass allow_gaps=True."
_MOST_PERIODS = 10_000_000


def read_times(
    labels: pd.Index, style: TimeStyle, what: str, *, allow_gaps: bool
) -> tuple[NDArray[Any], TimeStyle]:
    """The date or whole number that each label stands for, and how they were written."""
    parsed, style = parse_times(labels, style, what)
    guessed = style.date_format is None
    if guessed and parsed.dtype.kind == "f" and (parsed != parsed.round()).any():
        parsed, style = parse_times(labels, replace(style, decimal_years=True), what)
    if parsed.dtype.kind != "M":
        if style.zone is not None:
            raise TwsfError(f"{what} holds numbers, which have no time zone. Leave timezone out.")
        if guessed and not allow_gaps:
            refuse_codes(np.unique(parsed), what, typed=False)
        return _whole_numbers(parsed, what), style
    if guessed and labels.dtype.kind != "M":
        if _are_split_years(np.unique(parsed)):
            raise TwsfError(
                f"{what} holds {listed(labels, 2)}, which seem to be years that span two calendar "
                "years, and not months. Pass date_format='number' to read each as the year in "
                "which it starts, or date_format='%Y-%m' if they are months."
            )
        if not allow_gaps and are_weeks(texts := labels.astype(str).tolist()):
            warn_of_lost_weeks(texts, what)
    return parsed, style


def time_axis(
    parsed: NDArray[Any], style: TimeStyle, what: str, *, allow_gaps: bool
) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """The regular axis that holds these times, and where each falls on it."""
    times, codes = np.unique(parsed, return_inverse=True)
    frequency, slots = find_frequency(times, style.zone)
    if slots[-1] >= len(times) and not allow_gaps:
        _check_gaps(times, slots, style.zone, what)
    if slots[-1] >= _MOST_PERIODS:
        raise TwsfError(
            f"{what} spans {int(slots[-1]) + 1:,} periods, and the limit is {_MOST_PERIODS:,}. "
            "Sum the data over longer periods first."
        )
    return frequency.times(np.arange(slots[-1] + 1)), slots[codes]


def _whole_numbers(numbers: NDArray[np.float64], what: str) -> NDArray[np.int64]:
    broken = ~(np.abs(numbers) < 2**53) | (numbers != numbers.round())
    if broken.any():
        raise TwsfError(
            f"Times must be dates or whole numbers of up to 15 digits, but {what} holds "
            f"{listed(numbers[broken], 3)}. Number the periods, or pass date_format."
        )
    return numbers.astype(np.int64)


def _check_gaps(times: NDArray[Any], slots: NDArray[np.int64], zone: str | None, what: str) -> None:
    """Refuse gaps that look like a mistake in the labels rather than like absent periods."""
    steps, periods = np.diff(slots), int(slots[-1]) + 1

    def across(step: np.intp) -> str:
        return "from {} to {}".format(*show_times(times[step : step + 2], zone))

    widest = steps.argmax()
    cut_off = min(int(widest) + 1, len(steps) - int(widest))
    if steps[widest] > max(periods / 2, _HARMLESS_GAP) and cut_off <= max(len(times) / 4, 1):
        raise TwsfError(
            f"{what} jumps {across(widest)}, which leaves {periods - len(times):,} of "
            f"{periods:,} periods empty. Is a time mistyped? Correct or remove it. {_ALLOW_GAPS}"
        )
    lengths, counts = np.unique(steps, return_counts=True)
    usual = lengths[counts.argmax()]
    if usual > 1:
        odd = (steps % usual != 0).argmax()
        raise TwsfError(
            f"{what} is on no regular calendar: the step {across(odd)} does not fit the usual "
            f"one, as {across((steps == usual).argmax())}. Correct that time, or round the times "
            f"to a period such as the day. {_ALLOW_GAPS}"
        )
    if periods > _MOST_PERIODS_PER_TIME * len(times):
        raise TwsfError(
            f"{what} fills only {len(times):,} of the {periods:,} periods that it spans; the "
            f"widest gap is {across(widest)}. Sum the data over longer periods. {_ALLOW_GAPS}"
        )


def _are_split_years(times: NDArray[Any]) -> bool:
    """Whether these were 2005-06, 2006-07 and so on."""
    if times.dtype.kind != "M" or len(times) < 2:
        return False
    years, months = np.divmod(times.astype("M8[M]").astype(int), 12)
    return bool((np.diff(years) > 0).all() and ((1970 + years) % 100 == months).all())
