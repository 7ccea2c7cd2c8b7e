"""``impact``: what adopting did."""

from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Any, Literal

import numpy as np
import xarray as xr

from twsf_xr.api.signature import described
from twsf_xr.engine import measuring
from twsf_xr.engine.forecasts import refuse_all_missing
from twsf_xr.engine.job import Job
from twsf_xr.engine.runner import Layer
from twsf_xr.engine.variables import (
    COUNT,
    NUMBER,
    OF_EACH_TARGET,
    PATH,
    TEXT,
    Field,
    interval_fields,
)
from twsf_xr.errors import TwsfError
from twsf_xr.intervals.twin_gaps import LEADING_CONTROLS, Question, summarise
from twsf_xr.numerics.arrays import Ints
from twsf_xr.panel.layout import CONTROL, NEVER, layout_of
from twsf_xr.prepare.declarations import Groups, ImpactArguments, Labels
from twsf_xr.prepare.exposure import describe_exposure
from twsf_xr.prepare.names import Names
from twsf_xr.prepare.planner import contrasts_of
from twsf_xr.prepare.pool_plan import plan_pool
from twsf_xr.prepare.selection import Membership, is_many, one_origin
from twsf_xr.prepare.settings import check_choices, estimand_of, horizon_of, switch_of
from twsf_xr.prepare.subjects import Adopters, Subjects, choose_adopters, for_the_net


def _ends(name: str, field: Field, *more: str) -> dict[str, Field]:
    return dict.fromkeys((name + end for end in ("", "_lower", "_upper", *more)), field)


_OF_EACH = interval_fields(True) | OF_EACH_TARGET
_OF_EACH |= dict.fromkeys(("active", "suspect"), Field(("lead",), False))
_OF_EACH |= _ends("unit_total", NUMBER, "_std_error", "_reference")
_OF_ALL = {
    **_ends("total", NUMBER, "_std_error", "_reference"),
    **_ends("overall_relative", NUMBER),
    **_ends("overall", NUMBER, "_reference"),
    **dict.fromkeys(("p_value", "placebo_p_value"), NUMBER),
    **_ends("carryover", NUMBER, "_reference"),
    **_ends("average", PATH, "_std_error", "_reference"),
    "n_adopters": Field(("lead",), 0),
    **_ends("running_total", PATH),
    **_ends("placebo", Field(("placebo_lead",), np.nan), "_reference"),
    "leading_control": Field(("leading",), ""),
    "leading_weight": Field(("leading",), np.nan),
    **dict.fromkeys(("n_controls", "controls_filled", "n_mended"), COUNT),
    "dof": NUMBER,
    **dict.fromkeys(("transform", "interval_status"), TEXT),
}
_OF_NEIGHBOURS = _ends("spillover", NUMBER, "_reference") | _ends("net_total", NUMBER)
_OF_NEIGHBOURS |= {"net_total_status": TEXT, "n_exposed": COUNT}


