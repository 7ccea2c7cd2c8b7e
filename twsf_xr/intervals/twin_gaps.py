"""Adopters against their twins: each one's gaps, and what they add to the sums of ``impact``."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from twsf_xr.errors import listed
from twsf_xr.intervals import figures
from twsf_xr.intervals.features import OK, all_ok, mark
from twsf_xr.intervals.figures import Sums
from twsf_xr.intervals.wanted import Estimand
from twsf_xr.models.regressors import Influence, Responses
from twsf_xr.models.twin.launches import Launch, TwinModel, TwinPaths
from twsf_xr.models.twin.summed_errors import total_of
from twsf_xr.numerics.arrays import Bools, Floats, Ints
from twsf_xr.numerics.gaps import count_holes

LEADING_CONTROLS = 8
# A slipped decimal point is a factor of ten from the twin, and few launches reach half of that.
_BEYOND_BELIEF = 5
NO_PAST = "no outcome before its launch"
_WASHED_OUT = "no other unit was untreated and past its washout at its launch; lower `washout`"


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
    washed_out: frozenset[int]
    """The launches at which the washout bars much of the untreated units."""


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


class Cells(NamedTuple):
    """Which sums some units' gaps belong in. Arrays are (unit, lead)."""

    role: str
    running: Bools
    """Whether the spell lasts."""
    counted: Bools
    """Whether the net total does not have it already."""

    def of(self, rows: Ints) -> "Cells":
        return Cells(self.role, self.running[rows], self.counted[rows])


class Gaps:
    """Of some units. Arrays have a row for each, and ``sums`` is what they add to the totals."""

    def __init__(
        self,
        question: Question,
        fit: TwinFit,
        units: Ints,
        clean: Floats,
        design: Floats | None,
        observed: Floats,
    ) -> None:
        """``clean`` are their untreated outcomes by time, and ``observed`` those by lead."""
        self.question, self.fit, self.clean, self.observed = question, fit, clean, observed
        self.places, self.status, self.sums = fit.places(units), all_ok(len(units)), Sums()
        self.history, self.amounts = clean, np.zeros((len(clean), 0))
        if fit.responses is not None and design is not None:
            # A unit's response to holidays is learnt while it is untreated, so it hides no effect.
            self.amounts = fit.responses.of(clean, np.zeros(len(clean), int), np.nan_to_num(design))
            self.history = fit.responses.remove(clean, self.amounts)
        self.twins, self.variances = np.full(observed.shape, np.nan), np.zeros(observed.shape)
        self.of_totals, self.suspect = np.zeros((len(units), 1)), np.zeros(observed.shape, bool)
        self.weights = np.zeros((len(units), len(fit.units)))

    def measure(self, launches: Ints, cells: Cells, groups: Any) -> None:
        """``groups`` says who is in which."""
        for at in np.unique(launches).tolist():
            rows = np.flatnonzero(launches == at)
            if not self.fit.launches[at].stages:
                lonely = "no other unit was untreated at its launch"
                lonely = _WASHED_OUT if at in self.question.washed_out else lonely
                self.status[rows] = lonely if at else figures.ALWAYS
                continue
            self._after_launch(at, rows, cells.of(rows), groups)
            if cells.role == "adopter":
                self._before_launch(at, rows)
        unseen = np.isnan(self.observed - self.twins).all(axis=1)
        mark(self.status, np.isnan(self.twins).all(axis=1), NO_PAST)
        mark(self.status, unseen, "no outcome after its launch")

    def by_unit(self) -> dict[str, Any]:
        question, model = self.question, self.fit.model
        found = figures.each_unit(
            self.observed,
            self.twins,
            self.variances,
            self.of_totals,
            question.estimand,
            model,
            question.level,
        )
        if question.controls is not None:
            weights = np.where((self.status == OK)[:, None], self.weights, np.nan)
            found["weight"] = _on_controls(weights, self.fit.units, question.controls)
        return found | figures.statuses(self.status, self.suspect, model)

    def _after_launch(self, at: int, rows: Ints, wanted: Cells, groups: Any) -> None:
        launch, size = self.fit.launches[at], len(self.fit.units)
        made = self._twins(launch, rows, at)
        self.sums.mended += int(made.mended.sum()) * (wanted.role != "net")
        self.twins[rows], self.weights[rows] = made.twins, launch.mean_weights(made, size)
        known = np.isfinite(self.observed[rows] - made.twins)
        if wanted.role != "net":
            self.suspect[rows] = known & self._suspect(at, rows, made.twins, wanted.running)
        scales = np.where(known, made.scales, 0.0)
        whole = Estimand("weights", np.ones((1, scales.shape[1])))
        self.variances[rows] = self.question.estimand.variance(scales, launch.kernel)
        self.of_totals[rows] = whole.variance(scales, launch.kernel)
        for key, some, cells in _sets(wanted, self.question, known, groups, rows):
            own = rows[some]
            total = total_of(
                at, launch, made.of(some), self.observed[own], cells, self.places[own], size
            )
            sizes = np.nansum(made.slopes[some] * cells, axis=1)
            self.sums.add(key, total, sizes, self.weights[own])

    def _suspect(self, at: int, rows: Ints, twins: Floats, running: Bools) -> Bools:
        """(unit, lead): the single values that would be mended, had they come before the launch."""
        settings, first = self.fit.model.settings, self.fit.launches[at].first
        leads = min(twins.shape[1], self.clean.shape[1] - at)
        after, found = self.observed[rows, :leads], np.zeros(twins.shape, bool)
        if self.fit.responses is not None:
            after = self.fit.responses.remove(after, self.amounts[rows, at : at + leads])
        seen = np.hstack([self.history[rows, first:at], after])
        values = settings.scale.forward(seen, settings.scale.sizes(seen))
        some, likely = settings.outliers.mended(seen, values, first, settings.scale)
        found[some, :leads] = np.abs(likely - seen[some])[:, -leads:] > 0
        # A lone step where the policy starts or ends is its effect, unless it is beyond belief.
        edge = np.diff(running, axis=1, prepend=False)
        less, more = np.sort(np.abs([self.observed[rows], twins]), axis=0)
        return found & (~edge | (more > _BEYOND_BELIEF * less))

    def _before_launch(self, at: int, rows: Ints) -> None:
        """The placebo: the same units, had they launched a horizon earlier."""
        if not (earlier := self.fit.pretended.get(at)) or not earlier.stages:
            return
        horizon, size = self.fit.model.horizon, len(self.fit.units)
        made = self._twins(earlier, rows, at - horizon)
        known = np.isfinite(self.observed[rows] - self.twins[rows])
        cells = known.any(axis=1, keepdims=True) * 1.0
        before = _around(self.clean[rows], at - horizon, horizon)
        self.sums.add("before", total_of(at, earlier, made, before, cells, self.places[rows], size))

    def _twins(self, launch: Launch, rows: Ints, first: int) -> TwinPaths:
        """With holidays and covariates put back."""
        made = launch.measure(self.history[rows])
        if (responses := self.fit.responses) is None:
            return made
        amounts = np.nan_to_num(_around(self.amounts[rows], first, made.twins.shape[1]))
        influence = Influence(amounts, responses.multiplies)
        slopes, scales = influence.on_errors(made.slopes), influence.on_errors(made.scales)
        return made._replace(twins=influence.on(made.twins), slopes=slopes, scales=scales)


