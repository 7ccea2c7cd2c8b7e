"""From the outcomes that were read for a case to what its models learn from."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from twsf_xr.errors import InfeasibleError
from twsf_xr.models.interface import Evidence
from twsf_xr.models.registry import WITH_UNIT_WEIGHTS
from twsf_xr.models.regressors import Responses
from twsf_xr.models.twin.pool import Pool
from twsf_xr.models.twsf.donor_windows import TwsfSettings
from twsf_xr.models.untreated.forecaster import Untreated
from twsf_xr.models.untreated.outliers import mend
from twsf_xr.models.untreated.scales import choose_scale
from twsf_xr.numerics.arrays import Bools, Floats, Ints, by_size, cut, spread_out
from twsf_xr.panel.layout import Spells
from twsf_xr.prepare.cases import Arm, Case
from twsf_xr.prepare.exposure import covered, spells_of
from twsf_xr.prepare.known_ahead import design_of
from twsf_xr.prepare.names import Names
from twsf_xr.prepare.settings import Settings
from twsf_xr.prepare.slab import Slab
from twsf_xr.prepare.twsf_inputs import (
    Cut,
    cut_windows,
    refuse_infinite,
    refuse_negative,
    refuse_stale,
    unreported,
)

MOST_CONTROLS = 192
# More donors or launch dates than these add time, and little else, to an average effect.
_MOST_DONORS, _MOST_LAUNCHES = 384, 48


@dataclass(frozen=True)
class Outcomes:
    """All that was read for the fits of one layer of a panel."""

    slabs: Mapping[int, Slab]
    """By state."""
    control: int
    shared_regressors: Floats | None = None
    own_regressors: tuple[Ints, Floats] | None = None
    """Sorted units, and their (unit, time, regressor) covariates."""

    def untreated(self, units: Ints, end: int) -> Floats:
        return self.slabs[self.control].take(units, (0, end)) if len(units) else np.zeros((0, end))

    def observed(self, units: Ints, adopted: Ints, state: int, end: int) -> Floats:
        """Untreated until each unit adopts, and under ``state`` from then on."""
        first, last = int(adopted.min(initial=end)), min(int(adopted.max(initial=0)), end)
        found = np.full((len(units), end), np.nan)
        if len(units):
            found[:, :last] = self.slabs[self.control].take(units, (0, last))
        if first < end:
            treated = self.slabs[state].take(units, (first, end))
            np.copyto(found[:, first:], treated, where=np.arange(first, end) >= adopted[:, None])
        return found

    def of_donors(self, arm: Arm, end: int) -> Floats:
        """With NaN wherever an outcome shows neither the donor's baseline nor the spell in hand."""
        if (subjects := arm.subjects) is None:
            return self.observed(arm.donors, arm.adopted, arm.state, end)
        seen, times = (
            subjects.seen(self.slabs[self.control], self.slabs[arm.state], end),
            np.arange(end),
        )
        during = times < subjects.until[:, None]
        return np.where(
            np.where(times < arm.adopted[:, None], subjects.baseline(end), during), seen, np.nan
        )

    def design(self, units: Ints) -> Floats | None:
        if self.shared_regressors is None:
            return None
        own = self.own_regressors
        return design_of(self.shared_regressors, own and own[1][own[0].searchsorted(units)])


class Side(NamedTuple):
    """What the forecast under one state learns from."""

    evidence: Evidence | None
    windows: Cut | None
    record: dict[str, Any]
    left_out: list[tuple[str, Ints]]


class Prepared(NamedTuple):
    untreated: Untreated
    sides: list[Side]
    responses: Responses | None
    read: list[Floats]
    """Every outcome that was looked at."""


def choose_controls(outcomes: Floats, most: int = MOST_CONTROLS) -> Ints:
    """Rows of all sizes, among those that are fit to learn from."""
    sound = np.isfinite(outcomes @ np.ones(outcomes.shape[1]))
    if sound.all():
        return by_size(outcomes, most)
    rows = np.flatnonzero(~np.isinf(outcomes).any(axis=1) & ~np.isnan(outcomes).all(axis=1))
    return rows[by_size(outcomes[rows], most)]


def before_adoption(outcomes: Floats, adopted: Ints) -> Floats:
    return np.where(np.arange(outcomes.shape[1]) < adopted[:, None], outcomes, np.nan)


