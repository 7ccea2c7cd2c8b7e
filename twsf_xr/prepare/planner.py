"""Who is learnt from at each origin, planned without reading an outcome."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from twsf_xr.errors import InfeasibleError, TwsfError, listed
from twsf_xr.models.registry import MODELS, WITH_UNIT_WEIGHTS
from twsf_xr.numerics.arrays import Bools, Ints
from twsf_xr.panel.layout import NEVER, Layout
from twsf_xr.prepare.cases import Arm, Case, ControlRule
from twsf_xr.prepare.declarations import Arguments
from twsf_xr.prepare.exposure import (
    Exposure,
    describe_exposure,
    graph_of,
    select_spells,
    washout_of,
)
from twsf_xr.prepare.feasibility import feasible_grid
from twsf_xr.prepare.names import Names
from twsf_xr.prepare.seasons import seasons_of
from twsf_xr.prepare.selection import as_index, treated_at, unit_positions
from twsf_xr.prepare.settings import Settings
from twsf_xr.prepare.subjects import Subjects, choose_exposed, in_spells
from twsf_xr.prepare.trait_table import durations_of, traits_of
from twsf_xr.prepare.windows import Window, Windows, plan_windows

MOST_CANDIDATES = 8192
"""With more untreated units than this, the controls are drawn from a few runs of them."""
_RUNS, _RUN_LENGTH = 4, 512
_COUNTED_CONTROLS = 256


class Planner:
    """Plans the cases of one call, sharing the work that does not depend on the origin."""

    def __init__(
        self,
        layout: Layout,
        given: Arguments,
        settings: Settings,
        origins: Ints,
        rivals: bool = False,
        stopping: bool = False,
    ) -> None:
        """With ``rivals``, plan also for what a backtest compares with, whatever the model."""
        if rivals or not settings.twsf.plugin:
            untreated = replace(settings.untreated, seasons=seasons_of(layout.calendar))
            settings = replace(settings, untreated=untreated)
        self.layout, self.settings = layout, settings
        self.contrasts = contrasts_of(layout, given.state, getattr(given, "reference", None))
        self.uses_control = any(layout.control in contrast for contrast in self.contrasts)
        arms = sorted({s for contrast in self.contrasts for s in contrast} - {layout.control})
        every_arm = [state for state in range(len(layout.states)) if state != layout.control]
        self._members = {arm: np.flatnonzero(layout.arm == arm) for arm in every_arm}
        self._donors = _given_donors(layout, given.donors, arms)
        latest = int(origins.max())
        self._windows = (
            _window(layout, given.pre, "pre", latest),
            _window(layout, given.post, "post", latest),
        )
        washout = washout_of(given.washout, settings.estimand.horizon)
        self.exposure = Exposure.at(layout, latest, washout, graph_of(layout, given.neighbours))
        self._lasting = given.neighbours is None and not layout.has_ends
        self.first_touched = layout.adopted if self._lasting else self.exposure.first_touched
        self.is_control = allowed_controls(layout, given.controls, int(origins.min()))
        control = settings.control
        given_rule = control.lags is not None and isinstance(control.rank, int)
        self._plans_windows = rivals or settings.model in WITH_UNIT_WEIGHTS
        self._learns = rivals or not settings.twsf.plugin or (self.uses_control and not given_rule)

        # A backtest scores nothing past its last origin, so covariates may end there.
        self.periods = latest + 1 + settings.estimand.horizon * (not rivals)
        self.traits = traits_of(layout, given.traits, latest)
        self.durations = durations_of(layout, given.duration)
        self.attrs = settings.attrs | describe_exposure(given, layout, self.exposure)
        if self.traits is not None:
            self.attrs["traits"] = ", ".join(self.traits.labels)
        if (durations := self.durations) is not None:
            self.attrs["duration"] = int(durations[0]) if len(durations) == 1 else "by target"
        names = Names.of_units(layout, np.flatnonzero(self.first_touched != NEVER))
        shared = settings, MODELS[settings.model], names, self.traits, durations
        self._case = partial(Case, *shared, stopping=stopping)

    def case(self, origin: int, contrast: tuple[int, ...], without: Ints | None = None) -> Case:
        """``without`` are units to hold out of the donors."""
        layout, candidates = self.layout, np.zeros(0, int)
        try:
            candidates = self._candidates(origin) if self._learns else candidates
            sides = tuple(
                None if s == layout.control else self._arm(s, origin, without) for s in contrast
            )
            case = self._case(
                origin, sides, candidates, bystanders=self._bystanders(origin, contrast)
            )
            if self.settings.untreated.rule or (self.settings.twsf.plugin and None in sides):
                case = replace(case, control_rule=self._control_rule(case))
        except InfeasibleError as error:
            return self._case(origin, (), candidates, fault=str(error))
        if without is not None:
            case = replace(case, held_out=(without, layout.adopted[without]))
        return self._with_exposure(case)

    def exposed_case(self, origin: int, arm: int) -> Case:
        """Its donors are the neighbours of an arm's adopters, and their policy is to be exposed."""
        exposed = choose_exposed(self.exposure, self._first_spells(self._members[arm], origin))
        if len(units := exposed.units):
            side = Arm(self.layout.control, units, units, exposed.launch, [], None, exposed)
            case = self._with_exposure(self._case(origin, (side,), self._candidates(origin)))
        else:
            case = self._case(origin, (), units, fault="No untreated unit has been exposed yet.")
        settings = replace(self.settings, model="launch")
        return replace(
            case,
            settings=settings,
            model=MODELS["launch"],
            traits=None,
            durations=None,
            stopping=False,
        )

    def _candidates(self, origin: int) -> Ints:
        if self._lasting or self.settings.twsf.plugin:
            return control_candidates(self.is_control & (self.first_touched > origin))
        self.exposure.require_a_control(self.is_control, np.array([origin]))
        return control_candidates(self.is_control & self.exposure.clean_at(origin))

    def _with_exposure(self, case: Case) -> Case:
        if self._lasting:
            return case
        units = [case.candidates, *(arm.donors for arm in (*case.arms, *case.bystanders))]
        touched = self.exposure.touched
        touched = select_spells(touched, np.isin(touched.unit, np.concatenate(units)))
        return replace(case, touched=touched, advice=self.exposure.washout_advice(case.origin))

    def _first_spells(self, units: Ints, origin: int) -> Subjects:
        """Each unit's first spell that has a time before it."""
        unit, start, _ = self.exposure.spells
        rows = np.flatnonzero(np.isin(unit, units) & (start > 0) & (start <= origin))
        return in_spells(self.exposure, rows[np.unique(unit[rows], return_index=True)[1]])

    def _arm(self, state: int, origin: int, without: Ints | None) -> Arm:
        layout, members, named = self.layout, self._members[state], self._donors.get(state)
        if without is not None:
            members, named = (
                np.setdiff1d(members, without),
                named if named is None else np.setdiff1d(named, without),
            )
        adopters = members[layout.adopted[members] <= origin]
        _require_donors(layout, state, origin, members, adopters, named)
        asked = adopters if named is None else named
        reasons = [] if named is None else [("not asked for", np.setdiff1d(adopters, named))]
        windows, model = None, self.settings.model
        if self._plans_windows:
            try:
                windows = self._plan_windows(origin, asked, named is not None)
            except InfeasibleError:
                # With nothing of TWSF's set by the user, the launch model can do alone.
                if model == "twsf" or not self.settings.twsf.tuned or self.settings.twsf.rule.lags:
                    raise
        subjects = None if self._lasting else self._first_spells(asked, origin)
        donors = asked[layout.adopted[asked] > 0] if subjects is None else subjects.units
        if not donors.size:
            raise InfeasibleError(
                f"The donors {listed(layout.units[asked])} are treated from the first period, so "
                "nothing shows what adopting changed. Add earlier periods, or later adopters."
            )
        if windows is None:
            reasons.append(("always treated", np.setdiff1d(asked, donors)))
        launches = layout.adopted[donors] if subjects is None else subjects.launch
        if not self.settings.twsf.plugin and model != "twsf":
            self.exposure.require_a_control(self.is_control, launches)
        return Arm(state, adopters, donors, launches, reasons, windows, subjects)

    def _plan_windows(self, origin: int, donors: Ints, named: bool) -> Windows:
        """TWSF needs donors that have been treated without a break."""
        unit, _, stop = self.exposure.spells
        ended = np.intersect1d(donors, unit[stop <= origin])
        if len(ended) == len(donors) or (named and ended.size and self.settings.model == "twsf"):
            raise InfeasibleError(
                "TWSF needs donors that have kept the policy, and "
                f"{listed(self.layout.units[ended])} have stopped. Use model='auto', other "
                "`donors`, or an earlier origin."
            )
        lasting = np.setdiff1d(donors, ended) if ended.size else donors
        plan = plan_windows(self.layout, origin, lasting, named, self._windows, self.settings.twsf)
        return (
            replace(plan, reasons=[*plan.reasons, ("spell ended", ended)]) if ended.size else plan
        )

    def _bystanders(self, origin: int, contrast: tuple[int, ...]) -> tuple[Arm, ...]:
        found = []
        for state in (
            () if self.settings.twsf.plugin else sorted(self._members.keys() - set(contrast))
        ):
            units = self._members[state]
            first = self._first_spells(units, origin)
            units, subjects = first.units, None if self._lasting else first
            found += [Arm(state, units, units, first.launch, [], None, subjects)] * bool(units.size)
        return tuple(found)

    def _control_rule(self, case: Case) -> ControlRule:
        layout, rule, end = self.layout, self.settings.control, case.origin + 1
        if not (count := int(np.count_nonzero(self.is_control & (self.first_touched >= end)))):
            raise InfeasibleError(
                f"None of the `controls` is untreated at {layout.calendar.show(case.origin)}. "
                "Name others, or use an earlier origin."
            )
        begin = self._windows[1][0]
        if begin is None:
            donors = [arm.windows.donors for arm in case.arms if arm.windows]
            begin = int(layout.adopted[donors[0] if donors else slice(None)].min())
            begin = begin if begin < end else 0
        spans = np.full(min(count, _COUNTED_CONTROLS), end)
        if self.settings.twsf.plugin:
            # Other controls keep their last block, which the count of Page blocks would drop.
            spans += (rule.lags or 0) + rule.steps
            spans[0] = max(end - begin, 0)
        grid = feasible_grid(spans, end, 0, rule, "untreated", ("control_lags", "control_rank"))
        return ControlRule(begin, count, grid)


