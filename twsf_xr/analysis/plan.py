"""A whole analysis, planned without reading an outcome."""

import heapq
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from twsf_xr.analysis.arm_plan import ArmPlan, Window, plan_arm
from twsf_xr.analysis.feasibility import feasible_grid
from twsf_xr.analysis.request import Request
from twsf_xr.analysis.selection import as_index, unit_positions
from twsf_xr.core.anchor import MEMORY
from twsf_xr.core.arrays import Bools, Ints, Span
from twsf_xr.core.candidates import Candidate
from twsf_xr.core.control import control_memory
from twsf_xr.errors import InfeasibleError, TwsfError, listed
from twsf_xr.panel.layout import Layout

POOL_SIZE = 256
"""The most untreated units that tuning and calibration learn from."""
MOST_STALE = 28
"""The most periods before the origin that may be empty for every unit."""


@dataclass(frozen=True)
class ControlPlan:
    origin: int
    begin: int
    """Where adoption began, and with it a target's own Page blocks."""
    count: int
    grid: list[Candidate]


@dataclass(frozen=True)
class Case:
    """One forecast, or one contrast, at one origin. If it is infeasible, ``fault`` says why."""

    origin: int
    sides: tuple[ArmPlan | ControlPlan, ...]
    pool: Ints
    fault: str = ""


class Planner:
    """Plans the cases of one call, sharing the work that does not depend on the origin."""

    def __init__(
        self, layout: Layout, request: Request, options: Mapping[str, Any], origins: Ints
    ) -> None:
        self.layout, self.request = layout, request
        self.contrasts = _contrasts(layout, options["state"], options.get("reference"))
        self.uses_control = any(layout.control in contrast for contrast in self.contrasts)
        arms = sorted({s for contrast in self.contrasts for s in contrast} - {layout.control})
        self._members = {arm: np.flatnonzero(layout.arm == arm) for arm in arms}
        self._donors = _given_donors(layout, options["donors"], arms)
        latest = int(origins.max())
        self._windows = (
            _window(layout, options["pre"], "pre", latest),
            _window(layout, options["post"], "post", latest),
        )
        self.is_control = _controls(layout, options["controls"], int(origins.min()))
        arm, control = request.arm, request.control
        paper_control = control.lags is not None and isinstance(control.time_rank, int)
        self._pool = np.zeros(0, int)
        if not arm.plugin or arm.anchoring or (self.uses_control and not paper_control):
            self._pool = _pool_candidates(layout, self.is_control, int(origins.min()), latest)
        if self.uses_control:
            self._control_adoptions = np.sort(layout.adopted[self.is_control])

    def case(self, origin: int, contrast: tuple[int, ...], without: int | None = None) -> Case:
        """``without`` is a unit to hold out of the donors."""

        def available(units: Any) -> Any:
            return units if units is None or without is None else units[units != without]

        layout = self.layout
        pool = self._pool[layout.adopted[self._pool] > origin][:POOL_SIZE]
        try:
            arms = {
                state: plan_arm(
                    layout,
                    state,
                    origin,
                    available(self._members[state]),
                    available(self._donors.get(state)),
                    self._windows,
                    self.request.arm,
                )
                for state in contrast
                if state != layout.control
            }
            sides = tuple(arms.get(s) or self._control(origin, arms) for s in contrast)
        except InfeasibleError as error:
            return Case(origin, (), pool, str(error))
        return Case(origin, sides, pool)

    def target_spans(self, case: Case) -> list[Span]:
        """The times of a target's own history that a case may read."""
        end, arm, control = case.origin + 1, self.request.arm, self.request.control
        spans = []
        for side in case.sides:
            if isinstance(side, ArmPlan):
                spans.append(side.pre)
                if not arm.plugin or arm.anchoring:
                    spans.append((max(end - MEMORY - MOST_STALE, 0), end))
            else:
                memory = end if control.plugin else control_memory(control) + MOST_STALE
                spans.append((max(end - memory, 0), end))
        return spans

    def _control(self, origin: int, arms: dict[int, ArmPlan]) -> ControlPlan:
        settings, end = self.request.control, origin + 1
        adoptions = self._control_adoptions
        count = len(adoptions) - int(np.searchsorted(adoptions, origin, side="right"))
        if not count:
            raise InfeasibleError(
                f"None of the `controls` is untreated at {self.layout.calendar.show(origin)}. "
                "Name others, or use an earlier origin."
            )
        begin = self._windows[1][0]
        if begin is None:
            donors = [plan.donors for plan in arms.values()]
            begin = int(self.layout.adopted[donors[0] if donors else slice(None)].min())
            begin = begin if begin <= origin else 0
        spans = np.full(min(count, POOL_SIZE), end)
        if settings.plugin:
            # Other controls keep their last block, which the count of Page blocks would drop.
            spans += (settings.lags or 0) + settings.steps
            spans[0] = max(end - begin, 0)
        grid = feasible_grid(spans, end, 0, settings, "untreated", ("control_lags", "control_rank"))
        return ControlPlan(origin, begin, count, grid)


def _contrasts(layout: Layout, state: Any, reference: Any) -> list[tuple[int, ...]]:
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


def _window(layout: Layout, labels: slice | None, name: str, origin: int) -> Window:
    if labels is None:
        return None, None
    start, stop = layout.calendar.window(labels, name)
    if stop is not None and stop > origin + 1:
        show = layout.calendar.show
        raise TwsfError(
            f"`{name}` ends on {show(stop - 1)}, after the origin, {show(origin)}, and nothing "
            "after the origin may be read. End it earlier, or leave its end open with None."
        )
    return start, stop


def _controls(layout: Layout, labels: Any, earliest: int) -> Bools:
    if labels is None:
        return np.ones(len(layout.units), bool)
    controls = unit_positions(layout, labels, "controls")
    if (treated := controls[layout.adopted[controls] <= earliest]).size:
        raise TwsfError(
            f"The controls {listed(layout.units[treated])} have adopted by the origin. "
            "Leave them out of `controls`."
        )
    chosen = np.zeros(len(layout.units), bool)
    chosen[controls] = True
    return chosen


def _pool_candidates(layout: Layout, allowed: Bools, earliest: int, latest: int) -> Ints:
    """Every unit that could be among the first untreated ones by label, in that order.

    Going by label makes the pool independent of the order of units, and keeps it in few chunks.
    """
    lasting = np.flatnonzero(allowed & (layout.adopted > latest))
    if len(lasting) > POOL_SIZE:
        labels = layout.sort_keys(lasting)
        # NumPy is slow to order Python's strings.
        first = heapq.nsmallest(POOL_SIZE, labels) if labels.dtype == object else np.sort(labels)
        lasting = lasting[labels <= first[POOL_SIZE - 1]]
    passing = np.flatnonzero(allowed & (layout.adopted > earliest) & (layout.adopted <= latest))
    units = np.concatenate([lasting, passing])
    return units[np.argsort(layout.sort_keys(units))]