def adjuster(
    read: Outcomes, units: Ints, outcomes: Floats, adopted: Ints, transform: str | None
) -> tuple[Responses | None, Callable[[Ints, Floats, Ints], Floats]]:
    """The responses to holidays and covariates that these units show, and what takes them out."""
    if (design := read.design(units)) is None:
        return None, lambda units, outcomes, adopted: outcomes
    if np.isnan(design[:, : outcomes.shape[1]]).any():
        raise InfeasibleError(
            "A covariate has a gap for a donor or a control. Fill it, or leave that unit out."
        )
    responses = Responses.fit(outcomes, adopted, design[:, : outcomes.shape[1]], transform)

    def adjusted(units: Ints, outcomes: Floats, adopted: Ints) -> Floats:
        if not len(units):
            return outcomes
        own = np.nan_to_num(np.asarray(read.design(units))[:, : outcomes.shape[1]])
        return responses.remove(outcomes, responses.of(outcomes, adopted, own))

    return responses, adjusted


def prepare(
    case: Case, read: Outcomes, names: Names, settings: Settings, traits: Floats | None = None
) -> Prepared:
    """For calibrated inference."""
    end, transform = case.origin + 1, settings.untreated.transform
    candidates = read.untreated(case.candidates, end)
    if case.touched is not None:
        candidates = np.where(_clean(case.touched, case.candidates, end), candidates, np.nan)
    rows, arms = (
        choose_controls(candidates),
        sorted([*case.arms, *case.bystanders], key=lambda arm: arm.state),
    )
    seen = {arm.state: read.of_donors(arm, end) for arm in arms}
    for asked in case.arms:
        _check_donors(asked, seen[asked.state], names)
    if transform == "log":
        refuse_negative(candidates, *seen.values())

    # One table holds all that the untreated forecast learns from: the controls, then each arm.
    picks = [_launch_donors(seen[arm.state], arm.adopted) for arm in arms]
    parts = [(case.candidates[rows], np.full(len(rows), end), candidates[rows])]
    parts += [
        (a.donors[p], a.adopted[p], seen[a.state][p]) for a, p in zip(arms, picks, strict=True)
    ]
    units, launches, learnt = (np.concatenate(column) for column in zip(*parts, strict=True))
    stale = unreported(~np.isnan(learnt))[0] if len(learnt) else 0
    refuse_stale(stale, case.origin, names, "unit")
    responses, adjusted = adjuster(read, units, learnt, launches, transform)
    learnt, wrong = adjusted(units, learnt, launches), np.zeros(learnt.shape, bool)
    if settings.untreated.mends and np.isfinite(learnt).any():
        learnt, wrong = mend(
            learnt, launches, choose_scale(before_adoption(learnt, launches), transform)
        )
    grid = case.control_rule.grid if case.control_rule else None
    if grid and not len(rows):
        raise InfeasibleError(
            "The controls have too few outcomes to learn a rule from. Name other `controls`."
        )
    clean = np.arange(end) < launches[:, None]
    if case.touched is not None:
        clean &= _clean(case.touched, units, end)
        # A donor that has stopped may be among the controls too, and must not be there twice.
        clean[len(rows) :][np.isin(units[len(rows) :], units[: len(rows)])] = False
    history = np.where(clean, learnt, np.nan)
    untreated = Untreated(history, len(rows), settings.untreated, grid)
    pool = Pool(
        history, clean, (np.arange(len(units)) < len(rows)) | settings.untreated.compare_donors
    )

    sides, edges = [], np.cumsum([len(part[0]) for part in parts])
    for arm in case.sides:
        if arm is None:
            sides.append(Side(None, None, {"units": len(rows), "n_mended": int(wrong.sum())}, []))
            continue
        place, outcomes, windows = list(seen).index(arm.state), seen[arm.state], None
        own = np.arange(edges[place], edges[place + 1])
        if arm.windows is not None and settings.model in WITH_UNIT_WEIGHTS:
            # Where the donors are too poor for unit weights, "auto" goes on without them.
            with suppress(*[InfeasibleError] * (settings.model != "twsf")):
                sound = adjusted(arm.donors, outcomes, arm.adopted).copy()
                sound[picks[place]] = learnt[own]
                windows = _cut(arm, sound, names, settings)
        stops = (
            np.full(len(own), end)
            if arm.subjects is None
            else np.minimum(arm.subjects.stop[picks[place]], end)
        )
        evidence = Evidence(
            learnt[own],
            launches[own],
            learnt[: len(rows)],
            untreated,
            own,
            pool,
            stops,
            windows.inputs if windows else None,
            None if traits is None else traits[units[own]],
        )
        side = _side(arm, windows, _usable(outcomes, arm.adopted), names, case.origin, stale)
        record = side.record | {"launch_donors": len(own), "n_mended": int(wrong.sum())}
        sides.append(side._replace(evidence=evidence, record=record))
    return Prepared(untreated, sides, responses, [candidates, *seen.values()])


