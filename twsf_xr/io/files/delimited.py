"""Split text into cells, at the separator that makes a table of it."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from io import BytesIO, StringIO
from itertools import islice

import pandas as pd

from twsf_xr.errors import TwsfError
from twsf_xr.io.files.header import ROWS_SEARCHED, find_header, table_in
from twsf_xr.panel.tables.cells import name_key

# Commas come last, because they also occur in numbers.
_SEPARATORS = "\t;|,"
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*\n', re.IGNORECASE)
_SAMPLE_CHARACTERS = 200_000


def delimited_table(
    text: str, names: Sequence[object], name: str, sep: str | None, header: int | None
) -> tuple[pd.DataFrame, str]:
    """The table in ``text``, all of it strings, and its separator."""
    text = text.replace("\0", "").replace("\r\n", "\n").replace("\r", "\n")
    if not text or text.isspace():
        raise TwsfError(f"{name} is empty. Export it again.")
    if sep is None and (hint := _EXCEL_HINT.match(text)):
        sep = hint[1]
    sep = "\t" if sep == r"\t" else sep
    if sep is not None and (len(sep) != 1 or not sep.isascii() or sep in '\n\r"'):
        raise TwsfError(f"`sep` must be one character, such as ';', not {sep!r}.")
    lines = _first_lines(text)
    samples = {mark: _split(lines, mark) for mark in sep or _SEPARATORS}
    sep = max(samples, key=lambda mark: _fitness(samples[mark], names))
    width = max(map(len, samples[sep]), default=0)
    if width < 2:
        raise TwsfError(
            f"{name} does not split into columns: it begins {text[:40]!r}. Pass its separator as "
            "`sep`, or save it as CSV."
        )
    try:
        cells = pd.read_csv(
            BytesIO(text.encode(errors="replace")),
            sep=sep,
            header=None,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        reason = str(error).rpartition("error: ")[2].strip()
        raise TwsfError(
            f"{name} is not a table with the separator {sep!r}: {reason}. Check the quotes and "
            "separators there, or pass `sep`."
        ) from error
    table = table_in(cells, find_header(samples[sep], names)[0] if header is None else header, name)
    _check_no_overflow(table, sep, name)
    return _with_series_keys(table, names), sep


def _with_series_keys(table: pd.DataFrame, names: Sequence[object]) -> pd.DataFrame:
    r"""Eurostat packs several columns into the first, under a heading like unit,geo\time."""
    heading = next(iter(table.columns), "")
    keys = heading.partition("\\")[0].split(",")
    if "\\" not in heading or not {*map(name_key, keys)} & {*map(name_key, names)}:
        return table
    parts = table.iloc[:, 0].str.split(",", expand=True)
    if parts.shape[1] != len(keys):
        return table
    return pd.concat([parts.set_axis(keys, axis=1), table.iloc[:, 1:]], axis=1)


def _first_lines(text: str) -> list[str]:
    lines, size = [], 0
    for match in islice(re.finditer(r"[^\n]*\n?", text), ROWS_SEARCHED):
        lines.append(match[0])
        size += len(match[0])
        if size > _SAMPLE_CHARACTERS and len(lines) >= 10:
            break
    return lines


def _split(lines: list[str], sep: str) -> list[list[str]]:
    with suppress(csv.Error):
        return list(csv.reader(StringIO("".join(lines)), delimiter=sep, skipinitialspace=True))
    return []


def _fitness(rows: list[list[str]], names: Sequence[object]) -> tuple[bool, int, int]:
    widths = Counter(len(row) for row in rows if len(row) > 1)
    alike = max(widths.values(), default=0)
    return alike > sum(map(bool, rows)) / 2, find_header(rows, names)[1] if alike else 0, alike


def _check_no_overflow(table: pd.DataFrame, sep: str, name: str) -> None:
    """A cell beyond the last heading means that those before it have shifted."""
    if len(table.columns) and table.columns[-1] == "":
        row = (table.iloc[:, -1].str.strip().str.len() > 0).idxmax()
        raise TwsfError(
            f"Row {row} of {name} has more cells than the header. Put quotes around any value "
            f"that contains {sep!r}, name every column, or pass the header's row as `header`."
        )
