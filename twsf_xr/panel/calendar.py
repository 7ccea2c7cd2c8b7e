"""A panel's time axis: where a label falls on it, and how it goes on."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError, listed
from twsf_xr.panel.cadence import in_words
from twsf_xr.panel.frequency import Frequency, find_frequency
from twsf_xr.panel.zones import show_times, to_utc, zone_name

__all__ = ["Calendar", "held_times", "show_times"]

_DAY = np.timedelta64(1, "D")
_DAY_OR_MONTH_FIRST = re.compile(r"(0?[1-9]|1[0-2])[-/.](?!0?\1\D)(0?[1-9]|1[0-2])[-/.]\d")


@dataclass(frozen=True, eq=False)
class Calendar:
    """The sorted, regular times of a panel."""

    times: pd.Index
    """As the panel holds them: naive UTC if there is a zone."""
    zone: str | None
    _frequency: Frequency

    @classmethod
    def of(cls, panel: xr.DataArray) -> "Calendar":
        """The calendar of ``panel``, whose times must be sorted, distinct and regular."""
        times, zone = held_times(panel)
        values = times.to_numpy()
        _check_type(values)
        ticks = values.astype(np.int64)
        steps = ticks[1:] - ticks[:-1]
        if steps.size and steps[0] > 0 and (steps == steps[0]).all() and _is_plain(values, zone):
            return cls(times, zone, Frequency(int(ticks[0]), int(steps[0]), values.dtype))
        _check_order(values, zone)
        frequency, slots = find_frequency(values, zone)
        if slots[-1] >= len(values):
            jump = int(np.diff(slots).argmax())
            before, after = show_times(values[jump : jump + 2], zone)
            raise TwsfError(
                f"The times are on no regular calendar: they jump from {before} to {after}. "
                "Put absent periods in as NaN (from_frame and from_array do), or resample."
            )
        return cls(times, zone, frequency)

    @property
    def cadence(self) -> str:
        """How the times follow one another, in words."""
        return in_words(self._frequency)

    def extended(self, n: int) -> NDArray[Any]:
        """The panel's times, followed by the next ``n`` on the same calendar."""
        values = self.times.to_numpy()
        following = self._frequency.times(np.arange(len(values), len(values) + n))
        extended = np.concatenate([values, following])
        if not (following > extended[len(values) - 1 : -1]).all():
            raise TwsfError(
                f"{n} periods after {self.show(-1)} is later than {values.dtype} can hold. "
                "Shorten the horizon, or hold time as datetime64[s] or int64."
            )
        return extended

    def position(self, label: object, what: str = "origin") -> int:
        """Position of the last time at or before ``label``, as the stop of a ``.sel`` slice."""
        return int(self.positions([label], what)[0])

    def positions(self, labels: Iterable[object], what: str = "origin") -> NDArray[np.int64]:
        """``position`` for each of many labels."""
        if not isinstance(labels, pd.Index | pd.Series):
            held = labels.to_numpy() if isinstance(labels, xr.DataArray) else labels
            labels = held if isinstance(held, np.ndarray) else np.fromiter(held, object)
        try:
            codes, distinct = pd.factorize(labels, use_na_sentinel=False)
        except TypeError as error:
            raise TwsfError(f"Each `{what}` must be one time. {self._range()}") from error
        return self._locate(distinct, what)[1][codes] - 1

    def window(self, labels: slice, what: str = "pre") -> tuple[int | None, int | None]:
        """Half-open positions of an inclusive slice of labels. An open end stays None."""
        if not isinstance(labels, slice) or labels.step is not None:
            raise TwsfError(
                f"`{what}` must be slice(first, last) of time labels, with no step, "
                f"not {labels!r}. {self._range()}"
            )
        start = None if labels.start is None else int(self._locate([labels.start], what)[0][0])
        stop = None if labels.stop is None else int(self._locate([labels.stop], what)[1][0])
        if start is not None and stop is not None and start >= stop:
            raise TwsfError(
                f"`{what}` from {labels.start} to {labels.stop} holds no time. {self._range()}"
            )
        return start, stop

    def show(self, position: int) -> str:
        """The time at ``position``, for a message. It may lie past the end."""
        beyond = position + 1 - len(self.times)
        times = self.extended(beyond) if beyond > 0 else self.times.to_numpy()
        return show_times(times[[position]], self.zone)[0]

    def _range(self) -> str:
        return f"The panel runs from {self.show(0)} to {self.show(-1)}."

    def _locate(self, labels: Any, what: str) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """How many times lie before each label, and how many up to its end."""
        times = self.times.to_numpy()
        dated = times.dtype.kind == "M"
        if dated:  # nanoseconds would overflow on a far label
            times = times.astype("M8[us]")
        spans = np.empty((len(labels), 2), times.dtype if dated else float)
        zoned = np.zeros(len(labels), bool)
        for i, label in enumerate(labels):
            span = _date_span(label) if dated else _number_span(label)
            if span is None:
                form = "a date such as '2020-10-31'" if dated else "a number"
                raise TwsfError(f"`{what}` must be {form}, not {listed([label])}. {self._range()}")
            spans[i, 0], spans[i, 1], zoned[i] = span
        first = np.where(zoned, spans[:, 0], to_utc(spans[:, 0], self.zone))
        last = np.where(zoned, spans[:, 1], to_utc(spans[:, 1], self.zone, later=True))
        if zoned.any() and self.zone is None:
            raise TwsfError(
                f"`{what}` has a time zone and the panel has none. Leave the zone out. "
                f"{self._range()}"
            )
        outside = np.flatnonzero((last < times[0]) | (first > times[-1]))
        if outside.size:
            label = list(labels)[outside[0]]
            shown = str(label).removesuffix(" 00:00:00")
            raise TwsfError(f"`{what}` {shown} is out of range. {self._range()}")
        return np.searchsorted(times, first), np.searchsorted(times, last, side="right")


