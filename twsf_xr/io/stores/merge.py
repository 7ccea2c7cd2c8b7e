"""Drafting the chunks of outcomes that an append or an update touches, and no others."""

import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twsf_xr.io.stores.adoptions import Redated
from twsf_xr.io.stores.change import Change, Positions
from twsf_xr.io.stores.location import side_by_side
from twsf_xr.io.stores.lock import Permit
from twsf_xr.io.stores.reader import Reader
from twsf_xr.io.stores.stored_array import ABSENT, NOTES, Position, StoredArray, corner
from twsf_xr.io.stores.writing import draft_chunk
from twsf_xr.panel.layout import DIMS


@dataclass(frozen=True)
class _Stack:
    """The chunks that differ only in their state, and what the change brings to them."""

    place: dict[str, int]
    """In the grid of chunks."""
    given: NDArray[Any]
    """Over unit, time, state and any further dimensions."""
    rows: Positions
    steps: Positions
    redated: list[Redated]
    """Like ``rows`` and ``steps``, counted from the start of the chunks."""


def draft_outcomes(permit: Permit, reader: Reader, change: Change) -> tuple[StoredArray, bool]:
    """The outcomes after the change, and whether it revises any that were stored."""
    old = reader.manifest.outcomes
    grown = old.having(shape=[change.sizes[dim] for dim in old.dims])
    checksums = np.full(grown.grid, ABSENT, np.uint32)
    checksums[corner(old.grid)] = np.asarray(old.checksums)
    axes = [old.dims.index(dim) for dim in DIMS]

    def draft(stack: _Stack) -> bool:
        positions = _positions(grown, stack.place)
        held = [reader.chunk(old, at)[0] if _is_within(old, at) else None for at in positions]
        chunks = grown.blank((len(positions), *grown.extent(positions[0])))
        for before, after in zip(held, chunks, strict=True):
            if before is not None:
                after[corner(before.shape)] = before
        # A view of them all, in which the axis that stacks them stands for state.
        merged = chunks.swapaxes(0, 1 + old.dims.index("state"))[0]
        _apply(stack, np.moveaxis(merged, axes, range(len(DIMS))))
        revises = False
        for at, before, after in zip(positions, held, chunks, strict=True):
            differs = before is not None and not np.array_equal(
                before, after[corner(before.shape)], equal_nan=True
            )
            same = before is not None and before.shape == after.shape and not differs
            # A chunk that has a file keeps one, so that only moves are left after the commit.
            if not same and (checksums[at] != ABSENT or not np.isnan(after).all()):
                checksums[at] = draft_chunk(permit, grown, at, after)
            revises |= differs
        return revises

    revises = any(side_by_side(draft, _touched(change, old, grown)))
    if revises:
        notes = grown.notes | {"generation": uuid.uuid4().hex}
        grown = grown.having(attributes=grown.metadata["attributes"] | {NOTES: notes})
    return replace(grown, checksums=checksums), revises


def _positions(array: StoredArray, place: dict[str, int]) -> list[Position]:
    states = range(array.grid[array.dims.index("state")])
    return list(product(*(states if dim == "state" else [place[dim]] for dim in array.dims)))


def _is_within(array: StoredArray, position: Position) -> bool:
    return all(i < count for i, count in zip(position, array.grid, strict=True))


def _touched(change: Change, old: StoredArray, grown: StoredArray) -> Iterator[_Stack]:
    """The stacks that get a value, hold a redated unit, or lie at an edge that moves out."""
    length, grid = (dict(zip(old.dims, sizes, strict=True)) for sizes in (old.chunks, grown.grid))
    new = change.outcomes.transpose(*DIMS, ...)
    further = [dim for dim in old.dims if dim not in DIMS]
    order = np.argsort(change.rows)
    unit_bounds = np.searchsorted(change.rows[order], np.arange(grid["unit"] + 1) * length["unit"])
    time_bounds = np.searchsorted(change.steps, np.arange(grid["time"] + 1) * length["time"])
    redated: dict[int, list[Redated]] = {}
    for unit in change.redated:
        redated.setdefault(unit.row // length["unit"], []).append(unit)
    for block in range(grid["unit"]):
        taken = order[unit_bounds[block] : unit_bounds[block + 1]]
        first_row = block * length["unit"]
        values = new.isel(unit=taken).to_numpy() if len(taken) else np.empty((0, *new.shape[1:]))
        for span, *rest in np.ndindex(grid["time"], *(grid[dim] for dim in further)):
            place = dict(zip(["unit", "time", *further], [block, span, *rest], strict=True))
            at = tuple(place.get(dim, 0) for dim in old.dims)
            region = dict(zip(old.dims, grown.region(at), strict=True))
            times, start = slice(*time_bounds[span : span + 2]), region["time"].start
            given = values[:, times, :, *(region[dim] for dim in further)]
            moved = [
                unit._replace(
                    row=unit.row - first_row,
                    start=max(unit.start - start, 0),
                    stop=unit.stop - start,
                )
                for unit in redated.get(block, ())
                if unit.start < region["time"].stop and unit.stop > start
            ]
            grows = _is_within(old, at) and old.extent(at) != grown.extent(at)
            if grows or moved or not np.isnan(given).all():
                rows, steps = change.rows[taken] - first_row, change.steps[times] - start
                yield _Stack(place, given, rows, steps, moved)


def _apply(stack: _Stack, cells: NDArray[Any]) -> None:
    for unit in stack.redated:
        span = cells[unit.row, unit.start : unit.stop]
        source, target = span[:, unit.source], span[:, unit.target]
        vacant = np.isnan(target)  # A simulation may have filled both states.
        target[vacant], source[vacant] = source[vacant], np.nan
    where = np.ix_(stack.rows, stack.steps)
    held = cells[where]
    cells[where] = np.where(np.isnan(stack.given) | (stack.given == held), held, stack.given)
