"""``effect``."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import xarray as xr
from numpy.typing import ArrayLike

from twsf_xr.api.signature import described
from twsf_xr.engine.forecasts import run_forecast
from twsf_xr.errors import TwsfError
from twsf_xr.prepare.declarations import (
    AUTO,
    RECURSIVE,
    EffectArguments,
    Groups,
    Labels,
    RankOption,
    Step,
    Window,
)


@described(EffectArguments)
def effect(
    panel: xr.DataArray,
    horizon: int,
    reference: str = "control",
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
    pool_residuals: bool = False,
    own_spans: Step = "auto",
    fill_gaps: Step = "auto",
    centring: Step = "auto",
    scaling: Step = "auto",
    borrowing: Step = "auto",
    damping: Step = "auto",
    averaging: Step = "auto",
    anchoring: Step = "auto",
) -> xr.Dataset:
    """Forecast what adopting would change: the outcome under ``state``, less under ``reference``.

    Returns
    -------
    xarray.Dataset
        The difference, in ``forecast``'s form. ``under_state`` and ``under_reference`` hold the two
        forecasts, each with its ``_std_error``, ``_lower`` and ``_upper``. ``relative`` is the
        difference over the reference, where the reference's interval lies above zero.
    """
    given = EffectArguments(**locals())
    if given.reference is None:
        raise TwsfError("`reference` must be a state, such as 'control'.")
    return run_forecast(given)
