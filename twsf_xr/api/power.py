"""``power``: how large a lift a test could show."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr
from scipy.sparse import eye_array

from twsf_xr.api.signature import described
from twsf_xr.engine.fitting import Fit
from twsf_xr.engine.forecasts import refuse_all_missing, row_labels
from twsf_xr.engine.job import Job
from twsf_xr.engine.over_targets import over_targets
from twsf_xr.engine.variables import COUNT, NUMBER, TEXT, Field
from twsf_xr.errors import InfeasibleError, TwsfError, advising
from twsf_xr.intervals.detection import PowerForecaster
from twsf_xr.models.twin.prospect import Prospect
from twsf_xr.numerics.arrays import Floats
from twsf_xr.numerics.gaps import count_holes
from twsf_xr.panel.layout import layout_of
from twsf_xr.prepare.declarations import Groups, Labels, PowerArguments
from twsf_xr.prepare.exposure import describe_exposure
from twsf_xr.prepare.pool_plan import PoolPlan, plan_pool
from twsf_xr.prepare.selection import is_many, one_origin, select
from twsf_xr.prepare.settings import horizon_of, lifts_of
from twsf_xr.prepare.slabs import Outcomes

_USUAL_LIFTS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5)
_FIELDS = {
    "power": Field(("lift",), np.nan),
    "detectable": NUMBER,
    "relative_error": NUMBER,
    "status": TEXT,
    "filled": COUNT,
}


@described(PowerArguments)
def power(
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
    lift: float | Sequence[float] | None = None,
    groups: Groups | None = None,
    controls: Labels | None = None,
    transform: Literal["auto", "log"] | None = "auto",
) -> xr.Dataset:
    """Say how often ``impact`` would detect a lift, if a unit or group launched after the origin.

    It needs no adopter. To detect is for the interval of the horizon's total to exclude zero. It
    judges groups that you have in mind; to search for the best, use ``design``.

    Returns
    -------
    xarray.Dataset
        ``power`` over (unit, lift) or (group, lift). At no lift it is one less ``level``.
        ``detectable`` is the least lift with 80% power, and ``relative_error`` is the standard
        error of the total over its size. ``filled`` and ``controls_filled`` count the missing
        outcomes that were filled in.

    Examples
    --------
    >>> import twsf_xr as tw
    >>> found = tw.example_panel().twsf.power(14, lift=[0.01, 0.1])
    >>> bool((found.power.sel(lift=0.1) > 0.9).all())
    True
    """
    given, layout = PowerArguments(**locals()), layout_of(panel)
    lifts, horizon = lifts_of(_USUAL_LIFTS if lift is None else lift), horizon_of(horizon)
    if is_many(origin) or isinstance(origin, Mapping):
        raise TwsfError("power takes one `origin`. Give a single time, or leave it out.")
    plan, exposure = plan_pool(layout, given, last := one_origin(layout, origin), horizon)
    exposure.require_a_control(plan.units[plan.allowed], np.array([last]))
    chosen = select(layout, given)
    attrs: dict[str, Any] = {"horizon": horizon, "level": plan.level}
    attrs |= describe_exposure(given, layout, exposure)
    attrs |= {} if chosen.membership is None else {"aggregate": "total"}
    job = Job(given, layout, last + 1, attrs)
    barring = eye_array(len(layout.units), dtype=bool, format="csc")
    barring = (barring if exposure.graph is None else barring + exposure.graph)[:, plan.units]
    strict = len(job.runner.layers) == 1
    fits = {
        layer: [job.runner.call(_fit, plan, horizon, lifts, barring.tocsc(), strict, read)]
        for layer, read in job.read([(layout.control, plan.units, (0, plan.end))]).items()
    }
    spans, sizes = [[(0, plan.end)]], {"lift": len(lifts)}
    records = {"dof": NUMBER, "controls_filled": COUNT}
    variables = over_targets(job, chosen, fits, spans, _FIELDS, records, sizes, exposure.washout)
    coords = row_labels(layout, chosen) | {"lift": lifts, "origin": job.times((), last)}
    result = job.dataset("power", variables, coords)
    if not job.runner.lazy:
        refuse_all_missing(result, "judged")
    return result


def _fit(
    plan: PoolPlan, horizon: int, lifts: Floats, barring: Any, strict: bool, read: Outcomes
) -> Fit:
    """``barring`` says which of the plan's units each launch would take from the controls."""
    try:
        with advising(plan.advice):
            units, pool, responses, _ = plan.draw(read)
            prospect = Prospect(pool, horizon, plan.seasons, plan.transform, plan.level)
    except InfeasibleError as error:
        if strict:
            raise
        return Fit(plan.end - 1, fault=str(error))
    controls = prospect.now.window.controls
    barring = barring[:, plan.units.searchsorted(units[controls])].tocsr()
    filled = count_holes(pool.outcomes, pool.clean)[controls].sum()
    forecaster = PowerForecaster(prospect, lifts, responses, barring)
    return Fit(plan.end - 1, forecaster, {"dof": prospect.chances.dof, "controls_filled": filled})
