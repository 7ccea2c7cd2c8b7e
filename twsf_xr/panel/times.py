"""Turn time labels of any type into numbers, or into dates as a panel holds them."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError, listed
from twsf_xr.panel.labels import label_text
from twsf_xr.panel.spellings import in_iso
from twsf_xr.panel.zones import to_utc, to_wall_clock, zone_name

_OFFSET = r"T[\d:.]+(Z|[+-][\d:]+)$"
NUMBERED = re.compile(r"(?!jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)([^\W\d]+ ?)(\d+)")


@dataclass(frozen=True)
class TimeStyle:
    """How times are written, as far as that is known."""

    date_format: str | None = None
    dayfirst: bool | None = None
    zone: str | None = None


def parse_times(labels: pd.Index, style: TimeStyle, what: str) -> tuple[NDArray[Any], TimeStyle]:
    """Parse labels, none of them missing, and add to ``style`` what they show of it."""
    to_wall_clock(np.array([], "M8[s]"), style.zone)  # refuses an unknown zone
    labels = pd.Index(np.asarray(labels)) if isinstance(labels, pd.CategoricalIndex) else labels
    if labels.dtype == object:
        labels = pd.Index(labels.tolist(), tupleize_cols=False)
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if labels.dtype.kind == "M":
        return _held(pd.DatetimeIndex(labels), style, what)
    if style.date_format == "excel":
        labels = pd.Index([_from_serial(label) for label in labels], dtype=object)
    if labels.dtype.kind in "iuf" and style.date_format is None:
        return _from_numbers(np.asarray(labels.to_numpy(float)), style, what)
    texts = [label_text(label).strip() for label in labels]
    if style.date_format not in (None, "excel", "number"):
        return _from_iso(
            _by_format(labels, texts, str(style.date_format), what), texts, style, what
        )
    if (numbers := _as_numbers(texts)) is not None:
        return _from_numbers(numbers, style, what)
    iso, dayfirst = in_iso(texts, style.dayfirst, what)
    return _from_iso(iso, texts, replace(style, dayfirst=dayfirst), what)


def _from_serial(label: Any) -> object:
    with suppress(ValueError, TypeError, OverflowError):
        return datetime(1899, 12, 30) + timedelta(seconds=round(float(label) * 86_400))
    return label


def _as_numbers(texts: list[str]) -> NDArray[np.float64] | None:
    """Plain numbers, or numbers after one word, as in "week 12"."""
    with suppress(ValueError):
        return np.array(texts, object).astype(float)
    found = [match for text in texts if (match := NUMBERED.fullmatch(text.lower()))]
    if len(found) == len(texts) and len({match[1] for match in found}) == 1:
        return np.array([float(match[2]) for match in found])
    return None


def _from_numbers(
    numbers: NDArray[np.float64], style: TimeStyle, what: str
) -> tuple[NDArray[Any], TimeStyle]:
    if style.date_format is None and ((numbers > 1800_00_00) & (numbers < 2200_00_00)).all():
        texts = [label_text(number) for number in numbers.tolist()]
        dates = pd.to_datetime(texts, format="%Y%m%d", errors="coerce")
        if dates.notna().mean() > 0.9:
            return _from_iso(dates.strftime("%Y-%m-%d").tolist(), texts, style, what)
    return numbers, style


def _by_format(labels: pd.Index, texts: list[str], date_format: str, what: str) -> list[str]:
    def read(label: object, text: str) -> str:
        if isinstance(label, datetime):
            return label.isoformat()
        with suppress(ValueError, re.error):
            return datetime.strptime(text, date_format).isoformat()
        with suppress(ValueError):  # the format may be meant for the other of time and adoption
            if re.match(r"\d{4}-\d\d-\d\d", text):
                return datetime.fromisoformat(text).isoformat()
        raise TwsfError(
            f"{text!r} in {what} does not match date_format={date_format!r}. Correct either."
        )

    return [read(label, text) for label, text in zip(labels, texts, strict=True)]


def _from_iso(
    iso: list[str], texts: list[str], style: TimeStyle, what: str
) -> tuple[NDArray[Any], TimeStyle]:
    written = pd.Series(iso, dtype=object)
    utc = pd.DatetimeIndex(pd.to_datetime(written, format="ISO8601", errors="coerce", utc=True))
    if utc.hasnans:
        unread = [text for text, gone in zip(texts, utc.isna(), strict=True) if gone]
        # Among numbers, blame the stray word rather than the numbers.
        unread = [text for text in unread if not text.isdecimal()] or unread
        raise TwsfError(
            f"Cannot read {listed(unread, 3)} in {what} as a time. Correct or remove it, or pass "
            "date_format, such as '%d/%m/%Y'."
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