@described(ImpactArguments)
def impact(
    panel: xr.DataArray,
    horizon: int,
    *,
    targets: Labels | None = None,
    level: float = 0.9,
    origin: Any = None,
    holidays: str | Mapping[str, Any] | None = None,
    covariates: xr.DataArray | xr.Dataset | None = None,
    neighbours: Any = None,
    washout: int | None = None,
    estimand: Literal["path", "cumulative", "mean"] = "path",
    state: str = "treated",
    groups: Groups | Literal["cohort"] | None = None,
    cost: float | None = None,
    weights: bool = False,
    spell: int = 1,
    controls: Labels | None = None,
    transform: Literal["auto", "log"] | None = "auto",
) -> xr.Dataset:
    """Measure what adopting did, in all, for each adopter, and by time since adoption.

    Each adopter is compared with a twin made of the units that were free of the policy.

    Returns
    -------
    xarray.Dataset
        ``total`` is the effect summed over all adopters and leads, ``overall_relative`` is that
        over the twins' total, and ``overall`` is the mean effect while the policy was ``active``.
        ``carryover`` is the mean after a spell has ended. Each has a ``_lower`` and an ``_upper``
        end, or ``interval_status`` says why not. ``p_value`` tests for no overall effect, and
        ``placebo_p_value`` that the adopters followed their twins before the launch.

        Over (unit, lead), each adopter's effect, in ``effect``'s form. Lead 1 is its first treated
        period, ``under_state`` is what was seen, and a lead that was not seen is NaN.
        ``suspect`` marks a single value far off the adopter's path, which counts as it is.
        ``unit_total`` sums the leads. Over ``lead``, the ``average`` of ``n_adopters`` and the
        ``running_total``. Over ``placebo_lead``, the same average as ``placebo``, for launches
        pretended a horizon earlier. ``leading_control`` and ``leading_weight`` say which of the
        ``n_controls`` the twins lean on.

    Examples
    --------
    >>> import twsf_xr as tw
    >>> found = tw.example_panel().twsf.impact(14)
    >>> bool(found.total_lower > 0)
    True
    """
    given, layout = ImpactArguments(**locals()), layout_of(panel)
    check_choices(given)
    if is_many(state) or state == CONTROL or is_many(origin):
        raise TwsfError("impact takes one arm as `state`, and one `origin`.")
    ((arm,),) = contrasts_of(layout, state, None)
    last, horizon = one_origin(layout, origin), horizon_of(horizon)
    plan, exposure = plan_pool(layout, given, last, horizon)
    adopters = choose_adopters(layout, given, exposure, arm, layout.calendar.show(last))
    besides = for_the_net(exposure, adopters.subjects, horizon)
    exposure.require_a_control(plan.units[plan.allowed], adopters.subjects.launch)
    membership = adopters.membership
    question = Question(
        estimand_of(estimand, horizon),
        plan.level,
        _cost(cost),
        plan.units[plan.allowed] if switch_of("weights", weights) else None,
        0 if membership is None else len(membership.names),
        bool((adopters.subjects.stop != NEVER).any()),
        frozenset(filter(exposure.washout_advice, np.unique(adopters.subjects.launch).tolist())),
    )
    attrs: dict[str, Any] = {"horizon": horizon, "estimand": estimand, "level": plan.level}
    attrs |= {"spell": int(spell)} if layout.has_ends else {}
    attrs |= {"interval": "confidence", "band": "pointwise"}
    attrs |= describe_exposure(given, layout, exposure) | ({"cost": question.cost} if cost else {})
    attrs |= {} if membership is None else {"aggregate": "total"}
    job = Job(given, layout, last + 1, attrs)

    launches = np.union1d(adopters.subjects.launch, besides[0].launch)
    fits = {
        layer: job.runner.call(
            measuring.fit_twins, plan, np.unique(exposure.spells.start), launches, horizon, read
        )
        for layer, read in job.read([(layout.control, plan.units, (0, plan.end))]).items()
    }
    job.runner.wait_for(list(fits.values()))
    of_each: dict[Layer, Any] = {}
    named = np.unique(np.concatenate([plan.units, *(each.units for each in besides)]))
    of_all, names = {}, Names.of_units(layout, named)
    for layer, fit in fits.items():
        measure = partial(_measure_chunks, job, layer, question, fit, arm, plan.end)
        blocks = measure(adopters.subjects, membership)
        of_each |= {(*layer, j): block for j, block in enumerate(blocks)}
        blocks += [block for each in besides for block in measure(each, None)]
        sums = [job.runner.call(measuring.sums_of, block) for block in blocks]
        total = job.runner.fold(measuring.add_sums, sums)
        of_all[layer] = job.runner.call(summarise, question, fit, names.of, total)
    job.runner.seal()

    fields = _OF_ALL | (_ends("return_on_cost", NUMBER) if cost else {})
    fields |= {} if neighbours is None else _OF_NEIGHBOURS
    result = _labelled(job, question, adopters, of_each, of_all, fields)
    result = result.assign_attrs(state=state, reference=CONTROL)
    if not job.runner.lazy:
        refuse_all_missing(result, "measured")
    return result


