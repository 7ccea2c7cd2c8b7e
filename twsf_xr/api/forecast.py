"""``forecast``."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import xarray as xr
from numpy.typing import ArrayLike

from twsf_xr.api.signature import described
from twsf_xr.engine.forecasts import run_forecast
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


@described(Arguments)
def forecast(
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
    """Forecast what would happen in untreated units, past the origin, if they adopted too.

    Nothing after the origin is read. Given ``lags``, ``unit_rank``, ``time_rank`` and
    ``inference="plugin"``, the numbers are those of the paper.

    Returns
    -------
    xarray.Dataset
        ``estimate``, ``std_error``, ``lower`` and ``upper`` over (unit, lead), with the forecast
        date as ``time``. ``status`` is ``"ok"`` or the reason for a NaN, and ``flags`` names the
        checks that a target fails. ``twsf_weight`` is TWSF's share of the forecast, and the launch
        model has the rest. Other variables record what was chosen and who was used.

    Examples
    --------
    >>> import twsf_xr as tw
    >>> result = tw.example_panel().twsf.forecast(14)
    >>> dict(result.estimate.sizes)
    {'unit': 18, 'lead': 14}
    """
    given = Arguments(**locals())
    return run_forecast(given)
