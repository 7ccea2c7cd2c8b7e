"""``panel.twsf`` and ``result.twsf``: the package's functions, as methods."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from twsf_xr.api.backtest import backtest
from twsf_xr.api.design import design
from twsf_xr.api.diagnose import diagnose
from twsf_xr.api.effect import effect
from twsf_xr.api.forecast import forecast
from twsf_xr.api.impact import impact
from twsf_xr.api.power import power
from twsf_xr.api.rank import rank
from twsf_xr.api.tune import tune
from twsf_xr.report.frame import left_out, to_frame
from twsf_xr.report.plots.plot import plot
from twsf_xr.report.text.summary import summary

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class _Accessor:
    def __init__(self, subject: xr.DataArray | xr.Dataset) -> None:
        self._subject = subject


def _method(
    function: Callable[Concatenate[Any, Arguments], Result],
) -> Callable[Concatenate[_Accessor, Arguments], Result]:
    """The function as a method, with its own signature and help."""

    @functools.wraps(function)
    def method(self: _Accessor, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return function(self._subject, *args, **kwargs)

    return method


@xr.register_dataarray_accessor("twsf")
class PanelAccessor(_Accessor):
    """Two-Way Synthetic Forecasting on a panel."""

    forecast = _method(forecast)
    effect = _method(effect)
    tune = _method(tune)
    backtest = _method(backtest)
    diagnose = _method(diagnose)
    impact = _method(impact)
    power = _method(power)
    design = _method(design)
    summary = _method(summary)
    plot = _method(plot)


@xr.register_dataset_accessor("twsf")
class ResultAccessor(_Accessor):
    """What can be done with a result."""

    rank = _method(rank)
    summary = _method(summary)
    to_frame = _method(to_frame)
    left_out = _method(left_out)
    plot = _method(plot)
