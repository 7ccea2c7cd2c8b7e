"""The tasks behind ``impact``: fit the twins once, measure each chunk, and add the chunks up."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from twsf_xr.intervals import figures
from twsf_xr.intervals.features import OK, all_ok, mark
from twsf_xr.intervals.figures import Sums
from twsf_xr.intervals.wanted import Estimand
from twsf_xr.models.regressors import Influence, Responses
from twsf_xr.models.twin.launches import Launch, Measured, TwinModel
from twsf_xr.models.twin.totals import total_of
from twsf_xr.numerics.arrays import Bools, Floats, Ints, from_starts
from twsf_xr.prepare.evidence import Outcomes
from twsf_xr.prepare.exposure import covered
from twsf_xr.prepare.known_ahead import design_of
from twsf_xr.prepare.pool_plan import PoolPlan
from twsf_xr.prepare.selection import Membership
from twsf_xr.prepare.slab import Slab
from twsf_xr.prepare.subjects import Subjects

LEADING_CONTROLS = 8
_UNITS_AT_ONCE = 2048


@dataclass(frozen=True)
class Question:
    estimand: Estimand
    level: float
    cost: float | None
    controls: Ints | None
    """The sorted units whose weights are wanted, if any are."""
    groups: int
    """How many there are; none for a result by unit."""
    spells_end: bool


@dataclass(frozen=True)
class TwinFit:
    model: TwinModel
    units: Ints
    """Of the pool."""
    responses: Responses | None
    launches: dict[int, Launch]
    pretended: dict[int, Launch]
    """For each launch, one with the same controls a horizon earlier."""

    def places(self, units: Ints) -> Ints:
        """Where each lies in the pool, or -1."""
        order = np.argsort(self.units)
        found = order[self.units.searchsorted(units, sorter=order).clip(max=len(order) - 1)]
        return np.where(self.units[found] == units, found, -1)


class Part(NamedTuple):
    """The subjects in one chunk, and all that is read of them."""

    subjects: Subjects
    membership: tuple[Ints, Ints, Floats] | None
    untreated: Slab
    treated: Slab
    shared_regressors: Floats | None
    own_regressors: Floats | None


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


def measure_part(question: Question, fit: TwinFit, part: Part) -> dict[str, Any]:
    """Each subject's variables, and under "sums" what the chunk adds to the totals."""
    found, sums = [], Sums()
    for start in range(0, len(part.subjects.units), _UNITS_AT_ONCE):
        each, more = _measure(question, fit, part, slice(start, start + _UNITS_AT_ONCE))
        found.append(each)
        sums += more
    return {name: np.concatenate([each[name] for each in found]) for name in found[0]} | {
        "sums": sums
    }


def sums_of(block: dict[str, Any]) -> Sums:
    """A step of its own, so that the rest of the block need not wait in memory."""
    return block["sums"]


def summarise(question: Question, fit: TwinFit, names: Any, parts: list[Sums]) -> dict[str, Any]:
    """``names`` holds the labels of the units that the pool was drawn from."""
    sums, model = sum(parts, Sums()), fit.model
    reader = figures.Figures(sums, model, fit.launches, question.level)
    found = reader.overall(question.estimand, question.cost) | reader.before_launch(fit.pretended)
    found["transform"] = "none" if model.settings.scale.kind == "plain" else "log"
    weights = sums.mean_weights("all", len(fit.units))
    leading = np.argsort(-weights, kind="stable")[:LEADING_CONTROLS]
    leading = leading[weights[leading] > 0]
    blanks = LEADING_CONTROLS - len(leading)
    found["leading_control"] = [*map(str, names.of(fit.units[leading])), *[""] * blanks]
    found["leading_weight"] = [*weights[leading], *[np.nan] * blanks]
    found["n_controls"] = np.count_nonzero(weights)
    found["controls_filled"] = _holes(np.where(model.pool.clean, model.pool.outcomes, 0.0))[
        weights != 0
    ].sum()
    if question.groups:
        found |= reader.groups(question.groups, question.estimand)
        if question.controls is not None:
            each = [sums.mean_weights(("group", g), len(fit.units)) for g in range(question.groups)]
            found["weight"] = _on_controls(np.array(each), fit.units, question.controls)
    return found


