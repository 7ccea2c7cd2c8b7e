"""The text of cells: tidied, matched against names, and read as labels."""

import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from twsf_xr.panel.labels import categorical, factorized, label_text
from twsf_xr.panel.suspects.aggregates import TOTAL_WORDS

_MISSING = r"na n/a n.a. nan null none <na> \n . .. ... :"
MISSING_WORDS = frozenset({"", *_MISSING.split()})
UNCALCULATED = "#UNCALCULATED!"
"""What a workbook's formula reads as, if no result was saved with it."""
_ERROR = re.compile(r"#(?:[a-z/0_¡¿]{3,12}[!?]|n/[abd]|nv|getting_data|#+)|err:\d{3}", re.I)
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


def tidy(cell: Any) -> Any:
    """Text without the differences that cannot be seen, and None for an empty cell."""
    if not isinstance(cell, str):
        return None if cell is None or pd.isna(cell) is True else cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", re.sub("[\xa0\u202f]", " ", cell))
        cell = re.sub("[\u200b\ufeff]", "", cell)
    return cell.strip() or None


def name_key(cell: object) -> str:
    """What is compared when a column is looked for: neither letter case nor spacing."""
    cell = tidy(cell)
    return "" if cell is None else " ".join(label_text(cell).casefold().split())


def is_total(cell: object) -> bool:
    return name_key(cell).removeprefix("grand ").replace("-", "").rstrip(":") in TOTAL_WORDS


def is_error(cell: object) -> bool:
    """Whether a spreadsheet shows this in place of a value, as it does #REF!."""
    return isinstance(cell, str) and bool(_ERROR.fullmatch(cell.strip()))


def error_in(cell: str, place: str) -> str:
    """A sentence on a cell that `is_error`, and one on how to mend it."""
    if cell == UNCALCULATED:
        return (
            f"The formula in {place} has no saved result. Open the workbook in a spreadsheet, and "
            "save it again."
        )
    return f"There is the error {cell.strip()} in {place}. Correct its formula."


def is_text(values: pd.Series) -> bool:
    return values.dtype.kind in "OU" and not isinstance(values.dtype, pd.PeriodDtype)


def each_distinct(values: pd.Series, change: Callable[[Any], Any]) -> pd.Series:
    """``change`` applied to cells of text, once for each distinct one."""
    if not is_text(values):
        return values
    codes, distinct = factorized(values, f"Column {values.name!r}")
    changed = np.fromiter([*map(change, distinct.tolist()), None], object)
    return categorical(changed, codes, values.index, values.name)


def unit_label(cell: object) -> object:
    """As typed, or as an integer where that writes it alike.

    A panel holds mixed labels as text, so they stay integers only if the rest are dropped totals.
    """
    cell = tidy(cell)
    return int(text) if _INTEGER.fullmatch(text := label_text(cell)) else cell


def state_or_time(cell: object) -> object:
    """A cell of a treatment, adoption or arm column. There, "none" says something."""
    key = name_key(cell)
    if (key in MISSING_WORDS and key != "none") or is_error(cell):
        return None
    return key[0] if re.fullmatch(r"[01],0+", key) else tidy(cell)
