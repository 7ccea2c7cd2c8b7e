"""The forecasts that a backtest makes: adopters at their launch, and donors held out later."""

from typing import Any

import numpy as np

from twsf_xr.errors import InfeasibleError
from twsf_xr.models.rivals import RECENT
from twsf_xr.numerics.arrays import Ints, spread_out
from twsf_xr.prepare.cases import Case
from twsf_xr.prepare.planner import Planner
from twsf_xr.prepare.selection import unit_positions

_MOST_DONORS, _MOST_ADOPTERS = 20, 200
# Many donors are held out a few at a time, since each tuned fit costs as much as a forecast.
_FOLDS = 4
_ALONE = "There is only one donor."
_OVER = (
    "No donor is in its first spell both at an origin and just after it. Give `origin` as a list "
    "of times within those spells."
)


def plan_trials(
    planner: Planner, targets: Any, last: int, rolling: Ints | None, count: int
) -> list[Case]:
    """Up to the time ``last``, from the ``rolling`` origins or else from ``count`` of them."""
    layout, contrast, horizon = (
        planner.layout,
        planner.contrasts[0],
        planner.settings.estimand.horizon,
    )
    adopters = np.flatnonzero((layout.arm == contrast[0]) & (layout.adopted <= last))
    adopters = adopters[np.lexsort((layout.units[adopters].astype(str), layout.adopted[adopters]))]
    if named := targets is not None:
        adopters = adopters[np.isin(adopters, unit_positions(layout, targets, "targets"))]
        if not adopters.size:
            raise InfeasibleError(
                "None of the `targets` adopts, so their treated outcomes are not known. A backtest "
                "tries adopters: name some, or leave `targets` out."
            )
    # A donor is forecast by its age, which only its first spell tells.
    stops = np.full(len(layout.units), last + 1)
    np.minimum.at(stops, layout.spells.unit, layout.spells.stop)
    if rolling is None and adopters.size:
        first = int(layout.adopted[layout.arm == contrast[0]].min())
        spells = layout.adopted[adopters], stops[adopters]
        rolling = _origins(*spells, first, horizon, count, layout.has_ends)

    trials, fault = [], "No unit adopts within the panel."
    for origin in () if rolling is None else rolling[(rolling >= 0) & (rolling < last)].tolist():
        whole = planner.case(origin, contrast)
        # TWSF passes over recent donors, and in a short spell only those have leads left.
        every = layout.has_ends and planner.settings.model != "twsf"
        donors = [(arm if every else arm.windows or arm).donors for arm in whole.arms]
        held = adopters[np.isin(adopters, donors[0] if donors else [])]
        held = held[stops[held] > origin + 1]
        fault = whole.fault or (_ALONE if held.size or not layout.has_ends else _OVER)
        held = held if named else held[spread_out(len(held), _MOST_DONORS)]
        count = (
            _FOLDS
            if planner.settings.twsf.tuned and len(held) > 2 * _FOLDS and not named
            else len(held)
        )
        trials += [planner.case(origin, contrast, held[fold::count]) for fold in range(count)]
    later = adopters[layout.adopted[adopters] > 0]
    later = later if named else later[spread_out(len(later), _MOST_ADOPTERS)]
    for launch in np.unique(layout.adopted[later]).tolist():
        units = later[layout.adopted[later] == launch]
        case = planner.case(launch - 1, contrast, without=units)
        # With less than this, the twin's recent mean has no window.
        begun = [
            arm.windows.post[0] if arm.windows and not layout.has_ends else arm.adopted.min()
            for arm in case.arms
        ]
        if begun and launch - begun[0] >= RECENT:
            trials.append(case)
    if not (trials := [trial for trial in trials if not trial.fault]):
        raise InfeasibleError(f"No backtest is feasible. {fault}")
    return trials


def _origins(starts: Ints, stops: Ints, first: int, horizon: int, count: int, ended: bool) -> Ints:
    """The latest that leave some of these spells to forecast. The ``first`` donor began then."""
    span = int(stops.max()) - first
    latest = stops.max() - 1 - min(horizon, max(span // 3, 1))
    origins = latest - max(min(horizon, span // (3 * count)), 1) * np.arange(count)[::-1]
    if not ended or not (long := stops - starts > 1).any():
        return origins
    # One that falls between campaigns, or at the end of one, moves into the nearest.
    ahead = np.minimum(2 * (stops - starts) // 3, horizon)
    within = np.clip(origins[:, None], starts[long], (stops - 1 - ahead)[long])
    return np.unique(within[np.arange(count), np.abs(within.T - origins).argmin(axis=0)])
