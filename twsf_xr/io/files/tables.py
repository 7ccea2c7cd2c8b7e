"""Load a file of any supported format as a table, with its cells as they were saved."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd

from twsf_xr.errors import TwsfError
from twsf_xr.io.files.cells import each_distinct, is_total, name_key, tidy
from twsf_xr.io.files.columnar import FEATHER, PARQUET, columnar_file, parquet_folder
from twsf_xr.io.files.decode import decoded
from twsf_xr.io.files.delimited import delimited_table
from twsf_xr.io.files.header import header_of, table_in
from twsf_xr.io.files.unpack import unpacked
from twsf_xr.io.files.workbooks import XLS, XLSX, sheet_cells
from twsf_xr.panel.keys import joined
from twsf_xr.panel.labels import no_such_column


@dataclass(frozen=True)
class Table:
    """Cells under their headings, indexed by their row in the file."""

    cells: pd.DataFrame
    name: str
    sep: str | None = None

    def find(self, heading: object) -> int | None:
        """The position of a column, whatever its letter case and spacing."""
        if heading is None:
            return None
        headings, key = self.cells.columns.tolist(), name_key(heading)
        alike = [i for i, other in enumerate(headings) if name_key(other) == key]
        found = [i for i in alike if headings[i] == heading] or alike
        if len(found) > 1:
            raise TwsfError(f"{self.name} has {len(found)} columns named {heading!r}. Keep one.")
        return found[0] if found else None

    def position(self, heading: object, argument: str) -> int:
        if (found := self.find(heading)) is None:
            raise TwsfError(f"{self.name}: {no_such_column(heading, argument, list(self.cells))}")
        return found

    def column(self, heading: object, argument: str) -> pd.Series:
        return self.cells.iloc[:, self.position(heading, argument)]

    def with_key(self, headings: Sequence[str], argument: str) -> tuple["Table", str | None]:
        """With the columns that make up a unit or a time joined in one; and its heading."""
        if len(headings) < 2:
            return self, next(iter(headings), None)
        parts = [each_distinct(self.column(heading, argument), tidy) for heading in headings]
        kept = np.ones(len(self.cells), bool)
        for part in parts:
            if argument == "time" and part.dtype == object:  # a year's total, among its months
                kept &= each_distinct(part, is_total).ne(True).to_numpy()
        key = joined([part[kept] for part in parts], argument)
        return replace(self, cells=self.cells[kept].assign(**{str(key.name): key})), str(key.name)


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
