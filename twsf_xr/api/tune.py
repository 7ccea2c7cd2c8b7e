"""``tune``: the validation behind ``"auto"``, laid open."""

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.api.signature import analysis
from twsf_xr.engine.forecasts import plan_one_fit
from twsf_xr.engine.inspect import tuning
from twsf_xr.engine.variables import ARM_RECORD, MODEL_RECORD, SCALE_RECORD, Field
from twsf_xr.models.blend import MEMBERS
from twsf_xr.models.rules.candidates import Candidate
from twsf_xr.models.untreated import smoothers
from twsf_xr.prepare.arguments import Arguments
from twsf_xr.prepare.targets import select, unit_positions

_SCORES = {
    "candidate": ("score", "weight", "candidate_rank"),
    "unit_candidate": ("unit_score", "unit_weight"),
    "member": ("model_score", "model_weight"),
    "smoother": ("smoother_score", "smoother_weight"),
}
_FIELDS = {name: Field((dim,), np.nan) for dim, names in _SCORES.items() for name in names}
_FIELDS |= ARM_RECORD | MODEL_RECORD | SCALE_RECORD


@analysis(Arguments)
def tune(given: Arguments) -> xr.Dataset:
    """Score every candidate that ``forecast`` weighs, and say what it chooses.

    It takes one origin and one arm, and no groups or bands. A setting that is given is held fixed.
    The choice is the same for every target.

    Returns
    -------
    xarray.Dataset
        Each score is a typical absolute error, so lower is better. Over ``member``, each model's
        ``model_score`` and ``model_weight``. Over ``smoother``, the same for the untreated
        forecast. Over ``candidate``, each of TWSF's time rules has a ``score`` and a ``weight``,
        and is described by ``candidate_lags``, ``candidate_rank``, ``candidate_windows`` and
        ``centred``. Over ``unit_candidate``, each unit rank has a ``unit_score`` and a
        ``unit_weight``. ``lags``, ``unit_rank``, ``time_rank`` and ``windows`` are those with the
        most weight. What a model does not have is NaN.
    """
    call, case = plan_one_fit("tune", given, validate=True)
    job, (arm,) = call.job, case.arms
    # They change nothing, but a wrong label or date is still a mistake.
    if given.schedule is not None:
        select(call.layout, given)
    elif given.targets is not None:
        unit_positions(call.layout, given.targets, "targets")
    grid, ranks = [Candidate("", 0, False, 0)], np.zeros(1, int)
    if arm.windows is not None:
        grid, rank = arm.windows.grid, call.settings.twsf.unit_rank
        ranks = (
            arm.windows.ranks
            if rank is None
            else np.array([rank], object if isinstance(rank, str) else None)
        )
    windows, lags, centred, _ = zip(*grid, strict=True)
    coords = {
        "candidate": np.arange(len(grid)),
        "candidate_windows": ("candidate", np.array(windows, object)),
        "candidate_lags": ("candidate", np.array(lags)),
        "centred": ("candidate", np.array(centred)),
        "unit_candidate": pd.Index(ranks),
        "member": pd.Index(MEMBERS, dtype=object),
        "smoother": pd.Index(smoothers.labels(), dtype=object),
        "origin": job.times((), case.origin),
    }
    sizes = {dim: len(coords[dim]) for dim in _SCORES}
    blocks = {
        layer: job.runner.call(tuning, _FIELDS, sizes, arm, fit)
        for layer, (fit,) in call.fits([case], call.context(strict=True)).items()
    }
    job.runner.seal()
    return job.dataset(
        "tuning", job.variables(blocks, _FIELDS, {}, sizes), coords, state=given.state
    )
