"""Get units, times and outcomes out of a table, whether it is long or wide."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError, listed, warn_caller
from twsf_xr.panel.codes import refuse_codes
from twsf_xr.panel.keys import key_names
from twsf_xr.panel.labels import Coded, categorical, coded, factorized, label_text
from twsf_xr.panel.limits import check_values
from twsf_xr.panel.tables.cells import (
    MISSING_WORDS,
    each_distinct,
    error_in,
    is_error,
    is_text,
    is_total,
    name_key,
    state_or_time,
    tidy,
    unit_label,
)
from twsf_xr.panel.tables.headings import DIGIT, Dated, time_columns
from twsf_xr.panel.tables.outcomes import outcomes_in
from twsf_xr.panel.tables.table import Table

ReadNumbers = Callable[..., NDArray[np.float64]]


@dataclass
class Records:
    """One entry for each unit and time."""

    units: Coded
    times: Coded
    outcomes: list[pd.Series]
    """Each is named as it was asked for."""
    marks: dict[str, pd.Series]
    """The columns that were named for `treatment`, `adoption` and `arm`."""


@dataclass(frozen=True)
class _Shape:
    table: Table
    """With only the rows that hold outcomes."""
    units: Coded
    times: Coded
    values: list[NDArray[np.float64]]
    """Of each outcome, over (row, column)."""


def records_of(
    table: Table,
    unit: Any,
    time: Any,
    outcome: Any,
    marks: dict[str, Any],
    *,
    ignore: Any,
    decimal: str | None,
    missing: Any,
    date_format: str | None,
) -> Records:
    """The shape follows from which names are columns. ``marks`` has a name for each argument."""
    if decimal not in (None, ".", ","):
        raise TwsfError(f"`decimal` must be '.' or ',', not {decimal!r}.")
    if not len(table.cells):
        raise TwsfError(f"There are no rows in {table.name}. Check how it was made.")
    outcomes = as_list(outcome)
    others = {table.position(name, "ignore") for name in as_list(ignore)}
    others |= {found for name in marks.values() if (found := table.find(name)) is not None}
    keys = []
    for argument, given in (("unit", unit), ("time", time)):
        parts = key_names(given, table.cells.columns)
        others |= {table.position(part, argument) for part in parts if len(parts) > 1}
        table, key = table.with_key(parts, argument)
        keys.append(key)
    unit, time = keys
    read = partial(outcomes_in, decimal=decimal, missing=as_list(missing))
    shape = _wide(
        table, unit, time, outcomes, others, partial(read, wide=True), as_list(missing), date_format
    )
    if shape is not None and "treatment" in marks:
        raise TwsfError("A wide table has no room for `treatment` flags. Give `adoption` instead.")
    shape = shape or _long(table, unit, time, outcomes, partial(read, wide=False))
    if table.saved and date_format is None:
        _check_not_coded_dates(shape.times.labels)

    def mark(argument: str, name: object) -> pd.Series:
        column = table.position(name, argument)
        cells = shape.table.labels(column, state_or_time, needed=False)
        codes, labels = factorized(cells, f"`{argument}`")
        codes = np.repeat(codes, shape.values[0].shape[1])
        return categorical(np.fromiter([*labels, None], object), codes, None, name)

    named = zip(shape.values, outcomes or ["value"], strict=True)
    return Records(
        shape.units,
        shape.times,
        [pd.Series(values.ravel(), name=name, copy=False) for values, name in named],
        {argument: mark(argument, name) for argument, name in marks.items()},
    )


def marks_of(treatment: object, adoption: object, arm: object) -> dict[str, Any]:
    """Those of these arguments that name a column."""
    per_unit = {"adoption": adoption, "arm": arm}
    marks = {argument: name for argument, name in per_unit.items() if isinstance(name, str)}
    return marks if treatment is None else marks | {"treatment": treatment}


def as_list(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if pd.api.types.is_list_like(given) else [given]


def _wide(
    table: Table,
    unit: Any,
    time: Any,
    outcomes: Sequence[Any],
    others: set[int],
    read: ReadNumbers,
    missing: list[Any],
    date_format: str | None,
) -> _Shape | None:
    if any(table.find(outcome) is not None for outcome in outcomes):
        return None
    across, down, index = table.find(unit), table.find(time), None
    if (
        across is None
        and down is None
        and not table.saved
        and (index := table.find("")) is not None
    ):
        # A data frame's unnamed index holds whichever of them its headings do not.
        if not is_text(labels := table.cells.iloc[:, index]) and labels.dtype.kind not in "iuf":
            down = index
        elif is_text(labels) and (unit is None) != (time is None):
            across, down = (index, None) if time is None else (None, index)
    if (across is None) == (down is None):
        return None
    free = sorted(set(range(table.cells.shape[1])) - {*others, across, down})
    for heading in filter(is_error, table.cells.columns[free]):
        raise TwsfError(error_in(heading, f"the header of {table.name}"))
    if across is not None:
        dated = time_columns(table, free, outcomes, date_format)
        if dated and (len(dated[0]) > 1 or time is None):
            return _times_across(table, across, dated, read)
        if time is None:
            raise TwsfError(
                f"No heading in {table.name} is a time: {listed(table.cells.columns, 12)}. For a "
                "table with a row per unit and time, give `time` and `outcome`. For one with a "
                "column per unit, give `time` in place of `unit`."
            )
    elif down is not None and free and len(outcomes) <= 1:
        table = _without_captions(table, down, free)
        words = [i for i in free if _holds_words(table.cells.iloc[:, i], missing)]
        # Where times repeat, a column of words is the units of a long table.
        if table.cells.iloc[:, down].is_unique or (unit is None and not words):
            return _units_across(table, down, free, words, read)
    return None


def _long(table: Table, unit: Any, time: Any, outcomes: Sequence[Any], read: ReadNumbers) -> _Shape:
    given = [("unit", unit), ("time", time), *(("outcome", name) for name in outcomes or [None])]
    columns = [table.position(name, argument) for argument, name in given if name is not None]
    for argument in (argument for argument, name in given if name is None):
        wide = " If it has a column for each unit, give only `time`; if for each time, only `unit`."
        raise TwsfError(
            f"Say which column of {table.name} is the `{argument}`: "
            f"{listed(table.cells.columns, 12)}.{wide * (not columns)}"
        )
    if len(set(columns)) < len(columns):
        raise TwsfError("`unit`, `time` and each `outcome` must name a different column.")
    table = _without_captions(table, columns[1], columns[2:])
    values = [read(table, [column]) for column in columns[2:]]
    return _Shape(table, _units(table, columns[0]), _times(table, columns[1]), values)


def _times_across(table: Table, labels: int, blocks: list[Dated], read: ReadNumbers) -> _Shape:
    label, *first = map(name_key, table.cells.iloc[0, [labels, *blocks[0]]])
    # A first row with neither a name nor a number gives units of measure.
    blank = not any(map(str.isalnum, label)) and not any(map(DIGIT.search, first))
    if blank and len(table.cells) > 1:
        table = replace(table, cells=table.cells.iloc[1:])
    check_values(len(table.cells) * sum(map(len, blocks)), table.name)
    filled = [read(table, list(dated)) for dated in blocks]
    times = list(blocks[0].values())
    if len(blocks) > 1:  # one outcome may lack a time that another has
        times = list(dict.fromkeys(time for dated in blocks for time in dated.values()))
        filled = [
            pd.DataFrame(values, columns=list(dated.values())).reindex(columns=times).to_numpy()
            for values, dated in zip(filled, blocks, strict=True)
        ]
    headings = coded(pd.Series(times, dtype=object), "time")
    return _Shape(table, *_crossed(_units(table, labels), headings), filled)


def _units_across(
    table: Table, labels: int, columns: list[int], words: list[int], read: ReadNumbers
) -> _Shape:
    if 0 < len(words) < len(columns):
        columns, names = sorted({*columns} - {*words}), table.cells.columns[words].tolist()
        warn_caller(
            f"There are only words under {listed(names)} in {table.name}, so that is left out. "
            f"Pass ignore={names!r} to confirm it."
        )
    headings = pd.Series(map(unit_label, table.cells.columns[columns]), dtype=object)
    if headings.hasnans:
        raise TwsfError(
            f"A column of {table.name} has no heading, so it names no unit. Give it one, or if it "
            "holds no outcomes, pass ignore=['']."
        )
    check_values(len(table.cells) * len(columns), table.name)
    values = read(table, columns)
    times, units = _crossed(_times(table, labels), coded(headings, "unit"))
    return _Shape(table, units, times, [values])


def _holds_words(column: pd.Series, missing: list[Any]) -> bool:
    """Whether it has no digit, and something other than marks for a missing value."""
    if column.dtype.kind not in "OU" or DIGIT.search(str(column.iloc[0])):
        return False
    cells = {name_key(cell) for cell in factorized(column, "An outcome").labels}
    cells -= {*MISSING_WORDS, *map(name_key, missing)}
    words = any(len(cell) > 3 and cell[0].isalpha() for cell in cells)
    return words and not any(map(DIGIT.search, cells))


def _units(table: Table, column: int) -> Coded:
    codes, labels = coded(table.labels(column, unit_label, needed=True), "unit")
    return Coded(codes, labels.infer_objects() if table.saved else labels)


def _times(table: Table, column: int) -> Coded:
    return coded(table.labels(column, tidy, needed=True), "time")


def _crossed(rows: Coded, columns: Coded) -> tuple[Coded, Coded]:
    """The label of each cell's row and of its column, row by row."""
    return (
        Coded(np.repeat(rows.codes, len(columns.codes)), rows.labels),
        Coded(np.tile(columns.codes, len(rows.codes)), columns.labels),
    )


