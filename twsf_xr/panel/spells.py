"""The spells for which units are treated: as times, as a coordinate's text, and as positions."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError

NEVER = np.iinfo(np.int64).max // 2


class Spells(NamedTuple):
    """Positions, by unit and then by start. No spell is empty, and no two of a unit touch."""

    unit: NDArray[np.int64]
    start: NDArray[np.int64]
    stop: NDArray[np.int64]
    """The first untreated position after it, or ``NEVER`` if it runs at the panel's end."""

    @classmethod
    def lasting(cls, adopted: NDArray[np.int64]) -> "Spells":
        """One for each adopter, from the position of each unit's adoption."""
        units = np.flatnonzero(adopted != NEVER)
        return cls(units, adopted[units], np.full(len(units), NEVER))

    @classmethod
    def where(cls, treated: NDArray[np.bool_]) -> "Spells":
        """The runs in an array over (unit, time)."""
        units, edges = np.nonzero(np.diff(treated, axis=1, prepend=False, append=False))
        stops = edges[1::2]
        return cls(units[::2], edges[::2], np.where(stops < treated.shape[1], stops, NEVER))

    def first_starts(self, units: int) -> NDArray[np.int64]:
        starts = np.full(units, NEVER)
        np.minimum.at(starts, self.unit, self.start)
        return starts

    def dated(self, times: NDArray[Any]) -> "DatedSpells":
        ends = times[np.minimum(self.stop, len(times)) - 1]
        ends = np.where(self.stop == NEVER, no_times(times, 1), ends)
        return DatedSpells(self.unit, times[self.start].astype(ends.dtype), ends)


class DatedSpells(NamedTuple):
    """Times as a panel holds them, by unit and then by start. They may lie outside the panel."""

    unit: NDArray[np.int64]
    start: NDArray[Any]
    end: NDArray[Any]
    """The last treated time, with NaT or NaN while the spell runs."""

    @classmethod
    def from_text(cls, texts: NDArray[Any], times: NDArray[Any]) -> "DatedSpells":
        """From the ``spells`` coordinate of a panel over ``times``."""
        found = [
            (unit, spell.split("/"))
            for unit, text in enumerate(texts.tolist())
            if isinstance(text, str)
            for spell in text.split()
        ]
        dated = times.dtype.kind == "M"
        try:
            ends = [(start, end or ("NaT" if dated else "nan")) for _, (start, end) in found]
            held = np.array(ends, str).astype("M8" if dated and ends else no_times(times, 0).dtype)
        except ValueError as error:
            raise TwsfError(
                f"The `spells` coordinate does not hold spells in {times.dtype} times: {error}. "
                "Build the panel again with from_array(..., reversals='keep'), or drop it."
            ) from error
        return cls(np.array([unit for unit, _ in found], np.int64), *held.reshape(-1, 2).T)

    def text(self, units: int) -> NDArray[np.object_]:
        """The ``spells`` coordinate: for each unit "first/last first/", or "" if it has none."""
        texts = np.full(units, "", object)
        for unit, start, end in zip(self.unit, _texts(self.start), _texts(self.end), strict=True):
            texts[unit] += f"{' ' * bool(texts[unit])}{start}/{end}"
        return texts

    def positions(self, times: NDArray[Any]) -> Spells:
        """Without those that hold none of ``times``, and with those that touch as one."""
        start = np.searchsorted(times, self.start)
        stop = np.searchsorted(times, self.end, side="right")  # NaT and NaN sort last
        unit, start, stop = (values[start < stop] for values in (self.unit, start, stop))
        opens = np.ones(len(unit), bool)
        opens[1:] = (unit[1:] != unit[:-1]) | (start[1:] > stop[:-1])
        stop = stop[np.roll(opens, -1)]
        return Spells(unit[opens], start[opens], np.where(stop < len(times), stop, NEVER))


def no_times(like: NDArray[Any], count: int) -> NDArray[Any]:
    """NaT, or NaN if the times are numbers."""
    return np.full(count, "NaT", like.dtype) if like.dtype.kind == "M" else np.full(count, np.nan)


def _texts(times: NDArray[Any]) -> list[str]:
    if times.dtype.kind == "M":
        texts = np.datetime_as_string(times, "auto").tolist()
    else:
        texts = [str(time).removesuffix(".0") for time in times.tolist()]
    return ["" if gone else text for text, gone in zip(texts, pd.isna(times), strict=True)]
