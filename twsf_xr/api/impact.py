"""``impact``: what adopting did."""

import numpy as np
import xarray as xr

from twsf_xr._version import __version__
from twsf_xr.api.signature import analysis
from twsf_xr.engine.forecasts import refuse_all_missing
from twsf_xr.engine.hindsight import measure_impact, plan_comparing
from twsf_xr.engine.job import Job
from twsf_xr.engine.variables import NUMBER, OF_EACH_TARGET, PATH, TEXT, Field, interval_fields
from twsf_xr.errors import InfeasibleError, TwsfError, listed
from twsf_xr.numerics.arrays import Ints
from twsf_xr.panel.layout import CONTROL, Layout, layout_of
from twsf_xr.prepare.arguments import ImpactArguments
from twsf_xr.prepare.cases import contrasts_of
from twsf_xr.prepare.known_ahead import known_ahead
from twsf_xr.prepare.settings import check_choices, estimand_of
from twsf_xr.prepare.targets import is_many, one_origin, unit_positions

_ENDS = ("", "_lower", "_upper")
_FIELDS = {
    **{
        n: Field(("unit", *f.dims), f.blank)
        for n, f in (interval_fields(True) | OF_EACH_TARGET).items()
    },
    **{f"average{end}": PATH for end in (*_ENDS, "_std_error", "_reference")},
    "n_adopters": Field(("lead",), 0),
    **{f"placebo{end}": Field(("placebo_lead",), np.nan) for end in _ENDS},
    **{f"overall{end}": NUMBER for end in (*_ENDS, "_reference")},
    "dof": NUMBER,
    "transform": TEXT,
}


@analysis(ImpactArguments)
def impact(given: ImpactArguments) -> xr.Dataset:
    """Measure what adopting did, for each adopter and on average by time since adoption.

    Each adopter is compared with a twin made of the units that had not yet adopted.

    Returns
    -------
    xarray.Dataset
        Each adopter's effect over (unit, lead), in ``effect``'s form. Lead 1 is its first treated
        period, ``under_state`` is what was seen, and a lead that was not seen is NaN. Over
        ``lead``: the ``average`` of ``n_adopters``, with ``average_lower`` and ``average_upper``.
        Over ``placebo_lead``: the same average as ``placebo``, for launches pretended a horizon
        earlier, which should be near zero. ``overall`` is the mean over all adopters and leads.

    Examples
    --------
    >>> import twsf_xr as tw
    >>> found = tw.example_panel().twsf.impact(14)
    >>> bool(found.overall_lower > 0)
    True
    """
    layout = layout_of(given.panel)
    check_choices(given)
    if is_many(given.state) or given.state == CONTROL or is_many(given.origin):
        raise TwsfError("impact takes one arm as `state`, and one `origin`.")
    ((state,),) = contrasts_of(layout, given.state, None)
    origin = one_origin(layout, given.origin)
    comparing = plan_comparing(layout, given, origin)
    horizon, units = comparing.settings.horizon, _adopters(layout, given, state, origin)
    launches, estimand = layout.adopted[units], estimand_of(given.estimand, horizon)
    attrs = {"horizon": horizon, "estimand": estimand.kind, "level": comparing.level}
    attrs |= {"interval": "confidence", "band": "pointwise", "twsf_version": __version__}
    job = Job(
        given.panel,
        layout,
        attrs,
        known_ahead(layout, given.holidays, given.covariates, origin + 1),
    )

    whole = 0, origin + 1
    needs = [
        (layout.control, comparing.units, whole),
        (layout.control, units, whole),
        (state, units, (int(launches.min()), origin + 1)),
    ]
    blocks = {
        layer: job.runner.call(measure_impact, comparing, units, launches, state, estimand, read)
        for layer, read in job.read(needs).items()
    }
    job.runner.seal()
    leads = np.arange(1, horizon + 1)
    coords = {
        "unit": layout.units[units],
        "lead": leads,
        "placebo_lead": leads - horizon - 1,
        "origin": job.times(("unit",), np.maximum(launches - 1, 0)),
        "time": job.times(("unit", "lead"), np.add.outer(launches - 1, leads)),
    }
    variables = job.variables(
        blocks, _FIELDS, {}, {"unit": len(units), "lead": horizon, "placebo_lead": horizon}
    )
    result = job.dataset("impact", variables, coords, state=given.state, reference=CONTROL)
    if not job.runner.lazy:
        refuse_all_missing(result, "measured")
    return result


def _adopters(layout: Layout, given: ImpactArguments, state: int, origin: int) -> Ints:
    adopted, when = (layout.arm == state) & (layout.adopted <= origin), layout.calendar.show(origin)
    if given.targets is None:
        if not adopted.any():
            raise InfeasibleError(
                f"No unit has adopted {given.state!r} by {when}, so there is no impact to measure. "
                "Before a launch, use power or effect."
            )
        return np.flatnonzero(adopted)
    units = unit_positions(layout, given.targets, "targets")
    if not adopted[units].all():
        raise TwsfError(
            f"The targets {listed(layout.units[units[~adopted[units]]])} have not adopted "
            f"{given.state!r} by {when}. Leave them out, or use effect for what adopting would do."
        )
    return units
