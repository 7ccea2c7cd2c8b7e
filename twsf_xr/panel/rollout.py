"""When each unit adopts and what, from treatment flags or from adoption times."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import islice
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError, listed
from twsf_xr.panel.labels import factorized, label_text, narrow
from twsf_xr.panel.layout import CONTROL
from twsf_xr.panel.limits import MOST_ARMS
from twsf_xr.panel.spells import DatedSpells, Spells, no_times
from twsf_xr.panel.stamps import Redating
from twsf_xr.panel.times import TimeStyle, parse_times
from twsf_xr.panel.zones import show_times, to_utc, to_wall_clock

TREATED = "treated"
UNSTATED = -1
Positions = NDArray[np.signedinteger[Any]]
Reversals = Literal["refuse", "cut", "keep"]

# With the words that spreadsheets in other languages write for FALSE and TRUE.
_NO = "0 false f no n off none control untreated falsch faux falso onwaar nein non nee não"
_YES = "1 true t yes y on x ✓ treated wahr vrai verdadero verdadeiro vero waar ja oui si sí sim"
_STATE_OF_FLAG = dict.fromkeys(_NO.split(), CONTROL) | dict.fromkeys(_YES.split(), TREATED)
_NEVER_WORDS = frozenset({"", "never", "none", "nan", "nat", "inf", "na", "n/a", "null", "-"})
_RUNNING_WORDS = frozenset({"ongoing", "present", "current", "running", "open"})
_FIRST_YEAR = 1000


@dataclass(frozen=True)
class Axes:
    """The labels of a panel that is being built."""

    units: pd.Index
    times: NDArray[Any]
    style: TimeStyle
    redating: Redating | None = None

    def unit(self, position: Any) -> str:
        return f"Unit {listed([self.units[position]])}"

    def redated(self, units: NDArray[Any], times: NDArray[Any]) -> NDArray[Any]:
        """Times of the units at these positions, moved as their outcomes were."""
        return self.redating.of(self.units[units], times) if self.redating else times

    def time(self, position: Any) -> str:
        return show_times(self.times[position], self.style.zone)[0]


@dataclass(frozen=True)
class Rollout:
    adopted: NDArray[Any]
    """Each unit's first treated time, with NaT or NaN for never."""
    arm: Positions
    """Position in ``states`` of what each unit adopts."""
    states: tuple[str, ...] = (CONTROL, TREATED)
    ends: dict[int, int] = field(default_factory=dict)
    """For the position of each unit that leaves its arm, that of the time when it does."""
    spells: DatedSpells | None = None
    """Only if some spell ends."""
    unknown: NDArray[np.bool_] | None = None
    """Over (unit, time), the outcomes whose state is not known, if there are any."""


def no_rollout(axes: Axes) -> Rollout:
    return Rollout(no_times(axes.times, len(axes.units)), np.zeros(len(axes.units), np.intp))


def coded_states(
    values: pd.Series, what: str, *, flags: bool
) -> tuple[NDArray[Any], tuple[str, ...]]:
    """Each value's position among the states that the values name, or ``UNSTATED``."""
    codes, labels = factorized(values, what)
    if flags:
        _check_not_shares(labels, what)
    if len(labels) > 10 * MOST_ARMS:
        raise _not_states(labels, what)
    texts = [label_text(label).strip() for label in labels]
    numbers = pd.to_numeric(pd.Series(texts, dtype=object), errors="coerce").to_numpy(float)
    if flags and ((numbers < 0) | (numbers != numbers.round()) & ~np.isnan(numbers)).any():
        raise TwsfError(
            f"{what} must hold 0/1 flags or the names of arms, not amounts such as "
            f"{listed(labels[(numbers < 0) | (numbers % 1 > 0)], 3)}. Name another column, or "
            "recode it."
        )
    words = [
        text.lower() if np.isnan(number) else label_text(number)
        for text, number in zip(texts, numbers, strict=True)
    ]
    meant = [_STATE_OF_FLAG.get(word) for word in words]
    letters = set(words) & {"t", "x", "y"}
    lettered_arms = len(letters) + (CONTROL in words) > 1
    if flags and not lettered_arms and set(words) <= {*_STATE_OF_FLAG, ""}:
        names = [state or "" for state in meant]
    else:  # among arms, a single letter is an arm's name and no flag
        names = [
            CONTROL if state == CONTROL and word not in ("f", "n") else text
            for text, word, state in zip(texts, words, meant, strict=True)
        ]
    arms = sorted(set(names) - {CONTROL, ""}) or [TREATED]
    if len(arms) > MOST_ARMS:
        raise _not_states(labels, what)
    states = (CONTROL, *arms)
    positions = [states.index(name) if name else UNSTATED for name in names]
    return np.array([*positions, UNSTATED], np.int8)[codes], states


