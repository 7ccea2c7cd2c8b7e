"""The cells of the sheet that is meant, in a new or an old Excel workbook."""

import re
from collections.abc import Callable, Sequence
from io import BytesIO, StringIO
from typing import Any

import pandas as pd

from twsf_xr._extras import require
from twsf_xr.errors import TwsfError, listed
from twsf_xr.io.files.header import ROWS_SEARCHED, header_of
from twsf_xr.panel.tables.cells import name_key

XLSX, XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# A ZIP code is saved as a number, with a format such as 00000 that puts its zeros back.
_PADDED = re.compile("00+")
ReadSheet = Callable[[Any, int | None], pd.DataFrame]
"""From a sheet's title, and how many of its rows are wanted."""


def sheet_cells(
    content: bytes, names: Sequence[object], name: str, sheet: str | int | None, argument: str
) -> pd.DataFrame:
    """By default of the sheet whose header holds most of ``names``."""
    titles, read = (_xlsx if content.startswith(XLSX) else _xls)(content)
    if sheet is not None:
        chosen = [title for title in titles if name_key(title) == name_key(sheet)]
        chosen = chosen or [title for i, title in enumerate(titles) if i == sheet]
    elif len(titles) > 1:
        heads = {title: read(title, ROWS_SEARCHED) for title in titles}
        scores = {title: header_of(head, names)[1] for title, head in heads.items() if head.size}
        chosen = [title for title, score in scores.items() if score == max(scores.values())]
    else:
        chosen = titles
    if len(chosen) != 1:
        fault = "no such sheet" if sheet is not None else "no one sheet that is plainly meant"
        raise TwsfError(f"{name} has {fault}. Pass `{argument}`, one of {listed(titles, 12)}.")
    return read(chosen[0], None)


def _xlsx(content: bytes) -> tuple[list[Any], ReadSheet]:
    require("openpyxl", "excel", "Reading an Excel workbook")
    book = pd.ExcelFile(BytesIO(content), engine="openpyxl")

    def read(title: str, rows: int | None) -> pd.DataFrame:
        cells = pd.read_excel(book, title, header=None, dtype=object, na_filter=False, nrows=rows)
        widths = {
            cell.column - 1: len(cell.number_format)
            for row in book.book[title].iter_rows(max_row=ROWS_SEARCHED)
            for cell in row
            if isinstance(cell.value, int) and _PADDED.fullmatch(cell.number_format)
        }
        for column, width in widths.items():
            shown = [f"{cell:0{width}}" if type(cell) is int else cell for cell in cells[column]]
            cells[column] = pd.Series(shown, dtype=object)
        return cells

    return book.sheet_names, read


def _xls(content: bytes) -> tuple[list[Any], ReadSheet]:
    """Not through pandas, which has deprecated its use of xlrd."""
    xlrd = require("xlrd", "excel", "Reading an Excel workbook")
    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=StringIO())

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment if cell.value >= 1 else moment.time()
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer():
            form = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            padded = form and _PADDED.fullmatch(form.format_str or "")
            return f"{cell.value:0{len(padded[0])}.0f}" if padded else int(cell.value)
        return "" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def read(title: str, rows: int | None) -> pd.DataFrame:
        sheet = book.sheet_by_name(title)
        cells = [list(map(value, sheet.row(row))) for row in range(sheet.nrows)[:rows]]
        return pd.DataFrame(cells, dtype=object)

    return book.sheet_names(), read
