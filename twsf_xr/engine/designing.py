"""The steps of ``design``: sample the controls, shortlist the candidates, and search them."""

from typing import Any

import numpy as np

from twsf_xr.engine.job import Job
from twsf_xr.errors import InfeasibleError, advising
from twsf_xr.intervals.designs import Ground, Rows, Search, sample_controls, shortlist
from twsf_xr.numerics.arrays import Floats, average
from twsf_xr.numerics.gaps import count_holes
from twsf_xr.panel.layout import Spells
from twsf_xr.prepare.constraints import Constraints
from twsf_xr.prepare.exposure import Exposure, covered, spells_of
from twsf_xr.prepare.pool_plan import MOST_UNTOUCHED, PoolPlan
from twsf_xr.prepare.slabs import Outcomes
from twsf_xr.prepare.twsf_inputs import refuse_negative


def find_designs(
    job: Job, plan: PoolPlan, exposure: Exposure, wanted: Constraints, shown: int
) -> tuple[list[dict[str, Any]], float]:
    """The designs, and the sum of all units' mean outcomes. A lazy panel is read twice."""
    runner, shared = job.runner, job.known and job.known.shared
    lengths, largest = sorted({n for n, _ in wanted.shapes}), max(size for _, size in wanted.shapes)
    samples = [runner.call(_sample, rows) for rows in _chunks(job, plan.end, exposure, wanted)]
    sample = runner.fold(sample_controls, samples, MOST_UNTOUCHED)
    grounds = runner.each(_ground, [(plan, n, shared, sample) for n in lengths], "tuning")
    runner.wait_for(grounds)

    shortlists = [
        runner.call(shortlist, grounds[0], largest, runner.many([rows]))
        for rows in _chunks(job, plan.end, exposure, wanted)
    ]
    best = runner.fold(shortlist, shortlists, grounds[0], largest)
    searches = [runner.call(Search, g, best, exposure.graph, wanted.budget) for g in grounds]
    calls = [
        (search, size, wanted.top, shown)
        for length, search in zip(lengths, searches, strict=True)
        for own, size in wanted.shapes
        if own == length
    ]
    (_, whole), *found = runner.now(
        [sample, *runner.each(Search.best, calls, "designing")], "designing"
    )
    return [design for each in found for design in each], whole


def _chunks(job: Job, end: int, exposure: Exposure, wanted: Constraints) -> list[Any]:
    """Each chunk's ``Rows``, as an argument for one step."""
    everyone, chunks = np.arange(len(job.layout.units)), []
    columns = everyone, wanted.included, wanted.eligible, wanted.may_control, wanted.costs
    for chunk, run in job.runner.runs(everyone).items():
        read = job.read_chunk((), chunk, everyone[run].copy, {job.layout.control: [(0, end)]})
        touched = spells_of(exposure.touched, everyone[run])
        chunks.append(job.runner.inline(_rows, read, touched, end, *(c[run] for c in columns)))
    return chunks


def _rows(read: Outcomes, touched: Spells, end: int, units: Any, *limits: Any) -> Rows:
    outcomes, clean = read.take(units, (0, end)), ~covered(touched, len(units), end)
    outcomes = np.where(clean & np.isfinite(outcomes), outcomes, np.nan)
    own = np.zeros(len(units)) if read.own_regressors is None else read.own_regressors[1]
    return Rows(units, outcomes, clean, own, count_holes(outcomes, clean), *limits)


def _sample(rows: Rows) -> tuple[Rows, float]:
    return sample_controls(MOST_UNTOUCHED, [(rows, float(average(rows.outcomes).sum()))])


def _ground(
    plan: PoolPlan, length: int, shared: Floats | None, sample: tuple[Rows, float]
) -> Ground:
    if len(sample[0].units) < 2:
        raise InfeasibleError(
            "Fewer than two controls have outcomes. Allow more `controls`." + plan.advice
        )
    if plan.transform == "log":
        refuse_negative(sample[0].outcomes)
    with advising(plan.advice):
        return Ground(sample[0], shared, length, plan.seasons, plan.transform, plan.level)
