"""From the outcomes that were read for a case to what its models learn from, and those models."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from twsf_xr.errors import InfeasibleError
from twsf_xr.intervals.path_maker import PathMaker
from twsf_xr.models.interface import Evidence, Model
from twsf_xr.models.launch import Continuing, Stopped
from twsf_xr.models.registry import WITH_UNIT_WEIGHTS
from twsf_xr.models.regressors import Responses
from twsf_xr.models.twin.pool import Pool
from twsf_xr.models.untreated.forecaster import Untreated
from twsf_xr.models.untreated.outliers import mend
from twsf_xr.models.untreated.scales import choose_scale
from twsf_xr.numerics.arrays import Bools, Floats, Ints, by_size, cut, spread_out
from twsf_xr.panel.layout import Spells
from twsf_xr.prepare.cases import Arm, Case
from twsf_xr.prepare.exposure import covered, spells_of
from twsf_xr.prepare.names import Names
from twsf_xr.prepare.settings import Settings
from twsf_xr.prepare.slabs import Outcomes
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


class Side(NamedTuple):
    """What the forecast under one state learnt from, for the record."""

    windows: Cut | None
    record: dict[str, Any]
    left_out: list[tuple[str, Ints]]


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


def fit_models(case: Case, read: Outcomes) -> tuple[PathMaker, list[Side]]:
    """The untreated forecast, and then the model of each state, for calibrated inference."""
    settings, names = case.settings, case.names
    traits = None if case.traits is None else case.traits.values
    end, transform = case.origin + 1, settings.untreated.transform
    arms = sorted([*case.arms, *case.bystanders], key=lambda arm: arm.state)
    candidates, seen = _checked_outcomes(case, arms, read)
    rows = choose_controls(candidates)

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
    untreated, pool = _fit_untreated(case, units, launches, learnt, len(rows))

    sides: list[Side] = []
    evidences: list[Evidence | None] = []
    edges, mended = np.cumsum([len(part[0]) for part in parts]), {"n_mended": int(wrong.sum())}
    for arm in case.sides:
        if arm is None:
            sides.append(Side(None, {"units": len(rows)} | mended, []))
            evidences.append(None)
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
        side.record.update(mended, launch_donors=len(own))
        sides.append(side)
        evidences.append(evidence)

    models = _models(case, evidences)
    for side, model in zip(sides, models, strict=True):
        side.record.update(untreated.record if model is None else model.record)
    bounds = settings.bounds.borne_out_by(candidates, *seen.values())
    return PathMaker.of(untreated, models, bounds, responses, traits, case.durations), sides


def _checked_outcomes(
    case: Case, arms: list[Arm], read: Outcomes
) -> tuple[Floats, dict[int, Floats]]:
    """Those of the candidates for controls, and of each arm's donors."""
    end = case.origin + 1
    candidates = read.untreated(case.candidates, end)
    if case.touched is not None:
        candidates = np.where(_clean(case.touched, case.candidates, end), candidates, np.nan)
    seen = {arm.state: _of_donors(read, arm, end) for arm in arms}
    for asked in case.arms:
        _check_donors(asked, seen[asked.state], case.names)
    if case.settings.untreated.transform == "log":
        refuse_negative(candidates, *seen.values())
    return candidates, seen


def _fit_untreated(
    case: Case, units: Ints, launches: Ints, learnt: Floats, controls: int
) -> tuple[Untreated, Pool]:
    """The first so many of ``units`` are the ``controls``, and the rest are donors."""
    settings, end = case.settings, case.origin + 1
    grid = case.control_rule.grid if case.control_rule else None
    if grid and not controls:
        raise InfeasibleError(
            "The controls have too few outcomes to learn a rule from. Name other `controls`."
        )
    clean = np.arange(end) < launches[:, None]
    if case.touched is not None:
        clean &= _clean(case.touched, units, end)
        # A donor that has stopped may be among the controls too, and must not be there twice.
        clean[controls:][np.isin(units[controls:], units[:controls])] = False
    history = np.where(clean, learnt, np.nan)
    untreated = Untreated(history, controls, settings.untreated, grid)
    pool = Pool(
        history, clean, (np.arange(len(units)) < controls) | settings.untreated.compare_donors
    )
    return untreated, pool


def _models(case: Case, evidences: list[Evidence | None]) -> tuple[Model | None, ...]:
    if case.stopping:
        assert evidences[1] is not None
        return Stopped(keeping := Continuing(evidences[1])), keeping
    return tuple(case.model(evidence) if evidence else None for evidence in evidences)


def prepare_for_paper(case: Case, arm: Arm, read: Outcomes, on_logs: bool) -> Side:
    """The paper's estimator reads nothing but the donors' two windows."""
    plan = arm.windows
    assert plan is not None
    pre = read.take(plan.donors, plan.pre)
    post = read.take(plan.donors, (plan.post[0], case.origin + 1), arm.state)
    windows = cut_windows(plan, pre, post, case.names, case.settings.twsf, on_logs)
    return _side(arm, windows, None, case.names, case.origin, 0)


def _of_donors(read: Outcomes, arm: Arm, end: int) -> Floats:
    """With NaN wherever an outcome shows neither the donor's baseline nor the spell in hand."""
    if (subjects := arm.subjects) is None:
        return read.observed(arm.donors, arm.adopted, arm.state, end)
    times = np.arange(end)
    during = times < subjects.until[:, None]
    shown = np.where(times < arm.adopted[:, None], subjects.baseline(end), during)
    return np.where(shown, subjects.seen(read, arm.state, end), np.nan)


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
    return Side(windows, record, reasons)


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