def _check_not_shares(labels: pd.Index, what: str) -> None:
    numbers = pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").dropna().astype(float)
    if numbers.between(0, 1).all() and len(shares := numbers[numbers % 1 > 0]):
        raise TwsfError(
            f"{what} holds shares, such as {shares.iloc[0]:.2g}, but in each period a unit is "
            "either treated or not. Name a column of 0/1 flags, or give first treated times as "
            "`adoption`. To make flags, decide whether a partly treated period counts as treated "
            "(share > 0) or not (share == 1)."
        )


def _not_states(labels: pd.Index, what: str) -> TwsfError:
    return TwsfError(
        f"{what} must hold 0/1 flags or the labels of up to {MOST_ARMS} arms, but it holds "
        f"{len(labels):,} different values: {listed(labels)}. Name another column, or recode it."
    )


def rollout_from_states(
    axes: Axes,
    held: NDArray[np.int8],
    seen: NDArray[np.bool_],
    states: tuple[str, ...],
    what: str,
    reversals: Reversals,
) -> Rollout:
    """From the state of each (unit, time), given where an outcome was ``seen``."""
    unstated = seen & (held == UNSTATED)
    if not (held == 0).any():  # only the treated rows were marked
        held, unstated = np.where(unstated, np.int8(0), held), np.zeros_like(unstated)
    if unstated.any() and reversals != "keep":
        unit, time = np.unravel_index(unstated.argmax(), held.shape)
        raise TwsfError(
            f"{axes.unit(unit)} has an outcome at {axes.time(time)}, but {what} is empty there. "
            "Fill it in, give each unit's first treated time as `adoption`, or pass "
            "reversals='keep' to count such outcomes as missing."
        )
    treated, steps = held > 0, np.arange(held.shape[1])
    adopts, first = treated.any(axis=1), treated.argmax(axis=1)
    arm = np.where(adopts, held[np.arange(len(held)), first], 0).astype(np.intp)
    rollout = Rollout(np.where(adopts, axes.times[first], no_times(axes.times, 1)), arm, states)
    strays = (steps > first[:, None]) & (held != arm[:, None]) & (held >= 0)
    if reversals == "cut":
        leavers = np.flatnonzero(strays.any(axis=1))
        ends = dict(zip(leavers.tolist(), strays[leavers].argmax(axis=1).tolist(), strict=True))
        return replace(rollout, ends=ends)
    if (refused := strays & treated if reversals == "keep" else strays).any():
        unit, time = np.unravel_index(refused.argmax(), held.shape)
        was, now = states[arm[unit]], states[held[unit, time]]
        fault = "leaves treatment" if now == CONTROL else f"changes arm from {was!r} to {now!r}"
        advice = (
            "Pass reversals='keep' to follow units as they switch on and off, or"
            if now == CONTROL
            else "A unit can have only one arm. Pass"
        )
        raise TwsfError(
            f"{axes.unit(unit)} {fault} at {axes.time(time)}, after adopting at "
            f"{axes.time(first[unit])}. {advice} reversals='cut' to keep each such unit up to that "
            f"time. In {what}, untreated is written 0, 'no' or 'control'."
        )
    if strays.any():
        # A state holds until another is known.
        known = np.maximum.accumulate(np.where(held >= 0, steps.astype(np.int32), 0), axis=1)
        spells = Spells.where(np.take_along_axis(treated, known, axis=1))
        rollout = replace(rollout, spells=spells.dated(axes.times))
    return replace(rollout, unknown=unstated) if unstated.any() else rollout


def cut_notice(cut: dict[str, str]) -> str:
    """Report the units that were cut, from each one's label and time."""
    shown = [f"{unit!r} from {time}" for unit, time in islice(cut.items(), 10)]
    rest = f", and {len(cut) - len(shown):,} more" * (len(cut) > len(shown))
    who = "1 unit leaves its" if len(cut) == 1 else f"{len(cut):,} units leave their"
    return f"{who} treatment, so later outcomes are cut: {', '.join(shown)}{rest}."


