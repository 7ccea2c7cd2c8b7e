"""``power``: how large a lift a test could show."""

import numpy as np
import xarray as xr

from twsf_xr._version import __version__
from twsf_xr.api.signature import analysis
from twsf_xr.engine.apply import Form
from twsf_xr.engine.forecasts import refuse_all_missing, row_labels
from twsf_xr.engine.hindsight import fit_power, plan_comparing
from twsf_xr.engine.job import Job
from twsf_xr.engine.over_targets import over_targets
from twsf_xr.engine.variables import NUMBER, TEXT, Field
from twsf_xr.errors import TwsfError
from twsf_xr.numerics.arrays import Floats
from twsf_xr.panel.layout import layout_of
from twsf_xr.prepare.arguments import PowerArguments
from twsf_xr.prepare.cases import allowed_controls
from twsf_xr.prepare.targets import is_many, select

_FIELDS = {
    "power": Field(("lift",), np.nan),
    "detectable": NUMBER,
    "relative_error": NUMBER,
    "status": TEXT,
}


@analysis(PowerArguments)
def power(given: PowerArguments) -> xr.Dataset:
    """Say how often ``impact`` would detect a lift, if a unit or group launched after the origin.

    It needs no adopter, so it can choose the test markets. To detect is for the interval of the
    horizon's total to exclude zero.

    Returns
    -------
    xarray.Dataset
        ``power`` over (unit, lift) or (group, lift). At no lift it is one less ``level``.
        ``detectable`` is the least lift with 80% power, and ``relative_error`` is the standard
        error of the total over its size.

    Examples
    --------
    >>> import twsf_xr as tw
    >>> found = tw.example_panel().twsf.power(14, lift=[0.01, 0.1])
    >>> bool((found.power.sel(lift=0.1) > 0.9).all())
    True
    """
    layout, lifts = layout_of(given.panel), _lifts(given.lift)
    if is_many(given.origin):
        raise TwsfError("power takes one `origin`. Give a single time, or leave it out.")
    chosen = select(layout, given)
    origin = int(chosen.origins[0])
    comparing = plan_comparing(layout, given, origin)
    attrs = {
        "horizon": comparing.settings.horizon,
        "level": comparing.level,
        "twsf_version": __version__,
    }
    attrs |= {} if chosen.membership is None else {"aggregate": "total"}
    job = Job(given.panel, layout, attrs, None)
    count = int((allowed_controls(layout, given.controls, -1) & (layout.adopted > origin)).sum())
    fits = {
        layer: [
            job.runner.call(fit_power, comparing, lifts, count, len(job.runner.layers) == 1, read)
        ]
        for layer, read in job.read([(layout.control, comparing.units, (0, origin + 1))]).items()
    }
    spans = [[(max(origin + 1 - (comparing.settings.memory or 0), 0), origin + 1)]]
    form = Form(_FIELDS, 1, len(lifts))
    variables = over_targets(job, chosen, fits, spans, form, {"dof": NUMBER}, {"lift": len(lifts)})
    coords = row_labels(layout, chosen) | {"lift": lifts, "origin": job.times((), origin)}
    result = job.dataset("power", variables, coords)
    if not job.runner.lazy:
        refuse_all_missing(result, "judged")
    return result


def _lifts(given: object) -> Floats:
    try:
        lifts = np.atleast_1d(np.array(given, float))
    except (TypeError, ValueError):
        lifts = np.array([np.nan])
    if (
        lifts.ndim > 1
        or not lifts.size
        or not np.isfinite(lifts).all()
        or len(set(lifts)) < len(lifts)
    ):
        raise TwsfError(
            "`lift` must be a share, such as 0.05 for 5%, or a list of different ones; "
            f"it is {given!r}."
        )
    return lifts
