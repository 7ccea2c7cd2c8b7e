"""Parquet and Feather, as one file or as a folder of parts."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from twsf_xr._extras import require
from twsf_xr.errors import TwsfError
from twsf_xr.io.files.unpack import check_bytes

PARQUET, FEATHER = b"PAR1", b"ARROW1"


def holds_parquet(folder: str | Path) -> bool:
    """Whether the folder, if it is no zarr store, has Parquet files in it or below it."""
    is_store = any(os.path.exists(os.path.join(folder, name)) for name in ("zarr.json", ".zgroup"))
    return not is_store and any(_parts(folder))


def columnar_file(content: bytes, path: Path) -> pd.DataFrame:
    arrow = require("pyarrow", "parquet", "Reading Parquet or Feather")
    if content.startswith(FEATHER):
        return _frame(arrow.ipc.open_file(arrow.BufferReader(content)).read_all())
    file = require("pyarrow.parquet", "parquet", "Reading Parquet").ParquetFile(
        arrow.BufferReader(content)
    )
    check_bytes(_unpacked_size(file.metadata), path)
    return _frame(file.read())


def parquet_folder(folder: Path) -> pd.DataFrame:
    """Folders named like year=2020 give a column, as text so that 04013 keeps its zero."""
    if not holds_parquet(folder):
        raise TwsfError(
            f"{folder} is a folder with no Parquet files. Name one file, or join its tables with "
            "pandas.concat and use from_frame. A store is opened with open_panel."
        )
    arrow = require("pyarrow", "parquet", "Reading Parquet")
    datasets = require("pyarrow.dataset", "parquet", "Reading Parquet")
    files = list(_parts(folder))
    levels = [level for file in files for level in file.relative_to(folder).parent.parts]
    keys = dict.fromkeys((name.partition("=")[0] for name in levels if "=" in name), arrow.string())
    parts = list(datasets.dataset(files).get_fragments())
    check_bytes(sum(_unpacked_size(part.metadata) for part in parts), folder)
    # One part may hold whole numbers, or nothing, where another holds fractions.
    held = arrow.unify_schemas([p.physical_schema for p in parts], promote_options="permissive")
    keys = arrow.schema({name: kind for name, kind in keys.items() if name not in held.names})
    whole = datasets.dataset(
        files,
        arrow.unify_schemas([held, keys]),
        partitioning=datasets.partitioning(keys, flavor="hive"),
        partition_base_dir=str(folder),
    )
    table = whole.to_table()
    cells = _frame(table.drop_columns(keys.names))
    return cells.assign(**{name: table[name].to_numpy() for name in keys.names})


def _parts(folder: str | Path) -> Iterator[Path]:
    """Writers keep their own notes under names that start with a dot or an underscore."""
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if name[0] not in "._")
        for path in (Path(parent, name) for name in sorted(names) if name[0] not in "._"):
            with path.open("rb") as file:
                if file.read(len(PARQUET)) == PARQUET or path.suffix == ".parquet":
                    yield path


def _unpacked_size(metadata: Any) -> int:
    """Parquet packs repeats so well that the size on disk says little."""
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    return sum(max(g.total_byte_size, 4 * g.num_rows * g.num_columns) for g in groups)


def _frame(table: Any) -> pd.DataFrame:
    cells = table.to_pandas()
    named = [level for level in cells.index.names if level is not None and level not in cells]
    return cells.reset_index(named) if named else cells
