"""Find the table in a sheet of cells: below any title, above any notes, without empty rows."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError
from twsf_xr.io.files.source import Source
from twsf_xr.panel.tables.cells import name_key, tidy
from twsf_xr.panel.tables.table import Table

ROWS_SEARCHED = 200
_NOTE = re.compile(r"```|#\s|\*|(sources?|notes?)\s*:", re.IGNORECASE)


def find_header(rows: Sequence[Sequence[Any]], names: Sequence[object]) -> tuple[int, int]:
    """The row that holds most of ``names``, and how many. Failing that, the first full row."""
    wanted = {name_key(name) for name in names} - {""}
    keys = [[key for cell in row if (key := name_key(cell))] for row in rows]
    scores = [(len(wanted.intersection(row)), len(row)) for row in keys]
    if scores and max(scores)[0]:
        return scores.index(max(scores)), max(scores)[0]
    full = max(map(len, keys), default=0)
    return next((i for i, row in enumerate(keys) if len(row) >= max(full - 1, 2)), 0), 0


def no_header(source: Source) -> TwsfError:
    if source.header is None:
        return TwsfError(f"{source.name} is empty. Export it again.")
    return TwsfError(
        f"Row {source.header} of {source.name} is empty. Pass the row of the headings as `header`, "
        "counted from 1, or leave it out."
    )


def table_in(body: pd.DataFrame, headings: Sequence[Any], name: str, sep: str | None) -> Table:
    """From the rows below a header, indexed as in the file. An unnamed column is named ""."""
    names = ["" if (cell := tidy(raw)) is None else cell for raw in headings]
    # Two cells are enough to make a row of data, and most rows have them in their first columns.
    counts, open_rows = np.zeros(len(body), np.int8), np.ones(len(body), bool)
    for _, column in body.items():
        counts += open_rows & _filled(column)
        if not (open_rows := counts < 2).any():
            break
    kept = counts > 0
    kept[_end_of_data(body, counts) :] = False
    # Files that were pasted together repeat their header.
    again = np.flatnonzero(_equal(body.iloc[:, 0], headings[0]) & kept)
    for (_, column), heading in zip(body.items(), headings, strict=True):
        if not len(again := again[_equal(column.iloc[again], heading)]):
            break
    kept[again] = False
    used = [i for i, name in enumerate(names) if name != "" or _filled(body.iloc[:, i])[kept].any()]
    cells = body if len(used) == len(names) else body.iloc[:, used]
    cells.columns = pd.Index([names[i] for i in used], dtype=object)
    return Table(cells, name, sep).with_rows(kept)


def _equal(column: pd.Series, cell: object) -> NDArray[np.bool_]:
    return (column == cell).to_numpy(bool, na_value=False)


def _filled(column: pd.Series) -> NDArray[np.bool_]:
    if column.dtype == object:
        return pd.notna(np.frompyfunc(tidy, 1, 1)(column.to_numpy()))
    if column.dtype == "category":
        filled = _filled(pd.Series(column.array.categories, dtype=object))
        return np.append(filled, False)[column.array.codes]
    return column.str.contains("[^\\s\xa0\u200b\ufeff]").to_numpy(bool, na_value=False)


def _end_of_data(body: pd.DataFrame, counts: NDArray[np.int8]) -> int:
    """Lone cells at the foot are notes from an empty row on, or from one that looks like a note."""
    end, seen = len(counts), np.flatnonzero(counts)[-ROWS_SEARCHED:]
    for above, row in zip(seen[-2::-1], seen[::-1], strict=False):
        if counts[row] > 1:
            break
        apart = body.index[row] > body.index[above] + 1
        if apart or any(_NOTE.match(name_key(cell)) for cell in body.iloc[row]):
            end = row
    return end
