"""The command that shows how a file was understood."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import xarray as xr

import twsf_xr as tw
from twsf_xr.cli.command import Command
from twsf_xr.cli.delivery import delivery
from twsf_xr.cli.flags import OUTPUT
from twsf_xr.cli.messages import with_flags
from twsf_xr.cli.reading import READING, load_panel
from twsf_xr.cli.running import waiting
from twsf_xr.report.plots.canvas import matplotlib
from twsf_xr.report.text.panel import summarise_panel

_PLOTTING = [flag for flag in OUTPUT if flag.name != "output"]


@click.command(cls=Command, params=[click.Argument(["source"]), *READING, *_PLOTTING])
def check(source: str, adoption: str | None, **_: Any) -> None:
    """Show how a file is read, before any forecast.

    It gives the units, the calendar, the adopters by date, the gaps and anything suspicious.
    --plot draws who is treated when. SOURCE is a file or a store, as for `twsf forecast`.
    """
    with delivery(source, adoption) as made:
        with warnings.catch_warnings(record=True) as heard:
            panel = load_panel(source)
        told = [str(one.message) for one in heard if one.category is tw.TwsfWarning]
        with waiting("Checking"):
            summary = summarise_panel(panel, told)
        # The first paragraph is the user's own labels, which may look like arguments.
        units, *rest = summary.paragraphs
        paragraphs = [units, *map(with_flags, rest)]
        cautions = list(map(with_flags, summary.cautions))
        made.text = str(replace(summary, paragraphs=paragraphs, cautions=cautions))
        if made.plot is not None:
            _save_plot(panel, made.plot, made.view)


def _save_plot(panel: xr.DataArray, path: Path, view: str | None) -> None:
    pyplot = matplotlib("pyplot")
    pyplot.switch_backend("agg")  # There may be no screen.
    figure = tw.plot(panel, view=view)
    figure.savefig(path, dpi=150)
    pyplot.close(figure)
