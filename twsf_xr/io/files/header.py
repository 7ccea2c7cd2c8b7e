"""Find the table in a sheet of cells: below any title, above any notes, without empty rows."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError
from twsf_xr.panel.tables.cells import each_distinct, name_key, tidy

ROWS_SEARCHED = 200
_NOTE = re.compile(r"```|#\s|\*|(sources?|notes?)\s*:", re.IGNORECASE)


def find_header(rows: Iterable[Sequence[Any]], names: Sequence[object]) -> tuple[int, int]:
    """The row that holds most of ``names``, and how many. Failing that, the first full row."""
    wanted = {name_key(name) for name in names} - {""}
    keys = [[key for cell in row if (key := name_key(cell))] for row in rows]
    scores = [(len(wanted.intersection(row)), len(row)) for row in keys]
    if scores and max(scores)[0]:
        return scores.index(max(scores)), max(scores)[0]
    full = max(map(len, keys), default=0)
    return next((i for i, row in enumerate(keys) if len(row) >= max(full - 1, 2)), 0), 0


def header_of(cells: pd.DataFrame, names: Sequence[object]) -> tuple[int, int]:
    return find_header(cells.head(ROWS_SEARCHED).to_numpy().tolist(), names)


def table_in(cells: pd.DataFrame, header: int, name: str) -> pd.DataFrame:
    """The rows below ``header``, numbered as in the file. An unnamed column is named ""."""
    if header >= len(cells):
        raise TwsfError(f"{name} has {len(cells)} rows, and no header. Check how it was saved.")
    names = ["" if (cell := tidy(raw)) is None else cell for raw in cells.iloc[header]]
    body = cells.iloc[header + 1 :]
    values = body.to_numpy(object)
    filled = pd.notna(values) & (values != "")
    # Looking for cells of spaces is slow, so it is done only in rows that may hold nothing else.
    doubtful = each_distinct(body.iloc[:, 0], tidy).isna().to_numpy()
    filled[doubtful] = pd.notna(np.frompyfunc(tidy, 1, 1)(values[doubtful]))
    counts = filled.sum(axis=1)
    rows = np.flatnonzero(counts[: _end_of_data(body, counts)])
    # Files that were pasted together repeat their header.
    headings = cells.iloc[header].to_numpy(object)
    again = rows[values[rows, 0] == headings[0]]
    rows = np.setdiff1d(rows, again[(values[again] == headings).all(axis=1)], assume_unique=True)
    columns = np.flatnonzero(filled[rows].any(axis=0) | np.array([label != "" for label in names]))
    table = body.iloc[rows, columns]
    table.index = pd.Index(rows + header + 2)
    table.columns = pd.Index([names[i] for i in columns], dtype=object)
    return table


def _end_of_data(body: pd.DataFrame, counts: NDArray[np.intp]) -> int:
    """Lone cells at the foot are notes from an empty row on, or from one that looks like a note."""
    end = len(counts)
    for row in range(end - 1, max(end - ROWS_SEARCHED, 0), -1):
        if counts[row] > 1:
            break
        if not counts[row] or any(_NOTE.match(name_key(cell)) for cell in body.iloc[row]):
            end = row
    return end
