"""``effect``."""

import xarray as xr

from twsf_xr.api.signature import analysis
from twsf_xr.engine.forecasts import run_forecast
from twsf_xr.errors import TwsfError
from twsf_xr.prepare.arguments import EffectArguments


@analysis(EffectArguments)
def effect(given: EffectArguments) -> xr.Dataset:
    """Forecast what adopting would change: the outcome under ``state``, less under ``reference``.

    Returns
    -------
    xarray.Dataset
        The difference, in ``forecast``'s form. ``under_state`` and ``under_reference`` hold the two
        forecasts, each with its ``_std_error``, ``_lower`` and ``_upper``. ``relative`` is the
        difference over the reference, where the reference's interval lies above zero.
    """
    if given.reference is None:
        raise TwsfError("`reference` must be a state, such as 'control'.")
    return run_forecast(given)
