"""Read cells as numbers, however people write them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError, listed, warn_caller
from twsf_xr.panel.labels import Coded, factorized
from twsf_xr.panel.tables.cells import MISSING_WORDS, error_in, is_error, name_key, tidy
from twsf_xr.panel.tables.table import Table

_TILE, _LONGEST = 2**16, 80
_HUNDREDS = re.compile(r"\d{3}")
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
_BOUNDS = {
    "<": re.compile(
        r"^(?:<=?|=<|[≤≦⩽]|&lt;|(?:less|fewer) than|under|below|up to|at most) ?"
        r"| (?:or|and) (?:less|fewer|under|below)$"
    ),
    ">": re.compile(
        r"^(?:>=?|=>|[≥≧⩾]|&gt;|(?:more|greater) than|over|above|at least) ?| ?\+$"
        r"| (?:or|and) (?:more|over|above)$"
    ),
}
_NUMBER = {
    decimal: re.compile(
        rf"[+-]?(?=[{decimal}]?\d)"
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{group} '’]\d{{2,3}})*[{group} '’]\d{{3}})"
        rf"(?:[{decimal}]\d*)?(?:e[+-]?\d+)? ?%?|[+-]?inf(?:inity)?"
    )
    for decimal, group in (".,", ",.")
}
_PLAIN = {mark: str.maketrans(dict.fromkeys(".,'’ %") | {mark: "."}) for mark in ".,"}


@dataclass(frozen=True)
class _Tile:
    """Few enough cells to hold as Python objects."""

    table: Table
    rows: slice
    columns: list[int]
    cells: NDArray[np.object_]

    @cached_property
    def coded(self) -> Coded:
        # With a number among them, pandas uses the hash that each text keeps, however long it is.
        cells = pd.Series(np.append(self.cells.ravel(), np.nan), dtype=object)
        codes, labels = factorized(cells, "An outcome")
        return Coded(codes[:-1], labels)

    def where(self, i: int) -> tuple[int, int]:
        row, column = np.unravel_index((self.coded.codes == i).argmax(), self.cells.shape)
        return self.rows.start + int(row), self.columns[column]

    def place(self, i: int) -> str:
        return self.table.place(*self.where(i))


def outcomes_in(
    table: Table, columns: list[int], decimal: str | None, missing: Collection[object], wide: bool
) -> NDArray[np.float64]:
    """The numbers over (row, column), all read with one decimal mark."""
    words = frozenset(map(name_key, missing))
    block = table.cells.iloc[:, columns]
    if all(dtype.kind in "fiub" for dtype in block.dtypes):
        values = block.to_numpy(float, na_value=np.nan, copy=bool(words))
    else:
        values = _from_text(table, columns, decimal, words, wide)
    for code in pd.to_numeric(pd.Series(list(words), dtype=object), errors="coerce").dropna():
        values[values == code] = np.nan
    if (wide or table.saved) and np.isnan(values).all():
        raise TwsfError(
            f"There are no numbers under {listed(block.columns)} in {table.name}. Check the names, "
            "and how it was exported."
        )
    return values


def _tiles(table: Table, columns: list[int]) -> Iterator[_Tile]:
    width = max(_TILE // len(table.cells), 1)
    for left in range(0, len(columns), width):
        block = table.cells.iloc[:, (some := columns[left : left + width])]
        for rows in (slice(top, top + _TILE) for top in range(0, len(block), _TILE)):
            yield _Tile(table, rows, some, block.iloc[rows].to_numpy(object))


def _from_text(
    table: Table, columns: list[int], decimal: str | None, missing: frozenset[str], wide: bool
) -> NDArray[np.float64]:
    bare = partial(_bare, missing=missing)
    decimal = decimal or _decimal_mark(table, columns, bare)
    values = np.empty((len(table.cells), len(columns)))
    # For "<", ">" and the errors of a spreadsheet: how many cells there are, and the first.
    counts: Counter[str] = Counter()
    firsts: dict[str, tuple[str, str, float]] = {}
    lefts = {column: i for i, column in enumerate(columns)}
    for tile in _tiles(table, columns):
        left = lefts[tile.columns[0]]
        part = values[tile.rows, left : left + len(tile.columns)]
        if decimal == "." and not isinstance(tile.cells[0, 0], np.datetime64 | np.timedelta64):
            with suppress(ValueError, TypeError):  # most files hold only what Python itself reads
                part[:] = np.where(tile.cells == "", np.nan, tile.cells)
                continue
        codes, distinct = tile.coded.codes, tile.coded.labels.tolist()
        numbers, often = _plain_numbers(distinct, decimal), np.bincount(codes + 1)[1:]
        for i in np.flatnonzero(np.isnan(numbers)).tolist():
            kind, text = bare(cell := distinct[i])
            if text and not _NUMBER[decimal].fullmatch(text):
                raise _no_number(tile, i, text, decimal, wide)
            if text:
                numbers[i] = _number(text, decimal)
            if kind == "<" and numbers[i] > 0:
                numbers[i] /= 2
            if kind and kind not in firsts:
                firsts[kind] = (cell, tile.place(i), numbers[i])
            counts[kind] += often[i]
        part[:] = np.append(numbers, np.nan)[codes].reshape(part.shape)
    for kind, (cell, place, number) in firsts.items():
        _report(kind, counts[kind], cell, place, number, fatal=bool(np.isnan(values).all()))
    return values


def _plain_numbers(cells: list[Any], decimal: str) -> NDArray[np.float64]:
    """Those that need no more than their separators taken out, and NaN for the rest."""
    fits = _NUMBER[decimal].fullmatch

    def plain(cell: Any) -> float:
        if isinstance(cell, str):
            return _number(cell, decimal) if fits(cell) else np.nan
        return float(cell) if isinstance(cell, Real | Decimal | np.bool_) else np.nan

    return np.fromiter(map(plain, cells), float, len(cells))


def _number(text: str, decimal: str) -> float:
    return float(text.translate(_PLAIN[decimal])) / (100 if text.endswith("%") else 1)


def _bare(cell: object, missing: frozenset[str]) -> tuple[str, str]:
    """The kind of a cell that is no exact number, if it is one; and its number's text, if any."""
    if (key := name_key(cell)) in missing:
        return "", ""
    if is_error(cell):
        return ("formula" if key == "#uncalculated!" else "error"), ""
    text = _FLAG.sub("", tidy(str(cell)) or "")
    text = unicodedata.normalize("NFKC", name_key(text)).replace("−", "-")
    if text in MISSING_WORDS or text in missing or _WITHHELD.fullmatch(text):
        return "", ""
    inner = text[1:-1] if text[0] + text[-1] in ("()", "[]") else text
    kind = next((sign for sign, bound in _BOUNDS.items() if bound.search(inner)), "")
    if kind:
        text = _BOUNDS[kind].sub("", inner) or text
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    return kind, _CURRENCY.sub(r"\1", text.replace("r$", "R$")) or text