def rollout_from_times(
    axes: Axes, owners: Positions, values: pd.Series, never: object, reversals: Reversals
) -> Rollout:
    """From times or spells, each belonging to the unit at that position of ``owners``."""
    kinds = values.array.categories if values.dtype == "category" else values
    mixed = pd.api.types.infer_dtype(kinds).startswith("mixed")
    if mixed and any(isinstance(value, tuple | list) for value in kinds):
        return _rollout_from_spells(axes, _spells(axes, owners, values, never), reversals)
    codes, labels = factorized(values, "`adoption`")
    times = _adoption_times(labels, axes, never)
    ranks, distinct = pd.factorize(times)
    shown = [
        text or "never"
        for text in show_times(np.append(distinct, no_times(axes.times, 1)), axes.style.zone)
    ]
    # An empty cell says nothing, so that a time need be written on only one of a unit's rows.
    blank = [isinstance(label, str) and not label.strip() for label in labels]
    ranks = np.where(blank, UNSTATED, np.where(ranks < 0, len(distinct), ranks))
    ranks = narrow(np.append(ranks, UNSTATED))
    chosen = _one_per_unit(axes, owners, ranks[codes], shown, "adoption time")
    adopted = np.append(distinct, no_times(axes.times, 1))[chosen]
    adopted = axes.redated(np.arange(len(adopted)), adopted)
    return Rollout(adopted, (~pd.isna(adopted)).astype(np.intp))


def _rollout_from_spells(axes: Axes, spells: DatedSpells, reversals: Reversals) -> Rollout:
    unit, start, end = spells

    def shown(i: np.intp) -> str:
        first, last = show_times([start[i], end[i]], axes.style.zone)
        return f"from {first} to {last}" if last else f"from {first} on"

    ended = ~pd.isna(end)
    if ended.any() and reversals != "keep":
        raise TwsfError(
            f"{axes.unit(unit[ended.argmax()])} is treated only {shown(ended.argmax())}, by "
            "`adoption`. Pass reversals='keep' to follow units as they switch on and off."
        )
    if (backward := end < start).any():
        raise TwsfError(
            f"{axes.unit(unit[backward.argmax()])} has a spell that ends before it starts: "
            f"{shown(backward.argmax())}. Correct it. The end is the last treated time."
        )
    if (overlap := (unit[1:] == unit[:-1]) & ~(start[1:] > end[:-1])).any():
        i = overlap.argmax()
        raise TwsfError(
            f"{axes.unit(unit[i])} has spells that overlap: {shown(i)}, and {shown(i + 1)}. "
            "Correct them, or write them as one. The end is the last treated time."
        )
    first, stop = np.searchsorted(axes.times, start), np.searchsorted(axes.times, end, "right")
    if (between := (first == stop) & (first > 0) & (first < len(axes.times))).any():
        i = between.argmax()
        raise TwsfError(
            f"{axes.unit(unit[i])} has a spell {shown(i)}, which lies between the times "
            f"{axes.time(first[i] - 1)} and {axes.time(first[i])}. Start it at the time of the "
            "period that it falls in, or remove it."
        )
    adopted = no_times(axes.times, len(axes.units))
    adopters, firsts = np.unique(unit, return_index=True)
    adopted[adopters] = start[firsts]
    arm = (~pd.isna(adopted)).astype(np.intp)
    return Rollout(adopted, arm, spells=spells if ended.any() else None)


def _spells(axes: Axes, owners: Positions, values: pd.Series, never: object) -> DatedSpells:
    """Each value is a time, a (start, end) pair, or a list of pairs."""
    rows = []
    for owner, value in zip(owners.tolist(), values.tolist(), strict=True):
        given = value if isinstance(value, tuple | list) else (value, None)
        for pair in given if all(isinstance(part, tuple | list) for part in given) else [given]:
            if len(pair) != 2:
                raise TwsfError(
                    f"{axes.unit(owner)} has {len(pair)} times together in `adoption`. Give one "
                    "value, a (start, end) pair or a list of pairs. While a spell runs, its end "
                    "is None."
                )
            rows.append((owner, pair[0], None if _word(pair[1]) in _RUNNING_WORDS else pair[1]))
    table = pd.DataFrame(rows, columns=["unit", "start", "end"], dtype=object)
    # Starts and ends are read together, since one may show how the other is written.
    codes, labels = factorized(pd.Series(table[["start", "end"]].to_numpy().ravel()), "`adoption`")
    firsts, none = _adoption_times(labels, axes, never), no_times(axes.times, 1)
    table["unit"] = table["unit"].astype(np.int64)
    table["start"] = np.append(firsts, none)[codes[::2]]
    table["end"] = np.append(_last_times(labels, firsts, axes), none)[codes[1::2]]
    if len(lost := table["unit"][table["start"].isna() & table["end"].notna()]):
        raise TwsfError(
            f"{axes.unit(lost.iloc[0])} has a spell with an end and no start. Give its first "
            f"treated time, or {axes.time(0)} if it was running by then."
        )
    table = table.dropna(subset="start").drop_duplicates().sort_values(["unit", "start"])
    unit, start, end = (table[name].to_numpy() for name in table)
    return DatedSpells(unit, axes.redated(unit, start), axes.redated(unit, end))


