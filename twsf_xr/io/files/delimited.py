"""Split text into cells, at the separator that makes a table of it."""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd

from twsf_xr.errors import TwsfError
from twsf_xr.io.files.header import ROWS_SEARCHED, find_header, no_header, table_in
from twsf_xr.io.files.source import Source
from twsf_xr.panel.labels import narrow
from twsf_xr.panel.limits import BYTES_PER_VALUE, check_memory
from twsf_xr.panel.tables.cells import name_key
from twsf_xr.panel.tables.table import Table

MOST_COLUMNS = 250_000
# Commas come last, because they also occur in numbers.
_SEPARATORS = "\t;|,"
_EXCEL_HINT = re.compile(rb'"?sep=(.)"?\s*\n', re.IGNORECASE)
_SAMPLE_BYTES, _LONGEST_CELL, _LONGEST_LINE = 200_000, 2**17, 2**23
_BLOCK, _MANY_BLOCKS = 2**20, 4
_PLACE = re.compile(r"(line|row) (\d+)")
_BYTES_PER_COLUMN = 5000


def delimited_table(text: BytesIO, source: Source) -> Table:
    """The table in UTF-8 ``text``, which is closed to make room for it."""
    with text:
        content = text.getvalue().replace(b"\0", b"")
    if b"\r" in content and content.count(b"\r") != content.count(b"\r\n"):
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not content or content.isspace():
        raise no_header(replace(source, header=None))
    lines = _first_lines(content, source)
    sep = _separator(content, lines, source)
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True)
    rows, ends = [], []
    with suppress(csv.Error):
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    if (width := max(map(len, rows), default=0)) < 2:
        raise TwsfError(
            f"{source.name} does not split into columns: it begins {lines[0][:40]!r}. Save it as "
            "CSV." + source.or_pass("sep", "its separator")
        )
    header = source.header or find_header(rows, source.names)[0] + 1
    if header > len(rows) or not any(rows[header - 1]):
        raise no_header(source)
    headings = rows[header - 1] + [""] * (width - len(rows[header - 1]))
    start = len("".join(lines[: ends[header - 1]]).encode())
    count, compact = content.count(b"\n") + 1, source.outcomes is not None and find_spec("pyarrow")
    needed = max((8 if compact else 60) * width * count, BYTES_PER_VALUE * count)
    check_memory(
        needed + _BYTES_PER_COLUMN * width - len(content),
        f"the {count:,} rows and {width:,} columns of {source.name}",
    )
    blocks = deque(_blocks(content, start, _BLOCK * (1 + width // 1000), source.name))
    del content
    body = _body(blocks, sep, headings, header + 1, source, compact=bool(compact))
    table = table_in(body, [headings[i] for i in body.columns], source.name, sep)
    if len(table.cells.columns) and table.cells.columns[-1] == "":
        # A cell beyond the last heading means that those before it have shifted.
        filled = table.cells.iloc[:, -1].map(name_key, na_action="ignore").dropna() != ""
        raise TwsfError(
            f"Row {filled.idxmax()} of {source.name} has more cells than the header. Put quotes "
            f"around any value that contains {sep!r}, and name every column."
            + source.or_pass("header", f"if the headings are not in row {header}")
        )
    return _with_series_keys(table, source.names)


def _first_lines(content: bytes, source: Source) -> list[str]:
    stream, lines, header = BytesIO(content), list[str](), source.header or 0
    while len(lines) < header + ROWS_SEARCHED and (line := stream.readline(_LONGEST_LINE)):
        if len(line) == _LONGEST_LINE or max(map(line.count, b"\t;|,")) >= MOST_COLUMNS:
            raise _too_long(len(lines) + 1, source.name)
        lines.append(line.decode())
        if stream.tell() > _SAMPLE_BYTES and len(lines) >= header + 10:
            break
    return lines


def _separator(content: bytes, lines: list[str], source: Source) -> str:
    sep = "\t" if source.sep == r"\t" else source.sep
    if sep is None and (hint := _EXCEL_HINT.match(content)):
        sep = hint[1].decode()
    if sep is not None and (len(sep) != 1 or not sep.isascii() or sep in '\n\r"'):
        raise TwsfError(f"`sep` must be one character, such as ';', not {sep!r}.")

    def fitness(mark: str) -> tuple[bool, int, int]:
        rows: list[list[str]] = []
        with suppress(csv.Error):
            rows = list(csv.reader(lines, delimiter=mark, skipinitialspace=True))
        alike = max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)
        named = find_header(rows, source.names)[1] if alike else 0
        return alike > sum(map(bool, rows)) / 2, named, alike

    return sep or max(_SEPARATORS, key=fitness)


def _blocks(content: bytes, start: int, size: int, name: str) -> Iterator[bytes]:
    """Runs of whole rows. A line ends a row if the quotes before it are in pairs.

    One that stays without a partner for long is a mark in some text, as of inches.
    """
    while start < len(content):
        end, quotes, step = start, 0, size
        while end == start or (
            quotes % 2 and end < min(start + size + _LONGEST_CELL, len(content))
        ):
            before, end = end, content.find(b"\n", end + step) + 1 or len(content)
            quotes, step = quotes + content.count(b'"', before, end), 0
        if end - start > size + _LONGEST_LINE:
            raise _too_long(content.count(b"\n", 0, end - 1) + 1, name)
        yield content[start:end]
        start = end


def _too_long(line: int, name: str) -> TwsfError:
    return TwsfError(
        f"Line {line} of {name} is over the limit of {MOST_COLUMNS:,} columns or "
        f"{_LONGEST_LINE >> 20} MiB. Save it with a row for each unit."
    )


def _body(
    blocks: deque[bytes],
    sep: str,
    headings: list[str],
    first: int,
    source: Source,
    *,
    compact: bool,
) -> pd.DataFrame:
    """The rows from number ``first`` on, with columns named by position. Each block is let go.

    Labels repeat, so they are held as categories. A large long table loses its other columns.
    """
    keys, names = list(map(name_key, headings)), set(map(name_key, source.names))
    lean = len(blocks) > _MANY_BLOCKS and source.outcomes and names <= set(keys)
    used = [i for i, key in enumerate(keys) if not lean or i == 0 or key in names or not key]
    labels = set() if source.outcomes is None else set(map(name_key, source.labels))
    known: dict[int, dict[str, int]] = {i: {} for i in used if keys[i] in labels}
    parts: dict[int, list[Any]] = {i: [] for i in used}
    row = first
    while blocks:
        block = blocks.popleft()
        columns = _by_arrow(block, sep, len(keys), used) if compact else None
        columns = columns or _by_pandas(block, sep, len(keys), used, row, source, compact=compact)
        for i, column in zip(used, columns, strict=True):
            if i in known:
                codes, distinct = pd.factorize(column)
                places = [known[i].setdefault(label, len(known[i])) for label in distinct.tolist()]
                column = narrow(np.array([*places, -1]))[codes]
            parts[i].append(column)
        row += len(columns[0])
    if row == first:
        return pd.DataFrame(columns=used)
    cells = {}
    for i in used:
        if i in known:
            distinct = pd.Index(list(known[i]), dtype=object)
            cells[i] = pd.Series(pd.Categorical.from_codes(np.concatenate(parts.pop(i)), distinct))
        elif compact and len(parts[i]) == 1:
            cells[i] = parts.pop(i)[0]
        else:
            each = (pd.Series(part, dtype=part.dtype, copy=False) for part in parts.pop(i))
            cells[i] = pd.concat(each, ignore_index=True)
    body = pd.DataFrame(cells, copy=False)
    body.index += first
    return body


def _by_arrow(block: bytes, sep: str, width: int, used: list[int]) -> list[Any] | None:
    """Arrow needs each row whole and on one line, and does not see a quote after a space."""
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    if sep == " " or f'{sep} "'.encode() in block:
        return None
    names, kinds = list(map(str, range(width))), {str(i): pa.string() for i in used}
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(block),
            arrow_csv.ReadOptions(use_threads=False, block_size=len(block) + 1, column_names=names),
            arrow_csv.ParseOptions(delimiter=sep, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=kinds, include_columns=list(kinds)),
        )
    except (pa.ArrowInvalid, OverflowError):
        return None
    if len(table) != block.count(b"\n") + (not block.endswith(b"\n")):
        return None
    return list(map(pd.arrays.ArrowExtensionArray, table.columns))


def _by_pandas(
    block: bytes, sep: str, width: int, used: list[int], row: int, source: Source, *, compact: bool
) -> list[Any]:
    try:
        cells = pd.read_csv(
            BytesIO(sep.encode() * (width - 1) + b"\n" + block),  # which holds all to this width
            sep=sep,
            header=None,
            names=range(width),
            dtype=pd.ArrowDtype(import_module("pyarrow").string()) if compact else object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        reason = str(error).rpartition("error: ")[2].strip()
        if "out of memory" in reason:
            raise MemoryError from error
        # pandas counts lines from 1, and rows from 0.
        reason = _PLACE.sub(lambda m: f"row {row + int(m[2]) - 1 - (m[1] == 'line')}", reason)
        raise TwsfError(
            f"{source.name} is not a table with the separator {sep!r}: {reason}. Check the quotes "
            "and separators there." + source.or_pass("sep", "if it has another separator")
        ) from error
    return [cells[i].array[1:] if compact else cells[i].to_numpy()[1:] for i in used]


def _with_series_keys(table: Table, names: Sequence[object]) -> Table:
    r"""Eurostat packs several columns into the first, under a heading like unit,geo\time."""
    cells = table.cells
    heading = next(iter(cells.columns), "")
    keys = heading.partition("\\")[0].split(",")
    if "\\" not in heading or not {*map(name_key, keys)} & {*map(name_key, names)}:
        return table
    parts = cells.iloc[:, 0].astype(object).str.split(",", expand=True)
    if parts.shape[1] != len(keys):
        return table
    return replace(
        table, cells=pd.concat([parts.set_axis(keys, axis=1), cells.iloc[:, 1:]], axis=1)
    )
