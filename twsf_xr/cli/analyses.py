"""A command for each analysis. Its flags and its first line of help are the function's own."""

import inspect
from collections.abc import Callable, Collection
from typing import Any

import click
import xarray as xr

import twsf_xr as tw
from twsf_xr.api.backtest import NOT_FOR_A_BACKTEST
from twsf_xr.cli.arguments import flags_of
from twsf_xr.cli.command import Command
from twsf_xr.cli.delivery import delivery
from twsf_xr.cli.flags import CLUSTER, IN_LOGS, OUTPUT, Section, typed
from twsf_xr.cli.inputs import typed_arguments
from twsf_xr.cli.reading import READING, load_panel
from twsf_xr.cli.running import waiting
from twsf_xr.engine.forecasts import NOT_FOR_ONE_FIT

_UNITS_PER_CHUNK = 16_384
_SOURCE = (
    "SOURCE is a CSV, TSV, Excel, Stata or Parquet file, long or wide, or a store that "
    "`twsf convert` made."
)


def analysed(function: Callable[..., xr.Dataset], panel: xr.DataArray, lazily: bool) -> xr.Dataset:
    """In chunks, the work can be counted as it goes, and sent to a cluster."""
    options = typed_arguments(panel)
    if idle := [
        f"`{name}`" for name in options if name not in inspect.signature(function).parameters
    ]:
        raise tw.TwsfError(
            f"--of {function.__name__} has no use for {', '.join(idle)}. Leave it out."
        )
    with waiting("Fitting"):
        return function(
            panel.chunk(unit=_UNITS_PER_CHUNK) if lazily and not panel.chunks else panel, **options
        )


def _command(
    function: Any, short: str, without: Collection[str] = (), slow: bool = False
) -> Command:
    def run(source: str, adoption: object, **_: Any) -> None:
        with delivery(source, adoption, *typed(Section.QUESTION).values()) as made:
            panel = load_panel(source)
            made.take(analysed(function, panel, slow or made.client is not None), panel)

    params = [click.Argument(["source"]), *flags_of(function, without), *READING, *OUTPUT, *CLUSTER]
    params += [IN_LOGS] * (function in (tw.forecast, tw.effect, tw.impact))
    purpose = function.__doc__.partition("\n")[0].replace("``", "")
    return Command(
        function.__name__,
        params=params,
        callback=run,
        help=f"{purpose}\n\n{_SOURCE}",
        short_help=short,
    )


COMMANDS = [
    _command(tw.forecast, "Forecast the untreated units' outcomes if they adopted."),
    _command(tw.effect, "Forecast what adopting would change."),
    _command(tw.impact, "Measure what a launch did."),
    _command(tw.design, "Choose the units for a test, its length and its size."),
    _command(tw.power, "Say how large a lift a test could show."),
    _command(
        tw.backtest, "Try forecasts on outcomes that are known.", NOT_FOR_A_BACKTEST, slow=True
    ),
    _command(tw.diagnose, "Check what a forecast assumes.", NOT_FOR_ONE_FIT),
    _command(tw.tune, "Show the score and the weight of every model.", NOT_FOR_ONE_FIT),
]
