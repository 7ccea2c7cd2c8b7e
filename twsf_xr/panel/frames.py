"""A table from another library, such as polars, dask or Arrow, as a pandas one."""

from collections.abc import Iterable
from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd

from twsf_xr._extras import require
from twsf_xr.errors import TwsfError


def as_pandas(table: Any, wanted: Iterable[object]) -> pd.DataFrame:
    """Only the ``wanted`` columns are computed, if the table has them all."""
    if isinstance(table, pd.DataFrame):
        return table
    frame = nw.from_native(table, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        if not hasattr(table, "__arrow_c_stream__") or isinstance(table, pd.Series):
            raise TwsfError(
                f"from_frame takes a DataFrame of pandas, polars, dask or the like, not a "
                f"{type(table).__name__}. For a file, use read_panel."
            )
        return require("pyarrow", "parquet", "Reading an Arrow table").table(table).to_pandas()
    if not frame.implementation.is_dask():
        require("pyarrow", "parquet", "Reading this kind of DataFrame")
    names = list(dict.fromkeys(name for name in wanted if isinstance(name, str)))
    if names and set(names) <= set(frame.collect_schema().names()):
        frame = frame.select(names)
    return (frame.collect() if isinstance(frame, nw.LazyFrame) else frame).to_pandas()
