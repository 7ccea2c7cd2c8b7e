"""The file that ``--covariates`` names: a time column, perhaps a unit column, and numbers."""

from pathlib import Path

import pandas as pd
import xarray as xr

from twsf_xr.errors import TwsfError, listed
from twsf_xr.io.files.load import load_table
from twsf_xr.panel.calendar import held_times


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
