"""From a user's own file to a panel."""

import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from twsf_xr.errors import TwsfError
from twsf_xr.io.files.load import load_table
from twsf_xr.panel.build import from_records
from twsf_xr.panel.frames import as_pandas, is_frame
from twsf_xr.panel.rollout import Reversals
from twsf_xr.panel.suspects.verdicts import Kinds, Verdicts
from twsf_xr.panel.tables.schedule import schedule_of, without_arms_of
from twsf_xr.panel.tables.shapes import as_list, marks_of, records_of
from twsf_xr.panel.tables.table import Table
from twsf_xr.panel.times import TimeStyle

__all__ = ["read_panel"]


def read_panel(
    path: str | os.PathLike[str],
    *,
    unit: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
    outcome: str | Sequence[str] | None = None,
    treatment: str | None = None,
    adoption: "str | os.PathLike[str] | Mapping[Any, Any] | pd.Series | pd.DataFrame | None" = None,
    arm: "str | Mapping[Any, Any] | pd.Series | None" = None,
    cumulative: bool = False,
    reversals: Reversals = "refuse",
    repair: Kinds = (),
    keep: Kinds = (),
    adoption_column: str | None = None,
    adoption_sheet: str | int | None = None,
    never: object = None,
    sheet: str | int | None = None,
    header: int | None = None,
    ignore: str | Sequence[str] = (),
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    missing: str | float | Sequence[str | float] = (),
    date_format: str | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    allow_gaps: bool = False,
) -> xr.DataArray:
    """Read a panel from a CSV, TSV, Excel, Stata, Parquet or Feather file, long or wide.

    Columns are found whatever their letter case. The arguments from ``adoption_column`` on are
    needed only where a file is ambiguous, and the error then names the one to pass.

    Parameters
    ----------
    path
        The file, which may be compressed with gzip, bzip2, xz or zip. Or a folder of Parquet.
    unit, time, outcome
        For a long table, the three columns; each may be a list. For a table with a column per
        time, give ``unit``; with a column per unit, give ``time``. There ``outcome`` picks among
        headings such as Rate_1980 and Pop_1980, or else only names the panel.
    treatment
        A column of flags or arm labels, in a long table.
    adoption
        In place of ``treatment``, each unit's first treated time: a column, a mapping, a Series,
        or the path of a second file with a row per unit. With neither, no unit adopts. Spells are
        given as in `from_frame`, or by a second file with start and end columns.
    arm
        What each adopter adopts: a column of either file, a mapping or a Series.
    cumulative, reversals, repair, keep
        As in `from_frame`.
    adoption_column, adoption_sheet
        Where the times are in the second file.
    sheet
        A workbook's sheet, by name or by position from 0.
    header
        The row of the headings, counted from 1 as a spreadsheet shows it.
    ignore
        Columns of a wide table that hold no outcomes.
    encoding
        Of text that has no byte-order mark and is not UTF-8.
    sep
        The character between cells.
    decimal
        The decimal mark, "." or ",".
    missing
        Further values that stand for an unknown outcome, such as "-" or -999.
    never, date_format, dayfirst, timezone, allow_gaps
        As in `from_frame`.

    Returns
    -------
    xarray.DataArray
        The panel that `from_frame` builds from the same table.

    Raises
    ------
    TwsfError
        If the file is unreadable or ambiguous, or holds no valid panel.
    """
    _check_arguments(path, header)
    verdicts, units = Verdicts.of(repair, keep), as_list(unit)
    marks = marks_of(treatment, adoption, arm)
    with _within_memory(path):
        table = load_table(
            Path(path).expanduser(),
            [*units, *as_list(time), *as_list(ignore), *filter(_is_heading, marks.values())],
            outcomes=tuple(as_list(outcome)),
            encoding=encoding,
            sep=sep,
            header=header,
            sheet=sheet,
            arguments=("encoding", "sep", "header", "sheet"),
        )
        schedule = None
        if isinstance(adoption, os.PathLike) or (
            isinstance(adoption, str) and table.find(adoption) is None and _is_path(adoption)
        ):
            marks.pop("adoption", None)
            schedule = load_table(
                Path(adoption).expanduser(),
                [*units, adoption_column],
                encoding=encoding,
                sheet=adoption_sheet,
                arguments=("encoding", "adoption_sheet"),
            )
        elif is_frame(adoption) and adoption_sheet is None:
            schedule = Table.of(as_pandas(adoption), "`adoption`", [*units, "unit"])
        elif adoption_column is not None or adoption_sheet is not None:
            raise TwsfError(
                "`adoption_column` and `adoption_sheet` need a file's path as `adoption`."
            )
        records = records_of(
            table,
            units or None,
            as_list(time) or None,
            outcome,
            marks if schedule is None else without_arms_of(schedule, marks),
            ignore=ignore,
            decimal=decimal,
            missing=missing,
            date_format=date_format,
        )
        del table
        if arrow := sys.modules.get("pyarrow"):
            arrow.default_memory_pool().release_unused()  # or NumPy cannot use it
        if schedule is not None:
            known, spells = records.units.labels, reversals == "keep"
            adoption, arm = schedule_of(schedule, known, units, adoption_column, arm, spells=spells)
        return from_records(
            records,
            adoption,
            arm,
            TimeStyle(date_format, dayfirst, timezone),
            verdicts,
            several=pd.api.types.is_list_like(outcome),
            cumulative=cumulative,
            reversals=reversals,
            never=never,
            allow_gaps=allow_gaps,
        )


@contextmanager
def _within_memory(path: object) -> Iterator[None]:
    """The limits are checked first, but a file can understate its size."""
    try:
        yield
    except MemoryError as error:
        raise TwsfError(
            f"Reading {path} takes more memory than the limit of this process. Split it by time "
            "and append the parts to a store, or pass a dask array to from_array."
        ) from error


def _check_arguments(path: object, header: object) -> None:
    if not isinstance(path, str | os.PathLike):
        raise TwsfError(
            f"read_panel takes the path of a file, not a {type(path).__name__}. For a DataFrame, "
            "use from_frame."
        )
    if header is not None and (not isinstance(header, int) or header < 1):
        raise TwsfError(f"`header` is the number of a row, counted from 1, not {header!r}.")


def _is_heading(name: object) -> bool:
    return not os.path.isfile(str(name))


def _is_path(text: str) -> bool:
    looks_like_one = re.search(r"[/\\]|\.(csv|tsv|txt|xlsx?|dta|parquet|gz|zip)$", text.lower())
    return bool(looks_like_one) or os.path.isfile(text)
