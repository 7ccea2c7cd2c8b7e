"""Get units, times and outcomes out of a table, whether it is long or wide."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError, listed
from twsf_xr.io.files.headings import DIGIT, Dated, time_columns
from twsf_xr.panel.tables.cells import (
    MISSING_WORDS,
    each_distinct,
    is_total,
    name_key,
    tidy,
    unit_labels,
)
from twsf_xr.panel.tables.table import Table

ReadNumbers = Callable[[NDArray[Any], Callable[[int], str]], NDArray[np.float64]]


@dataclass(frozen=True)
class Records:
    """One entry for each unit and time, indexed by the row of the file that it came from."""

    units: pd.Series
    times: pd.Series
    outcomes: list[NDArray[np.float64]]
    wide: bool


def records_of(
    table: Table,
    unit: str | None,
    time: str | None,
    outcomes: Sequence[str],
    others: set[int],
    read: ReadNumbers,
    date_format: str | None,
) -> Records:
    """The shape follows from which names are columns. ``others`` are columns put to other use."""
    across, down = table.find(unit), table.find(time)
    if all(table.find(outcome) is None for outcome in outcomes):
        free = [i for i in range(table.cells.shape[1]) if i not in {*others, across, down}]
        if across is not None and down is None:
            dated = time_columns(table, free, outcomes, date_format)
            if dated and (len(dated[0]) > 1 or time is None):
                return _times_across(table, across, dated, read)
            if time is None:
                raise TwsfError(
                    f"No heading in {table.name} is a time: {listed(table.cells.columns, 12)}. "
                    "For a table with a row per unit and time, give `time` and `outcome`."
                )
        if down is not None and across is None and free and len(outcomes) <= 1:
            dated_rows = _without_captions(table, down, free)
            if unit is None or dated_rows.cells.iloc[:, down].is_unique:
                return _units_across(dated_rows, down, free, read)
    return _long(table, unit, time, outcomes, read)


def _long(
    table: Table, unit: str | None, time: str | None, outcomes: Sequence[str], read: ReadNumbers
) -> Records:
    for argument, given in (
        ("unit", unit),
        ("time", time),
        ("outcome", next(iter(outcomes), None)),
    ):
        if given is None:
            raise TwsfError(
                f"Say which column of {table.name} is the `{argument}`: "
                f"{listed(table.cells.columns, 12)}."
            )
        table.position(given, argument)
    columns = [table.position(outcome, "outcome") for outcome in outcomes]
    table = _without_captions(table, table.position(time, "time"), columns)
    units, times = table.column(unit, "unit"), each_distinct(table.column(time, "time"), tidy)
    values = [_values(table, [column], read).ravel() for column in columns]
    return Records(unit_labels(units), times, values, wide=False)


def _times_across(table: Table, labels: int, blocks: list[Dated], read: ReadNumbers) -> Records:
    label, *first = map(name_key, table.cells.iloc[0, [labels, *blocks[0]]])
    # A first row with neither a name nor a number gives units of measure.
    if not any(map(str.isalnum, label)) and not any(map(DIGIT.search, first)):
        table = replace(table, cells=table.cells.iloc[1:])
    filled = [_values(table, list(dated), read) for dated in blocks]
    times = list(blocks[0].values())
    if len(blocks) > 1:  # one outcome may lack a time that another has
        times = list(dict.fromkeys(time for dated in blocks for time in dated.values()))
        filled = [
            pd.DataFrame(values, columns=list(dated.values())).reindex(columns=times).to_numpy()
            for values, dated in zip(filled, blocks, strict=True)
        ]
    units = unit_labels(table.cells.iloc[:, labels]).repeat(len(times))
    tiled = pd.Series(np.tile(np.array(times, object), len(table.cells)), units.index, object)
    return Records(units, tiled, [values.ravel() for values in filled], wide=True)


def _units_across(table: Table, labels: int, columns: list[int], read: ReadNumbers) -> Records:
    if "" in table.cells.columns[columns]:
        raise TwsfError(
            f"A column of {table.name} has no heading, so it names no unit. Give it one, or if it "
            "only numbers the rows, pass ignore=['']."
        )
    units, values = pd.Series(table.cells.columns[columns]), _values(table, columns, read)
    times = each_distinct(table.cells.iloc[:, labels], tidy).repeat(len(units))
    tiled = pd.Series(np.tile(unit_labels(units), len(values)), times.index, name="heading")
    return Records(tiled, times, [values.ravel()], wide=True)


def _values(table: Table, columns: list[int], read: ReadNumbers) -> NDArray[np.float64]:
    block = table.cells.iloc[:, columns]
    numeric = all(dtype.kind in "fiub" for dtype in block.dtypes)
    cells = block.to_numpy(float, na_value=np.nan) if numeric else block.to_numpy(object)

    def place(position: int) -> str:
        row, column = divmod(position, len(columns))
        return f"row {block.index[row]}, column {block.columns[column]!r} of {table.name}"

    values = read(cells.ravel(), place).reshape(cells.shape)
    if np.isnan(values).all():
        raise TwsfError(
            f"{table.name} has no numbers under {listed(block.columns)}. Check how it was "
            "exported; a workbook's formulas have values only once a spreadsheet has saved it."
        )
    return values


def _without_captions(table: Table, time: int, outcomes: list[int]) -> Table:
    """Without rows of totals, nor a first row that gives units of measure."""
    cells = table.cells
    times = cells.iloc[:, time]
    if times.dtype.kind == "O":
        undated = each_distinct(times, lambda cell: not DIGIT.search(str(cell))).ne(False)
    else:
        undated = times.isna()
    dropped = undated.to_numpy(copy=True)
    labels = [each_distinct(c, is_total) for _, c in cells[dropped].items() if c.dtype.kind == "O"]
    dropped[dropped] = np.any([label.eq(True) for label in labels], axis=0)
    captions = [
        cell for cell in map(name_key, cells.iloc[0, outcomes]) if cell not in MISSING_WORDS
    ]
    dropped[0] |= undated.iloc[0] and bool(captions) and not any(map(DIGIT.search, captions))
    return replace(table, cells=cells[~dropped]) if dropped.any() else table
