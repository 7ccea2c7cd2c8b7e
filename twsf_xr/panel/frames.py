"""A table from another library, such as polars, dask or Arrow, as a pandas one."""

from collections.abc import Iterable
from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd
from dask import is_dask_collection

from twsf_xr._extras import require
from twsf_xr.errors import TwsfError


def is_frame(given: object) -> bool:
    return hasattr(type(given), "columns")


def as_pandas(table: Any, wanted: Iterable[object] = ()) -> pd.DataFrame:
    """Only the ``wanted`` columns are computed, if the table has them all."""
    if isinstance(table, pd.DataFrame):
        return table
    names = list(dict.fromkeys(wanted))

    def among(columns: Iterable[str]) -> list[Any]:
        return names if names and set(names) <= set(columns) else list(columns)

    if is_dask_collection(table) and hasattr(table, "columns"):
        return table[among(table.columns)].compute()  # narwhals would lose its index
    streams = hasattr(table, "__arrow_c_stream__") and not hasattr(table, "dtype")
    frame = table if is_dask_collection(table) else nw.from_native(table, pass_through=True)
    if not streams and not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        raise TwsfError(
            f"from_frame takes a DataFrame of pandas, polars, dask or the like, not a "
            f"{type(table).__name__}. For a file, use read_panel."
        )
    arrow = require("pyarrow", "parquet", "Reading this kind of DataFrame")
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        return arrow.table(table).to_pandas()
    frame = frame.select(among(frame.collect_schema().names()))
    return within_64_bits(frame.collect() if isinstance(frame, nw.LazyFrame) else frame).to_pandas()


def within_64_bits(frame: nw.DataFrame[Any]) -> nw.DataFrame[Any]:
    """Arrow has no integers of 128 bits. Those that 64 cannot hold keep every digit as text."""
    for name, kind in frame.schema.items():
        if kind in (nw.Int128, nw.UInt128):
            fits = (frame[name].cast(nw.Float64).abs().max() or 0) < 2**63
            frame = frame.with_columns(frame[name].cast(nw.Int64 if fits else nw.String))
    return frame
