"""The text of cells: tidied, matched against names, and read as labels or numbers."""

import re
import unicodedata
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError
from twsf_xr.panel.labels import label_text
from twsf_xr.panel.suspects.totals import TOTAL_WORDS

_MISSING = (
    r"na n/a n.a. nan null none <na> \N . .. ... : #n/a #div/0! #value! #ref! #num! #name? #null!"
)
MISSING_WORDS = frozenset({"", *_MISSING.lower().split()})
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_HUNDREDS = re.compile(r"\d{3}\s*")
# What statistical offices write after a value. No letter is among them that could be a multiplier,
# as k, m and bn are, and a lone p is a flag only where it cannot be pence.
_FLAG = re.compile(
    r"(?<=[\d%.:)])(?:\s+(?!bn$|cr$)[bcdefinprsuz]{1,3}|\s*[AEPRer](?<!\dP)|(?<=:)[a-z]+"
    r"|\s*[(\[](?:[A-Za-z, ]{1,4}|note \d+)(?<![kKmM])(?<!bn)[)\]]|\s*[*†‡¹²³⁰⁴-⁹ᵃ-ᶻʳ]+)$"
    r"|(?:(?<=[.,]\d)|(?<=[.,]\d\d))p$"
)
# A flag alone stands for a value that is withheld, and .a to .z are Stata's missing values.
_WITHHELD = re.compile(r"[(\[](?:[a-y]|na|n/a)[)\]]|\.[a-z]")
_CURRENCY = re.compile(r"^(-?)(?:R\$|[$€£¥₹₩])\s*|\s*[$€£¥₹₩]$")
_NUMBER = {
    decimal: re.compile(
        rf"[+-]?(?:\d*|[1-9]\d{{0,2}}(?:[{group} '’]\d{{2,3}})*[{group} '’]\d{{3}})"
        rf"(?:[{decimal}]\d*)?(?<=[\d{decimal}])(?:e[+-]?\d+)?|[+-]?inf(?:inity)?"
    )
    for decimal, group in (".,", ",.")
}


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


def each_distinct(values: pd.Series, change: Callable[[Any], Any]) -> pd.Series:
    """``change`` applied to cells of text, once for each distinct one."""
    if values.dtype.kind != "O" or isinstance(values.dtype, pd.PeriodDtype):
        return values
    codes, distinct = pd.factorize(values)
    changed = np.fromiter([*map(change, distinct.tolist()), None], object)
    return pd.Series(changed[codes], values.index, dtype=object, name=values.name)


def unit_labels(values: pd.Series) -> pd.Series:
    """Labels as typed, or as integers where that writes them alike.

    A panel holds mixed labels as text, so they stay integers only if the rest are dropped totals.
    """

    def label(cell: object) -> object:
        cell = tidy(cell)
        return int(text) if _INTEGER.fullmatch(text := label_text(cell)) else cell

    return each_distinct(values, label)


def numbers(
    cells: NDArray[Any],
    place: Callable[[int], str],
    *,
    decimal: str | None,
    sep: str | None,
    missing: Collection[object],
) -> NDArray[np.float64]:
    """Cells as numbers, all with one decimal mark. ``place`` says where a cell is, by position."""
    words = {name_key(word) for word in missing}
    if cells.dtype.kind in "fiub":
        values = cells.astype(float)
    else:
        codes, distinct = pd.factorize(cells)

        def first_place(i: int) -> str:
            return f"{distinct[i]!r} in {place(int((codes == i).argmax()))}"

        values = np.append(_distinct_numbers(distinct, first_place, decimal, sep, words), np.nan)
        values = values[codes]
    codes_for_missing = pd.to_numeric(pd.Series(list(words), dtype=object), errors="coerce")
    values[np.isin(values, codes_for_missing.dropna())] = np.nan
    return values


def _distinct_numbers(
    cells: NDArray[Any],
    place: Callable[[int], str],
    decimal: str | None,
    sep: str | None,
    missing: set[str],
) -> NDArray[np.float64]:
    texts = {i: cell for i, cell in enumerate(cells.tolist()) if not _is_number(cell)}
    try:  # most files hold nothing but what Python itself reads
        values = np.where((cells == "") | (cells == "NA"), np.nan, cells).astype(float)
    except (ValueError, TypeError):
        pass
    else:
        if (decimal or _decimal_mark(texts, sep, place)) == ".":
            return values
    values = np.array([cell if _is_number(cell) else np.nan for cell in cells], float)
    written = {i: text for i, cell in texts.items() if (text := _bare(cell, missing))}
    values[list(written)] = _parse(written, decimal or _decimal_mark(written, sep, place), place)
    return values


def _is_number(cell: object) -> bool:
    return not isinstance(cell, str) and hasattr(cell, "__float__")


def _bare(cell: object, missing: set[str]) -> str:
    """A number's text without flag, currency or brackets; empty if the value is missing."""
    text = str(cell).strip().lower()
    if text.replace(".", "", 1).isdecimal():
        return text
    if name_key(text) in missing:
        return ""
    text = _FLAG.sub("", tidy(str(cell)) or "")
    text = unicodedata.normalize("NFKC", name_key(text)).replace("−", "-")
    if text in MISSING_WORDS or text in missing or _WITHHELD.fullmatch(text):
        return ""
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    return _CURRENCY.sub(r"\1", text.replace("r$", "R$")) or text


def _fits(text: str, decimal: str) -> bool:
    return bool(_NUMBER[decimal].fullmatch(text.removesuffix("%").rstrip()))


def _decimal_mark(texts: dict[int, str], sep: str | None, place: Callable[[int], str]) -> str:
    unclear = None
    for i, text in texts.items():
        if "." in text or "," in text:
            marks = [mark for mark in ".," if _fits(text.strip().lower(), mark)]
            if len(marks) == 1:
                return marks[0]
            if marks and unclear is None:
                unclear = i
    if unclear is None:
        return "."
    # Every mark has three digits after it. The file's separator tells its convention, if anything.
    if "," in texts[unclear]:
        settled = sep == ","
    else:
        settled = sep != ";" and not any(map(_HUNDREDS.fullmatch, texts.values()))
    if not settled:
        raise TwsfError(
            f"{place(unclear)} is ambiguous: the mark may set off decimals or thousands. Pass "
            "decimal='.' or decimal=',' to say which of them is the decimal mark."
        )
    return "."


def _parse(texts: dict[int, str], decimal: str, place: Callable[[int], str]) -> list[float]:
    to_plain = str.maketrans(dict.fromkeys(".,'’ %") | {decimal: "."})
    values = []
    for i, text in texts.items():
        if decimal == "." and text.replace(".", "", 1).isdecimal():
            values.append(float(text))
        elif _fits(text, decimal) and any(c.isalnum() for c in text.partition("e")[0]):
            values.append(float(text.translate(to_plain)) / (100 if text.endswith("%") else 1))
        else:
            raise TwsfError(
                f"{place(i)} is not a number with the decimal mark {decimal!r}. Correct it, pass "
                "another `decimal`, or list it in `missing` if it stands for an unknown value."
            )
    return values
