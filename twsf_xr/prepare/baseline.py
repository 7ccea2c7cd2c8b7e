"""A user's own untreated forecaster, in the form that the models call."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from twsf_xr.errors import TwsfError
from twsf_xr.numerics.arrays import Floats


@dataclass(frozen=True)
class Plugged:
    given: Any

    def __call__(self, history: Floats, horizon: int) -> Floats:
        shape = len(history), horizon
        if _is_statsforecast(self.given):
            made = np.reshape([self._one(series, horizon) for series in history], shape)
        else:
            made = np.asarray(self.given(history.copy(), horizon))
        if made.shape != shape or made.dtype.kind not in "fiu":
            raise TwsfError(
                f"`baseline` must return numbers as an array of units × horizon, here {shape}, and "
                f"it returned {made.dtype} of shape {made.shape}."
            )
        return np.where(np.isfinite(made), made, np.nan)

    def _one(self, series: Floats, horizon: int) -> Any:
        try:
            return self.given.forecast(y=np.ascontiguousarray(series), h=horizon)["mean"]
        except Exception:  # statsforecast refuses a series that is too short with a bare Exception.
            return np.full(horizon, np.nan)


def plugged_in(given: Any) -> Plugged | None:
    if given is None:
        return None
    if isinstance(given, type) or not (_is_statsforecast(given) or callable(given)):
        raise TwsfError(
            "`baseline` must be a statsforecast model, such as AutoETS(season_length=7), or a "
            f"function from (history, horizon) to an array of units × horizon; it is {given!r}."
        )
    return Plugged(given)


def _is_statsforecast(given: Any) -> bool:
    return callable(getattr(given, "forecast", None))
