"""The commands that help to decide: a ranking of the targets, and a report to send on."""

from pathlib import Path
from typing import Any, get_args

import click
import xarray as xr

import twsf_xr as tw
from twsf_xr._extras import require
from twsf_xr.api.rank import By
from twsf_xr.cli.analyses import analysed
from twsf_xr.cli.arguments import flags_of
from twsf_xr.cli.command import Command
from twsf_xr.cli.delivery import Delivery, delivery
from twsf_xr.cli.destinations import staged
from twsf_xr.cli.flags import CLUSTER, IN_LOGS, OUTPUT, OVERWRITE, Flag, Section, own, typed
from twsf_xr.cli.messages import one_line
from twsf_xr.cli.reading import READING, load_panel
from twsf_xr.cli.running import connected, waiting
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
        IN_LOGS,
        *READING,
        *_flags_of_any(kinds),
        *CLUSTER,
    ]


def _flags_of_any(kinds: list[str]) -> list[Flag]:
    flags: dict[str | None, Flag] = {}
    for kind in kinds:
        for flag in flags_of(getattr(tw, kind), ("covariance", "weights")):
            flags.setdefault(flag.name, flag)
    return list(flags.values())


def _analysis(given: dict[str, Any], client: Any) -> tuple[xr.Dataset, xr.DataArray]:
    """The result that the flags ask for, and its panel."""
    panel = load_panel(given["source"])
    return analysed(getattr(tw, given["of"] or "effect"), panel, client is not None), panel


@click.command(
    cls=Command,
    params=_params(
        ["effect", "forecast"],
        own(
            "--by",
            "|".join(get_args(By)),
            "The figure at --lead, the total through it, or the lift.  [default: estimate]",
            type=click.Choice(get_args(By)),
        ),
        own("--threshold", "X", "What a target should pass.  [default: 0]", type=float),
        own("--lead", "N", "The period to rank at, from 1.  [default: the last]", type=int),
        *OUTPUT,
    ),
)
def rank(**given: Any) -> None:
    """Rank the targets by what adopting would change.

    SOURCE is a file or a store, as for `twsf forecast`. The ranking is by the last period of
    the horizon. To rank by the total over it, pass --by total.
    """
    order = {name: value for name, value in typed(Section.OWN).items() if name != "of"}
    with delivery(given["source"], given["adoption"], *typed(Section.QUESTION).values()) as made:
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

    SOURCE is a file or a store, as for `twsf forecast`. The page gives the answer, how sure it is
    and whether to trust it; then the ranked targets, plots, a backtest and the method.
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
        # On disk, a large result is computed once and read chunk by chunk.
        spilt = draft.with_name("result.zarr") if result.chunks and client is None else None
        made = Delivery(client, spilt, in_logs=given["in_logs"])
        result = made.take(result, panel)
        with waiting("Writing the report"):
            save_report(result, panel, draft, **look)
    click.echo(made.text)
    click.echo(f"Wrote {one_line(path)}", err=True)


COMMANDS = [rank, report]
