"""``forecast``."""

import xarray as xr

from twsf_xr.api.signature import analysis
from twsf_xr.engine.forecasts import run_forecast
from twsf_xr.prepare.arguments import Arguments


@analysis(Arguments)
def forecast(given: Arguments) -> xr.Dataset:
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
    return run_forecast(given)
