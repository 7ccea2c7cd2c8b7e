"""``design``: which units to test, for how long, within what budget."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from twsf_xr._warn import warn
from twsf_xr.api.signature import described
from twsf_xr.engine.designing import find_designs
from twsf_xr.engine.job import Job
from twsf_xr.errors import InfeasibleError, TwsfError, listed
from twsf_xr.numerics.arrays import Floats
from twsf_xr.panel.layout import layout_of
from twsf_xr.prepare.constraints import constraints_of, several
from twsf_xr.prepare.declarations import DesignArguments, Labels
from twsf_xr.prepare.exposure import describe_exposure
from twsf_xr.prepare.pool_plan import plan_pool
from twsf_xr.prepare.selection import is_many, one_origin
from twsf_xr.prepare.settings import horizon_of, lifts_of

_SHOWN = 60


@described(DesignArguments)
def design(
    panel: xr.DataArray,
    horizon: int | Sequence[int],
    *,
    size: int | Sequence[int],
    lift: float | Sequence[float] | None = None,
    include: Labels | None = None,
    exclude: Labels | None = None,
    cost: Any = None,
    budget: float | None = None,
    top: int = 10,
    level: float = 0.9,
    origin: Any = None,
    holidays: str | Mapping[str, Any] | None = None,
    covariates: xr.DataArray | xr.Dataset | None = None,
    neighbours: Any = None,
    washout: int | None = None,
    controls: Labels | None = None,
    transform: Literal["auto", "log"] | None = "auto",
) -> xr.Dataset:
    """Choose the units for a test that starts after the origin, so that a small lift would show.

    It needs no adopter. It searches over sets of untreated units, for each size and length.

    Returns
    -------
    xarray.Dataset
        Over ``design``, the best first: the least lift that ``impact`` would find four times in
        five as ``detectable``, with ``n_units``, ``periods``, ``cost``, the ``share`` of the total
        outcome and ``n_controls``. ``member`` says over (design, unit) who is in each test, and
        ``power`` is over (design, lift). ``size_ratio`` is the members' mean size over the other
        units' median, and ``flags`` says how they are unlike those. ``observed`` and ``twin`` are
        their total and its twin over the recent past. ``filled`` and ``controls_filled`` count
        the missing outcomes that were filled in.

    Examples
    --------
    >>> import twsf_xr as tw
    >>> best = tw.example_panel().twsf.design(14, size=3).isel(design=0)
    >>> int(best.member.sum())
    3
    """
    given, layout = DesignArguments(**locals()), layout_of(panel)
    lengths = [horizon_of(length) for length in several("horizon", horizon)]
    lifts = None if lift is None else lifts_of(lift)
    if is_many(origin) or panel.ndim > 3:
        raise TwsfError("design takes one `origin`, and a panel over unit, time and state alone.")
    plan, exposure = plan_pool(layout, given, last := one_origin(layout, origin), lengths[-1])
    exposure.require_a_control(plan.units[plan.allowed], np.array([last]))
    wanted = constraints_of(layout, given, exposure, last, lengths)
    attrs: dict[str, Any] = {"level": plan.level}
    attrs |= describe_exposure(given, layout, exposure) | (
        {} if budget is None else {"budget": budget}
    )
    job = Job(given, layout, last + 1, attrs, spreads=True)
    shown = min(_SHOWN, plan.end)
    found, whole = find_designs(job, plan, exposure, wanted, shown)
    if idle := [each["idle"] for each in found if "idle" in each]:
        raise InfeasibleError(
            f"The units {listed(layout.units[idle[0]])} in `include` have no recent outcome above "
            "zero, so a lift has no size there. Leave them out."
        )
    if not found:
        limits = {
            "is within the `budget`": budget,
            "has no `neighbours` within it, and enough controls beside them": neighbours,
        }
        wants = [limit for limit, asked in limits.items() if asked is not None]
        raise InfeasibleError(
            f"No set of units with recent outcomes above zero {' and '.join(wants)}. Loosen that, "
            "or lower `size`."
            if wants
            else "Too few units have recent outcomes above zero, so a relative lift has no size. "
            "Lower `size`, or design on an outcome that is positive."
        )
    if lacking := sorted(set(wanted.shapes) - {(d["periods"], len(d["members"])) for d in found}):
        warn(
            f"No test of {lacking[0][1]} units for {lacking[0][0]} periods was found within the "
            f"constraints, so {len(lacking)} of the sizes and lengths are left out."
        )
    if lengths[-1] > plan.end // 2:
        warn(
            f"A test of {lengths[-1]} periods is over half as long as the {plan.end} that are "
            "known, so its `detectable` rests on shorter placebos. Treat it as a rough guide."
        )
    found.sort(key=lambda each: each["detectable"])
    coords = {"design": np.arange(1, len(found) + 1), "unit": layout.units}
    coords |= {"time": job.times(("time",), np.arange(plan.end - shown, plan.end))}
    coords |= {"origin": job.times((), last)} | ({} if lifts is None else {"lift": lifts})
    variables = _variables(found, len(layout.units), whole, lifts, priced=cost is not None)
    return job.dataset("design", variables, coords)


def _variables(
    found: list[dict[str, Any]], units: int, whole: float, lifts: Floats | None, priced: bool
) -> dict[str, Any]:
    def column(name: str) -> Any:
        return np.array([each[name] for each in found], object if name == "flags" else None)

    member = np.zeros((len(found), units), bool)
    for row, each in zip(member, found, strict=True):
        row[each["members"]] = True
    own = ("detectable", "relative_error", "periods", "n_controls", "size_ratio", "flags")
    variables: dict[str, Any] = {"member": (("design", "unit"), member)}
    variables |= {name: ("design", column(name)) for name in (*own, "filled", "controls_filled")}
    variables["n_units"] = "design", member.sum(axis=1)
    variables["share"] = "design", column("outcome") / whole
    variables["cost"] = "design", column("cost") * (1 if priced else np.nan)
    variables |= {name: (("design", "time"), column(name)) for name in ("observed", "twin")}
    if lifts is not None:
        powers = [
            each["chances"].power(lifts / max(each["relative_error"], 1e-300)) for each in found
        ]
        variables["power"] = ("design", "lift"), np.array(powers)
    return variables
