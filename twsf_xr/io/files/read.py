"""From a user's own file to a panel."""

import os
import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.errors import TwsfError
from twsf_xr.io.files.shapes import records_of
from twsf_xr.io.files.tables import load_table
from twsf_xr.panel.build import from_frame, scheduled
from twsf_xr.panel.codes import refuse_codes
from twsf_xr.panel.frames import is_frame
from twsf_xr.panel.labels import label_text
from twsf_xr.panel.rollout import Reversals
from twsf_xr.panel.suspects.verdicts import Kinds
from twsf_xr.panel.tables.cells import MISSING_WORDS, each_distinct, name_key, numbers, tidy
from twsf_xr.panel.tables.schedule import schedule_of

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
    _check_arguments(path, header, decimal)
    units, times, outcomes = _as_list(unit), _as_list(time), _as_list(outcome)
    per_unit: dict[str, Any] = {"adoption": adoption, "arm": arm}
    named = [name for name in per_unit.values() if isinstance(name, str)]
    table = load_table(
        Path(path).expanduser(),
        [*units, *times, *outcomes, treatment, *named],
        encoding=encoding,
        sep=sep,
        header=None if header is None else header - 1,
        sheet=sheet,
    )
    if table.cells.empty:
        raise TwsfError(f"{table.name} has no rows below its header. Check how it was exported.")
    others = {table.position(name, "ignore") for name in _as_list(ignore)}
    for argument, parts in (("unit", units), ("time", times)):
        others |= {table.position(part, argument) for part in parts if len(parts) > 1}
    table, unit = table.with_key(units, "unit")
    table, time = table.with_key(times, "time")
    others |= {found for name in [*named, treatment] if (found := table.find(name)) is not None}
    read = partial(numbers, decimal=decimal, sep=table.sep, missing=_as_list(missing))
    records = records_of(table, unit, time, outcomes, others, read, date_format)
    if date_format is None:
        _check_not_coded_dates(records.times)

    if isinstance(adoption, os.PathLike) or (
        isinstance(adoption, str) and table.find(adoption) is None and _is_path(adoption)
    ):
        schedule = load_table(
            Path(adoption).expanduser(),
            [*units, adoption_column],
            encoding=encoding,
            sheet=adoption_sheet,
            sheet_argument="adoption_sheet",
        )
        per_unit["adoption"], arms = schedule_of(
            schedule, records.units, units, adoption_column, arm, spells=reversals == "keep"
        )
        per_unit["arm"] = arm if arms is None else arms
    elif adoption_column is not None or adoption_sheet is not None:
        raise TwsfError("`adoption_column` and `adoption_sheet` need a file's path as `adoption`.")
    elif is_frame(adoption):
        per_unit["adoption"], per_unit["arm"] = scheduled(
            adoption, arm, records.units, units, reversals
        )
    if records.wide and treatment is not None:
        raise TwsfError("A wide table has no room for `treatment` flags. Give `adoption` instead.")

    outcomes = outcomes or ["value"]
    unit, time = unit or "unit", time or "time"
    columns = {unit: records.units.array, time: records.times.array}
    columns |= dict(zip(outcomes, records.outcomes, strict=True))
    for argument, given in {"treatment": treatment, **per_unit}.items():
        if isinstance(given, str) and given not in columns:
            cells = each_distinct(table.column(given, argument), _state_or_time)
            columns[given] = cells.loc[records.units.index].array
    return from_frame(
        pd.DataFrame(columns, records.units.index),
        unit=unit,
        time=time,
        outcome=outcomes[0] if outcome is None or isinstance(outcome, str) else outcomes,
        treatment=treatment,
        **per_unit,
        cumulative=cumulative,
        reversals=reversals,
        repair=repair,
        keep=keep,
        never=never,
        date_format=date_format,
        dayfirst=dayfirst,
        timezone=timezone,
        allow_gaps=allow_gaps,
    )


def _check_arguments(path: object, header: object, decimal: object) -> None:
    if not isinstance(path, str | os.PathLike):
        raise TwsfError(
            f"read_panel takes the path of a file, not a {type(path).__name__}. For a DataFrame, "
            "use from_frame."
        )
    if header is not None and (not isinstance(header, int) or header < 1):
        raise TwsfError(f"`header` is the number of a row, counted from 1, not {header!r}.")
    if decimal not in (None, ".", ","):
        raise TwsfError(f"`decimal` must be '.' or ',', not {decimal!r}.")


def _as_list(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if pd.api.types.is_list_like(given) else [given]


def _is_path(text: str) -> bool:
    looks_like_one = re.search(r"[/\\]|\.(csv|tsv|txt|xlsx?|dta|parquet|gz|zip)$", text.lower())
    return bool(looks_like_one) or os.path.isfile(text)


def _state_or_time(cell: object) -> object:
    """A cell of the treatment, adoption or arm column. There, "none" says something."""
    key = name_key(cell)
    if key in MISSING_WORDS and key != "none":
        return None
    return key[0] if re.fullmatch(r"[01],0+", key) else tidy(cell)


def _check_not_coded_dates(times: pd.Series) -> None:
    if times.dtype.kind == "M":
        return
    labels = pd.Series([label_text(label) for label in times.dropna().unique()], dtype=object)
    values = pd.to_numeric(labels, errors="coerce").to_numpy(float)
    if len(values) and (values == values.round()).all():
        refuse_codes(np.unique(values), "`time`", typed=True)
