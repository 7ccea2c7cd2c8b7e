"""Splitting targets by the chunks that they are read in, and putting results back in order."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from twsf_xr.engine.job import Job
from twsf_xr.numerics.arrays import Floats, Ints
from twsf_xr.panel.layout import Spells
from twsf_xr.prepare.exposure import select_spells, spells_of
from twsf_xr.prepare.selection import Selection


@dataclass(frozen=True)
class UnitSet:
    """Some units of one chunk, held small, since a graph has one for every chunk."""

    start: int = 0
    stop: int = 0
    members: bytes | None = None
    """One bit for each unit from ``start`` to ``stop``, unless all of them are members."""
    spells: Spells | None = None
    """By place among the members, if any has one."""

    @classmethod
    def of(cls, units: Ints, spells: Spells) -> "UnitSet":
        start, stop, members = int(units[0]), int(units[-1]) + 1, None
        if stop - start > len(units):
            members = np.packbits(np.bincount(units - start).astype(bool)).tobytes()
        spells = spells_of(
            select_spells(spells, slice(*spells.unit.searchsorted([start, stop]))), units
        )
        return cls(start, stop, members, spells if spells.unit.size else None)

    def positions(self) -> Ints:
        if self.members is None:
            return np.arange(self.start, self.stop)
        return self.start + np.flatnonzero(np.unpackbits(np.frombuffer(self.members, np.uint8)))

    def untreated_at(self, origin: int) -> Ints:
        """As positions among the members."""
        untreated = np.ones(len(self.positions()), bool)
        if self.spells is not None:
            unit, start, stop = self.spells
            untreated[unit[(start <= origin) & (origin < stop)]] = False
        return np.flatnonzero(untreated)


@dataclass(frozen=True)
class Chunk:
    """The targets in one chunk, in the panel's order."""

    index: int
    """Its place among the panel's chunks of units."""
    count: int
    units: UnitSet
    own_origin: Ints | None
    launches: Ints | int | None
    membership: tuple[Ints, Ints, Floats] | None
    """Groups, their members as positions in ``units``, and the members' weights."""
    controls: UnitSet
    """The chunk's controls, where the paper's forecast under control needs them."""
    number: int
    """Its place among the chunks that hold such controls, or one past the last."""
    stopping: int | None
    """The arm that the targets are in, if the question is what stopping would do."""
    washout: int

    def targets_at(self, origin: int) -> Ints:
        return self.units.untreated_at(origin) if self.stopping is None else np.arange(self.count)


class Pick(NamedTuple):
    """One chunk of the result: ``rows`` of each of the chunks ``sources``, put in ``order``."""

    sources: list[int]
    rows: list[Ints | slice]
    order: Ints | None


def by_chunk(job: Job, units: Ints, spells: Spells) -> dict[int, UnitSet]:
    return {c: UnitSet.of(units[run], spells) for c, run in job.runner.runs(units).items()}


def split_targets(
    job: Job, chosen: Selection, controls: dict[int, UnitSet], washout: int
) -> tuple[list[Chunk], Ints | None]:
    """The chunks, and where each target as asked for lies in them, unless that is in order."""
    targets, own, launches, order = chosen.targets, chosen.own_origin, chosen.launches, None
    if (targets[1:] < targets[:-1]).any():
        sorting = np.argsort(targets)
        targets, order = targets[sorting], np.argsort(sorting)
        own, launches = (None if each is None else each[sorting] for each in (own, launches))
    membership, chunks = chosen.membership, []
    numbers = {chunk: number for number, chunk in enumerate(controls)}
    for index, run in job.runner.runs(targets).items():
        times = None if launches is None else launches[run]
        chunks.append(
            Chunk(
                index=index,
                count=run.stop - run.start,
                units=UnitSet.of(targets[run], job.layout.spells),
                own_origin=None if own is None else chosen.origins[own[run]],
                launches=int(times[0]) if times is not None and not np.ptp(times) else times,
                membership=None if membership is None else membership.within(run),
                controls=controls.get(index, UnitSet()),
                number=numbers.get(index, len(controls)),
                stopping=chosen.stopping,
                washout=washout,
            )
        )
    return chunks, order


def regrouping(
    chunks: list[Chunk], order: Ints | None, chosen: Selection
) -> tuple[tuple[int, ...], list[Pick] | None]:
    """The result's chunks, which zarr needs to be even, and how to make them from the chunks."""
    if chosen.membership is not None:
        return (len(chosen.membership.names),), None
    sizes = tuple(chunk.count for chunk in chunks)
    if order is None and set(sizes[:-1]) <= {max(sizes)}:
        return sizes, None
    edges, size = np.cumsum((0, *sizes)), max(sizes)
    picks, lengths = [], []
    for start in range(0, edges[-1], size):
        wanted = np.arange(start, min(start + size, edges[-1]))
        held = wanted if order is None else np.sort(wanted := order[wanted])
        runs = {
            i: run for i, run in enumerate(pairwise(held.searchsorted(edges))) if run[0] < run[1]
        }
        rows = [_compact(held[a:b] - edges[source]) for source, (a, b) in runs.items()]
        picks.append(Pick(list(runs), rows, None if order is None else held.searchsorted(wanted)))
        lengths.append(len(held))
    return tuple(lengths), picks


def regroup(pick: Pick, *blocks: dict[str, Any]) -> dict[str, Any]:
    joined = {}
    for name in blocks[0]:
        pieces = [block[name][:, :, rows] for block, rows in zip(blocks, pick.rows, strict=True)]
        whole = np.concatenate(pieces, axis=2)
        joined[name] = whole if pick.order is None else whole.take(pick.order, axis=2)
    return joined


def _compact(rows: Ints) -> Ints | slice:
    return slice(int(rows[0]), int(rows[-1]) + 1) if rows[-1] - rows[0] == len(rows) - 1 else rows
