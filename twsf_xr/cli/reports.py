"""The commands that help to decide: a ranking of the targets, and a report to send on."""

from pathlib import Path
from typing import Any

import click
import xarray as xr

import twsf_xr as tw
from twsf_xr._extras import require
from twsf_xr.cli.analyses import analysed
from twsf_xr.cli.arguments import flags_of
from twsf_xr.cli.command import Command
from twsf_xr.cli.destinations import staged
from twsf_xr.cli.flags import CLUSTER, OUTPUT, OVERWRITE, Flag, Section, own, typed
from twsf_xr.cli.messages import one_line
from twsf_xr.cli.reading import READING, load_panel
from twsf_xr.cli.results import Delivery, delivery
from twsf_xr.cli.running import computed, connected, waiting
from twsf_xr.errors import TwsfError
from twsf_xr.report.page.save import save_report


def _params(kinds: list[str], *more: Flag) -> list[click.Parameter]:
    return [
        click.Argument(["source"]),
        own(
            "--of",
            "|".join(kinds),
            f"The analysis.  [default: {kinds[0]}]",
            type=click.Choice(kinds),
        ),
        own("--ascending", None, "Less is better, as with crime or churn."),
        *more,
        *READING,
        *flags_of(tw.effect, ("covariance",)),
        *CLUSTER,
    ]


def _analysis(given: dict[str, Any], client: Any) -> tuple[xr.Dataset, xr.DataArray]:
    """The result that the flags ask for, and its panel."""
    panel = load_panel(given["source"])
    return analysed(getattr(tw, given["of"] or "effect"), panel, client is not None), panel


@click.command(
    cls=Command,
    params=_params(
        ["effect", "forecast"],
        own("--threshold", "X", "What a target should pass.  [default: 0]", type=float),
        own("--lead", "N", "The lead to rank at.  [default: the last]", type=int),
        *OUTPUT,
    ),
)
def rank(**given: Any) -> None:
    """Rank the targets by what adopting would change.

    SOURCE is a file or a store, as for `twsf forecast`. The ranking is by the last period of
    the horizon. To rank by the total over it, pass --estimand cumulative.
    """
    order = {n: v for n, v in typed(Section.OWN).items() if n in ("threshold", "lead", "ascending")}
    with delivery(given["source"], given["adoption"]) as made:
        result, panel = _analysis(given, made.client)
        made.take(tw.rank(result, **order), panel)


@click.command(
    cls=Command,
    params=_params(
        ["effect", "forecast", "impact"],
        own("--title", "TEXT", "The page's heading."),
        own("--backtest/--no-backtest", None, "Whether to run a small one.  [default: backtest]"),
        Flag(Section.OUTPUT, "--output", "PATH", "The page.  [default: report.html]", type=Path),
        OVERWRITE,
    ),
)
def report(**given: Any) -> None:
    """Write one HTML page for someone who decides.

    SOURCE is a file or a store, as for `twsf forecast`. The page gives the answer, the warnings,
    the ranked targets, plots, a backtest and the settings.
    """
    path = given["output"] or Path("report.html")
    if path.suffix.lower() not in (".html", ".htm"):
        raise TwsfError(f"`output` must end in '.html': {str(path)!r}.")
    require("matplotlib", "plot", "A report")
    look = {n: v for n, v in typed(Section.OWN).items() if n in ("title", "backtest", "ascending")}
    with (
        staged(path, bool(given["overwrite"])) as draft,
        connected(**typed(Section.CLUSTER)) as client,
    ):
        result, panel = _analysis(given, client)
        result = computed(result, client) if result.chunks else result
        made = Delivery(client)
        made.take(result)
        with waiting("Writing the report"):
            save_report(result, panel, draft, **look)
    click.echo(made.text)
    click.echo(f"Wrote {one_line(path)}", err=True)


COMMANDS = [rank, report]
