"""From the caller's labels to positions: which targets, at which origins, in which groups."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.errors import TwsfError, listed, suggestion
from twsf_xr.numerics.arrays import Bools, Floats, Ints
from twsf_xr.panel.layout import CONTROL, NEVER, Layout
from twsf_xr.prepare.future import future_positions


@dataclass(frozen=True)
class Membership:
    """The target at position ``members[i]`` is in ``groups[i]``, with ``weights[i]``."""

    names: pd.Index
    groups: Ints
    members: Ints
    weights: Floats

    def within(self, run: slice) -> tuple[Ints, Ints, Floats]:
        """The groups, members and weights in a run of the targets, counted from its start."""
        inside = (self.members >= run.start) & (self.members < run.stop)
        return self.groups[inside], self.members[inside] - run.start, self.weights[inside]


@dataclass(frozen=True)
class Selection:
    origins: Ints
    listed_origins: bool
    """Whether the result has an ``origin`` dimension."""
    targets: Ints
    own_origin: Ints | None = None
    """Each target's position in ``origins``, if each has its own."""
    membership: Membership | None = None
    launches: Ints | None = None
    """Each target's first treated time under a schedule, or ``NEVER``."""
    stopping: int | None = None
    """The arm that the targets are in, if the question is what stopping would do."""


def treated_at(layout: Layout, units: Ints, times: Ints | int) -> Bools:
    """Whether each unit is in a spell, at one time or at its own."""
    if not layout.has_ends:
        return layout.adopted[units] <= times
    (unit, start, stop), span = layout.spells, len(layout.calendar.times)
    latest = (unit * span + start).searchsorted(units * span + times, side="right") - 1
    return (latest >= 0) & (unit[latest] == units) & (stop[latest] > times)


def is_many(value: object) -> bool:
    return (
        isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", 1) > 0
    )


def as_index(labels: Any) -> pd.Index:
    if isinstance(labels, xr.DataArray | np.ndarray):
        labels = np.atleast_1d(np.asarray(labels))
        return pd.Index(labels.astype(object) if labels.dtype.kind in "TU" else labels)
    if isinstance(labels, pd.Index | pd.Series):
        return pd.Index(labels)
    if isinstance(labels, set | frozenset):
        labels = sorted(labels, key=str)
    return pd.Index(list(labels) if is_many(labels) else [labels], tupleize_cols=False)


def unit_positions(layout: Layout, labels: Any, what: str, unique: bool = True) -> Ints:
    """Where each of the labels lies along ``unit``."""
    index = as_index(labels)
    if not len(index):
        raise TwsfError(f"`{what}` is empty. Name at least one unit, or leave it out.")
    if layout.units.dtype.kind in "iu" and index.inferred_type == "string":
        # JSON's keys are always text.
        index = index.astype(int) if index.str.fullmatch(r"-?\d+").all() else index
    try:
        positions = layout.units.get_indexer(index)
    except TypeError:
        raise TwsfError(f"`{what}` must be a flat list of labels, not {listed(index)}.") from None
    if (positions < 0).any():
        raise TwsfError(
            f"`{what}` names units that the panel lacks: {listed(index[positions < 0])}. "
            f"Its {len(layout.units)} units are {listed(layout.units)}."
            + suggestion(index[positions < 0][0], layout.units)
        )
    if unique and index.has_duplicates:
        raise TwsfError(f"`{what}` repeats {listed(index[index.duplicated()])}. Name each once.")
    return positions


def select(layout: Layout, given: Any) -> Selection:
    """The origins, targets, groups and launches that an analysis's arguments name."""
    chosen = _origins_and_targets(layout, given)
    if getattr(given, "schedule", None) is None:
        return chosen
    return replace(chosen, launches=_launches(layout, given.schedule, chosen, given.horizon))


def one_origin(layout: Layout, origin: Any) -> int:
    origin = origin.to_numpy()[()] if isinstance(origin, xr.DataArray) else origin
    return len(layout.calendar.times) - 1 if origin is None else layout.calendar.position(origin)


def _origins_and_targets(layout: Layout, given: Any) -> Selection:
    origin, calendar = given.origin, layout.calendar
    targets = membership = None
    if given.groups is not None:
        if given.targets is not None or isinstance(origin, Mapping | pd.Series):
            raise TwsfError(
                "`groups` names the targets itself, and they launch together. "
                "Leave out `targets`, and give `origin` as one time or a list."
            )
        targets, membership = membership_of(
            layout, given.groups, getattr(given, "aggregate", "total")
        )
    elif given.targets is not None:
        targets = unit_positions(layout, given.targets, "targets")
    if _maps_units(origin, layout):
        return _with_own_origins(layout, origin, targets)

    many = is_many(origin)
    if origin is None:
        origins = np.array([len(calendar.times) - 1])
    else:
        origin = origin.to_numpy()[()] if isinstance(origin, xr.DataArray) else origin
        origins = calendar.positions(origin if many else [origin])
    if not len(origins):
        raise TwsfError("`origin` is empty. Give at least one time, or leave it out.")
    if len(np.unique(origins)) < len(origins):
        twice = calendar.show(int(origins[pd.Index(origins).duplicated()][0]))
        raise TwsfError(f"More than one `origin` falls on {twice}. Give each time once.")
    earliest, units = origins.min(), np.arange(len(layout.units)) if targets is None else targets
    treated = treated_at(layout, units, earliest)
    for later in origins if layout.has_ends else ():
        treated &= treated_at(layout, units, later)
    if (
        targets is not None
        and (arm := _stopping(layout, given, targets, treated, many)) is not None
    ):
        return Selection(origins, many, targets, membership=membership, stopping=arm)
    if targets is not None:
        _refuse_treated(layout, targets[treated], np.broadcast_to(earliest, treated.sum()))
    elif not (targets := np.flatnonzero(~treated)).size:
        raise TwsfError(
            f"Every unit has adopted by {calendar.show(int(earliest))}, so there is no target. "
            "Choose an earlier `origin`."
        )
    return Selection(origins, many, targets, membership=membership)