def _measure_chunks(
    job: Job,
    layer: Layer,
    question: Question,
    fit: Any,
    arm: int,
    end: int,
    subjects: Subjects,
    membership: Membership | None,
) -> list[Any]:
    blocks = []
    for chunk, run in job.runner.runs(subjects.units).items():
        own, groups = subjects.part(run), None if membership is None else membership.within(run)
        spans = {job.layout.control: [(0, end)]}
        spans |= {} if own.exposed else {arm: [(int(own.launch.min()), end)]}
        read = job.read_chunk(layer, chunk, own.units.copy, spans)
        blocks.append(
            job.runner.call(measuring.measure_chunk, question, fit, arm, own, groups, read)
        )
    return blocks


def _labelled(
    job: Job,
    question: Question,
    adopters: Adopters,
    of_each: dict[Layer, Any],
    of_all: dict[Layer, Any],
    fields: dict[str, Field],
) -> xr.Dataset:
    (subjects, order, membership, _), layout = adopters, job.layout
    leads, each = np.arange(1, question.estimand.horizon + 1), dict(_OF_EACH)
    coords: dict[str, Any] = {"lead": leads, "placebo_lead": leads - len(leads) - 1}
    coords["leading"] = np.arange(1, LEADING_CONTROLS + 1)
    if question.controls is not None:
        coords["control"] = layout.units[question.controls].rename("control")
        each["weight"] = Field(("control",), np.nan)
    sizes = {dim: len(labels) for dim, labels in coords.items()}
    if membership is None:
        rows, launch = "unit", subjects.launch[order]
        chunks = tuple(run.stop - run.start for run in job.runner.runs(subjects.units).values())
        variables = job.variables(of_each, each, {rows: chunks}, sizes)
        if (np.diff(order) < 0).any():
            variables = {name: v.isel(unit=order) for name, v in variables.items()}
        if len(chunks) > 1:  # zarr needs even chunks
            variables = {name: v.chunk({rows: max(chunks)}) for name, v in variables.items()}
        coords[rows] = layout.units[subjects.units[order]]
    else:
        rows, launch = "group", _common_launch(membership, subjects.launch)
        each["n_members"] = Field(("lead",), 0)
        blocks = {(*layer, 0): block for layer, block in of_all.items()}
        variables = job.variables(blocks, each, {rows: (len(launch),)}, sizes)
        coords[rows] = job.times((rows,), launch) if adopters.by_cohort else membership.names
    dated = launch != NEVER
    coords["origin"] = job.times((rows,), np.maximum(launch * dated - 1, 0))
    coords["time"] = job.times((rows, "lead"), np.add.outer(launch * dated - 1, leads))
    if not dated.all():
        coords |= {
            name: coords[name].where(xr.Variable(rows, dated)) for name in ("origin", "time")
        }
    return job.dataset("impact", variables | job.variables(of_all, fields, {}, sizes), coords)


def _common_launch(membership: Membership, launches: Ints) -> Ints:
    """Of each group, or ``NEVER`` where its members launched at different times."""
    first, last = np.full(len(membership.names), NEVER), np.zeros(len(membership.names), int)
    np.minimum.at(first, membership.groups, launches[membership.members])
    np.maximum.at(last, membership.groups, launches[membership.members])
    return np.where(first == last, first, NEVER)


def _cost(cost: object) -> float | None:
    if cost is None:
        return None
    if isinstance(cost, bool) or not isinstance(cost, Real) or not 0 < float(cost) < np.inf:
        raise TwsfError(
            f"`cost` must be one positive number: what the launch cost in all. It is {cost!r}."
        )
    return float(cost)