def _last_times(labels: pd.Index, firsts: NDArray[Any], axes: Axes) -> NDArray[Any]:
    """As at the stop of a slice, a day or a month stands for all the times in it."""
    if firsts.dtype.kind != "M":
        return firsts
    zone = axes.style.zone
    clock, walls = to_wall_clock(axes.times, zone), to_wall_clock(firsts, zone)
    tick = "D" if (clock == clock.astype("M8[D]")).all() else "s"
    lasts = firsts.copy()
    for i, (label, wall) in enumerate(zip(labels, pd.DatetimeIndex(walls), strict=True)):
        if pd.isna(wall) or isinstance(label, datetime | np.datetime64) or ":" in str(label):
            continue
        period = wall.to_period("D")
        with suppress(ValueError):
            if (named := pd.Period(str(label))).asfreq("D", "S") == period:
                period = named
        last = np.array([period.asfreq(tick, "E").ordinal], f"M8[{tick}]").astype(firsts.dtype)
        lasts[i] = to_utc(last, zone, later=tick == "s")[0]
    return lasts


def with_arms(rollout: Rollout, axes: Axes, owners: Positions, values: pd.Series) -> Rollout:
    """Give each adopter the arm that ``values`` name for it."""
    if rollout.states != (CONTROL, TREATED):
        raise TwsfError("`treatment` names the arms already. Leave `arm` out.")
    codes, states = coded_states(values, "`arm`", flags=False)
    arm = _one_per_unit(axes, owners, np.where(codes > 0, codes, UNSTATED), list(states), "arm")
    adopts = rollout.arm > 0
    if (lacking := adopts & (arm == UNSTATED)).any():
        raise TwsfError(
            f"{axes.unit(lacking.argmax())} adopts, but `arm` gives it no arm. Give every adopter "
            "one, other than 'control'."
        )
    return replace(rollout, arm=np.where(adopts, arm, 0).astype(np.intp), states=states)


def _one_per_unit(
    axes: Axes, owners: Positions, codes: Positions, shown: list[str], noun: str
) -> Positions:
    owners, codes = owners[codes != UNSTATED], codes[codes != UNSTATED]
    chosen = np.full(len(axes.units), UNSTATED, codes.dtype)
    chosen[owners] = codes
    if (clash := chosen[owners] != codes).any():
        unit, code = owners[clash.argmax()], codes[clash.argmax()]
        raise TwsfError(
            f"{axes.unit(unit)} has more than one {noun}: {shown[code]} and "
            f"{shown[chosen[unit]]}. Give each unit one."
        )
    return chosen


def _adoption_times(labels: pd.Index, axes: Axes, never: object) -> NDArray[Any]:
    dated = axes.times.dtype.kind == "M"
    words = np.array([_word(label) for label in labels], object)
    nevers = _NEVER_WORDS | {_word(never)}
    zero = (words == "0") | (words == "0.0")
    if zero.any() and "0" not in nevers and not dated and 0 < axes.times[0] < _FIRST_YEAR:
        raise TwsfError(
            f"An adoption time of 0 is ambiguous when time starts at {axes.time(0)}. If it means "
            f"never, pass never=0; if it means treated throughout, write {axes.time(0)}."
        )
    if dated or axes.times[0] > 0:
        nevers |= {"0", "0.0"}
    adopts = np.array([word not in nevers for word in words], bool)
    times = no_times(axes.times, len(labels))
    if not adopts.any():
        return times
    parsed, style = parse_times(labels[adopts], axes.style, "`adoption`")
    if (parsed.dtype.kind == "M") != dated:
        raise TwsfError(
            f"`adoption` holds {listed(labels[adopts], 3)}, but time runs from {axes.time(0)} to "
            f"{axes.time(-1)}. Give each unit's first treated time in the same form (serial "
            "numbers for dates need date_format='excel'); a column of flags goes in `treatment`."
        )
    if style.zone != axes.style.zone:
        raise TwsfError("`adoption` has a time zone and time has none. Pass timezone, or drop it.")
    if not dated and axes.times[0] >= _FIRST_YEAR and (parsed == 1).all():
        raise TwsfError("`adoption` holds flags rather than times. Pass it as `treatment`.")
    times[adopts] = _in_resolution(parsed, times.dtype) if dated else parsed
    return times


def _word(label: object) -> str:
    return label_text(label).strip().lower().removesuffix(" 00:00:00")


def _in_resolution(dates: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    unit: Any = np.datetime_data(dtype)[0]
    try:
        return pd.DatetimeIndex(dates).ceil(unit).as_unit(unit).to_numpy()
    except (pd.errors.OutOfBoundsDatetime, OverflowError) as error:
        first, last = show_times([dates.min(), dates.max()], None)
        raise TwsfError(
            f"`adoption` runs from {first} to {last}, further than {dtype} can hold. Correct it, "
            "or pass the date that means never as `never`."
        ) from error