def prepare_for_paper(
    arm: Arm, read: Outcomes, origin: int, names: Names, settings: TwsfSettings, on_logs: bool
) -> Side:
    """The paper's estimator reads nothing but the donors' two windows."""
    plan = arm.windows
    assert plan is not None
    pre = read.slabs[read.control].take(plan.donors, plan.pre)
    post = read.slabs[arm.state].take(plan.donors, (plan.post[0], origin + 1))
    return _side(
        arm, cut_windows(plan, pre, post, names, settings, on_logs), None, names, origin, 0
    )


def _clean(touched: Spells, units: Ints, end: int) -> Bools:
    distinct, places = np.unique(units, return_inverse=True)
    return ~covered(spells_of(touched, distinct), len(distinct), end)[places]


def _side(
    arm: Arm, windows: Cut | None, usable: Any, names: Names, origin: int, stale: int
) -> Side:
    """Where TWSF has donors of its own, those are the ones that are reported."""
    record: dict[str, Any] = {}
    if windows is None or arm.windows is None:
        donors, reasons = arm.donors[usable], [("too many gaps", arm.donors[~usable])]
    else:
        donors, reasons, inputs = windows.donors, list(arm.windows.reasons), windows.inputs
        if len(donors) < len(arm.windows.donors):
            reasons.append(("too many gaps", np.setdiff1d(arm.windows.donors, donors)))
        stale, record["donors_filled"] = inputs.stale, windows.filled
        record["unit_window"] = names.span(inputs.pre_times)
        record["time_window"] = names.span((inputs.post_start, inputs.post_start + inputs.stop))
    reasons += arm.reasons
    left_out = sorted(f"{unit} ({why})" for why, units in reasons for unit in names.of(units))
    record |= {
        "n_donors": len(donors),
        "donors": "; ".join(sorted(map(str, names.of(donors)))),
        "left_out": "; ".join(left_out),
        "stale": stale,
        "last_reported": names.calendar.show(origin - stale) if stale else "",
    }
    return Side(None, windows, record, reasons)


def _cut(arm: Arm, outcomes: Floats, names: Names, settings: Settings) -> Cut:
    plan = arm.windows
    assert plan is not None
    outcomes = outcomes[arm.donors.searchsorted(plan.donors)]
    pre, post = cut(outcomes, plan.pre), outcomes[:, plan.post[0] :]
    return cut_windows(plan, pre, post, names, settings.twsf, settings.untreated.transform == "log")


def _usable(outcomes: Floats, adopted: Ints) -> Any:
    """Donors with an outcome on each side of their launch."""
    seen = ~np.isnan(outcomes)
    first, last = seen.argmax(axis=1), seen.shape[1] - 1 - seen[:, ::-1].argmax(axis=1)
    return seen.any(axis=1) & (first < adopted) & (adopted <= last)


def _check_donors(arm: Arm, outcomes: Floats, names: Names) -> None:
    refuse_infinite(outcomes, arm.donors, 0, names)
    if not _usable(outcomes, arm.adopted).any():
        raise InfeasibleError(
            "No donor has outcomes both before and after it adopted, so nothing shows what "
            "adopting changed. Use a later origin, or other `donors`."
        )


def _launch_donors(outcomes: Floats, adopted: Ints) -> Ints:
    rows = np.flatnonzero(_usable(outcomes, adopted) & ~np.isinf(outcomes).any(axis=1))
    launches = np.unique(adopted[rows])
    rows = rows[np.isin(adopted[rows], launches[spread_out(len(launches), _MOST_LAUNCHES)])]
    return rows[by_size(outcomes[rows], _MOST_DONORS)]
