"""The table in the sheet that is meant, of a new or an old Excel workbook."""

import re
import zipfile
from array import array
from collections.abc import Callable, Iterator
from io import BytesIO, StringIO
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from twsf_xr._extras import require
from twsf_xr.errors import TwsfError, listed
from twsf_xr.io.files.header import ROWS_SEARCHED, find_header, no_header, table_in
from twsf_xr.io.files.source import Source
from twsf_xr.panel.limits import check_memory
from twsf_xr.panel.tables.cells import UNCALCULATED, name_key
from twsf_xr.panel.tables.table import Table

XLSX, XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# A ZIP code is saved as a number, with a format such as 00000 that puts its zeros back.
_PADDED = re.compile("00+")
_MOST_CELLS = 2**26
_HARMLESS_BYTES, _MOST_PACKING, _MEMORY_PER_BYTE = 2**24, 100, 6
Rows = Iterator[tuple[int, dict[int, Any]]]
"""The number of each row that holds anything, with its values by column. Both count from 1."""


def sheet_table(content: bytes, source: Source) -> Table:
    """By default of the sheet whose header holds most of the names."""
    titles, rows_of = (_xlsx if content.startswith(XLSX) else _xls)(content, source.name)

    def header_in(rows: Rows) -> tuple[int, int]:
        """Its row, or 0 in an empty sheet; and how many of the names it holds."""
        head = list(islice(rows, ROWS_SEARCHED))
        at, score = find_header([list(cells.values()) for _, cells in head], source.names)
        return (head[at][0], score) if head else (0, -1)

    chosen = titles
    if source.sheet is not None:
        chosen = [title for title in titles if name_key(title) == name_key(source.sheet)]
        chosen = chosen or [title for i, title in enumerate(titles) if i == source.sheet]
    headers = {title: header_in(rows_of(title)) for title in chosen}
    best = max((score for _, score in headers.values()), default=0)
    if len(chosen := [title for title in chosen if headers[title][1] == best]) != 1:
        fault = "no one sheet that is plainly meant" if source.sheet is None else "no such sheet"
        raise TwsfError(
            f"{source.name} has {fault}. Save the table in a file of its own."
            + source.or_pass("sheet", f"one of {listed(titles, 12)}")
        )
    header = source.header or headers[chosen[0]][0]
    cells = _cells(rows_of(chosen[0]), header, source.name)
    if header not in cells.index:
        raise no_header(source)
    return table_in(cells.iloc[1:], cells.iloc[0].tolist(), source.name, None)


def _cells(rows: Rows, first: int, name: str) -> pd.DataFrame:
    """Only the rows and the columns that hold anything, so that a stray cell costs nothing."""
    numbers, counts, columns, values = array("q"), array("q"), array("q"), list[Any]()
    for number, cells in rows:
        if number >= first:
            numbers.append(number)
            counts.append(len(cells))
            columns.extend(cells)
            values.extend(cells.values())
    used, places = np.unique(columns, return_inverse=True)
    if len(numbers) * len(used) > _MOST_CELLS:
        raise _too_large(name, numbers[-1], used[-1])
    grid = np.full((len(numbers), len(used)), "", object)
    grid[np.repeat(np.arange(len(numbers)), counts), places] = np.fromiter(values, object)
    for column in grid.T:
        # Among numbers, TRUE would pass for 1.
        if bool in (kinds := set(map(type, column[1:]))) and kinds & {int, float}:
            column[:] = [str(cell).upper() if type(cell) is bool else cell for cell in column]
    return pd.DataFrame(grid, np.asarray(numbers), dtype=object)


def _too_large(name: str, row: int, column: int) -> TwsfError:
    letters = ""
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return TwsfError(
        f"The cells of {name} reach as far as {letters}{row}, and span more than the limit of "
        f"{_MOST_CELLS:,}. Delete those that lie outside the table, or save it as CSV."
    )


def _shown(number: float, form: str | None) -> object:
    return f"{number:0{len(form)}.0f}" if form and _PADDED.fullmatch(form) else int(number)


def _xlsx(content: bytes, name: str) -> tuple[list[str], Callable[[str], Rows]]:
    """Not through pandas, which fills in the whole rectangle and hides errors and formulas."""
    openpyxl = require("openpyxl", "excel", "Reading an Excel workbook")
    archive = zipfile.ZipFile(BytesIO(content))
    size = sum(member.file_size for member in archive.infolist())
    if size > max(_HARMLESS_BYTES, _MOST_PACKING * len(content)):
        raise TwsfError(
            f"{name} unpacks to {size >> 20:,} MiB, over the limit of {_MOST_PACKING} times its "
            "size. Copy the table into a new workbook, or save it as CSV."
        )
    check_memory(_MEMORY_PER_BYTE * size, name)
    # A program that cannot calculate saves 0 or nothing as each result, and asks for this.
    books = [member for member in archive.namelist() if member.endswith("workbook.xml")]
    stale = any(re.search(rb"fullCalcOnLoad=.[1t]", archive.read(book)) for book in books)
    formulas, results = (
        openpyxl.load_workbook(BytesIO(content), read_only=True, data_only=only, keep_links=False)
        for only in (False, True)
    )

    def held(sheet: Any, first: int) -> Iterator[tuple[int, list[Any]]]:
        sheet.reset_dimensions()  # or each row is as long as the longest
        passed, empty = 0, openpyxl.cell.read_only.EMPTY_CELL
        for number, row in enumerate(sheet.iter_rows(min_row=first), first):
            if (passed := passed + len(row) + 4) > _MOST_CELLS:
                raise _too_large(name, number, len(row) or 1)
            if row:
                yield number, [cell for cell in row if cell is not empty]

    def value(cell: Any, result: Any) -> object:
        found = result.value
        absent = (stale and found == 0) or (found is None and result.data_type != "str")
        if absent and cell.data_type == "f":
            return UNCALCULATED
        whole = type(found) is int or (type(found) is float and found.is_integer())
        return _shown(found, result.number_format if result.has_style else None) if whole else found

    def rows_of(title: str) -> Rows:
        saved = None
        for number, row in held(formulas[title], 1):
            if saved is None and any(cell.data_type == "f" for cell in row):
                saved = held(results[title], number)
            pairs = zip(row, row if saved is None else next(saved)[1], strict=True)
            cells = {cell.column: value(cell, result) for cell, result in pairs}
            if cells := {at: cell for at, cell in cells.items() if cell not in (None, "")}:
                yield number, cells

    return [sheet.title for sheet in formulas.worksheets], rows_of


def _xls(content: bytes, name: str) -> tuple[list[str], Callable[[str], Rows]]:
    """Not through pandas, which has deprecated its use of xlrd."""
    xlrd = require("xlrd", "excel", "Reading an Excel workbook")
    options = {"formatting_info": True, "ragged_rows": True, "on_demand": True}
    book = xlrd.open_workbook(file_contents=content, logfile=StringIO(), **options)

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment if cell.value >= 1 else moment.time()
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer():
            form = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            return _shown(cell.value, form and form.format_str)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#N/A")
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        # A program that cannot calculate saves empty text as each result.
        return UNCALCULATED if cell.value == "" else cell.value

    def rows_of(title: str) -> Rows:
        sheet, blank = book.sheet_by_name(title), (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK)
        for row in range(sheet.nrows):
            filled = [i for i, kind in enumerate(sheet.row_types(row)) if kind not in blank]
            if filled:
                yield row + 1, {i + 1: value(sheet.cell(row, i)) for i in filled}

    return book.sheet_names(), rows_of
