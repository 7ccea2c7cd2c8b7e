"""Bringing every control's history to each target, for the paper's forecast under control.

Its Page matrix holds all the controls but the target. So a first pass joins each chunk's controls
into one small factor, and each chunk then gets the factor of all the others.
"""

from typing import Any

import numpy as np

from twsf_xr.engine.chunks import Chunk, UnitSet
from twsf_xr.engine.fitting import Fit
from twsf_xr.intervals.plugin import UnderControl
from twsf_xr.numerics.arrays import Ints
from twsf_xr.numerics.triangles import Triangles
from twsf_xr.prepare.slabs import Outcomes

_CELLS_AT_ONCE = 1 << 18


def paper_control(fit: Fit) -> UnderControl | None:
    return getattr(fit.forecaster, "under_control", None)


def pool_controls(controls: UnitSet, read: Outcomes, *fits: Fit) -> list[Any]:
    """For each fit, the factors of one chunk's controls."""
    return [_pooled(f, controls.positions()[controls.untreated_at(f.origin)], read) for f in fits]


def other_chunks(*pooled: list[Any]) -> list[Any]:
    """For each fit and block length, the factors of all chunks but one, and last of them all."""
    outside = []
    for chunks in zip(*pooled, strict=True):
        stacks = [Triangles.stack(list(same)) for same in zip(*chunks, strict=True)]
        nothing = [Triangles(0 * stack.factors[:1], 0 * stack.counts[:1]) for stack in stacks]
        pairs = zip(stacks, nothing, strict=True)
        outside.append([Triangles.stack([s.others(none), s.total()]) for s, none in pairs])
    return outside


def others_by_batch(
    fit: Fit, chunk: Chunk, batches: list[Ints], read: Outcomes, outside: list[Triangles] | None
) -> list[Any]:
    """For each batch, which of its units are controls, and the factors of all other controls."""
    controls = chunk.controls.positions()[chunk.controls.untreated_at(fit.origin)]
    members = [np.isin(units, controls) for units in batches]
    rest = _pooled(fit, np.setdiff1d(controls, np.concatenate(batches)), read)
    if outside:
        rest = [near + far[[chunk.number]] for near, far in zip(rest, outside, strict=True)]
    own = [
        _pooled(fit, units[member], read) for units, member in zip(batches, members, strict=True)
    ]
    stacks = [Triangles.stack(list(same)) for same in zip(*own, strict=True)]
    others = [stack.others(far) for stack, far in zip(stacks, rest, strict=True)]
    return [(member, [other[[i]] for other in others]) for i, member in enumerate(members)]


def _pooled(fit: Fit, units: Ints, read: Outcomes) -> list[Triangles]:
    if (side := paper_control(fit)) is None:
        return []
    step = _CELLS_AT_ONCE // side.end + 1
    batches = [units[start : start + step] for start in range(0, max(len(units), 1), step)]
    pooled = [side.pooled(read.take(batch, (0, side.end))) for batch in batches]
    return [Triangles.stack(list(same)).total() for same in zip(*pooled, strict=True)]
