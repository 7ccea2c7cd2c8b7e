"""Taking every fit to every chunk of targets, and joining the results into labelled variables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from twsf_xr.engine import apply, other_controls
from twsf_xr.engine.chunks import Chunk, UnitSet, regroup, regrouping, split_targets
from twsf_xr.engine.fitting import Fit
from twsf_xr.engine.job import Job
from twsf_xr.engine.runner import Layer
from twsf_xr.engine.variables import Field
from twsf_xr.numerics.arrays import Ints, Span
from twsf_xr.prepare.selection import Selection, treated_at

_ORIGINS_PER_TASK = 32
_CELLS_PER_TASK = 1 << 20


def over_targets(
    job: Job,
    chosen: Selection,
    fits: dict[Layer, list[Any]],
    spans: Sequence[list[Span]],
    fields: dict[str, Field],
    records: dict[str, Field],
    sizes: dict[str, int],
    washout: int,
    controls: dict[int, UnitSet] | None = None,
) -> dict[str, xr.Variable]:
    """``fits`` and ``spans`` run over origins and then states.

    ``sizes`` holds the fields' own dimensions, and ``state`` if that is to be one. ``controls`` are
    given by chunk if the paper's forecast under control is among the fits.
    """
    runner, many_states = job.runner, "state" in sizes
    chunks, order = split_targets(job, chosen, controls or {}, washout)
    states, rows_at_most = sizes.get("state", 1), max(chunk.count for chunk in chunks)
    batches = _origin_batches(job, chosen, rows_at_most * sizes.get("lead", 1), states)
    times = [[span for own in spans[batch] for span in own] for batch in batches]
    runner.wait_for([fit for layer in fits.values() for fit in layer])
    outside = _pool_across_chunks(job, controls, fits, batches, times)

    by_fit, by_target = {}, {}
    row_chunks, picks = regrouping(chunks, order, chosen)
    for layer in runner.layers:
        for b, batch in enumerate(batches):
            at, own = layer + (b,) * chosen.listed_origins + (0,) * many_states, fits[layer][batch]
            by_fit[at] = runner.call(_records, records, sizes, *own)
            inputs = [
                (chunk, _read(job, layer, chunk, times[b]), outside[layer, b]) for chunk in chunks
            ]
            origins = chosen.origins[batch.start // states : batch.stop // states]
            for j, block in enumerate(
                _row_blocks(job, chosen, origins, fields, sizes, inputs, own, picks)
            ):
                by_target[(*at, j)] = block
    runner.seal()

    axes: dict[str, tuple[int, ...]] = {}
    if chosen.listed_origins:
        axes["origin"] = tuple(len(spans[batch]) // states for batch in batches)
    if many_states:
        axes["state"] = (states,)
    rows = "unit" if chosen.membership is None else "group"
    variables = job.variables(by_target, fields, axes | {rows: row_chunks}, sizes)
    return variables | job.variables(by_fit, records, axes, sizes)


def _origin_batches(job: Job, chosen: Selection, cells: int, states: int) -> list[slice]:
    """Runs of cases for one task each: few tasks for few targets, small ones for many."""
    step = len(chosen.origins)
    if job.runner.lazy and chosen.listed_origins:
        step = min(max(_CELLS_PER_TASK // (cells * states), 1), _ORIGINS_PER_TASK)
    starts = range(0, len(chosen.origins), step)
    return [slice(start * states, (start + step) * states) for start in starts]


def _pool_across_chunks(
    job: Job, controls: Any, fits: dict[Layer, list[Any]], batches: list[slice], times: list[Any]
) -> dict[tuple[Layer, int], Any]:
    runner = job.runner
    outside = {(layer, b): None for layer in fits for b in range(len(batches))}
    if not controls or not runner.lazy:
        return outside
    for layer, b in outside:
        pooled = [
            runner.call(
                other_controls.pool_controls,
                units,
                job.read_chunk(layer, chunk, units.positions, {job.layout.control: times[b]}),
                *fits[layer][batches[b]],
            )
            for chunk, units in controls.items()
        ]
        outside[layer, b] = runner.call(other_controls.other_chunks, *pooled)
    runner.wait_for(list(outside.values()))
    return outside


def _read(job: Job, layer: Layer, chunk: Chunk, times: list[Span]) -> Any:
    states = [job.layout.control] + ([] if chunk.stopping is None else [chunk.stopping])
    return job.read_chunk(layer, chunk.index, chunk.units.positions, dict.fromkeys(states, times))


def _row_blocks(
    job: Job,
    chosen: Selection,
    origins: Ints,
    fields: dict[str, Field],
    sizes: dict[str, int],
    inputs: list[Any],
    fits: list[Any],
    picks: Any,
) -> list[Any]:
    call, membership = job.runner.call, chosen.membership
    if membership is not None:
        count, members = len(membership.names), chosen.targets[membership.members]
        treated = [
            treated_at(job.layout, members, at) & (chosen.stopping is None) for at in origins
        ]
        whole = np.array([np.bincount(membership.groups, each, count) == 0 for each in treated])
        sums = [call(apply.sum_chunk, count, *each, *fits) for each in inputs]
        return [call(apply.forecast_groups, fields, sizes, whole, job.runner.many(sums), *fits)]
    blocks = [call(apply.forecast_chunk, fields, sizes, *each, *fits) for each in inputs]
    if picks is None:
        return blocks
    return [call(regroup, pick, *(blocks[i] for i in pick.sources)) for pick in picks]


def _records(fields: dict[str, Field], sizes: dict[str, int], *fits: Fit) -> dict[str, list[Any]]:
    blanks = {n: [f.blank] * sizes[f.dims[0]] if f.dims else f.blank for n, f in fields.items()}
    return {n: [fit.record.get(n, blank) for fit in fits] for n, blank in blanks.items()}
