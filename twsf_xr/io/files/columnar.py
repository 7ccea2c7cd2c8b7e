"""Parquet and Feather, as one file or as a folder of parts."""

import os
import struct
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from twsf_xr._extras import require
from twsf_xr.errors import TwsfError
from twsf_xr.io.files.unpack import STORE_MARKS, check_bytes
from twsf_xr.panel.frames import within_64_bits
from twsf_xr.panel.tables.cells import is_text

PARQUET, FEATHER = b"PAR1", b"ARROW1"
_BYTES_PER_CELL = 4


def holds_parquet(folder: str | Path) -> bool:
    """Whether the folder, if it is no zarr store, has Parquet files in it or below it."""
    return not _is_store(folder) and any(_parts(folder))


def _is_store(folder: str | Path) -> bool:
    return any(os.path.exists(os.path.join(folder, name)) for name in STORE_MARKS)


def columnar_file(content: bytes, path: Path) -> pd.DataFrame:
    arrow = require("pyarrow", "parquet", "Reading Parquet or Feather")
    buffer = arrow.py_buffer(content)
    if content.startswith(PARQUET):
        return _frame(*_parquet_tables(arrow, [buffer], path))
    sizes = np.array(list(_feather_sizes(arrow, buffer)), float).reshape(-1, 2)
    check_bytes(sizes[:, 1].sum(), path, rows=sizes[:, 0].sum())
    options = arrow.ipc.IpcReadOptions(use_threads=False)
    try:
        table = arrow.ipc.open_file(buffer, options=options).read_all()
    except NotImplementedError as error:
        return _frame(_by_polars(arrow, "read_ipc", content, path, error))
    return _frame(_with_categories(arrow, table))


def parquet_folder(folder: Path) -> pd.DataFrame:
    """Folders named like year=2020 give a column, as text so that 04013 keeps its zero."""
    if _is_store(folder):
        raise TwsfError(f"{folder} is a zarr store, and not a table. Open it with open_panel.")
    if not holds_parquet(folder):
        raise TwsfError(
            f"{folder} is a folder with no Parquet files. Name one file, or join its tables with "
            "pandas.concat and use from_frame."
        )
    arrow = require("pyarrow", "parquet", "Reading Parquet")
    files, tables = list(_parts(folder)), []
    for file, table in zip(files, _parquet_tables(arrow, files, folder), strict=True):
        for level in file.relative_to(folder).parent.parts:
            key, equals, value = map(unquote, level.partition("="))
            if equals and key not in table.column_names:
                label = arrow.array(["" if value == "__HIVE_DEFAULT_PARTITION__" else value])
                codes = np.zeros(len(table), np.int32)
                table = table.append_column(key, arrow.DictionaryArray.from_arrays(codes, label))
        tables.append(table)
    # One part may hold whole numbers, or nothing, where another holds fractions.
    return _frame(arrow.concat_tables(tables, promote_options="permissive"))


def _parts(folder: str | Path) -> Iterator[Path]:
    """Writers keep their own notes under names that start with a dot or an underscore."""
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if name[0] not in "._")
        for path in (Path(parent, name) for name in sorted(names) if name[0] not in "._"):
            with path.open("rb") as file:
                if file.read(len(PARQUET)) == PARQUET or path.suffix == ".parquet":
                    yield path


def _parquet_tables(arrow: Any, files: list[Any], path: Path) -> Iterator[Any]:
    """Parquet packs repeats so well that the size on disk says little."""
    parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
    described, refused = [], {}
    for i, file in enumerate(files):
        try:
            described.append(parquet.read_metadata(file))
        except NotImplementedError as error:
            # Without its note of Arrow's types, it can still be measured.
            plain = b"ARROW:ignore".join(_content(file).rsplit(b"ARROW:schema", 1))
            described.append(parquet.read_metadata(arrow.py_buffer(plain)))
            refused[i] = error
    size, prefixed = 0, set()
    for metadata in described:
        for group in map(metadata.row_group, range(metadata.num_row_groups)):
            for i in range(group.num_columns):
                chunk, width = group.column(i), metadata.schema.column(i).length or 0
                cells = chunk.num_values * max(_BYTES_PER_CELL, width)
                size += max(chunk.total_uncompressed_size, cells)
                if any(encoding.startswith("DELTA") for encoding in chunk.encodings):
                    prefixed.add(chunk.path_in_schema)
    check_bytes(size, path, rows=sum(metadata.num_rows for metadata in described))
    size = 0
    for i, (file, metadata) in enumerate(zip(files, described, strict=True)):
        if i in refused:
            yield _by_polars(arrow, "read_parquet", _content(file), path, refused[i])
            continue
        # Text that is saved once is held once. Text saved as its changes can only be watched.
        texts = [c.path for c in metadata.schema if c.physical_type == "BYTE_ARRAY"]
        once = [name for name in texts if name not in prefixed]
        rows = 2**20 if once == texts else 2**8
        with parquet.ParquetFile(file, metadata=metadata, read_dictionary=once) as reader:
            batches = []
            for batch in reader.iter_batches(rows, use_threads=False):
                check_bytes(size := size + batch.nbytes * (once != texts), path)
                batches.append(batch)
            table = arrow.Table.from_batches(batches, reader.schema_arrow)
        yield _with_categories(arrow, table)


