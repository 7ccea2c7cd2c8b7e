"""Cells under their headings, with columns that are found as a person would name them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from twsf_xr.errors import TwsfError
from twsf_xr.panel.keys import joined
from twsf_xr.panel.labels import no_such_column
from twsf_xr.panel.tables.cells import each_distinct, is_total, name_key, tidy


@dataclass(frozen=True)
class Table:
    """Cells under their headings, indexed by their row in the file."""

    cells: pd.DataFrame
    name: str
    sep: str | None = None

    @classmethod
    def of(cls, frame: pd.DataFrame, name: str) -> "Table":
        """Levels of the index count as columns, unless they only number the rows."""
        index = frame.index
        levels = [
            i
            for i, level in enumerate(index.names)
            if level not in frame.columns and (level is not None or index.dtype.kind not in "iu")
        ]
        return cls(frame.reset_index(levels) if levels else frame, name)

    def find(self, heading: object) -> int | None:
        """The position of a column, whatever its letter case and spacing."""
        if heading is None:
            return None
        headings, key = self.cells.columns.tolist(), name_key(heading)
        alike = [i for i, other in enumerate(headings) if name_key(other) == key]
        found = [i for i in alike if headings[i] == heading] or alike
        if len(found) > 1:
            raise TwsfError(f"{self.name} has {len(found)} columns named {heading!r}. Keep one.")
        return found[0] if found else None

    def position(self, heading: object, argument: str) -> int:
        if (found := self.find(heading)) is None:
            raise TwsfError(f"{self.name}: {no_such_column(heading, argument, list(self.cells))}")
        return found

    def column(self, heading: object, argument: str) -> pd.Series:
        return self.cells.iloc[:, self.position(heading, argument)]

    def with_key(self, headings: Sequence[str], argument: str) -> tuple["Table", str | None]:
        """With the columns that make up a unit or a time joined in one; and its heading."""
        if len(headings) < 2:
            return self, next(iter(headings), None)
        parts = [each_distinct(self.column(heading, argument), tidy) for heading in headings]
        kept = np.ones(len(self.cells), bool)
        for part in parts:
            if argument == "time" and part.dtype == object:  # a year's total, among its months
                kept &= each_distinct(part, is_total).ne(True).to_numpy()
        key = joined([part[kept] for part in parts], argument)
        return replace(self, cells=self.cells[kept].assign(**{str(key.name): key})), str(key.name)