def _stopping(layout: Layout, given: Any, targets: Ints, treated: Bools, many: bool) -> int | None:
    """The arm that these targets would leave, if they are compared under control with it."""
    reference = getattr(given, "reference", CONTROL)
    leaving = (
        isinstance(given_state := getattr(given, "state", None), str) and given_state == CONTROL
    )
    if not (leaving and treated.any() and reference != CONTROL and reference in layout.states):
        return None
    arm = layout.states.index(reference)
    if (others := targets[~treated | (layout.arm[targets] != arm)]).size:
        raise TwsfError(
            f"The targets {listed(layout.units[others])} are not in state {reference!r} at the "
            "origin, so they cannot stop. Ask about them in a call of their own."
        )
    if many or given.schedule is not None or given.duration is not None:
        raise TwsfError(
            "What stopping would do is foretold from one `origin`, for a stop just after it. "
            "Give a single time, and leave out `schedule` and `duration`."
        )
    return arm


def _maps_units(origin: object, layout: Layout) -> bool:
    if isinstance(origin, pd.Series):  # a plain column of dates is a list
        return not isinstance(origin.index, pd.RangeIndex) or layout.units.dtype.kind in "iu"
    return isinstance(origin, Mapping) or (
        isinstance(origin, xr.DataArray) and "unit" in origin.dims
    )


def _by_unit(times: Any) -> pd.Series:
    if isinstance(times, Mapping):
        return pd.Series(list(times.values()), index=as_index(times.keys()), dtype=object)
    return times.to_series() if isinstance(times, xr.DataArray) else times


def _launches(layout: Layout, schedule: Any, chosen: Selection, horizon: int) -> Ints:
    calendar, launches = layout.calendar, np.full(len(layout.units), NEVER)
    if _maps_units(schedule, layout):
        schedule = _by_unit(schedule)
        units = unit_positions(layout, schedule.index, "schedule")[schedule.notna().to_numpy()]
        launches[units] = future_positions(calendar, schedule.dropna(), horizon)
        # The plan may cover more units than are asked about, but not ones that have adopted.
        _refuse_treated(layout, units, np.broadcast_to(chosen.origins.min(), units.shape))
    elif is_many(schedule):
        raise TwsfError("`schedule` must be one time, or a mapping from each target to its time.")
    else:
        launches[:] = future_positions(calendar, pd.Series([schedule], dtype=object), horizon)
    launches = launches[chosen.targets]
    latest = (
        chosen.origins.max() if chosen.own_origin is None else chosen.origins[chosen.own_origin]
    )
    if (past := np.flatnonzero(launches <= latest)).size:
        origin = int(np.broadcast_to(latest, launches.shape)[past[0]])
        raise TwsfError(
            f"`schedule` has {listed(layout.units[chosen.targets[past]])} adopt in the past: not "
            f"after the origin, {calendar.show(origin)}. Give a time from "
            f"{calendar.show(origin + 1)} on, or use an earlier `origin`."
        )
    return launches


def _with_own_origins(layout: Layout, origin: Any, targets: Ints | None) -> Selection:
    origin = _by_unit(origin)
    named = unit_positions(layout, origin.index, "origin")
    times = layout.calendar.positions(origin)
    if targets is not None:
        where = pd.Index(named).get_indexer(targets)
        if (where < 0).any():
            absent = listed(layout.units[targets[where < 0]])
            raise TwsfError(f"`origin` gives no time for the targets {absent}. Add them to it.")
        named, times = targets, times[where]
    _refuse_treated(layout, named, times)
    origins, own = np.unique(times, return_inverse=True)
    return Selection(origins, False, named, own)


def _refuse_treated(layout: Layout, targets: Ints, origins: Ints) -> None:
    if (treated := np.flatnonzero(treated_at(layout, targets, origins))).size:
        first, show = targets[treated[0]], layout.calendar.show
        raise TwsfError(
            f"The targets {listed(layout.units[targets[treated]])} are already treated: the first "
            f"adopted on {show(int(layout.adopted[first]))}, and its origin is "
            f"{show(int(origins[treated[0]]))}. Leave them out, or use an earlier origin. For "
            "what stopping would do, use effect(state='control', reference='treated')."
        )


def membership_of(layout: Layout, groups: Any, aggregate: str) -> tuple[Ints, Membership]:
    if not isinstance(groups, Mapping) or not groups:
        raise TwsfError(
            "`groups` must map each group's name to its units, or to a mapping from unit to "
            f"weight, such as {{'north': ['a', 'b']}}; it is {groups!r}."
        )
    units, weights = [], []
    for name, members in groups.items():
        weighted = isinstance(members, Mapping | pd.Series)
        units.append(
            unit_positions(layout, members.keys() if weighted else members, f"groups[{name!r}]")
        )
        given = np.ones(len(units[-1]))
        if weighted:
            given = pd.to_numeric(pd.Series(members), errors="coerce").to_numpy(float)
        total = given.sum() if aggregate == "mean" else 1.0
        if not np.isfinite(given).all() or not given.any() or not total:
            raise TwsfError(
                f"The weights of group {name!r} must be finite numbers, not all zero, "
                "and for a mean they must not sum to zero."
            )
        weights.append(given / total)
    targets, members = np.unique(np.concatenate(units), return_inverse=True)
    numbers = np.repeat(np.arange(len(units)), [len(unit) for unit in units])
    return targets, Membership(as_index(groups.keys()), numbers, members, np.concatenate(weights))