def _content(file: Any) -> bytes:
    return file.read_bytes() if isinstance(file, Path) else bytes(file)


def _by_polars(arrow: Any, reader: str, content: bytes, path: Path, error: Exception) -> Any:
    """polars writes integers of 128 bits, which Arrow lacks."""
    if "more than 64 bits" not in str(error):
        raise error
    try:
        polars = import_module("polars")
    except ImportError:
        raise TwsfError(
            f"{path.name} has integers of 128 bits, and reading those needs polars. Install it "
            "with: python -m pip install polars"
        ) from None
    frame = within_64_bits(nw.from_native(getattr(polars, reader)(content), eager_only=True))
    return _with_categories(arrow, frame.to_arrow())


def _feather_sizes(arrow: Any, file: Any) -> Iterator[tuple[int, int]]:
    """The rows and the unpacked bytes of each batch, which pyarrow tells only by unpacking it.

    The fields are numbered as in File.fbs and Message.fbs of the Arrow format.
    """

    def pointed(data: Any, at: int) -> int:
        return at + int(struct.unpack_from("<I", data, at)[0])

    def field(data: Any, table: int, number: int) -> int:
        """Where the field is, or 0 if it is absent."""
        index = table - struct.unpack_from("<i", data, table)[0]
        listed = 4 + 2 * number < struct.unpack_from("<H", data, index)[0]
        offset = struct.unpack_from("<H", data, index + 4 + 2 * number)[0] if listed else 0
        return int(offset and table + offset)

    def longs(data: Any, table: int, number: int, width: int) -> list[list[int]]:
        if not (at := field(data, table, number)):
            return []
        count = struct.unpack_from("<I", data, at := pointed(data, at))[0]
        return list(np.frombuffer(data, "<i8", count * width, at + 4).reshape(-1, width).tolist())

    footer = pointed(file, len(file) - 10 - struct.unpack_from("<i", file, len(file) - 10)[0])
    for number, is_dictionary in ((2, True), (3, False)):
        for offset, _, _ in longs(file, footer, number, 3):
            message = arrow.ipc.read_message(file[offset:])
            data = message.metadata
            batch = pointed(data, field(data, pointed(data, 0), 2))
            batch = pointed(data, field(data, batch, 1)) if is_dictionary else batch
            size, packed = 0, field(data, batch, 3)
            for start, length in longs(data, batch, 2, 2):
                # A packed buffer begins with its unpacked length.
                stated = (
                    struct.unpack_from("<q", message.body, start)[0] if packed and length else 0
                )
                size += max(length, stated)
            lengths = [length for length, _ in longs(data, batch, 1, 2)]
            yield max(lengths, default=0), max(size, _BYTES_PER_CELL * sum(lengths))


def _with_categories(arrow: Any, table: Any) -> Any:
    for i, column in enumerate(table.columns):
        if column.type in (arrow.string(), arrow.large_string(), arrow.string_view()):
            table = table.set_column(i, table.column_names[i], column.dictionary_encode())
        if arrow.types.is_dictionary((column := table.column(i)).type):
            kind = column.type.value_type
            kind = arrow.string() if kind in (arrow.large_string(), arrow.string_view()) else kind
            column = column.cast(arrow.dictionary(arrow.int32(), kind))
            table = table.set_column(i, table.column_names[i], column)
    return table


def _frame(table: Any) -> pd.DataFrame:
    """pandas notes which columns were its index. One with no name is the index again."""
    notes = table.schema.pandas_metadata or {}
    cells = table.to_pandas(ignore_metadata=True, use_threads=False, split_blocks=True)
    for name, column in cells.select_dtypes("category").items():
        # Or Arrow would copy a category's text for each row that is looked at.
        if is_text(pd.Series(kinds := column.array.categories)):
            cells[name] = pd.Categorical.from_codes(column.array.codes, kinds.astype(object))
    for level in notes.get("index_columns", []):
        if isinstance(level, str) and level.startswith("__index_level_"):
            cells.index = pd.Index(cells.pop(level)).rename(None)
        elif isinstance(level, dict) and level["name"] not in cells:
            start, step = level["start"], level["step"]
            numbers = pd.RangeIndex(start, start + step * len(cells), step)
            if level["name"] is None:
                cells.index = numbers
            else:
                cells[level["name"]] = numbers
    return cells
