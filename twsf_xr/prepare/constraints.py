"""What a designed test must respect: who is in it, who is not, and what it may cost."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr._warn import warn
from twsf_xr.errors import InfeasibleError, TwsfError, listed
from twsf_xr.models.twin.search import least_controls
from twsf_xr.numerics.arrays import Bools, Floats
from twsf_xr.panel.layout import Layout
from twsf_xr.prepare.declarations import DesignArguments
from twsf_xr.prepare.exposure import Exposure
from twsf_xr.prepare.planner import allowed_controls
from twsf_xr.prepare.selection import as_index, is_many, unit_positions
from twsf_xr.prepare.settings import count_of

_MOST_DESIGNS = 1000
_LARGEST_TEST = 200


@dataclass(frozen=True)
class Constraints:
    """Arrays are over all of the panel's units."""

    shapes: list[tuple[int, int]]
    """Each length and size that can be afforded."""
    top: int
    included: Bools
    eligible: Bools
    may_control: Bools
    costs: Floats
    """For one period. Zero where none is given."""
    budget: float


def several(name: str, value: Any) -> list[int]:
    counts = [
        count_of(name, each, ", or a list of them")
        for each in (value if is_many(value) else [value])
    ]
    if not counts:
        raise TwsfError(f"`{name}` is empty. Give at least one number.")
    return sorted(set(counts))


def constraints_of(
    layout: Layout, given: DesignArguments, exposure: Exposure, origin: int, lengths: list[int]
) -> Constraints:
    sizes, top = several("size", given.size), count_of("top", given.top)
    if top > _MOST_DESIGNS or sizes[-1] > _LARGEST_TEST:
        raise TwsfError(
            f"design returns at most {_MOST_DESIGNS:,} designs of at most {_LARGEST_TEST} units. "
            "Lower `top` or `size`. For a larger test, draw units at random, and use power."
        )
    clean = exposure.clean_at(origin)
    included, excluded = (
        _named(layout, getattr(given, name), name) for name in ("include", "exclude")
    )
    for clash, why in (
        (included & excluded, "are in `exclude` too"),
        (included & ~clean, "are not free of the policy at the origin"),
    ):
        if clash.any():
            raise TwsfError(
                f"The units {listed(layout.units[clash])} in `include` {why}. Leave them out."
                + exposure.washout_advice(origin, clash)
            )
    if exposure.graph is not None:
        named = np.flatnonzero(included)
        if (close := named[exposure.graph[named][:, named].sum(axis=1) > 0]).size:
            warn(
                f"The units {listed(layout.units[close])} in `include` are `neighbours`, so the "
                "test will mix each one's effect with its spill-over on the other. Keep them apart "
                "if you can."
            )
    eligible, may_control = clean & ~excluded, clean & allowed_controls(layout, given.controls, -1)
    costs, budget = _costs(layout, given.cost, eligible), _budget(given)
    shapes, faults = [], []
    for size in sizes:
        if fault := _size_fault(size, included, eligible, may_control):
            faults.append(
                fault + ("" if size < included.sum() else exposure.washout_advice(origin))
            )
            continue
        cheapest = (
            costs[included].sum()
            + np.sort(costs[eligible & ~included])[: size - included.sum()].sum()
        )
        for length in lengths:
            if cheapest * length <= budget:
                shapes.append((length, size))
            else:
                faults.append(
                    f"A test of {size} units for {length} periods is over the `budget` of "
                    f"{given.budget:,.10g}: the least budget that would do is "
                    f"{cheapest * length:,.10g}."
                )
    if not shapes:
        raise InfeasibleError(min(faults, key=lambda fault: "budget" not in fault))
    if faults:
        warn(f"{len(faults)} of the sizes and lengths cannot be met, and are left out. {faults[0]}")
    return Constraints(shapes, top, included, eligible, may_control, costs, budget)


def _size_fault(size: int, included: Bools, eligible: Bools, may_control: Bools) -> str:
    if size < included.sum():
        return f"`include` names {included.sum()} units, more than a `size` of {size}. Raise it."
    if size > eligible.sum():
        return (
            f"A `size` of {size} is more than the {eligible.sum()} units that are untreated and "
            "not in `exclude`. Lower it, or exclude fewer."
        )
    spare = (eligible & ~included & ~may_control).sum()
    left = (may_control & ~included).sum() - max(size - included.sum() - spare, 0)
    if left < least_controls(size):
        return (
            f"A `size` of {size} leaves {left} controls, and it needs {least_controls(size)}. "
            "Lower it, or allow more `controls`."
        )
    return ""


def _named(layout: Layout, labels: Any, name: str) -> Bools:
    named = np.zeros(len(layout.units), bool)
    if labels is not None and len(as_index(labels)):
        named[unit_positions(layout, labels, name)] = True
    return named


def _costs(layout: Layout, cost: Any, eligible: Bools) -> Floats:
    cost = cost.to_series() if isinstance(cost, xr.DataArray) and cost.ndim == 1 else cost
    costs = np.full(len(layout.units), 0.0 if cost is None else np.nan)
    if isinstance(cost, Mapping | pd.Series):
        amounts = pd.to_numeric(pd.Series(cost), errors="coerce").to_numpy(float)
        costs[unit_positions(layout, cost.keys(), "cost")] = amounts
    elif isinstance(cost, Real) and not isinstance(cost, bool):
        costs[:] = cost
    elif cost is not None:
        raise TwsfError(
            f"`cost` must be one number, or a mapping from unit to number, not {cost!r}."
        )
    if (unknown := eligible & ~((costs >= 0) & (costs < np.inf))).any():
        raise TwsfError(
            f"`cost` has no number from 0 up for {listed(layout.units[unknown])}. Give each one, "
            "or put it in `exclude`."
        )
    return np.where(eligible, costs, 0.0)


def _budget(given: DesignArguments) -> float:
    if given.budget is None:
        return np.inf
    if (
        isinstance(given.budget, bool)
        or not isinstance(given.budget, Real)
        or not given.budget >= 0
    ):
        raise TwsfError(f"`budget` must be a number from 0 up, not {given.budget!r}.")
    if given.cost is None:
        raise TwsfError("`budget` needs `cost`: what one unit costs for one period.")
    return float(given.budget) * (
        1 + 1e-12
    )  # A budget that is just enough must not fail by rounding.
