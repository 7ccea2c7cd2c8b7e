"""The flags that commands share, each named after its argument in the library.

A flag that is not typed is not passed on, so the library alone holds the defaults.
"""

from enum import Enum
from pathlib import Path
from typing import Any

import click


class Section(Enum):
    """A heading in the help, and so the part of the work that a flag is for."""

    OWN = "Options"
    COLUMNS = "The file's columns"
    FORMAT = "If the file is ambiguous, the error names one of these"
    QUESTION = "The question"
    MODEL = "The model"
    TWSF = "TWSF's own settings. All but the --control ones imply --model twsf"
    OUTPUT = "Output"
    CLUSTER = "Running on a cluster"


class Flag(click.Option):
    """An option in a section. ``takes`` names its value in the help, and a switch has none."""

    def __init__(
        self, section: Section, names: str, takes: str | None, help: str, **more: Any
    ) -> None:
        if not more.get("multiple") and not more.get("required"):
            more["default"] = None
        super().__init__([names], metavar=takes, is_flag=not takes or None, help=help, **more)
        self.section = section


OVERWRITE = Flag(Section.OUTPUT, "--overwrite", None, "Replace what is there.")
IN_LOGS = Flag(
    Section.OUTPUT,
    "--in-logs/--no-in-logs",
    None,
    "Whether the outcome is already in natural logs.",
)
OUTPUT = [
    Flag(
        Section.OUTPUT,
        "--output",
        "PATH",
        "Save it: .html, .xlsx, .csv, .parquet or .zarr.",
        type=Path,
    ),
    Flag(Section.OUTPUT, "--plot", "PATH", "Draw it: .png, .svg or .pdf.", type=Path),
    Flag(Section.OUTPUT, "--view", "NAME", "What to draw, such as a forecast's spread."),
    OVERWRITE,
]
CLUSTER = [
    Flag(Section.CLUSTER, "--scheduler", "ADDRESS", "A dask scheduler, as tcp://HOST:PORT."),
    Flag(Section.CLUSTER, "--timeout", "SECONDS", "To reach it.  [default: 10]", type=float),
]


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
