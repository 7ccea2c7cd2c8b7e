"""Load a file of any supported format as a table, with its cells as they were saved."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import pandas as pd

from twsf_xr.errors import TwsfError
from twsf_xr.io.files.columnar import FEATHER, PARQUET, columnar_file, parquet_folder
from twsf_xr.io.files.decode import in_utf8
from twsf_xr.io.files.delimited import delimited_table
from twsf_xr.io.files.source import Source
from twsf_xr.io.files.stata import stata_cells
from twsf_xr.io.files.unpack import unpacked
from twsf_xr.io.files.workbooks import XLS, XLSX, sheet_table
from twsf_xr.panel.tables.table import Table


def load_table(path: Path, labels: Sequence[object], **said: Any) -> Table:
    """The table in ``path`` whose header holds most of the names. ``said`` is as in `Source`."""
    source, name = Source(path, tuple(labels), **said), path.name
    content = b"" if path.is_dir() else unpacked(path)
    if content.startswith((XLSX, XLS)):
        with _reading(name, "a workbook"):
            return sheet_table(content, source)
    if source.sheet is not None:
        argument = next(argument for argument in source.arguments if argument.endswith("sheet"))
        raise TwsfError(f"{name} is not a workbook. Leave `{argument}` out.")
    if path.is_dir() or content.startswith((PARQUET, FEATHER)):
        with _reading(name, "Feather" if content.startswith(FEATHER) else "Parquet"):
            cells = columnar_file(content, path) if content else parquet_folder(path)
    elif content.startswith(b"<stata_dta>") or ".dta" in map(str.lower, path.suffixes[-2:]):
        with _reading(name, "a Stata file"):
            cells = stata_cells(content, name)
    else:
        text = BytesIO(in_utf8(content, source))
        del content
        return delimited_table(text, source)
    if source.outcomes is None:
        cells = cells.astype(dict.fromkeys(cells.select_dtypes("category"), object))
    else:
        cells = Table.of(cells, name, source.labels).cells
    return Table(cells.set_axis(pd.RangeIndex(1, len(cells) + 1)), name)


@contextmanager
def _reading(name: str, kind: str) -> Iterator[None]:
    """The readers raise all manner of errors on a damaged file, and warn of styles they skip."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except (TwsfError, ImportError, MemoryError):
        raise
    except Exception as error:
        advice = "Save it again, without a password, or as CSV."
        reason = str(error).rstrip(". ")
        raise TwsfError(f"Cannot read {name} as {kind}: {reason}. {advice}") from error
