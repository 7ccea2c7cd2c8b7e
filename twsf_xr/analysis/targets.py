"""The tasks that take fits to the targets of one chunk.

``fits`` run over origins and then states, and so do the two leading axes of what is returned.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from twsf_xr.analysis.fields import Field, blank_arrays
from twsf_xr.analysis.fitting import EXPLOSION, Fit
from twsf_xr.analysis.slab import Slab
from twsf_xr.analysis.warn import warn
from twsf_xr.core.arrays import Floats, Ints
from twsf_xr.core.checks import explodes
from twsf_xr.core.control_plugin import PluginControl, Triangles
from twsf_xr.core.features import Features

TREATED = "already treated at the origin"
# Working arrays of about this many cells stay in the processor's cache.
_BATCH_CELLS = 1 << 18


@dataclass(frozen=True)
class Part:
    """The targets in one chunk, in the panel's order."""

    chunk: int
    number: int
    """Its place among the chunks that hold controls, or one past the last if it holds none."""
    units: Ints
    adopted: Ints
    own_origin: Ints | None
    controls: tuple[Ints, Ints]
    """The chunk's controls and their adoptions, where the paper's control side needs them."""
    membership: tuple[Ints, Ints, Floats] | None
    """Groups, their members as positions in ``units``, and the members' weights."""


@dataclass(frozen=True)
class Form:
    """The shape of the result."""

    fields: dict[str, Field]
    states: int
    leads: int


