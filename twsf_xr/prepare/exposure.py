"""When each unit is touched by the policy: in a spell, just after one, or through a neighbour."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import narwhals
import numpy as np
from scipy.sparse import csr_array

from twsf_xr.errors import InfeasibleError, TwsfError, listed
from twsf_xr.numerics.arrays import Bools, Ints
from twsf_xr.panel.layout import NEVER, Layout, Spells
from twsf_xr.prepare.selection import as_index, is_many, unit_positions

# The washout may be what an error comes from if it bars more than this share of the units.
_MUCH = 0.25


@dataclass(frozen=True)
class Exposure:
    """As it was known at one origin, from labels alone."""

    spells: Spells
    washout: int
    graph: Any
    """A sparse (unit, unit) array of who can affect whom, or None."""
    count: int

    @classmethod
    def at(cls, layout: Layout, origin: int, washout: int, graph: Any) -> "Exposure":
        unit, start, stop = select_spells(layout.spells, layout.spells.start <= origin)
        spells = Spells(unit, start, np.where(stop > origin, NEVER, stop))
        return cls(spells, washout, graph, len(layout.units))

    @cached_property
    def lingering(self) -> Spells:
        """Each spell with its washout."""
        return self.spells._replace(stop=np.minimum(self.spells.stop + self.washout, NEVER))

    @cached_property
    def reached(self) -> Spells:
        """The same, as each neighbour meets them."""
        return self.through_neighbours(self.lingering)

    @cached_property
    def touched(self) -> Spells:
        """The spans in which a unit is no control. They may overlap."""
        return joined(self.lingering, self.reached)

    @cached_property
    def first_touched(self) -> Ints:
        return self.touched.first_starts(self.count)

    def clean_at(self, time: int) -> Bools:
        unit, start, stop = self.touched
        return np.bincount(unit[(start <= time) & (time < stop)], minlength=self.count) == 0

    def require_a_control(self, allowed: Ints | Bools, times: Ints) -> None:
        """Refuse a graph that bars all the ``allowed`` units at every one of these times."""
        if self.graph is None or self.any_clean(allowed, times):
            return
        if not replace(self, graph=None).any_clean(allowed, times):
            return  # The graph is not to blame.
        raise InfeasibleError(
            "`neighbours` leaves no control: every untreated unit is a neighbour of an adopter. "
            "Keep only the pairs that are close enough to matter, or add units from further away."
            + self.washout_advice(int(times.max()))
        )

    def washout_advice(self, time: int, units: Ints | Bools | slice = slice(None)) -> str:
        """A sentence to end an error with, if the washout bars much of these units at that time."""
        if not self.washout or (self.spells.stop > time).all():
            return ""
        free = replace(self, washout=0).clean_at(time)[units].sum()
        if (barred := free - self.clean_at(time)[units].sum()) <= _MUCH * free:
            return ""
        return (
            f" A `washout` of {self.washout:,} periods after each spell bars {barred:,} of the "
            f"{free:,} untreated units. Lower it if the effect fades sooner."
        )

    def any_clean(self, allowed: Ints | Bools, times: Ints) -> bool:
        return any(self.clean_at(at)[allowed].any() for at in np.unique(times))

    def through_neighbours(self, spells: Spells) -> Spells:
        """Each spell, once for every neighbour of its unit."""
        if self.graph is None:
            return select_spells(spells, slice(0))
        which, neighbour = self.graph[spells.unit].nonzero()
        return Spells(neighbour.astype(int), spells.start[which], spells.stop[which])


def select_spells(spells: Spells, which: Any) -> Spells:
    return Spells(*(column[which] for column in spells))


def joined(first: Spells, second: Spells) -> Spells:
    both = Spells(*map(np.concatenate, zip(first, second, strict=True)))
    return select_spells(both, np.argsort(both.unit, kind="stable"))


def spells_of(spells: Spells, units: Ints) -> Spells:
    """Those of these units, with each unit renumbered as its place among them."""
    if not spells.unit.size:
        return spells
    order = np.argsort(units, kind="stable")
    place = units.searchsorted(spells.unit, sorter=order)
    inside = np.append(units[order], -1)[place] == spells.unit
    return select_spells(spells, inside)._replace(unit=order[place[inside]])


def covered(spells: Spells, count: int, end: int) -> Bools:
    """(unit, time): whether any of the spells holds that cell."""
    edges = np.zeros((count, end + 1), np.int32)
    np.add.at(edges, (spells.unit, np.minimum(spells.start, end)), 1)
    np.add.at(edges, (spells.unit, np.minimum(spells.stop, end)), -1)
    return edges.cumsum(axis=1, dtype=np.int32)[:, :end] > 0


def describe_exposure(given: Any, layout: Layout, exposure: Exposure) -> dict[str, Any]:
    """As attributes of a result."""
    attrs = {"washout": exposure.washout} if layout.has_ends else {}
    if given.neighbours is not None:
        attrs["neighbour_pairs"] = exposure.graph.nnz // 2
    return attrs


def washout_of(washout: object, horizon: int) -> int:
    if washout is None:
        return horizon
    if isinstance(washout, bool) or not isinstance(washout, Integral) or int(washout) < 0:
        raise TwsfError(f"`washout` must be a whole number of periods from 0 up, not {washout!r}.")
    return min(int(washout), NEVER // 2)


def graph_of(layout: Layout, neighbours: Any) -> Any:
    """From a mapping or a table of pairs. It goes both ways."""
    if neighbours is None:
        return None
    first, second = (
        unit_positions(layout, labels, "neighbours", unique=False) if labels else np.zeros(0, int)
        for labels in _pairs(neighbours)
    )
    if (alone := first[first == second]).size:
        raise TwsfError(
            f"`neighbours` pairs {listed(layout.units[alone])} with itself. Leave that pair out."
        )
    ends, count = (np.append(first, second), np.append(second, first)), len(layout.units)
    return csr_array((np.ones(len(ends[0]), bool), ends), (count, count))


def _pairs(given: Any) -> tuple[list[Any], list[Any]]:
    rows: Any = None
    if isinstance(given, Mapping) or (hasattr(given, "items") and getattr(given, "ndim", 0) == 1):
        rows = [(unit, other) for unit, others in given.items() for other in as_index(others)]
    elif narwhals.dependencies.is_into_dataframe(given):
        rows = narwhals.from_native(given).rows()
    elif is_many(given):
        rows = list(given)
    if rows is None or not all(is_many(row) and len(row) == 2 for row in rows):
        raise TwsfError(
            "`neighbours` must map a unit to the units that it can affect, such as "
            "{'Bath': ['Bristol']}, or be a table with two columns and a pair of units in each row."
        )
    return [first for first, _ in rows], [second for _, second in rows]
