"""The further tables that flags name: covariates, pairs of neighbours, and values by unit."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.errors import TwsfError, listed
from twsf_xr.io.files.load import load_table
from twsf_xr.panel.calendar import held_times
from twsf_xr.panel.labels import label_text
from twsf_xr.panel.tables.cells import name_key, tidy
from twsf_xr.panel.tables.outcomes import outcomes_in
from twsf_xr.panel.tables.table import Table

_WORDY = re.compile(r"[^\W\d_eE]|^\D*$")


def read_covariates(path: Path, panel: xr.DataArray, unit: str, time: str) -> xr.Dataset:
    """Its key columns are headed as the panel's were, and its values are written plainly."""
    cells = load_table(path, [time]).cells
    if time not in cells:
        raise TwsfError(f"{path.name} has no column {time!r}; it has {listed(cells.columns, 10)}.")
    times, zone = held_times(panel)
    try:
        keys = {"time": _like(cells.pop(time), times, zone)}
        if unit in cells:
            keys["unit"] = _like(cells.pop(unit), panel.get_index("unit"), None)
        numbers = cells.replace("", None).apply(pd.to_numeric)
    except ValueError as error:
        raise TwsfError(
            f"{path.name} cannot be read as covariates: {str(error).splitlines()[0]} Write times "
            "like 2024-12-25, and numbers like 1234.5."
        ) from error
    table = numbers.assign(**keys).set_index(list(keys))
    if not table.index.is_unique:
        raise TwsfError(f"{path.name} has two rows for one {' and '.join(keys)}. Keep one of each.")
    return table.to_xarray()


def _like(column: pd.Series, labels: pd.Index, zone: str | None) -> pd.Series:
    if labels.dtype.kind != "M":
        return (
            pd.to_numeric(column) if labels.dtype.kind in "iuf" else column.astype(str).str.strip()
        )
    times = pd.to_datetime(column, format="ISO8601")
    times = times.dt.tz_localize(zone) if times.dt.tz is None else times
    return times if times.dt.tz is None else times.dt.tz_convert(None)


def read_pairs(path: Path, units: pd.Index) -> list[tuple[Any, Any]]:
    """The file that ``--neighbours`` names. A first row that names two units is a pair too."""
    cells = load_table(path, []).cells
    if cells.shape[1] != 2:
        raise TwsfError(
            f"{path.name} has {cells.shape[1]} columns. `neighbours` takes two, with a pair of "
            "units in each row."
        )
    if cells.map(tidy).isna().any(axis=None):
        raise TwsfError(
            f"A row of {path.name} lacks one of its two units. Add it, or remove the row."
        )
    first, second = (as_held(column, units) for _, column in cells.items())
    heading = as_held(cells.columns, units)
    headless = all(label in units for label in heading)
    return [(heading[0], heading[1])] * headless + list(zip(first, second, strict=True))


def read_by_unit(
    path: Path, units: pd.Index, argument: str, names: Sequence[str] = (), **reading: Any
) -> pd.DataFrame:
    """Columns with one value for each unit: those ``names``, or all but the units' own.

    ``reading`` holds the flags that the panel's file was read with.
    """
    keys = list(reading.get("unit", ()))
    said = {n: reading[n] for n in ("encoding", "sep", "header", "sheet") if names and n in reading}
    table = load_table(path, [*keys, *names], **said)
    parts = [table.find(key) for key in keys]
    table, key = table.with_key([] if None in parts else keys, "unit")
    own = table.find(key) or 0  # Where no heading says, the units come first.
    if not units.isin(held := as_held(table.cells.iloc[:, own], units)).any():
        raise TwsfError(f"{path.name} names none of the units. For `{argument}`, put them first.")
    wanted = [table.position(name, argument) for name in names]
    wanted = wanted or [i for i in range(table.cells.shape[1]) if i not in (own, *parts)]
    if not wanted:
        raise TwsfError(f"{path.name} has only the units. Add a column for `{argument}`.")
    index = pd.Index(held, dtype=object)
    columns = {str(table.cells.columns[i]): _values(table, i, reading) for i in wanted}
    by_unit = pd.DataFrame(columns, index)[index.isin(units)].groupby(level=0, sort=False)
    for name, varies in (by_unit.nunique() > 1).items():
        if varies.any():
            raise TwsfError(
                f"Column {name!r} of {path.name} has several values for "
                f"{listed(varies.index[varies])}. `{argument}` takes one for each unit."
            )
    return by_unit.first()


def _values(table: Table, column: int, reading: dict[str, Any]) -> np.ndarray:
    """Numbers if most cells are, so that a slip among them is an error and not a category."""
    cells = table.cells.iloc[:, column].map(tidy).to_numpy(object)
    distinct = pd.unique(cells[pd.notna(cells)])
    if 2 * sum(not _WORDY.search(label_text(cell)) for cell in distinct) <= len(distinct):
        return cells
    return outcomes_in(table, [column], reading.get("decimal"), reading.get("missing", ()), False)[
        :, 0
    ]


def as_held(cells: Iterable[Any], units: pd.Index) -> list[Any]:
    """Labels as the panel holds them. One that it lacks is left as it is."""
    held = {name_key(unit): unit for unit in units} | {label_text(unit): unit for unit in units}
    return [held.get(label_text(cell), held.get(name_key(cell), tidy(cell))) for cell in cells]