def _measure(
    question: Question, fit: TwinFit, part: Part, run: slice
) -> tuple[dict[str, Any], Sums]:
    subjects, end, horizon = part.subjects.part(run), fit.model.pool.periods, fit.model.horizon
    count, places = len(subjects.units), fit.places(subjects.units)
    treated = covered(subjects.spells, count, end)
    seen = subjects.seen(part.untreated, part.treated, end)
    seen[np.isinf(seen)] = np.nan
    clean = np.where(subjects.baseline(end), seen, np.nan)
    history, amounts = _without_regressors(fit.responses, clean, part, run)
    times = subjects.launch[:, None] + np.arange(horizon)
    observed = from_starts(seen, subjects.launch, horizon)
    observed[times >= subjects.until[:, None]] = np.nan
    running = times < subjects.stop[:, None]

    twins, scales = np.full((2, count, horizon), np.nan)
    variances, totals = np.zeros((count, horizon)), np.zeros((count, 1))
    status, sums, weights = all_ok(count), Sums(), np.zeros((count, size := len(fit.units)))
    whole, groups = (
        Estimand("weights", np.ones((1, horizon))),
        part.membership and Membership(None, *part.membership).within(run),
    )
    for at in np.unique(subjects.launch).tolist():
        rows, launch = np.flatnonzero(subjects.launch == at), fit.launches[at]
        if not launch.stages:
            status[rows] = "no other unit was untreated at its launch" if at else figures.ALWAYS
            continue
        made = _restored(launch.measure(history[rows]), fit.responses, amounts[rows], at)
        twins[rows], weights[rows] = made.twins, launch.mean_weights(made, size)
        scales[rows] = np.where(np.isfinite(observed[rows] - made.twins), made.scales, 0.0)
        variances[rows] = question.estimand.variance(scales[rows], launch.kernel)
        totals[rows] = whole.variance(scales[rows], launch.kernel)
        known = np.isfinite(observed[rows] - made.twins)
        for key, some, cells in _sets(
            subjects.exposed, question, known, running[rows], groups, rows
        ):
            chosen = rows[some]
            total = total_of(
                at, launch, made.of(some), observed[chosen], cells, places[chosen], size
            )
            sums.add(key, total, np.nansum(made.slopes[some] * cells, axis=1), weights[chosen])
        if (earlier := fit.pretended.get(at)) and earlier.stages and not subjects.exposed:
            made = _restored(
                earlier.measure(history[rows]), fit.responses, amounts[rows], at - horizon
            )
            cells = known.any(axis=1, keepdims=True) * 1.0
            before = _around(clean[rows], at - horizon, horizon)
            sums.add("before", total_of(at, earlier, made, before, cells, places[rows], size))
    mark(status, np.isnan(twins).all(axis=1), "no outcome before its launch")
    mark(status, np.isnan(observed - twins).all(axis=1), "no outcome after its launch")

    active = from_starts(treated * 1.0, subjects.launch, horizon) == 1
    if subjects.exposed:
        sums.exposed = int((status == OK).sum())
        return {}, sums
    filled = _holes(seen[:, : min(int(times.max()) + 1, end)])
    if groups:
        sums.note_members(groups[0], groups[1], status, active, filled)
        return {}, sums
    found = figures.each_unit(
        observed, twins, variances, totals, question.estimand, fit.model, question.level
    )
    if question.controls is not None:
        weights[status != OK] = np.nan
        found["weight"] = _on_controls(weights, fit.units, question.controls)
    return found | figures.statuses(status, fit.model) | {"active": active, "filled": filled}, sums


def _sets(
    exposed: bool, question: Question, known: Bools, running: Bools, groups: Any, rows: Ints
) -> Any:
    """Each sum that these units of one launch are in: its key, which of them, and their weights."""
    everyone, ones = slice(None), np.ones(known.shape)
    if exposed:
        yield "exposed", everyone, ones
        yield "while exposed", everyone, running * 1.0
        return
    yield "all", everyone, ones
    if question.spells_end:
        yield "running", everyone, running * 1.0
        yield "ended", everyone, 1.0 - running
    if question.estimand.kind != "path":
        unbroken = known.cumprod(axis=1).sum(axis=1)
        for leads in np.unique(unbroken[unbroken > 0]).tolist():
            some = np.flatnonzero(unbroken == leads)
            yield ("unbroken", leads), some, ones[some]
    if groups is not None:
        number, members, weights = (column[np.isin(groups[1], rows)] for column in groups)
        for group in np.unique(number).tolist():
            some = rows.searchsorted(members[number == group])
            yield ("group", group), some, ones[some] * weights[number == group, None]


def _without_regressors(
    responses: Responses | None, clean: Floats, part: Part, run: slice
) -> tuple[Floats, Floats]:
    """A unit's own response to holidays is learnt while it is untreated, so it hides no effect."""
    if responses is None or part.shared_regressors is None:
        return clean, np.zeros((len(clean), 0))
    own = None if part.own_regressors is None else part.own_regressors[run]
    design = np.nan_to_num(design_of(part.shared_regressors, own))
    amounts = responses.of(clean, np.zeros(len(clean), int), design)
    return responses.remove(clean, amounts), amounts


def _restored(made: Measured, responses: Responses | None, amounts: Floats, first: int) -> Measured:
    if responses is None:
        return made
    amounts = np.nan_to_num(_around(amounts, first, made.twins.shape[1]))
    influence = Influence(amounts, responses.multiplies)
    slopes, scales = influence.on_errors(made.slopes), influence.on_errors(made.scales)
    return made._replace(twins=influence.on(made.twins), slopes=slopes, scales=scales)


def _holes(outcomes: Floats) -> Ints:
    """How many are missing after each row's first."""
    missing = np.isnan(outcomes)
    return missing.sum(axis=1) - missing.argmin(axis=1) - missing.all(axis=1) * missing.shape[1]


def _around(values: Floats, first: int, count: int) -> Floats:
    """So many periods from ``first``, with NaN outside the panel."""
    times = np.arange(first, first + count)
    inside = (times >= 0) & (times < values.shape[1])
    return np.where(inside, values[:, times * inside], np.nan)


def _on_controls(weights: Floats, units: Ints, controls: Ints) -> Floats:
    """From the pool's order to that of the result, in which a unit that was not drawn has zero."""
    found, wanted = np.zeros((len(weights), len(controls))), np.isin(units, controls)
    found[:, controls.searchsorted(units[wanted])] = weights[:, wanted]
    return found + 0 * weights[:, :1]
