"""Splitting targets by the chunks that they are read in, and putting results back in order."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from twsf_xr.analysis.job import Job
from twsf_xr.analysis.selection import Selection
from twsf_xr.analysis.targets import Part
from twsf_xr.core.arrays import Ints

_NONE = np.zeros(0, int)


class Pick(NamedTuple):
    """One chunk of the result: ``rows`` of each of the parts ``sources``, put in ``order``."""

    sources: list[int]
    rows: list[Ints]
    order: Ints | None


def control_chunks(job: Job) -> dict[int, tuple[Ints, Ints]]:
    """Each chunk's controls and their adoptions, if the paper's control side is in use."""
    if not (job.planner.uses_control and job.request.control.plugin):
        return {}
    controls = np.flatnonzero(job.planner.is_control)
    return {
        chunk: (controls[run], job.layout.adopted[controls[run]])
        for chunk, run in _runs(job.runner.chunk_of(controls)).items()
    }


def split_targets(job: Job, chosen: Selection) -> tuple[list[Part], Ints | None]:
    """The parts, and where each target as asked for lies in them, unless that is in order."""
    targets, own = chosen.targets, chosen.own_origin
    order = None
    if (np.diff(targets) < 0).any():
        sorting = np.argsort(targets)
        targets, order = targets[sorting], np.argsort(sorting)
        own = None if own is None else own[sorting]
    controls, membership, parts = control_chunks(job), chosen.membership, []
    numbers = {chunk: number for number, chunk in enumerate(controls)}
    for chunk, run in _runs(job.runner.chunk_of(targets)).items():
        entries = None
        if membership is not None:
            inside = (membership.members >= run.start) & (membership.members < run.stop)
            members = membership.members[inside] - run.start
            entries = membership.groups[inside], members, membership.weights[inside]
        parts.append(
            Part(
                chunk=chunk,
                number=numbers.get(chunk, len(controls)),
                units=targets[run],
                adopted=job.layout.adopted[targets[run]],
                own_origin=None if own is None else chosen.origins[own[run]],
                controls=controls.get(chunk, (_NONE, _NONE)),
                membership=entries,
            )
        )
    return parts, order


def regrouping(
    parts: list[Part], order: Ints | None, chosen: Selection
) -> tuple[tuple[int, ...], list[Pick] | None]:
    """The result's chunks, which zarr needs to be even, and how to make them from the parts."""
    if chosen.membership is not None:
        return (len(chosen.membership.names),), None
    sizes = tuple(len(part.units) for part in parts)
    if order is None and set(sizes[:-1]) <= {max(sizes)}:
        return sizes, None
    edges, size = np.cumsum((0, *sizes)), max(sizes)
    places = np.arange(edges[-1]) if order is None else order
    picks = []
    for start in range(0, len(places), size):
        wanted = places[start : start + size]
        held = np.sort(wanted)
        runs = _runs(edges.searchsorted(held, side="right") - 1)
        rows = [held[run] - edges[source] for source, run in runs.items()]
        picks.append(Pick(list(runs), rows, None if order is None else held.searchsorted(wanted)))
    return tuple(sum(map(len, pick.rows)) for pick in picks), picks


def regroup(pick: Pick, *blocks: dict[str, Any]) -> dict[str, Any]:
    joined = {}
    for name in blocks[0]:
        pieces = [b[name].take(rows, axis=2) for b, rows in zip(blocks, pick.rows, strict=True)]
        whole = np.concatenate(pieces, axis=2)
        joined[name] = whole if pick.order is None else whole.take(pick.order, axis=2)
    return joined


def _runs(keys: Ints) -> dict[int, slice]:
    """Where each of the sorted keys lies."""
    edges = [0, *(np.flatnonzero(np.diff(keys)) + 1).tolist(), len(keys)]
    return {int(keys[a]): slice(a, b) for a, b in pairwise(edges)}
