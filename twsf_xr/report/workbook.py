"""A result as an Excel workbook: a sheet for its summary, and one for its table."""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from twsf_xr._extras import require
from twsf_xr.errors import TwsfError
from twsf_xr.report.text.document import CAUTIONS, METHOD, Summary
from twsf_xr.report.wording import printable

_MOST_ROWS, _LONGEST_TEXT = 2**20 - 1, 32_767
_FIGURE = re.compile(r"[-+]?[\d,]+(\.\d+)?(%?)")
_ACROSS, _WIDTH, _LINE = 8, 14, 15


def openpyxl() -> Any:
    return require("openpyxl", "excel", "Writing a workbook")


def check_size(rows: int) -> None:
    if rows > _MOST_ROWS:
        raise TwsfError(
            f"The table has {rows:,} rows, and a sheet holds {_MOST_ROWS:,}. Select fewer, or "
            "save it as CSV, Parquet or zarr."
        )


def write_workbook(summary: Summary, table: pd.DataFrame, path: Path) -> None:
    check_size(len(table))
    book = openpyxl().Workbook(write_only=True)
    _summary(book.create_sheet("Summary"), summary)
    sheet = book.create_sheet("Table")
    sheet.freeze_panes = "A2"
    _widen(sheet, [max(len(str(name)) + 2, _WIDTH) for name in table])
    sheet.append([_text(sheet, name, bold=True) for name in table])
    for row in zip(*(_cells(sheet, table[name]) for name in table), strict=True):
        sheet.append(row)
    book.save(path)


def _summary(sheet: Any, summary: Summary) -> None:
    _widen(sheet, [_WIDTH] * _ACROSS)
    rows: list[list[Any]] = []

    def prose(texts: Iterable[str], bold: bool = False) -> None:
        for text in texts:
            rows.append([cell := _text(sheet, text.replace("`", ""), bold)])
            cell.alignment = openpyxl().styles.Alignment(wrap_text=True, vertical="top")
            sheet.merged_cells.add(f"A{len(rows)}:{chr(ord('A') + _ACROSS - 1)}{len(rows)}")
            # Excel does not fit a row to cells that are merged.
            sheet.row_dimensions[len(rows)].height = _LINE * (1 + len(text) // (_ACROSS * _WIDTH))

    def part(heading: str, texts: Iterable[str] = ()) -> None:
        rows.extend([[]] * bool(rows))
        prose([heading], bold=True)
        prose(filter(None, texts))

    opening, rest = summary.paragraphs[: summary.opening], summary.paragraphs[summary.opening :]
    part(summary.title, [*opening, summary.trust, *rest])
    if summary.cautions:
        part(CAUTIONS, summary.cautions)
    for table in summary.tables:
        part(table.caption)
        rows.append([_text(sheet, column.heading, bold=True) for column in table.columns])
        cells = (
            [(_figure if c.numeric else _text)(sheet, t) for t in c.cells] for c in table.columns
        )
        rows.extend(map(list, zip(*cells, strict=True)))
    if summary.method:
        part(METHOD, summary.method)
    for row in rows:
        sheet.append(row)


def _widen(sheet: Any, widths: Iterable[int]) -> None:
    for i, width in enumerate(widths, 1):
        sheet.column_dimensions[openpyxl().utils.get_column_letter(i)].width = width


def _text(sheet: Any, text: object, bold: bool = False) -> Any:
    """Left to itself, openpyxl makes a formula of "=1+1" and an error of "#N/A"."""
    cell = openpyxl().cell.WriteOnlyCell(sheet, printable(text)[:_LONGEST_TEXT])
    cell.data_type = "s"
    if str(text).startswith(("=", "+", "-", "@")):
        cell.quotePrefix = True  # So that it stays text when it is edited, too.
    if bold:
        cell.font = openpyxl().styles.Font(bold=True)
    return cell


def _figure(sheet: Any, text: str) -> Any:
    """A summary's figure as a number that is shown the same way."""
    if not (found := _FIGURE.fullmatch(text)):
        return _text(sheet, text) if text else None
    decimals, percent = found.groups("")
    value = float(text.replace(",", "").removesuffix("%")) / (100 if percent else 1)
    cell = openpyxl().cell.WriteOnlyCell(sheet, value)
    cell.number_format = "#,##" * ("," in text) + "0" + re.sub(r"\d", "0", decimals) + percent
    return cell


def _cells(sheet: Any, column: pd.Series) -> Iterator[Any]:
    """Excel has no time zones, no infinity, no dates before 1900, and fifteen digits."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_localize(None)
    whole_days = column.dtype.kind == "M" and column.dt.normalize().equals(column)
    for value in column.tolist():
        if pd.isna(value) or value == "":
            yield None
        elif isinstance(value, datetime) and value.year >= 1900:
            yield value.date() if whole_days else value
        elif isinstance(value, float | int) and abs(value) < (
            np.inf if isinstance(value, float) else 1e15
        ):
            yield value
        else:
            yield _text(sheet, value)