def control_candidates(untreated: Bools) -> Ints:
    """Runs of neighbours lie in few chunks, so a fit need not read the whole of a large panel."""
    units = np.flatnonzero(untreated)
    if len(units) <= MOST_CANDIDATES:
        return units
    starts = np.linspace(0, len(units) - _RUN_LENGTH, _RUNS).astype(int)
    return units[(starts[:, None] + np.arange(_RUN_LENGTH)).ravel()]


def contrasts_of(layout: Layout, state: Any, reference: Any) -> list[tuple[int, ...]]:
    names = [state] if isinstance(state, str) else as_index(state).tolist()
    if reference is not None and not isinstance(reference, str):
        raise TwsfError(f"`reference` must be one state, not {reference!r}.")
    asked = names + ([] if reference is None else [reference])
    if not names or any(name not in layout.states for name in asked):
        unknown = listed(name for name in asked if name not in layout.states)
        raise TwsfError(
            f"The panel has no state {unknown}. Set `state` to one of {listed(layout.states, 20)}, "
            "or to a list of them."
        )
    if len(set(asked)) < len(asked):
        raise TwsfError(f"The states to compare must differ, and they are {listed(asked, 20)}.")
    tail = () if reference is None else (layout.states.index(reference),)
    return [(layout.states.index(name), *tail) for name in names]


