"""Get units, times and outcomes out of a table, whether it is long or wide."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError, listed
from twsf_xr.io.files.cells import MISSING_WORDS, each_distinct, name_key, tidy, unit_labels
from twsf_xr.io.files.tables import Table
from twsf_xr.panel.times import NUMBERED

ReadNumbers = Callable[[NDArray[Any], Callable[[int], str]], NDArray[np.float64]]

_TOTAL = re.compile(r"((grand |sub-?)?totals?|sum|summe|gesamt|totale|totaal):?")
_DIGIT = re.compile(r"\d")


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
) -> Records:
    """The shape follows from which names are columns. ``others`` are columns put to other use."""
    across, down = table.find(unit), table.find(time)
    if len(outcomes) <= 1 and all(table.find(outcome) is None for outcome in outcomes):
        free = [i for i in range(table.cells.shape[1]) if i not in {*others, across, down}]
        if across is not None and down is None:
            dated = _time_columns(table, free)
            if len(dated) > 1 or (dated and time is None):
                return _times_across(table, across, dated, read)
            if time is None:
                raise TwsfError(
                    f"No heading in {table.name} is a time: {listed(table.cells.columns, 12)}. "
                    "For a table with a row per unit and time, give `time` and `outcome`."
                )
        if down is not None and across is None and free:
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


def _times_across(table: Table, labels: int, columns: list[int], read: ReadNumbers) -> Records:
    units, values = table.cells.iloc[:, labels], _values(table, columns, read)
    kept = ~_totals(units, values)
    rows = units.index[kept].repeat(len(columns))
    times = np.tile(table.cells.columns[columns].to_numpy(object), kept.sum())
    units = unit_labels(units[kept]).repeat(len(columns))
    return Records(units, pd.Series(times, rows, object), [values[kept].ravel()], wide=True)


def _units_across(table: Table, labels: int, columns: list[int], read: ReadNumbers) -> Records:
    if "" in table.cells.columns[columns]:
        raise TwsfError(
            f"A column of {table.name} has no heading, so it names no unit. Give it one, or if it "
            "only numbers the rows, pass ignore=['']."
        )
    units, values = pd.Series(table.cells.columns[columns]), _values(table, columns, read)
    kept = ~_totals(units, values.T)
    times = each_distinct(table.cells.iloc[:, labels], tidy).repeat(kept.sum())
    tiled = pd.Series(np.tile(unit_labels(units[kept]), len(values)), times.index, name="heading")
    return Records(tiled, times, [values[:, kept].ravel()], wide=True)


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


def _time_columns(table: Table, free: list[int]) -> list[int]:
    """Those with a digit in their heading, except the odd one such as ISO3 or Total 2020."""
    keys = {i: key for i in free if _DIGIT.search(key := name_key(table.cells.columns[i]))}
    stems = {i: match[1] for i, key in keys.items() if (match := NUMBERED.fullmatch(key))}
    counts = Counter(stems.values())
    dated = [i for i in keys if i not in stems or counts[stems[i]] > 1]
    for odd in sorted(keys.keys() - dated) if dated else ():
        is_code = odd < dated[0] and re.fullmatch(r"\S*[^\d\s]\d", keys[odd])
        has_numbers = any(_DIGIT.search(name_key(cell)) for cell in table.cells.iloc[:, odd])
        if has_numbers and not is_code and not _is_total(stems[odd]):
            heading = table.cells.columns[odd]
            raise TwsfError(
                f"The heading {heading!r} in {table.name} is unlike the times, such as "
                f"{listed(table.cells.columns[dated[:1]])}. If it is a time, write it as they "
                f"are, with any month in English. If not, pass ignore=[{heading!r}]."
            )
    return dated


def _without_captions(table: Table, time: int, outcomes: list[int]) -> Table:
    """Without rows of totals, nor a first row that gives units of measure."""
    cells = table.cells
    times = cells.iloc[:, time]
    if times.dtype.kind == "O":
        undated = each_distinct(times, lambda cell: not _DIGIT.search(str(cell))).ne(False)
    else:
        undated = times.isna()
    dropped = undated.to_numpy(copy=True)
    labels = [each_distinct(c, _is_total) for _, c in cells[dropped].items() if c.dtype.kind == "O"]
    dropped[dropped] = np.any([label.eq(True) for label in labels], axis=0)
    captions = [
        cell for cell in map(name_key, cells.iloc[0, outcomes]) if cell not in MISSING_WORDS
    ]
    dropped[0] |= undated.iloc[0] and bool(captions) and not any(map(_DIGIT.search, captions))
    return replace(table, cells=cells[~dropped]) if dropped.any() else table


def _is_total(cell: object) -> bool:
    return bool(_TOTAL.fullmatch(name_key(cell)))


def _totals(units: pd.Series, values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which units are called a total, and are the sum of the others."""
    found = np.array([_is_total(unit) for unit in units], bool)
    others = np.nansum(values[~found], axis=0)
    agrees = np.isclose(values[found], others, rtol=0.01) | np.isnan(values[found])
    found[found] = agrees.all(axis=1)
    return found
