"""Periods written as codes, such as 201004 or 2010.25: read by a format, or told from numbers."""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError
from twsf_xr.panel.frequency import find_frequency
from twsf_xr.panel.labels import label_text
from twsf_xr.panel.weeks import IN_TURN, weeks_in_turn

# Each code's form, its format, and what it is. Of those that fit, the first is named first.
_CODES = [
    (r"(1[89]|2[01])\d\d0?\d", "%Y%h", "half years"),
    (r"(1[89]|2[01])\d\d0?\d", "%Y%q", "quarters"),
    (r"(1[89]|2[01])\d{3,4}", "%Y%m", "months"),
    (r"(1[89]|2[01])\d{4}", "%G%V", "ISO weeks"),
    (r"(1[89]|2[01])\d{4}", "%Y%W", "weeks from the year's first Monday"),
    (r"(1[89]|2[01])\d{5}", "%Y%j", "days of the year"),
    (r"(1[89]|2[01])\d{8}", "%Y%m%d%H", "hours"),
    (r"(1[89]|2[01])\d{10}", "%Y%m%d%H%M", "minutes"),
    (r"\d{4}\.\d", "%Y.%q", "quarters"),
    (r"\d{4}\.\d\d?", "%Y.%m", "months"),
    (r"\d{2,4}", "%y%q", "quarters"),
    (r"\d{1,4}", "%y%m", "months"),
    (r"\d{3,4}", "%y%W", "weeks"),
    (r"\d{3,6}", "%y%m%d", "days"),
    (r"\d{5,6}", "%m%Y", "months"),
    (r"\d{5,6}", "%d%m%y", "days, with the day first"),
    (r"\d{5,6}", "%m%d%y", "days, with the month first"),
    (r"\d{7,8}", "%d%m%Y", "days, with the day first"),
    (r"\d{7,8}", "%m%d%Y", "days, with the month first"),
]
# 1954 to 2064, as spreadsheets count days.
_SERIAL_DATES = (20_000, 60_000)
_LEAST_JUMP, _LEAST_FILLED = 5, 0.6


def by_format(text: str, date_format: str) -> datetime | None:
    """As ``strptime``, with %q for a quarter, %h for a half, and a week for its first day.

    A format that names a field twice is of a range, whose start is read.
    """
    for field in re.finditer(r"%\w", date_format):
        first, last = date_format[: field.start()], date_format[field.start() :]
        if field[0] in first and re.search("%[YyG]", first):
            starts = ((by_format(text[:i], first), text[i:]) for i in range(len(text)))
            return next((start for start, end in starts if start and by_format(end, last)), None)
    pattern = re.sub("%[qh]", "%m", date_format)
    if text.isdecimal() and re.fullmatch("(%[ydm])(%[YymdWUH])+", pattern):
        # A number has lost its leading zeros. A quarter may have had one digit or two.
        width = len(date(2000, 1, 1).strftime(pattern))
        text = text.zfill(width - (date_format.endswith("%q") and len(text) < width))
    if re.search("%[WUV]", pattern) and not re.search("%[aAwud]", pattern):
        text += " 0" if "%U" in pattern else " 1"
        pattern = (pattern.replace("%Y", "%G") if "%V" in pattern else pattern) + " %w"
    with suppress(ValueError, re.error):
        found = datetime.strptime(text, pattern)
        months = 3 if "%q" in date_format else 6 if "%h" in date_format else 1
        return found.replace(month=months * (found.month - 1) + 1)
    return None


def code_texts(labels: list[Any], date_format: str) -> list[str]:
    """As a number, October in the form 2010.10 has lost its zero."""
    if date_format == "%Y.%m":
        labels = [f"{label:.2f}" if isinstance(label, float) else label for label in labels]
    return [label_text(label).strip() for label in labels]


def from_serial(label: Any) -> object:
    with suppress(ValueError, TypeError, OverflowError):
        return datetime(1899, 12, 30) + timedelta(seconds=round(float(label) * 86_400))
    return label