def _decimal_mark(table: Table, columns: list[int], bare: Any) -> str:
    unclear, comma, hundreds = "", False, False
    for tile in _tiles(table, columns):
        for i, cell in enumerate(tile.coded.labels.tolist()):
            if not isinstance(cell, str):
                continue
            text = cell if cell.replace(".", "", 1).isdecimal() else bare(cell)[1]
            if "." not in text and "," not in text:
                hundreds = hundreds or bool(_HUNDREDS.fullmatch(text))
            elif len(marks := [mark for mark in ".," if _NUMBER[mark].fullmatch(text)]) == 1:
                return marks[0]
            elif marks and not unclear:
                unclear, comma = f"{cell!r} in {tile.place(i)}", "," in text
    # Every mark has three digits after it. A file's separator tells its convention, if anything.
    doubted = table.sep != "," if comma else table.saved and (table.sep == ";" or hundreds)
    if unclear and doubted:
        raise TwsfError(
            f"{unclear} is ambiguous: the mark may set off decimals or thousands. Pass "
            "decimal='.' or decimal=',' to say which of them is the decimal mark."
        )
    return "."


def _no_number(tile: _Tile, i: int, text: str, decimal: str, wide: bool) -> TwsfError:
    cell, column = tile.coded.labels[i], tile.where(i)[1]
    cell = cell[:_LONGEST] + "..." if isinstance(cell, str) and len(cell) > _LONGEST else cell
    other = "," if decimal == "." else "."
    if _NUMBER[other].fullmatch(text):
        return TwsfError(
            f"{cell!r} in {tile.place(i)} is not a number with the decimal mark {decimal!r}. Write "
            f"all numbers with one mark, and if that is {other!r}, pass decimal={other!r}."
        )
    advice = f"If it stands for an unknown value, list it in `missing`, as missing=[{str(cell)!r}]."
    if wide:
        heading = str(tile.table.cells.columns[column])
        advice += f" If the column holds no outcomes, pass ignore=[{heading!r}]."
    return TwsfError(f"{cell!r} in {tile.place(i)} is not a number. {advice} Or else correct it.")


def _report(kind: str, count: int, cell: str, place: str, number: float, *, fatal: bool) -> None:
    if kind in _BOUNDS:
        read = "half of its bound, if that is above zero" if kind == "<" else "its bound"
        warn_caller(
            f"{count:,} outcome(s) are known only by a bound, and each is read as {read}: {cell!r} "
            f"in {place} as {number:g}. To count them as missing, list each in `missing`, as "
            f"missing=[{cell!r}]."
        )
    elif fatal:
        raise TwsfError(f"No outcome has a value. {error_in(cell, place)}")
    else:
        warn_caller(
            f"{count:,} outcome(s) have no usable value, and count as missing. "
            f"{error_in(cell, place)} If they are unknown, pass missing=[{cell!r}]."
        )
