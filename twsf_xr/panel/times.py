"""Turn time labels of any type into numbers, or into dates as a panel holds them."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError, listed
from twsf_xr.panel.codes import by_format, code_texts, from_decimal_years, from_serial, split_years
from twsf_xr.panel.labels import label_text
from twsf_xr.panel.ranges import Range, range_of, ranges_of
from twsf_xr.panel.spellings import in_iso, shape_of, year_and_week
from twsf_xr.panel.weeks import Years, check_distinct_weeks, check_iso_weeks, weeks_in_turn
from twsf_xr.panel.zones import to_utc, to_wall_clock, zone_name

_OFFSET = r"T[\d:.]+(Z|[+-][\d:]+)$"
_NUMBERED = re.compile(r"(?!jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)([^\W\d]+ ?)(\d+)")


@dataclass(frozen=True)
class TimeStyle:
    """How times are written, as far as that is known."""

    date_format: str | None = None
    dayfirst: bool | None = None
    zone: str | None = None
    decimal_years: bool = False
    week_years: Years = ()
    ranges: bool = True
    """Whether a range of dates may stand for the period that it covers."""


def parse_times(labels: pd.Index, style: TimeStyle, what: str) -> tuple[NDArray[Any], TimeStyle]:
    """Parse labels, none of them missing, and add to ``style`` what they show of it."""
    to_wall_clock(np.array([], "M8[s]"), style.zone)  # refuses an unknown zone
    labels = pd.Index(np.asarray(labels)) if isinstance(labels, pd.CategoricalIndex) else labels
    if labels.dtype == object:
        labels = pd.Index(labels.tolist(), tupleize_cols=False)
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if isinstance(labels, pd.IntervalIndex):
        labels = labels.left
    if labels.dtype.kind == "M":
        return _held(pd.DatetimeIndex(labels), replace(style, ranges=False), what)
    if style.date_format == "excel":
        labels = pd.Index([from_serial(label) for label in labels], dtype=object)
    if labels.dtype.kind in "iuf" and style.date_format is None:
        return _from_numbers(np.asarray(labels.to_numpy(float)), style, what)
    texts = code_texts(labels.tolist(), style.date_format or "")
    if style.date_format == "weeks":
        iso, years = weeks_in_turn(texts, style.week_years, what)
        return _from_iso(iso, texts, replace(style, week_years=years), what)
    own = None if style.date_format in (None, "excel", "number") else style.date_format
    ranges = ranges_of(texts, own) if style.ranges else []
    if any(ranges):
        whole = [found or Range(text, text) for found, text in zip(ranges, texts, strict=True)]
        return _starts(whole, texts, style, what)
    style = replace(style, ranges=False)
    if own:
        iso = _by_format(labels, texts, own, what)
        return _from_iso(iso, texts, style, what)
    if (numbers := as_numbers(texts)) is not None:
        return _from_numbers(numbers, style, what)
    if (years_begun := split_years(texts, sure=style.date_format == "number")) is not None:
        return years_begun, replace(style, date_format="number")
    if are_weeks(texts):
        check_iso_weeks(texts, what)
    iso, dayfirst = in_iso(texts, style.dayfirst, what)
    return _from_iso(iso, texts, replace(style, dayfirst=dayfirst), what)


def _starts(
    ranges: list[Range], texts: list[str], style: TimeStyle, what: str
) -> tuple[NDArray[Any], TimeStyle]:
    """Both ends are read, since either may show whether the day comes first."""
    starts, ends, borrowed = zip(*ranges, strict=True)
    times, style = parse_times(pd.Index(starts + ends), replace(style, ranges=False), what)
    first, last = times.reshape(2, -1).copy()
    if (early := np.array(borrowed) & (first > last)).any():  # 30 Dec - 5 Jan 2014
        first[early] = pd.DatetimeIndex(first[early]) - pd.DateOffset(years=1)
    if (backward := first > last).any():
        raise TwsfError(
            f"{texts[backward.argmax()]!r} in {what} ends before it starts. Correct it."
        )
    return first, replace(style, ranges=True)


def are_weeks(texts: list[str]) -> bool:
    return "w" in shape_of(texts[0])


def as_numbers(texts: list[str]) -> NDArray[np.float64] | None:
    """Plain numbers, or numbers after one word, as in "week 12"."""
    # Python would read 2010_01 as a number.
    plain = [re.sub(r"^(\d{4}),(?=\d+$)", r"\1.", text).replace("_", " ") for text in texts]
    with suppress(ValueError):
        return np.array(plain, object).astype(float)
    found = [match for text in texts if (match := _NUMBERED.fullmatch(text.lower()))]
    if len(found) == len(texts) and len({match[1] for match in found}) == 1:
        return np.array([float(match[2]) for match in found])
    return None


def _from_numbers(
    numbers: NDArray[np.float64], style: TimeStyle, what: str
) -> tuple[NDArray[Any], TimeStyle]:
    if style.date_format is not None:
        return numbers, style
    if style.decimal_years and (months := from_decimal_years(numbers)) is not None:
        iso = np.datetime_as_string(months, "D").tolist()
        return _from_iso(iso, iso, style, what)
    if ((numbers > 1800_00_00) & (numbers < 2200_00_00)).all():
        texts = [label_text(number) for number in numbers.tolist()]
        dates = pd.to_datetime(texts, format="%Y%m%d", errors="coerce")
        if dates.notna().mean() > 0.9:
            return _from_iso(dates.strftime("%Y-%m-%d").tolist(), texts, style, what)
    return numbers, style


def _by_format(labels: pd.Index, texts: list[str], date_format: str, what: str) -> list[str]:
    def read(label: object, text: str) -> str:
        if found := label if isinstance(label, datetime) else by_format(text, date_format):
            return found.isoformat()
        with suppress(ValueError):  # the format may be meant for the other of time and adoption
            if re.match(r"\d{4}-\d\d-\d\d", text):
                return datetime.fromisoformat(text).isoformat()
        if "%V" in date_format:
            check_iso_weeks([text], what)
        raise TwsfError(
            f"{text!r} in {what} does not match date_format={date_format!r}. Correct either."
        )

    iso = [read(label, text) for label, text in zip(labels, texts, strict=True)]
    if re.search("%[WUV]", date_format):
        check_distinct_weeks(texts, iso, what)
    return iso


def _from_iso(
    iso: list[str], texts: list[str], style: TimeStyle, what: str
) -> tuple[NDArray[Any], TimeStyle]:
    written = pd.Series(iso, dtype=object)
    utc = pd.DatetimeIndex(pd.to_datetime(written, format="ISO8601", errors="coerce", utc=True))
    if utc.hasnans:
        unread = [text for text, gone in zip(texts, utc.isna(), strict=True) if gone]
        # Among numbers, blame the stray word rather than the numbers.
        unread = [text for text in unread if not text.isdecimal()] or unread
        if far := [text for text in written[utc.isna()] if re.match(r"\d{4}-\d\d-\d\dT00", text)]:
            raise TwsfError(
                f"{far[0][:10]} in {what} is too far off for pandas to hold. Is it mistyped? "
                "Correct or remove it."
            )
        raise TwsfError(
            f"Cannot read {listed(unread, 3)} in {what} as a time. "
            + _advice(unread[0], texts, style)
        )
    offsets = written.str.extract(_OFFSET, expand=False)
    zoned = offsets.notna().to_numpy()
    if not zoned.any():
        return _held(utc.tz_localize(None), style, what)
    if not zoned.all():
        if style.zone is None:
            raise TwsfError(
                f"Some times in {what} have a zone ({texts[zoned.argmax()]!r}) and some have none "
                f"({texts[zoned.argmin()]!r}). Pass timezone, such as 'Europe/Paris'."
            )
        times = utc.tz_localize(None).to_numpy(copy=True)
        times[~zoned] = _held(pd.DatetimeIndex(times[~zoned]), style, what)[0]
        return times, style
    if offsets.nunique() == 1:
        return _held(utc.tz_convert(pd.Timestamp(iso[0]).tz), style, what)
    if style.zone is None and len({text[11:16] for text in iso}) == 1:
        raise TwsfError(
            f"The offsets in {what} change ({listed(offsets.unique())}), and do not say which "
            "zone's days these are. Pass timezone, such as 'Europe/Paris'."
        )
    return _held(utc, style, what)


def _advice(unread: str, texts: list[str], style: TimeStyle) -> str:
    if range_of(unread):
        return "For a spell, give its start and end apart, and pass reversals='keep'."
    if style.dayfirst is not None and in_iso([unread], not style.dayfirst, "")[0][0]:
        first = "month" if style.dayfirst else "day"
        return f"If all dates have the {first} first, pass dayfirst={not style.dayfirst}."
    numbered = [found for text in texts if (found := year_and_week(text))]
    if len(numbered) == len(texts) and 13 < max(week for _, week in numbered) <= 53:
        return "Pass date_format='%G-%V' for ISO weeks, or date_format='weeks'."
    if shape_of(unread) == "Mn":
        return "If it is a day, add its year. If a month, pass date_format, such as '%b-%y'."
    if shape_of(unread) or not re.search(r"\d", unread):
        return "Correct or remove it."
    english = " Months must be named in English." * bool(re.search(r"[^\W\d]{3}", unread))
    return f"Correct or remove it, or pass its form as date_format, such as '%d/%m/%Y'.{english}"


def _held(dates: pd.DatetimeIndex, style: TimeStyle, what: str) -> tuple[NDArray[Any], TimeStyle]:
    if dates.tz is not None:
        zone = style.zone or zone_name(dates.tz)
        return dates.tz_convert(None).to_numpy(), replace(style, zone=zone)
    wall = dates.to_numpy()
    utc = to_utc(wall, style.zone)
    unclear = (utc != to_utc(wall, style.zone, later=True)) | (
        to_wall_clock(utc, style.zone) != wall
    )
    # A bare date means the start of that day, whatever the clocks did at midnight.
    unclear &= wall != wall.astype("M8[D]")
    if unclear.any():
        raise TwsfError(
            f"{dates[unclear][0]} in {what} is skipped or repeated by a clock change in "
            f"{style.zone}. Write the times with their offsets, or in UTC."
        )
    return utc, style
