"""The tasks that take fits to the targets of one chunk.

``fits`` run over origins and then states, and so do the two leading axes of what is returned.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from twsf_xr._warn import warn
from twsf_xr.engine.chunks import Part
from twsf_xr.engine.fitting import EXPLOSION, Fit
from twsf_xr.engine.other_controls import others_by_batch, paper_control
from twsf_xr.engine.variables import Field, blank_arrays
from twsf_xr.intervals.features import Features
from twsf_xr.intervals.protocol import TargetBatch
from twsf_xr.models.checks import explodes
from twsf_xr.numerics.arrays import Bools, Floats, Ints, Span
from twsf_xr.prepare.exposure import covered, spells_of
from twsf_xr.prepare.known_ahead import design_of
from twsf_xr.prepare.slab import Slab

TREATED = "already treated at the origin"
# Smaller batches spend longer in Python, where threads must take turns.
_BATCH_CELLS = 1 << 20


@dataclass(frozen=True)
class Form:
    """The shape of the result."""

    fields: dict[str, Field]
    states: int
    leads: int


class Chunk(NamedTuple):
    """All that is read for one part."""

    part: Part
    slab: Slab
    outside: Any
    """For each fit, what the paper's forecast under control needs from the other chunks."""
    shared_regressors: Floats | None
    own_regressors: Floats | None
    treated: Slab | None
    """For targets that have the policy, their outcomes under it."""

    def read(self, rows: Ints, units: Ints, span: Span) -> Floats:
        """The outcomes of these ``rows`` of the part, which are these ``units`` of the panel."""
        untreated = self.slab.take(units, span)
        if self.treated is None:
            return untreated
        return np.where(self.under_policy(rows, span), self.treated.take(units, span), untreated)

    def under_policy(self, rows: Ints, span: Span) -> Bools:
        assert self.part.units.spells is not None
        return covered(spells_of(self.part.units.spells, rows), len(rows), span[1])[:, span[0] :]


def forecast_part(form: Form, chunk: Chunk, *fits: Fit) -> dict[str, Any]:
    part = chunk.part
    origins = len(fits) // form.states if part.own_origin is None else 1
    # Where every row will be written, filling it with blanks first would only take time.
    everyone = (
        part.own_origin is None and part.units.spells is None and all(f.forecaster for f in fits)
    )
    found = blank_arrays(form.fields, (origins, form.states, part.count), form.leads, not everyone)
    for i, fit in enumerate(fits):
        at = (i // form.states % origins, i % form.states)
        if part.own_origin is None:
            rows = part.targets_at(fit.origin)
            if len(rows) < part.count:
                found["status"][at] = TREATED
        else:
            rows = np.flatnonzero(part.own_origin == fit.origin)
            for name in fit.record.keys() & found.keys():
                found[name][at][rows] = fit.record[name]
        if fit.forecaster is None:
            found["status"][at][rows] = fit.fault
            continue
        for batch, features in _measure(fit, chunk, rows, i):
            whole_run = batch[-1] - batch[0] == len(batch) - 1
            where = slice(batch[0], batch[-1] + 1) if whole_run else batch
            for name, values in fit.forecaster.finish(features).items():
                found[name][at][where] = values
    return found


def sum_part(count: int, chunk: Chunk, *fits: Fit) -> list[list[Any]]:
    """For each fit, what this chunk's members add to the features of ``count`` groups."""
    assert chunk.part.membership is not None
    groups, members, weights = chunk.part.membership
    totals = []
    for i, fit in enumerate(fits):
        total: list[Features] = []
        for batch, features in _measure(fit, chunk, chunk.part.targets_at(fit.origin), i):
            inside = np.isin(members, batch)
            entries = groups[inside], batch.searchsorted(members[inside]), weights[inside], count
            sums = [side.summed(*entries) for side in features]
            total = list(map(add, total, sums)) if total else sums
        totals.append(total)
    return totals


def forecast_groups(form: Form, wholes: Bools, sums: list[Any], *fits: Fit) -> dict[str, Any]:
    """``wholes`` is (origin, group): whether all are targets. ``sums`` are each ``sum_part``."""
    shape = (len(wholes), form.states, wholes.shape[1])
    found = blank_arrays(form.fields, shape, form.leads)
    for i, fit in enumerate(fits):
        at, whole = divmod(i, form.states), wholes[i // form.states]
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


def _measure(fit: Fit, chunk: Chunk, rows: Ints, i: int) -> Iterator[tuple[Ints, list[Features]]]:
    """Each batch of ``rows``, with its features under the ``i``-th fit."""
    if fit.forecaster is None or not len(rows):
        return
    part, units = chunk.part, chunk.part.units.positions
    step = _BATCH_CELLS // fit.forecaster.width + 1
    batches = [rows[start : start + step] for start in range(0, len(rows), step)]
    others: list[Any] = [None] * len(batches)
    if by_paper := paper_control(fit):
        outside = chunk.outside and chunk.outside[i]
        others = others_by_batch(
            fit, part, [units[batch] for batch in batches], chunk.slab, outside
        )
    for batch, other_controls in zip(batches, others, strict=True):
        delays = design = None
        if part.launches is not None:
            delays = np.broadcast_to(part.launches, units.shape)[batch] - (fit.origin + 1)
        if (shared := chunk.shared_regressors) is not None:
            own = chunk.own_regressors
            design = design_of(shared, None if own is None else own[batch])
        read, grouped = partial(chunk.read, batch, units[batch]), part.membership is not None
        treated = None if chunk.treated is None else partial(chunk.under_policy, batch)
        features = fit.forecaster.measure(
            TargetBatch(
                read, delays, design, other_controls, grouped, units=units[batch], treated=treated
            )
        )
        if by_paper and not fit.forecaster.explodes and any(explodes(f.flags) for f in features):  # type: ignore[attr-defined]
            warn(EXPLOSION)
        yield batch, features