def _without_captions(table: Table, time: int, outcomes: list[int]) -> Table:
    """Without rows of totals, nor a first row that gives units of measure."""
    cells = table.cells
    times = cells.iloc[:, time]
    if is_text(times):
        undated = each_distinct(times, lambda cell: not DIGIT.search(str(cell))).ne(False)
    else:
        undated = times.isna()
    if not undated.any():
        return table
    dropped = undated.to_numpy(copy=True)
    labels = [each_distinct(c, is_total) for _, c in cells[dropped].items() if is_text(c)]
    labels.append(times[dropped].astype(object) == "All")  # the margin of a pivot table
    dropped[dropped] = np.any([label.eq(True) for label in labels], axis=0)
    captions = [
        cell for cell in map(name_key, cells.iloc[0, outcomes]) if cell not in MISSING_WORDS
    ]
    dropped[0] |= undated.iloc[0] and bool(captions) and not any(map(DIGIT.search, captions))
    return table if dropped.all() else table.with_rows(~dropped)


def _check_not_coded_dates(times: pd.Index) -> None:
    if times.dtype.kind == "M":
        return
    labels = pd.Series([label_text(label) for label in times], dtype=object)
    values = pd.to_numeric(labels, errors="coerce").to_numpy(float)
    if len(values) and (values == values.round()).all():
        refuse_codes(np.unique(values), "`time`", typed=True)
