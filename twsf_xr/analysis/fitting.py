"""The task that all targets share: fitting one case."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from twsf_xr.analysis.arm_plan import ArmPlan
from twsf_xr.analysis.evidence import (
    DonorEvidence,
    Names,
    PoolEvidence,
    read_donors,
    read_pool,
    refuse_stale,
)
from twsf_xr.analysis.plan import Case, ControlPlan
from twsf_xr.analysis.request import Request
from twsf_xr.analysis.slab import Slab
from twsf_xr.analysis.warn import warn
from twsf_xr.core.arm import ArmForecaster
from twsf_xr.core.arm_fit import Pool, fit_arm
from twsf_xr.core.arrays import Span
from twsf_xr.core.candidates import Candidate
from twsf_xr.core.checks import CHECKS, explodes, flag_bits
from twsf_xr.core.contrast import Contrast, Side, error_link
from twsf_xr.core.control import fit_control, tune_control
from twsf_xr.core.control_plugin import PluginControl
from twsf_xr.core.settings import Settings
from twsf_xr.errors import InfeasibleError

# How much of the pool's latest history shows its drift.
_POOL_MEMORY = 96
EXPLOSION = f"{CHECKS['growth'].failed} The result's `flags` say where."


@dataclass(frozen=True)
class Context:
    """What every fit of one call is given."""

    request: Request
    names: Names
    control: int
    strict: bool
    """Whether a fit that fails is an error. If not, it is one of several, and is marked."""
    warns: bool = True


@dataclass(frozen=True)
class Fit:
    origin: int
    contrast: Contrast | None = None
    spans: tuple[tuple[Span, ...], ...] = ()
    """For each side, the times of a target's history that it measures."""
    record: dict[str, Any] = field(default_factory=dict)
    fault: str = ""


def fit_case(context: Context, case: Case, slabs: Mapping[int, Slab]) -> Fit:
    if case.fault:
        return Fit(case.origin, fault=case.fault)
    try:
        fit = _fit(context, case, slabs)
    except InfeasibleError as error:
        if context.strict:
            raise
        return Fit(case.origin, fault=str(error))
    assert fit.contrast is not None
    if context.warns and any(
        explodes(flag_bits(getattr(s, "checks", {}))) for s in fit.contrast.sides
    ):
        warn(EXPLOSION)
    return fit


def _fit(context: Context, case: Case, slabs: Mapping[int, Slab]) -> Fit:
    pool = read_pool(case, slabs[context.control]) if len(case.pool) else None
    sides: dict[int, Side] = {}
    spans: dict[int, tuple[Span, ...]] = {}
    record: dict[str, Any] = {}
    # Arms come first, since the control side is tuned on its difference from them.
    for i, plan in sorted(enumerate(case.sides), key=lambda side: isinstance(side[1], ControlPlan)):
        if isinstance(plan, ArmPlan):
            evidence = read_donors(plan, slabs, context.control, context.names, context.request.arm)
            sides[i], spans[i] = arm_side(plan, evidence, pool, context.request.arm)
            told, prefix = _arm_record(plan, evidence, context.names), "reference_" if i else ""
        else:
            other = (sides[1 - i], spans[1 - i]) if sides else None
            sides[i], spans[i], told = _control_side(context, plan, pool, other)
            prefix = "control_"
        record |= {prefix + name: value for name, value in (sides[i].record | told).items()}

    order = range(len(sides))
    contrast = Contrast(tuple(sides[i] for i in order), context.request.wanted)
    if len(sides) == 2:
        contrast = replace(contrast, offset=spans[1][0][0] - spans[0][0][0])
        if not context.request.arm.plugin and pool is not None:
            contrast = _linked(contrast, [spans[0], spans[1]], pool)
    return Fit(
        case.origin, contrast, tuple(spans[i] for i in order), record | {"dof": contrast.dof}
    )


