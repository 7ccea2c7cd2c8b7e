"""``tune``: the validation behind ``"auto"``, laid open."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from twsf_xr.api.signature import described
from twsf_xr.engine.fitting import fit_cases
from twsf_xr.engine.forecasts import plan_one_fit
from twsf_xr.engine.inspect import tuning
from twsf_xr.engine.variables import ARM_RECORD, MODEL_RECORD, SCALE_RECORD, Field
from twsf_xr.models.blend import MEMBERS
from twsf_xr.models.rules.candidates import Candidate
from twsf_xr.models.untreated import smoothers
from twsf_xr.prepare.declarations import (
    AUTO,
    RECURSIVE,
    Arguments,
    Groups,
    Labels,
    RankOption,
    Step,
    Window,
)
from twsf_xr.prepare.selection import select, unit_positions

_SCORES = {
    "candidate": ("score", "weight", "candidate_rank"),
    "unit_candidate": ("unit_score", "unit_weight"),
    "member": ("model_score", "model_weight"),
    "smoother": ("smoother_score", "smoother_weight"),
}
_FIELDS = {name: Field((dim,), np.nan) for dim, names in _SCORES.items() for name in names}
_FIELDS |= ARM_RECORD | MODEL_RECORD | SCALE_RECORD


@described(Arguments)
def tune(
    panel: xr.DataArray,
    horizon: int,
    *,
    targets: Labels | None = None,
    estimand: Literal["path", "cumulative", "mean"] | ArrayLike = "path",
    level: float = 0.9,
    interval: Literal["confidence", "prediction"] = "confidence",
    origin: Any = None,
    schedule: Any = None,
    holidays: str | Mapping[str, Any] | None = None,
    covariates: xr.DataArray | xr.Dataset | None = None,
    traits: Any = None,
    duration: int | Mapping[Any, int] | None = None,
    neighbours: Any = None,
    washout: int | None = None,
    state: str | Sequence[str] = "treated",
    groups: Groups | None = None,
    aggregate: Literal["total", "mean"] = "total",
    simultaneous: bool = False,
    covariance: bool = False,
    model: str = AUTO,
    donors: Labels | None = None,
    controls: Labels | None = None,
    transform: Literal["auto", "log"] | None = AUTO,
    bounds: Literal["auto"] | Sequence[float | None] | None = AUTO,
    baseline: Any = None,
    method: Literal["recursive", "direct"] = RECURSIVE,
    inference: Literal["calibrated", "plugin"] = "calibrated",
    lags: int | Literal["auto"] = "auto",
    unit_rank: RankOption = "auto",
    time_rank: RankOption = "auto",
    windows: Literal["auto", "page", "overlapping"] = "auto",
    pre: Window = None,
    post: Window = None,
    control_lags: int | Literal["auto"] = "auto",
    control_rank: RankOption = "auto",
    own_spans: Step = "auto",
    fill_gaps: Step = "auto",
    centring: Step = "auto",
    scaling: Step = "auto",
    borrowing: Step = "auto",
    damping: Step = "auto",
    averaging: Step = "auto",
    anchoring: Step = "auto",
) -> xr.Dataset:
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
    given = Arguments(**locals())
    job, case = plan_one_fit("tune", given, validate=True)
    (arm,) = case.arms
    # They change nothing, but a wrong label or date is still a mistake.
    if given.schedule is not None:
        select(job.layout, given)
    elif given.targets is not None:
        unit_positions(job.layout, given.targets, "targets")
    grid, ranks = [Candidate("", 0, False, 0)], np.zeros(1, int)
    if arm.windows is not None:
        grid, rank = arm.windows.grid, case.settings.twsf.unit_rank
        ranks = (
            arm.windows.ranks
            if rank is None
            else np.array([rank], object if isinstance(rank, str) else None)
        )
    forms, lengths, centred, _ = zip(*grid, strict=True)
    coords = {
        "candidate": np.arange(len(grid)),
        "candidate_windows": ("candidate", np.array(forms, object)),
        "candidate_lags": ("candidate", np.array(lengths)),
        "centred": ("candidate", np.array(centred)),
        "unit_candidate": pd.Index(ranks),
        "member": pd.Index(MEMBERS, dtype=object),
        "smoother": pd.Index(smoothers.labels(), dtype=object),
        "origin": job.times((), case.origin),
    }
    sizes = {dim: len(coords[dim]) for dim in _SCORES}
    blocks = {
        layer: job.runner.call(tuning, _FIELDS, sizes, arm, fit)
        for layer, (fit,) in fit_cases(job, [case], strict=True).items()
    }
    job.runner.seal()
    return job.dataset(
        "tuning", job.variables(blocks, _FIELDS, {}, sizes), coords, state=given.state
    )
