"""The tasks behind ``impact``: fit the twins once, measure each chunk, and add the chunks up."""

from typing import Any

import numpy as np

from twsf_xr.intervals.features import OK
from twsf_xr.intervals.figures import Sums
from twsf_xr.intervals.twin_gaps import NO_PAST, Cells, Gaps, Question, TwinFit
from twsf_xr.models.twin.launches import TwinModel
from twsf_xr.numerics.arrays import Ints, from_starts
from twsf_xr.numerics.gaps import count_holes
from twsf_xr.prepare.exposure import covered
from twsf_xr.prepare.pool_plan import PoolPlan
from twsf_xr.prepare.selection import Membership
from twsf_xr.prepare.slabs import Outcomes
from twsf_xr.prepare.subjects import Subjects

_UNITS_AT_ONCE = 2048
_NO_CLEAN_PAST = f"{NO_PAST} outside its spells and their washout; lower `washout`"


def fit_twins(plan: PoolPlan, every: Ints, wanted: Ints, horizon: int, read: Outcomes) -> TwinFit:
    """It is tuned on ``every`` launch, so that measuring fewer adopters changes none of them."""
    units, pool, responses, _ = plan.draw(read)
    model = TwinModel(pool, every, horizon, plan.seasons, plan.transform)
    launches = {at: model.launch(at) for at in wanted.tolist()}
    pretended = {
        at: model.pretended(launch, max(at - horizon, 1))
        for at, launch in launches.items()
        if at > 1 and launch.stages
    }
    return TwinFit(model, units, responses, launches, pretended)


def measure_chunk(
    question: Question, fit: TwinFit, state: int, subjects: Subjects, groups: Any, read: Outcomes
) -> dict[str, Any]:
    """Each subject's variables, and under "sums" what the chunk adds to the totals."""
    found, sums = [], Sums()
    for start in range(0, len(subjects.units), _UNITS_AT_ONCE):
        run = slice(start, start + _UNITS_AT_ONCE)
        own = groups and Membership(None, *groups).within(run)
        each, more = _measure(question, fit, state, subjects.part(run), own, read)
        found.append(each)
        sums += more
    joined = {name: np.concatenate([each[name] for each in found]) for name in found[0]}
    return joined | {"sums": sums}


def sums_of(block: dict[str, Any]) -> Sums:
    """A step of its own, so that the rest of the block need not wait in memory."""
    return block["sums"]


def add_sums(parts: list[Sums]) -> Sums:
    return sum(parts, Sums())


def _measure(
    question: Question, fit: TwinFit, state: int, subjects: Subjects, groups: Any, read: Outcomes
) -> tuple[dict[str, Any], Sums]:
    end, horizon, launches = fit.model.pool.periods, fit.model.horizon, subjects.launch
    seen = subjects.seen(read, state, end)
    seen[np.isinf(seen)] = np.nan
    times, observed = launches[:, None] + np.arange(horizon), from_starts(seen, launches, horizon)
    observed[times >= subjects.until[:, None]] = np.nan
    clean = np.where(subjects.baseline(end), seen, np.nan)

    gaps = Gaps(question, fit, subjects.units, clean, read.design(subjects.units), observed)
    cells = Cells(subjects.role, times < subjects.stop[:, None], times >= subjects.counted[:, None])
    gaps.measure(launches, cells, groups)
    if subjects.role != "adopter":
        gaps.sums.exposed = int((gaps.status == OK).sum()) * subjects.exposed
        gaps.sums.suspect_neighbours = set(subjects.units[gaps.suspect.any(axis=1)].tolist())
        gaps.sums.unmeasured = set(subjects.units[gaps.status != OK].tolist())
        return {}, gaps.sums
    gaps.status[(gaps.status == NO_PAST) & subjects.washed_out()] = _NO_CLEAN_PAST
    active = from_starts(covered(subjects.spells, len(seen), end) * 1.0, launches, horizon) == 1
    filled = count_holes(seen[:, : min(int(times.max()) + 1, end)])
    if groups:
        gaps.sums.note_members(groups[0], groups[1], gaps.status, active, filled, gaps.suspect)
        return {}, gaps.sums
    return gaps.by_unit() | {"active": active, "filled": filled}, gaps.sums
