"""The flags that commands share, each named after its argument in the library.

A flag that is not typed is not passed on, so the library alone holds the defaults.
"""

from collections.abc import Collection
from enum import Enum
from pathlib import Path
from typing import Any, get_args

import click

from twsf_xr.api.forecast import forecast
from twsf_xr.analysis.options import Options
from twsf_xr.cli import values

# Where backtest's default is not forecast's, the flag's help says so itself.
_DEFAULTS = (forecast.__kwdefaults__ or {}) | {"interval": None}


class Section(Enum):
    """A heading in the help, and so the part of the work that a flag is for."""

    OWN = "Options"
    COLUMNS = "The file's columns"
    FORMAT = "If the file is ambiguous, the error names one of these"
    FORECAST = "What to forecast"
    ESTIMATOR = "The estimator"
    STEPS = "Steps beyond the paper, on whenever something is tuned"
    OUTPUT = "Output"
    CLUSTER = "Running on a cluster"


class Flag(click.Option):
    """An option in a section. ``takes`` names its value in the help, and a switch has none."""

    def __init__(
        self, section: Section, names: str, takes: str | None, help: str, **more: Any
    ) -> None:
        name = names.split("/")[0].removeprefix("--").replace("-", "_")
        if default := _DEFAULTS.get(name) if takes else None:
            help += f"  [default: {default}]"
        if not more.get("multiple") and not more.get("required"):
            more["default"] = None
        super().__init__([names], metavar=takes, is_flag=not takes or None, help=help, **more)
        self.section = section


def _choice(section: Section, name: str, help: str) -> Flag:
    choices = get_args(Options.__annotations__[name])
    return Flag(section, f"--{name}", "|".join(choices), help, type=click.Choice(choices))


def _what(name: str, takes: str | None, help: str, **more: Any) -> Flag:
    return Flag(Section.FORECAST, name, takes, help, **more)


def _size(name: str, help: str) -> Flag:
    return Flag(Section.ESTIMATOR, name, "N", help, type=values.number_or_text)


def _window(name: str, help: str) -> Flag:
    return Flag(Section.ESTIMATOR, name, "FIRST..LAST", help, type=values.window)


def _step(name: str, help: str) -> Flag:
    return Flag(Section.STEPS, f"--{name}/--no-{name}", None, help)


_FORECASTING = [
    _what("--targets", "A,B", "By default every untreated unit.", multiple=True),
    _what("--donors", "A,B", "By default chosen among the adopters.", multiple=True),
    _what("--controls", "A,B", "The untreated units to learn from; all by default.", multiple=True),
    _what("--state", "A,B", "The arms to forecast under.", multiple=True),
    _what(
        "--origin",
        "TIME",
        "The last time to read. Repeat it for several, or as UNIT=TIME for each target's own.",
        multiple=True,
    ),
    _what("--groups", "NAME=A,B", "Units that launch together. May be repeated.", multiple=True),
    _choice(Section.FORECAST, "aggregate", "Of a group's units."),
    _what("--estimand", "KIND", "path, cumulative, mean, or weights: 0,1,1.", type=values.estimand),
    _what("--level", "SHARE", "Of the interval.", type=float),
    _choice(
        Section.FORECAST,
        "interval",
        "For the expected outcome or the realised one.  [default: confidence; in a backtest, "
        "prediction]",
    ),
    _what("--simultaneous", None, "A band that holds the whole path."),
    _what("--covariance", None, "Add the covariance across leads to zarr output."),
    _choice(Section.ESTIMATOR, "method", "Iterate one rule, or fit one for each lead."),
    _choice(Section.ESTIMATOR, "inference", "From placebo errors, or the paper's formula."),
    _choice(Section.ESTIMATOR, "windows", "Disjoint blocks, or every window."),
    _window("--pre", "The times to learn the unit weights from."),
    _window("--post", "The times to learn the time rule from."),
    _size("--lags", "The time rule's length."),
    _size(
        "--unit-rank", "The unit weights' rank: a number, a share such as 0.95, or a rule's name."
    ),
    _size("--time-rank", "The time rule's rank, in the same forms."),
    _size("--control-lags", "The rule's length in a forecast under control."),
    _size("--control-rank", "That rule's rank."),
    _step("own-spans", "Learn from each donor's own treated span."),
    _step("fill-gaps", "Fill missing outcomes."),
    _step("centring", "Try rules around the recent level."),
    _step("scaling", "Keep large units from deciding alone."),
    _step("borrowing", "Let untreated history inform the time rule."),
    _step("damping", "Restrain a rule that explodes."),
    _step("averaging", "Average the good candidates."),
    _step("anchoring", "Carry over the target's recent gap from its twin."),
]
OVERWRITE = Flag(Section.OUTPUT, "--overwrite", None, "Replace what is there.")
OUTPUT = [
    Flag(
        Section.OUTPUT, "--output", "PATH", "Save the result: .csv, .parquet or .zarr.", type=Path
    ),
    Flag(Section.OUTPUT, "--plot", "PATH", "Draw it: .png, .svg or .pdf.", type=Path),
    Flag(Section.OUTPUT, "--view", "NAME", "What to draw, such as a forecast's spread."),
    OVERWRITE,
]
CLUSTER = [
    Flag(Section.CLUSTER, "--scheduler", "ADDRESS", "A dask scheduler, as tcp://HOST:PORT."),
    Flag(Section.CLUSTER, "--timeout", "SECONDS", "To reach it.  [default: 10]", type=float),
]


def forecasting(without: Collection[str] = ()) -> list[Flag]:
    return [flag for flag in _FORECASTING if flag.name not in without]


def own(name: str, takes: str | None, help: str, **more: Any) -> Flag:
    """A flag of one command alone."""
    return Flag(Section.OWN, name, takes, help, **more)


def typed(*sections: Section) -> dict[str, Any]:
    """The values of the running command's flags in these sections, less those not typed."""
    context = click.get_current_context()
    names = [
        str(flag.name)
        for flag in context.command.params
        if isinstance(flag, Flag) and flag.section in sections
    ]
    return {name: context.params[name] for name in names if context.params[name] not in (None, ())}
