"""The flags that say how to read a file, and the panel that a command names."""

import os
from typing import Any

import click
import xarray as xr

from twsf_xr.cli import values
from twsf_xr.cli.flags import Flag, Section, typed
from twsf_xr.cli.running import waiting
from twsf_xr.errors import TwsfError
from twsf_xr.io.files.columnar import holds_parquet
from twsf_xr.io.files.read import read_panel
from twsf_xr.io.stores.panels import open_panel
from twsf_xr.panel.suspects.verdicts import KINDS


def _column(name: str, help: str, **more: Any) -> Flag:
    return Flag(Section.COLUMNS, name, "COLUMN", help, **more)


def _format(name: str, takes: str | None, help: str, **more: Any) -> Flag:
    return Flag(Section.FORMAT, name, takes, help, **more)


READING = [
    _column("--unit", "The units, unless each has a column. May be repeated.", multiple=True),
    _column("--time", "The times, unless each has a column. May be repeated.", multiple=True),
    _column("--outcome", "What to forecast. Repeat it for several.", multiple=True),
    _column("--treatment", "Flags such as 0 and 1, or the names of arms."),
    Flag(
        Section.COLUMNS,
        "--adoption",
        "COLUMN|FILE|UNIT=TIME",
        "Or each unit's first treated time. Repeat UNIT=TIME, or UNIT=FIRST..LAST for a spell.",
        multiple=True,
        callback=values.adoption,
    ),
    _column("--arm", "What each adopter adopts."),
    _column("--ignore", "In a wide table, one with no outcomes. May be repeated.", multiple=True),
    Flag(Section.COLUMNS, "--cumulative", None, "The outcome is a running total: take changes."),
    _format(
        "--reversals",
        "refuse|cut|keep",
        "Where a unit leaves treatment, cut it there, or keep its spells.",
        type=click.Choice(["refuse", "cut", "keep"]),
    ),
    _format("--repair", "KIND", f"Suspicious data to repair: {', '.join(KINDS)}.", multiple=True),
    _format("--keep", "KIND", "Suspicious data that is real. Both take all.", multiple=True),
    _format("--sheet", "SHEET", "A workbook's sheet, by name."),
    _format("--header", "ROW", "The row of the headings, from 1.", type=int),
    _format("--encoding", "NAME", "Such as cp1250."),
    _format("--sep", "CHARACTER", "Between cells; 'tab' for a tab.", type=values.separator),
    _format("--decimal", "MARK", "The decimal mark, '.' or ','."),
    _format("--missing", "VALUE", "Stands for no outcome. May be repeated.", multiple=True),
    _format("--date-format", "FORMAT", "Such as %d/%m/%y; or excel, weeks or number."),
    _format("--dayfirst/--no-dayfirst", None, "Whether 01/02/2021 is in February."),
    _format("--timezone", "ZONE", "Such as Europe/Paris."),
    _format("--allow-gaps", None, "Long gaps in time are real."),
    _format("--never", "VALUE", "The adoption time that means never.", type=values.number_or_text),
    _format("--adoption-column", "COLUMN", "Where the times are in the adoption file."),
    _format("--adoption-sheet", "SHEET", "The adoption file's sheet."),
]


def is_url(place: str) -> bool:
    return "://" in place


def load_panel(source: str) -> xr.DataArray:
    """Open a store lazily, or read a file."""
    reading = typed(Section.COLUMNS, Section.FORMAT)
    folder = os.path.isdir(source) and not holds_parquet(source)
    if is_url(source) or folder or source.rstrip("/\\").endswith(".zarr"):
        if reading:
            named = ", ".join(f"`{name}`" for name in reading)
            raise TwsfError(
                f"A URL, or a folder with no Parquet files, is opened as a store, which needs no "
                f"{named}. Leave that out, or name a file on this machine."
            )
        return open_panel(source)
    for name in reading.keys() & {"unit", "time", "outcome"}:
        reading[name] = values.one_or_list(list(reading[name]))
    for name in reading.keys() & {"repair", "keep"}:
        reading[name] = values.parts(reading[name])
    with waiting("Reading"):
        return read_panel(source, **reading)
