"""Load a file of any supported format as a table, with its cells as they were saved."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from io import BytesIO
from pathlib import Path

import pandas as pd

from twsf_xr.errors import TwsfError
from twsf_xr.io.files.columnar import FEATHER, PARQUET, columnar_file, parquet_folder
from twsf_xr.io.files.decode import decoded
from twsf_xr.io.files.delimited import delimited_table
from twsf_xr.io.files.header import header_of, table_in
from twsf_xr.io.files.unpack import unpacked
from twsf_xr.io.files.workbooks import XLS, XLSX, sheet_cells
from twsf_xr.panel.tables.table import Table


def load_table(
    path: Path,
    names: Sequence[object],
    *,
    encoding: str | None = None,
    sep: str | None = None,
    header: int | None = None,
    sheet: str | int | None = None,
    sheet_argument: str = "sheet",
) -> Table:
    """The table in ``path`` whose header holds most of ``names``. ``header`` counts from 0."""
    name = path.name
    content = b"" if path.is_dir() else unpacked(path)
    if content.startswith((XLSX, XLS)):
        with _reading(name, "a workbook"):
            cells = sheet_cells(content, names, name, sheet, sheet_argument)
        row = header_of(cells, names)[0] if header is None else header
        return Table(table_in(cells, row, name), name)
    if sheet is not None:
        raise TwsfError(f"{name} is not a workbook. Leave `{sheet_argument}` out.")
    if path.is_dir() or content.startswith((PARQUET, FEATHER)):
        with _reading(name, "Feather" if content.startswith(FEATHER) else "Parquet"):
            cells = columnar_file(content, path) if content else parquet_folder(path)
        return Table(_numbered(cells), name)
    if content.startswith(b"<stata_dta>") or ".dta" in map(str.lower, path.suffixes[-2:]):
        return Table(_numbered(_stata(content, name)), name)
    cells, sep = delimited_table(decoded(content, encoding, name), names, name, sep, header)
    return Table(cells, name, sep)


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
        raise TwsfError(
            f"Cannot read {name} as {kind}: {error}. Save it again, without a password, or as CSV."
        ) from error


def _numbered(cells: pd.DataFrame) -> pd.DataFrame:
    return cells.set_axis(pd.RangeIndex(1, len(cells) + 1))


def _stata(content: bytes, name: str) -> pd.DataFrame:
    with _reading(name, "a Stata file"):
        raw = pd.read_stata(BytesIO(content), convert_dates=False, convert_categoricals=False)
        try:
            cells = pd.read_stata(BytesIO(content))
        except ValueError:  # Some column gives two values one label, and so keeps its values.
            cells = pd.read_stata(BytesIO(content), convert_categoricals=False)
            for heading in cells:
                with suppress(ValueError):
                    cells[heading] = pd.read_stata(BytesIO(content), columns=[heading])[heading]
    # Years stay years, and flags stay flags whatever their values are labelled. Stata's weeks stay
    # numbers too: each year has 52, so as dates they are uneven.
    for heading, shown in cells.items():
        stored = raw[heading].dropna()
        if shown.dtype.kind == "M":
            dates = shown.dropna().dt
            weeks = 52 * (dates.year - 1960) + (dates.day_of_year - 1) / 7
            keep_stored = (dates.year == stored).all() or (weeks == stored).all()
        else:
            keep_stored = shown.dtype == "category" and stored.isin([0, 1]).all()
        if keep_stored:
            cells[heading] = raw[heading]
    return cells
