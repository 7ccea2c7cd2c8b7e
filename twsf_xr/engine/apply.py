"""The tasks that take fits to the targets of one chunk.

``fits`` run over origins and then states, and so do the two leading axes of what is returned.
"""

from collections.abc import Callable, Iterator
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np

from twsf_xr._warn import warn
from twsf_xr.engine.chunks import Chunk
from twsf_xr.engine.fitting import EXPLOSION, Fit
from twsf_xr.engine.other_controls import others_by_batch, paper_control
from twsf_xr.engine.variables import Field, blank_arrays
from twsf_xr.intervals.features import Features
from twsf_xr.intervals.protocol import TargetBatch
from twsf_xr.models.checks import explodes
from twsf_xr.numerics.arrays import Bools, Floats, Ints, Span
from twsf_xr.panel.layout import Spells
from twsf_xr.prepare.exposure import covered, select_spells, spells_of
from twsf_xr.prepare.slabs import Outcomes

TREATED = "already treated at the origin"
# Smaller batches spend longer in Python, where threads must take turns.
_BATCH_CELLS = 1 << 20


def forecast_chunk(
    fields: dict[str, Field],
    sizes: dict[str, int],
    chunk: Chunk,
    read: Outcomes,
    outside: Any,
    *fits: Fit,
) -> dict[str, Any]:
    """``outside`` is what the paper's forecast under control needs from the other chunks."""
    states = sizes.get("state", 1)
    origins = len(fits) // states if chunk.own_origin is None else 1
    # Where every row will be written, filling it with blanks first would only take time.
    everyone = (
        chunk.own_origin is None and chunk.units.spells is None and all(f.forecaster for f in fits)
    )
    found = blank_arrays(fields, (origins, states, chunk.count), sizes, not everyone)
    for i, fit in enumerate(fits):
        at = (i // states % origins, i % states)
        if chunk.own_origin is None:
            rows = chunk.targets_at(fit.origin)
            if len(rows) < chunk.count:
                found["status"][at] = TREATED
        else:
            rows = np.flatnonzero(chunk.own_origin == fit.origin)
            for name in fit.record.keys() & found.keys():
                found[name][at][rows] = fit.record[name]
        if fit.forecaster is None:
            found["status"][at][rows] = fit.fault
            continue
        for batch, features in _measure(fit, chunk, read, outside, rows, i):
            whole_run = batch[-1] - batch[0] == len(batch) - 1
            where = slice(batch[0], batch[-1] + 1) if whole_run else batch
            for name, values in fit.forecaster.finish(features).items():
                found[name][at][where] = values
    return found


def sum_chunk(
    count: int, chunk: Chunk, read: Outcomes, outside: Any, *fits: Fit
) -> list[list[Any]]:
    """For each fit, what this chunk's members add to the features of ``count`` groups."""
    assert chunk.membership is not None
    groups, members, weights = chunk.membership
    totals = []
    for i, fit in enumerate(fits):
        total: list[Features] = []
        for batch, features in _measure(fit, chunk, read, outside, chunk.targets_at(fit.origin), i):
            inside = np.isin(members, batch)
            entries = groups[inside], batch.searchsorted(members[inside]), weights[inside], count
            sums = [side.summed(*entries) for side in features]
            total = list(map(add, total, sums)) if total else sums
        totals.append(total)
    return totals


def forecast_groups(
    fields: dict[str, Field], sizes: dict[str, int], wholes: Bools, sums: list[Any], *fits: Fit
) -> dict[str, Any]:
    """``wholes`` is (origin, group): whether all are targets. ``sums`` are each ``sum_chunk``."""
    states = sizes.get("state", 1)
    shape = (len(wholes), states, wholes.shape[1])
    found = blank_arrays(fields, shape, sizes)
    for i, fit in enumerate(fits):
        at, whole = divmod(i, states), wholes[i // states]
        found["status"][at] = fit.fault or f"a member is {TREATED}"
        if fit.forecaster is None or not whole.any():
            continue
        parts = [totals[i] for totals in sums if totals[i]]
        features = [reduce(add, side) for side in zip(*parts, strict=True)]
        with np.errstate(invalid="ignore", divide="ignore"):  # a group may have no member left
            finished = fit.forecaster.finish(features)
        for name, values in finished.items():
            found[name][at][whole] = values[whole]
    return found


def _measure(
    fit: Fit, chunk: Chunk, read: Outcomes, outside: Any, rows: Ints, i: int
) -> Iterator[tuple[Ints, list[Features]]]:
    """Each batch of ``rows``, with its features under the ``i``-th fit."""
    if fit.forecaster is None or not len(rows):
        return
    units = chunk.units.positions()
    step = _BATCH_CELLS // fit.forecaster.width + 1
    batches = [rows[start : start + step] for start in range(0, len(rows), step)]
    others: list[Any] = [None] * len(batches)
    if by_paper := paper_control(fit):
        members = [units[batch] for batch in batches]
        others = others_by_batch(fit, chunk, members, read, outside and outside[i])
    for batch, other_controls in zip(batches, others, strict=True):
        own, delays, treated = units[batch], None, None
        if chunk.launches is not None:
            delays = np.broadcast_to(chunk.launches, units.shape)[batch] - (fit.origin + 1)
        history: Callable[[Span], Floats] = partial(read.take, own)
        if chunk.stopping is not None:
            treated = partial(_under_policy, chunk, batch)
            history = partial(_as_seen, read, own, chunk.stopping, treated)
        grouped = chunk.membership is not None
        targets = TargetBatch(
            history, delays, read.design(own), other_controls, grouped, units=own, treated=treated
        )
        if chunk.units.spells is not None:
            spells = spells_of(chunk.units.spells, batch)
            targets = without_past_spells(targets, spells, chunk.washout, fit.origin)
        features = fit.forecaster.measure(targets)
        if by_paper and not fit.forecaster.explodes and any(explodes(f.flags) for f in features):  # type: ignore[attr-defined]
            warn(EXPLOSION)
        yield batch, features


def without_past_spells(
    batch: TargetBatch, spells: Spells, washout: int, origin: int
) -> TargetBatch:
    """A carry-over must not be projected forward. ``spells`` are by place in the batch."""
    ended = select_spells(spells, spells.stop <= origin)
    if batch.units is None or not ended.unit.size:
        return batch
    count, treated = len(batch.units), batch.treated

    def spent(span: Span) -> Bools:
        cells = covered(ended._replace(stop=ended.stop + washout), count, span[1])[:, span[0] :]
        # A target that may stop is forecast from its outcomes under the policy too.
        return cells if treated is None else cells & ~treated(span)

    return batch.without(spent)


def _under_policy(chunk: Chunk, rows: Ints, span: Span) -> Bools:
    assert chunk.units.spells is not None
    return covered(spells_of(chunk.units.spells, rows), len(rows), span[1])[:, span[0] :]


def _as_seen(
    read: Outcomes, units: Ints, state: int, treated: Callable[[Span], Bools], span: Span
) -> Floats:
    return np.where(treated(span), read.take(units, span, state), read.take(units, span))
