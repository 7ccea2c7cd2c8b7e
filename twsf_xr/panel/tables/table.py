"""Cells under their headings, with columns that are found as a person would name them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError, listed, suggestion, warn_caller
from twsf_xr.panel.keys import joined
from twsf_xr.panel.labels import factorized
from twsf_xr.panel.tables.cells import (
    each_distinct,
    error_in,
    is_error,
    is_text,
    is_total,
    name_key,
    tidy,
)


@dataclass(frozen=True)
class Table:
    """Indexed by the row in the file, or as the data frame was."""

    cells: pd.DataFrame
    name: str
    sep: str | None = None
    saved: bool = True
    """Whether it is a file's, whose labels are tidied. A data frame's are taken as they are."""

    @classmethod
    def of(cls, frame: pd.DataFrame, name: str, keys: Sequence[object]) -> "Table":
        """Levels of the index count as columns. One with no name does only if no key is found."""
        cells = frame.copy(deep=False)
        if isinstance(frame.columns, pd.MultiIndex):
            cells.columns = pd.Index(map(_flat, frame.columns), dtype=object, tupleize_cols=False)
        for i, level in enumerate(frame.index.names):
            if level is not None and level not in cells:
                cells.insert(0, level, frame.index.get_level_values(i))
        table = cls(cells, name, saved=False)
        numbered = frame.index.equals(pd.RangeIndex(len(frame)))
        unnamed = frame.index.names == [None] and not numbered and "" not in cells
        if unnamed and all(table.find(key) is None for key in keys):
            return replace(table, cells=cells.assign(**{"": frame.index}))
        return table

    @cached_property
    def _keys(self) -> list[str]:
        return list(map(name_key, self.cells.columns))

    def find(self, heading: object) -> int | None:
        """The position of a column, whatever its letter case and spacing."""
        if heading is None:
            return None
        heading = _flat(heading)
        headings, key = self.cells.columns, name_key(heading)
        alike = [i for i, other in enumerate(self._keys) if other == key]
        found = [i for i in alike if headings[i] == heading] or alike
        if len(found) > 1:
            raise TwsfError(
                f"There are {len(found)} columns named {heading!r} in {self.name}. Keep one."
            )
        return found[0] if found else None

    def position(self, heading: object, argument: str) -> int:
        if (found := self.find(heading)) is None:
            names, which = list(self.cells), "column" if self.saved else "index"
            unnamed = f" The {which} with no name is called ''." * ("" in names)
            raise TwsfError(
                f"There is no column {heading!r} for `{argument}` in {self.name}. The columns are "
                f"{listed(names, 12)}.{unnamed}" + suggestion(heading, names)
            )
        return found

    def place(self, row: int, column: int) -> str:
        """Of the cell at these positions, for a message."""
        row_label, heading = listed([self.cells.index[row]]), listed([self.cells.columns[column]])
        return f"row {row_label}, column {heading} of {self.name}"

    def labels(self, column: int, change: Callable[[Any], Any], *, needed: bool) -> pd.Series:
        """A column of keys or states. A spreadsheet's error is refused where a label is needed."""
        values = self.cells.iloc[:, column]
        if not self.saved or not is_text(values):
            return values
        codes, distinct = factorized(values, f"Column {values.name!r}")
        if any(errors := list(map(is_error, distinct.tolist()))):
            faulty = np.array([*errors, False])[codes]
            row = int(faulty.argmax())
            fault = error_in(values.iloc[row], self.place(row, column))
            if needed:
                raise TwsfError(fault)
            warn_caller(f"{faulty.sum():,} cell(s) with no usable value count as empty. {fault}")
        return each_distinct(values, change)

    def with_rows(self, kept: NDArray[np.bool_]) -> "Table":
        """No cell is copied if only rows at the top and at the foot are left out."""
        first, count = int(np.append(kept, True).argmax()), int(kept.sum())
        rows = slice(first, first + count) if kept[first : first + count].all() else kept
        return replace(self, cells=self.cells.iloc[rows])

    def with_key(self, headings: Sequence[Any], argument: str) -> tuple["Table", Any]:
        """With the columns that make up a unit or a time joined in one; and its heading."""
        if len(headings) < 2:
            return self, next(iter(headings), None)
        parts = [self.labels(self.position(name, argument), tidy, needed=True) for name in headings]
        kept = np.ones(len(self.cells), bool)
        for part in parts:
            if argument == "time" and is_text(part):  # a year's total, among its months
                kept &= each_distinct(part, is_total).ne(True).to_numpy()
        rows = slice(None) if kept.all() else kept
        key = joined([part.iloc[rows] for part in parts], argument)
        cells = self.cells.iloc[rows].assign(**{str(key.name): key.array})
        return replace(self, cells=cells), str(key.name)


def _flat(heading: Any) -> Any:
    """Under two rows of headings, pandas calls a column such as ("store", "") by its first part."""
    return heading[0] if isinstance(heading, tuple) and set(heading[1:]) == {""} else heading