def held_times(array: xr.DataArray) -> tuple[pd.Index, str | None]:
    """The time index of ``array`` with any zone taken off it, and that zone."""
    index = array.xindexes["time"].to_pandas_index()
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        return index, None
    if index.tz is not None:
        return index.tz_convert(None), zone_name(index.tz)
    attrs = array.coords.variables["time"].attrs
    return index, attrs.get("timezone") or array.attrs.get("timezone")


def _check_type(times: NDArray[Any]) -> None:
    if times.dtype.kind not in "Miuf" or not times.size:
        raise TwsfError(
            f"Times must be dates or whole numbers; these are {listed(times, 3) or 'absent'}. "
            "Convert them with pandas.to_datetime, or let from_frame or from_array parse text."
        )
    if pd.isna(times).any():
        raise TwsfError("A time label is missing. Drop that period, or give it its time.")
    if times.dtype.kind == "f" and (broken := np.isinf(times) | (times != times.round())).any():
        raise TwsfError(
            f"Times must be dates or whole numbers, not {listed(times[broken], 3)}. "
            "Use dates, or number the periods."
        )


def _check_order(times: NDArray[Any], zone: str | None) -> None:
    ordered = np.sort(times)
    if (repeated := ordered[1:][ordered[1:] == ordered[:-1]]).size:
        raise TwsfError(
            f"Times repeat: {listed(show_times(repeated, zone))}. Keep one of each, "
            "as panel.drop_duplicates('time') does."
        )
    if (ordered != times).any():
        raise TwsfError("The times are not in ascending order. Use panel.sortby('time').")


def _is_plain(times: NDArray[Any], zone: str | None) -> bool:
    """Whether even steps are sure to stay even, as months and local days are not."""
    if times.dtype.kind != "M":
        return True
    return bool(times[1] - times[0] < (28 * _DAY if zone is None else np.timedelta64(23, "h")))


def _number_span(label: object) -> tuple[float, float, bool] | None:
    if isinstance(label, Real | str) and not isinstance(label, bool):
        with suppress(ValueError):
            number = float(label)
            return None if np.isnan(number) else (number, number, False)
    return None


def _date_span(label: object) -> tuple[np.datetime64, np.datetime64, bool] | None:
    """The first and last instants that a label covers, and whether they are in UTC."""
    if isinstance(label, date) and not isinstance(label, datetime):
        label = label.isoformat()
    if isinstance(label, str):
        label = str(label).strip()
        if _DAY_OR_MONTH_FIRST.match(label):
            return None
        try:
            instant = pd.Timestamp(label)
            label = instant if instant.tz else pd.Period(label)
        except (ValueError, OverflowError):
            return None
    if isinstance(label, pd.Period):
        # Not by start_time, which pandas 2 holds in nanoseconds and so only up to the year 2262.
        first, last = (np.datetime64(label.asfreq("us", end).ordinal, "us") for end in "SE")
        return first, last, False
    if not isinstance(label, datetime | np.datetime64) or pd.isna(label):
        return None
    instant = pd.Timestamp(label)
    return instant.to_datetime64(), instant.to_datetime64(), instant.tz is not None