def summarise(
    question: Question, fit: TwinFit, label: Callable[[Ints], list[object]], sums: Sums
) -> dict[str, Any]:
    """The figures of all adopters together, and of the groups. ``label`` names units."""
    model = fit.model
    reader = figures.Figures(sums, model, fit.launches, question.level)
    found = reader.overall(question.estimand, question.cost) | reader.before_launch(fit.pretended)
    found["transform"] = "none" if model.settings.scale.kind == "plain" else "log"
    found["net_total_status"] = _net_status(sums, label)
    weights = sums.mean_weights("all", len(fit.units))
    leading = np.argsort(-weights, kind="stable")[:LEADING_CONTROLS]
    leading = leading[weights[leading] > 0]
    blanks = LEADING_CONTROLS - len(leading)
    found["leading_control"] = [*map(str, label(fit.units[leading])), *[""] * blanks]
    found["leading_weight"] = [*weights[leading], *[np.nan] * blanks]
    found["n_controls"] = np.count_nonzero(weights)
    found["controls_filled"] = count_holes(model.pool.outcomes, model.pool.clean)[
        weights != 0
    ].sum()
    if question.groups:
        found |= reader.groups(question.groups, question.estimand)
        if question.controls is not None:
            each = [sums.mean_weights(("group", g), len(fit.units)) for g in range(question.groups)]
            found["weight"] = _on_controls(np.array(each), fit.units, question.controls)
    return found


def _net_status(sums: Sums, label: Callable[[Ints], list[object]]) -> str:
    faults = {
        "leaves out {}, for want of a control or of outcomes around the exposure": sums.unmeasured,
        "holds a suspect value of {}": sums.suspect_neighbours,
    }
    found = [
        fault.format(listed(sorted(label(np.array(list(units))), key=str)))
        for fault, units in faults.items()
        if units
    ]
    return ", and ".join(found) or OK


def _sets(cells: Cells, question: Question, known: Bools, groups: Any, rows: Ints) -> Any:
    """Each sum that these units of one launch are in: its key, which of them, and their weights."""
    everyone, ones, running = slice(None), np.ones(known.shape), cells.running
    if cells.role == "net":
        yield "net", everyone, ones
        return
    if cells.role == "exposed":
        yield "exposed", everyone, cells.counted * 1.0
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