def _given_donors(layout: Layout, labels: Any, arms: list[int]) -> dict[int, Ints]:
    if labels is None:
        return {}
    donors = np.sort(unit_positions(layout, labels, "donors"))
    if arms and (strangers := donors[~np.isin(layout.arm[donors], arms)]).size:
        states = listed(layout.states[arm] for arm in arms)
        raise TwsfError(
            f"The donors {listed(layout.units[strangers])} are never in state {states} in this "
            "panel. Leave them out of `donors`."
        )
    return {arm: donors[layout.arm[donors] == arm] for arm in arms}


def _window(layout: Layout, labels: Any, name: str, origin: int) -> Window:
    if labels is None:
        return None, None
    if isinstance(labels, list | tuple) and len(labels) == 2:
        labels = slice(*labels)
    start, stop = layout.calendar.window(labels, name)
    if stop is not None and stop > origin + 1:
        show = layout.calendar.show
        raise TwsfError(
            f"`{name}` ends on {show(stop - 1)}, after the origin, {show(origin)}, and nothing "
            "after the origin may be read. End it earlier, or leave its end open with None."
        )
    return start, stop


def allowed_controls(layout: Layout, labels: Any, earliest: int) -> Bools:
    if labels is None:
        return np.ones(len(layout.units), bool)
    controls = unit_positions(layout, labels, "controls")
    if (treated := controls[treated_at(layout, controls, earliest)]).size:
        raise TwsfError(
            f"The controls {listed(layout.units[treated])} have adopted by the origin. "
            "Leave them out of `controls`."
        )
    chosen = np.zeros(len(layout.units), bool)
    chosen[controls] = True
    return chosen


def _require_donors(
    layout: Layout, state: int, origin: int, members: Ints, adopters: Ints, named: Ints | None
) -> None:
    show = layout.calendar.show
    if named is not None and (late := named[layout.adopted[named] > origin]).size:
        raise InfeasibleError(
            f"The donors {listed(layout.units[late])} have not adopted by the origin, "
            f"{show(origin)}. Leave them out of `donors`, or use a later origin."
        )
    if not adopters.size or (named is not None and not named.size):
        way_out = "Give the adoptions as `treatment` or `adoption` when building the panel"
        if named is not None:
            way_out = "Name some of its units in `donors`"
        elif members.size:
            way_out = f"The first adopts on {show(int(layout.adopted[members].min()))}: start later"
        name = layout.states[state]
        raise InfeasibleError(f"There is no donor in state {name!r} at {show(origin)}. {way_out}.")
