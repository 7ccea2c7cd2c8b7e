"""The forecasts that a backtest makes: adopters at their launch, and donors held out later."""

from typing import Any

import numpy as np

from twsf_xr.errors import InfeasibleError
from twsf_xr.models.rivals import RECENT
from twsf_xr.numerics.arrays import Ints, spread_out
from twsf_xr.prepare.cases import Case
from twsf_xr.prepare.planner import Planner
from twsf_xr.prepare.selection import treated_at, unit_positions

_MOST_DONORS, _MOST_ADOPTERS = 20, 200
# Many donors are held out a few at a time, since each tuned fit costs as much as a forecast.
_FOLDS = 4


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
    if rolling is None and adopters.size:
        span = last + 1 - int(layout.adopted[layout.arm == contrast[0]].min())
        latest = last - min(horizon, max(span // 3, 1))
        rolling = latest - max(min(horizon, span // (3 * count)), 1) * np.arange(count)[::-1]

    trials, fault = [], "No unit adopts within the panel."
    for origin in () if rolling is None else rolling[(rolling >= 0) & (rolling < last)].tolist():
        whole = planner.case(origin, contrast)
        fault = whole.fault or "There is only one donor."
        donors = [(arm.windows or arm).donors for arm in whole.arms]
        held = adopters[np.isin(adopters, donors[0] if donors else [])]
        held = held[treated_at(layout, held, origin + 1)]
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
