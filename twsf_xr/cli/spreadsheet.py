"""CSV that is safe to open in a spreadsheet."""

from pathlib import Path

import pandas as pd

# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that would be taken for a formula gets a leading apostrophe. Numbers are untouched."""
    table, plain = table.copy(deep=False), True
    for name in table.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
        texts = [cell for cell in table[name].unique() if isinstance(cell, str)]
        plain &= all(text.isascii() for text in texts)
        if risky := [text for text in texts if text.startswith(_FORMULA_STARTS)]:
            cells = table[name].astype(object)
            marked = cells.isin(risky)
            table[name] = cells.mask(marked, "'" + cells[marked])
    # Excel needs the byte-order mark to read accents. Other programs do better without one.
    # With CRLF, a cell that holds either character is quoted, and cannot start a row.
    table.to_csv(
        path, index=False, encoding="utf-8" if plain else "utf-8-sig", lineterminator="\r\n"
    )