def arm_side(
    plan: ArmPlan, evidence: DonorEvidence, pool: PoolEvidence | None, settings: Settings
) -> tuple[ArmForecaster, tuple[Span, Span]]:
    donors, end = evidence.donors, plan.origin + 1 - evidence.stale
    settings = _from_earlier(settings, evidence.stale)
    placebos = None
    if pool is not None and (not settings.plugin or settings.anchoring):
        pre, recent = pool.over(evidence.pre), pool.over((max(end - _POOL_MEMORY, pool.first), end))
        placebos = None if pre is None or recent is None else Pool(pre, recent)
    grid = _within(plan.grid, donors.post.shape[1] - donors.settled)
    side = fit_arm(donors, placebos, plan.ranks, grid, settings)
    memory = 0 if side.anchor is None else len(side.anchor.weights)
    return side, (evidence.pre, (end - memory, end))


def _from_earlier(settings: Settings, stale: int) -> Settings:
    """The same dates, as leads from ``stale`` periods before the origin."""
    return replace(settings, eta=np.pad(settings.eta, ((0, 0), (stale, 0)))) if stale else settings


def _within(grid: list[Candidate], periods: int) -> list[Candidate]:
    if fitting := [candidate for candidate in grid if candidate.lags <= periods]:
        return fitting
    raise InfeasibleError(
        f"The rule needs {grid[0].lags} periods to forecast from, and only {periods} have "
        "outcomes. Use fewer lags."
    )


def _arm_record(plan: ArmPlan, evidence: DonorEvidence, names: Names) -> dict[str, Any]:
    reasons = [*plan.reasons, ("too many gaps", plan.donors[~evidence.used])]
    left_out = sorted(f"{unit} ({why})" for why, units in reasons for unit in names.of(units))
    return {
        "n_donors": int(evidence.used.sum()),
        "donors": "; ".join(sorted(map(str, names.of(plan.donors[evidence.used])))),
        "left_out": "; ".join(left_out),
        "unit_window": names.span(evidence.pre),
        "time_window": names.span((plan.post[0], plan.post[0] + evidence.donors.stop)),
        "donors_filled": evidence.filled,
        "stale": evidence.stale,
    }


def _control_side(
    context: Context,
    plan: ControlPlan,
    pool: PoolEvidence | None,
    other: tuple[Side, tuple[Span, ...]] | None,
) -> tuple[Side, tuple[Span, ...], dict[str, Any]]:
    settings, end, best = context.request.control, plan.origin + 1, plan.grid[0]
    if not (settings.plugin and len(plan.grid) == 1 and isinstance(best.rank, int) and not pool):
        if pool is None or pool.outcomes.shape[1] < 3:
            raise InfeasibleError(
                "The controls have too few outcomes to learn a rule from. Name other `controls`."
            )
        refuse_stale(end - pool.end, plan.origin, context.names, "control")
        settings = settings if settings.plugin else _from_earlier(settings, end - pool.end)
        grid = _within(plan.grid, pool.outcomes.shape[1] - 1)
        choice = tune_control(pool.outcomes, grid, settings, _shared(other, pool))
        best = choice.best
        if not settings.plugin:
            side = fit_control(pool.outcomes, choice, settings)
            return (
                side,
                ((pool.end - len(side.surprises), pool.end),),
                {"units": len(pool.outcomes)},
            )
    rank = settings.time_rank if isinstance(settings.time_rank, int) else int(best.rank)
    record = {"lags": best.lags, "rank": rank}
    paper = PluginControl(
        settings, best.lags, rank, plan.begin, context.request.wanted.full, record
    )
    return paper, ((0, end),), {"units": plan.count}


def _shared(other: tuple[Side, tuple[Span, ...]] | None, pool: PoolEvidence) -> Any:
    """The origins and errors of the arm's forecasts for the pool's units, where they line up."""
    if other is None:
        return None
    side, (pre, recent) = other
    assert isinstance(side, ArmForecaster)
    history = pool.over(pre)
    if (
        side.calibrated is None
        or side.rule_choice is None
        or history is None
        or recent[1] != pool.end
    ):
        return None
    return side.rule_choice.backs, side.rolling_errors(history @ side.twins.projector)


def _linked(contrast: Contrast, spans: list[tuple[Span, ...]], pool: PoolEvidence) -> Contrast:
    histories = [[pool.over(span) for span in own] for own in spans]
    aligned = all(own[-1][1] == pool.end for own in spans)
    if not aligned or any(history is None for own in histories for history in own):
        return contrast
    sides: Any = contrast.sides
    features = [side.measure(*own) for side, own in zip(sides, histories, strict=True)]
    return replace(contrast, link=error_link(contrast.sides, features, pool.outcomes))
