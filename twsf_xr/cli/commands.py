"""The commands. Each turns its flags into one call of the library."""

from typing import Any

import click

import twsf_xr as tw
from twsf_xr.cli import analyses, reports, stores, values
from twsf_xr.cli.check import check
from twsf_xr.cli.command import Command
from twsf_xr.cli.delivery import delivery
from twsf_xr.cli.demo import HORIZON, beside_truth
from twsf_xr.cli.flags import CLUSTER, OUTPUT, Section, own, typed


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(tw.__version__, prog_name="twsf")
def main() -> None:
    """Forecast what would happen in units that have not adopted a policy, had they adopted too.

    \b
    twsf demo
    twsf forecast sales.csv --unit store --time week --outcome sales \\
        --treatment promo --horizon 8 --plot forecast.png
    """


@main.command(cls=Command, params=[*OUTPUT])
def demo(**_: Any) -> None:
    """Forecast a simulated roll-out, beside its known truth."""
    with delivery() as made:
        panel = tw.example_panel()
        made.take(tw.forecast(panel, HORIZON, estimand="cumulative"), panel, beside_truth)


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


for command in (check, *analyses.COMMANDS, *reports.COMMANDS, *stores.COMMANDS):
    main.add_command(command)