def from_decimal_years(years: NDArray[np.float64]) -> NDArray[Any] | None:
    """The halves, quarters or months that these are the starts or the middles of, if they are."""
    if ((years > 1000) & (years < 3000)).all():
        for shift, per_year in ((0, 12), (0.5, 2), (0.5, 4), (0.5, 12)):
            periods = (years - 1970) * per_year - shift
            # Two decimals are enough to tell.
            if (np.abs(periods - periods.round()) < 0.0051 * per_year).all():
                return (periods.round().astype(int) * (12 // per_year)).astype("M8[M]")
    return None


def refuse_codes(numbers: NDArray[np.float64], what: str, *, typed: bool) -> None:
    """Refuse sorted, distinct numbers that make a better calendar as codes than as they are.

    Numbers that were ``typed`` in a file are refused if they so much as look like dates.
    """
    whole = (np.abs(numbers) < 2**53).all() and (numbers == numbers.round()).all()
    gaps = _gaps(numbers.astype(np.int64)) if whole else np.inf
    readings = {}
    for form, date_format, meaning in _CODES:
        plain = typed and date_format[1] in "YG" and numbers[0] >= 100_000
        if gaps >= _LEAST_JUMP or plain:
            left = _gaps_as_code(numbers, form, date_format)
            if left < gaps / 2 or (plain and left < np.inf):
                readings[f"date_format={date_format!r} if they are {meaning}"] = left
    if min(readings.values(), default=0) and any("weeks" in advice for advice in readings):
        texts = [label_text(number) for number in numbers]
        if all(re.fullmatch(r"\d{4}(?!00)([0-4]\d|5[0-3])", text) for text in texts):
            readings[IN_TURN] = _gaps(np.array(weeks_in_turn(texts, (), what)[0], "M8[s]"))
    if readings:
        best = [advice for advice, left in readings.items() if left == min(readings.values())]
        fault = f"seem to be dates written as codes. Pass {', '.join(best)}"
    elif whole and gaps >= _LEAST_JUMP and _start_again_each_year(numbers):
        fault = (
            "seem to join a year to the number of a period. Number the periods in turn, as 1, 2, "
            "3 and so on. Or pass date_format='%Y%m' if they are months"
        )
    elif typed and _SERIAL_DATES[0] <= numbers[0] <= numbers[-1] <= _SERIAL_DATES[1]:
        fault = (
            "look like a spreadsheet's serial numbers for dates. Pass date_format='excel' if they "
            "are"
        )
    else:
        return
    raise TwsfError(
        f"The times in {what}, from {label_text(numbers[0])} to {label_text(numbers[-1])}, {fault}"
        + (", or date_format='number' if they are plain numbers." if whole else ".")
    )


def _start_again_each_year(numbers: NDArray[np.float64]) -> bool:
    years, periods = np.divmod(numbers, 100)
    return bool(1800 < years[0] < years[-1] < 2200 and periods.min() > 0 and periods.max() <= 53)


def split_years(texts: list[str], *, sure: bool) -> NDArray[np.float64] | None:
    """The years in which 2005/06, 2005-2009 and their like start, unless they may be months."""
    found = [
        re.fullmatch(r"(?:FY ?)?(\d{4}) ?(?:[-‐-―/]|to) ?(\d\d|\d{4})", text) for text in texts
    ]
    spans = [(int(match[1]), int(match[2])) for match in found if match]
    lengths = {(end - start) % 100 for start, end in spans}
    if len(spans) < len(texts) or not (lengths == {1} or _follow_on(spans, lengths)):
        return None
    if sure or any(not 1 <= end <= 12 for _, end in spans):
        return np.array([start for start, _ in spans], float)
    return None


def _follow_on(spans: list[tuple[int, int]], lengths: set[int]) -> bool:
    """Whether these are runs of several years, each as long as the others."""
    in_full = all(end > start for start, end in spans)
    return in_full or (len(lengths) == 1 and len(spans) > 1 and max(lengths) <= 10)


def _gaps(times: NDArray[Any]) -> int:
    return int(find_frequency(times, None)[1][-1]) + 1 - len(times)


def _gaps_as_code(numbers: NDArray[np.float64], form: str, date_format: str) -> float:
    dates = []
    for number in numbers.tolist():
        (text,) = code_texts([number], date_format)
        if not re.fullmatch(form, text) or not (found := by_format(text, date_format)):
            return np.inf
        dates.append(found)
    times = np.unique(np.array(dates, "M8[s]"))
    gaps = _gaps(times)
    if len(times) < _LEAST_FILLED * (len(times) + gaps):
        return np.inf
    # A week that two codes share counts against the reading, as a gap does.
    return gaps + len(dates) - len(times)
