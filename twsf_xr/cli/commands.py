"""The commands. Each turns its flags into one call of the library."""

from collections.abc import Callable
from typing import Any

import click
import xarray as xr

import twsf_xr as tw
from twsf_xr.api.tune import NOT_FOR_ONE_FIT
from twsf_xr.cli import flags, stores, values
from twsf_xr.cli.check import check
from twsf_xr.cli.command import Command
from twsf_xr.cli.demo import HORIZON, beside_truth
from twsf_xr.cli.flags import CLUSTER, OUTPUT, Flag, Section, own, typed
from twsf_xr.cli.inputs import forecast_options
from twsf_xr.cli.reading import READING, load_panel
from twsf_xr.cli.results import delivery
from twsf_xr.cli.running import waiting

_SOURCE = click.Argument(["source"])
_UNITS_PER_CHUNK = 16_384


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(tw.__version__, prog_name="twsf")
def main() -> None:
    """Forecast what would happen in units that have not adopted a policy, had they adopted too.

    \b
    twsf demo
    twsf forecast sales.csv --unit store --time week --outcome sales \\
        --treatment promo --horizon 8 --plot forecast.png
    """


def _analysis(*more: Flag, without: tuple[str, ...] = (), horizon: bool = True) -> Any:
    """Declare a command that analyses SOURCE."""
    ahead = own("--horizon", "N", "How many periods ahead.", type=int, required=horizon)
    shared = [*READING, *flags.forecasting(without), *OUTPUT, *CLUSTER]
    return main.command(cls=Command, params=[_SOURCE, ahead, *more, *shared])


def _analyse(
    function: Callable[..., xr.Dataset], given: dict[str, Any], slow: bool = False
) -> None:
    with delivery(given["source"], given["adoption"]) as made:
        panel = load_panel(given["source"])
        options = typed(Section.OWN) | forecast_options(panel)
        # In chunks, the work can be counted as it goes, and sent to a cluster.
        lazy = panel.chunks is None and (slow or made.client is not None)
        with waiting("Fitting"):
            result = function(panel.chunk(unit=_UNITS_PER_CHUNK) if lazy else panel, **options)
        made.take(result, panel)


@main.command(cls=Command, params=[*OUTPUT])
def demo(**_: Any) -> None:
    """Forecast a simulated roll-out, beside its known truth."""
    with delivery() as made:
        panel = tw.example_panel()
        made.take(tw.forecast(panel, HORIZON, estimand="cumulative"), panel, beside_truth)


@_analysis()
def forecast(**given: Any) -> None:
    """Forecast untreated units as if they had adopted.

    SOURCE is a CSV, TSV, Excel, Stata or Parquet file, long or wide, or a store that
    `twsf convert` made.
    """
    _analyse(tw.forecast, given)


@_analysis(
    own("--reference", "STATE", "To compare with: another arm.  [default: control]"),
    own("--pool-residuals", None, "Pool the control side's into the plug-in variance."),
)
def effect(**given: Any) -> None:
    """Forecast what adopting would change.

    SOURCE is a file or a store, as for `twsf forecast`.
    """
    _analyse(tw.effect, given)


@_analysis(
    own("--n-origins", "N", "How many rolling origins.", type=int),
    without=("groups", "aggregate", "covariance"),
)
def backtest(**given: Any) -> None:
    """Score forecasts from earlier origins against what happened.

    SOURCE is a file or a store, as for `twsf forecast`.
    """
    _analyse(tw.backtest, given, slow=True)


@_analysis(without=NOT_FOR_ONE_FIT, horizon=False)
def diagnose(**given: Any) -> None:
    """Check the assumptions that a forecast rests on.

    SOURCE is a file or a store, as for `twsf forecast`. Give the horizon that you will forecast.
    """
    _analyse(tw.diagnose, given)


@main.command(
    cls=Command,
    params=[
        own("--design", "NAME=A,B", "An argument of simulate. May be repeated.", multiple=True),
        own("--settings", "NAME=A,B", "An argument of forecast. May be repeated.", multiple=True),
        own("--n-latent", "N", "How many latent panels.", type=int),
        own("--n-noise", "N", "How many draws of the noise on each.", type=int),
        own("--seed", "N", "The same seed gives the same study.", type=int),
        own("--store", "PATH", "Keep finished tasks here, so that the same command resumes."),
        *OUTPUT,
        *CLUSTER,
    ],
)
def sweep(design: tuple[str, ...], settings: tuple[str, ...], **_: Any) -> None:
    """Measure error and coverage on simulated panels.

    A name with several values is a dimension of the grid. A setting may name an argument of the
    design, as in:

    \b
    twsf sweep --design n=25,50 --settings lags=n --settings horizon=1,5,10
    """
    arguments = typed(Section.OWN)
    arguments["design"] = values.grid(design, "--design")
    arguments["settings"] = values.grid(settings, "--settings")
    with delivery() as made:
        made.take(tw.sweep(**arguments))


for command in (check, *stores.COMMANDS):
    main.add_command(command)