def forecast_part(form: Form, part: Part, slab: Slab, outside: Any, *fits: Fit) -> dict[str, Any]:
    shared_origins = part.own_origin is None
    origins = len(fits) // form.states if shared_origins else 1
    found = blank_arrays(form.fields, (origins, form.states, len(part.units)), form.leads)
    for i, fit in enumerate(fits):
        at = (i // form.states if shared_origins else 0, i % form.states)
        if part.own_origin is None:
            rows = np.flatnonzero(part.adopted > fit.origin)
            found["status"][at][part.adopted <= fit.origin] = TREATED
        else:
            rows = np.flatnonzero(part.own_origin == fit.origin)
            for name, value in fit.record.items():
                found[name][at][rows] = value
        if fit.contrast is None:
            found["status"][at][rows] = fit.fault
            continue
        for batch, features in _measure(fit, part, rows, slab, outside and outside[i]):
            whole_run = batch[-1] - batch[0] == len(batch) - 1
            where = slice(batch[0], batch[-1] + 1) if whole_run else batch
            for name, values in fit.contrast.finish(features).items():
                found[name][at][where] = values
    return found


def sum_part(count: int, part: Part, slab: Slab, outside: Any, *fits: Fit) -> list[list[Any]]:
    """For each fit, what this chunk's members add to each side's features of ``count`` groups."""
    assert part.membership is not None
    groups, members, weights = part.membership
    totals = []
    for i, fit in enumerate(fits):
        total: list[Features] = []
        rows = np.flatnonzero(part.adopted > fit.origin)
        for batch, features in _measure(fit, part, rows, slab, outside and outside[i]):
            inside = np.isin(members, batch)
            entries = groups[inside], batch.searchsorted(members[inside]), weights[inside], count
            sums = [side.summed(*entries) for side in features]
            total = list(map(add, total, sums)) if total else sums
        totals.append(total)
    return totals


def forecast_groups(form: Form, adopted: Ints, sums: list[Any], *fits: Fit) -> dict[str, Any]:
    """``adopted`` is each group's first adoption, and ``sums`` holds each chunk's ``sum_part``."""
    shape = (len(fits) // form.states, form.states, len(adopted))
    found = blank_arrays(form.fields, shape, form.leads)
    for i, fit in enumerate(fits):
        at, whole = divmod(i, form.states), adopted > fit.origin
        found["status"][at] = fit.fault or f"a member is {TREATED}"
        if fit.contrast is None or not whole.any():
            continue
        parts = [totals[i] for totals in sums if totals[i]]
        features = [reduce(add, side) for side in zip(*parts, strict=True)]
        with np.errstate(invalid="ignore", divide="ignore"):  # a group may have no member left
            finished = fit.contrast.finish(features)
        for name, values in finished.items():
            found[name][at][whole] = values[whole]
    return found


def pool_controls(controls: tuple[Ints, Ints], slab: Slab, *fits: Fit) -> list[Any]:
    """For each fit, the factors of one chunk's controls."""
    units, adopted = controls
    return [_pooled(fit, units[adopted > fit.origin], slab) for fit in fits]


def other_chunks(*pooled: list[Any]) -> list[Any]:
    """For each fit and block length, the factors of all chunks but one, and last of them all."""
    outside = []
    for chunks in zip(*pooled, strict=True):
        stacks = [Triangles.stack(list(same)) for same in zip(*chunks, strict=True)]
        nothing = [Triangles(0 * stack.factors[:1], 0 * stack.counts[:1]) for stack in stacks]
        pairs = zip(stacks, nothing, strict=True)
        outside.append([Triangles.stack([s.others(none), s.total()]) for s, none in pairs])
    return outside


def _paper_control(fit: Fit) -> PluginControl | None:
    sides = () if fit.contrast is None else fit.contrast.sides
    return next((side for side in sides if isinstance(side, PluginControl)), None)


def _pooled(fit: Fit, units: Ints, slab: Slab) -> list[Triangles]:
    if (side := _paper_control(fit)) is None:
        return []
    step = _BATCH_CELLS // (fit.origin + 1) + 1
    batches = [units[start : start + step] for start in range(0, max(len(units), 1), step)]
    pooled = [side.pooled(slab.take(batch, (0, fit.origin + 1))) for batch in batches]
    return [Triangles.stack(list(same)).total() for same in zip(*pooled, strict=True)]


def _measure(
    fit: Fit, part: Part, rows: Ints, slab: Slab, outside: list[Triangles] | None
) -> Iterator[tuple[Ints, list[Features]]]:
    """Each batch of ``rows``, with its features on every side."""
    if fit.contrast is None or not len(rows):
        return
    step = _BATCH_CELLS // _width(fit) + 1
    batches = [rows[start : start + step] for start in range(0, len(rows), step)]
    paper = _paper_control(fit)
    if paper is not None:
        units, adopted = part.controls
        controls = units[adopted > fit.origin]
        member = np.isin(part.units, controls)
        rest = _pooled(fit, np.setdiff1d(controls, part.units[rows]), slab)
        if outside:
            rest = [near + far[[part.number]] for near, far in zip(rest, outside, strict=True)]
        own = [_pooled(fit, part.units[batch[member[batch]]], slab) for batch in batches]
        stacks = [Triangles.stack(list(same)) for same in zip(*own, strict=True)]
        others = [stack.others(far) for stack, far in zip(stacks, rest, strict=True)]
    for i, batch in enumerate(batches):
        features = []
        for side, spans in zip(fit.contrast.sides, fit.spans, strict=True):
            histories: list[Any] = [slab.take(part.units[batch], span) for span in spans]
            if side is paper:
                histories += [member[batch], [other[[i]] for other in others]]
            features.append(side.measure(*histories))
            if side is paper and explodes(features[-1].flags):
                warn(EXPLOSION)
        yield batch, features


def _width(fit: Fit) -> int:
    """About the most cells that one target needs at once."""
    assert fit.contrast is not None
    widths = [stop - start for spans in fit.spans for start, stop in spans]
    leads = len(fit.contrast.sides[0].settings.eta)
    widths.append(4 * leads ** (1 + fit.contrast.wanted.full))
    if paper := _paper_control(fit):
        widths.append(max(paper.lengths[0], paper.settings.horizon) ** 2 // 4)
    return max(widths)
