import dask
import dask.dataframe
import numpy as np
import polars
import pyarrow
import pytest
from panel.sample_tables import (
    build,
    table,
)

from twsf_xr.errors import TwsfError


class ArrowStream:
    def __init__(self, df):
        self.__arrow_c_stream__ = pyarrow.table(df).__arrow_c_stream__


@pytest.mark.parametrize(
    "convert",
    [
        polars.from_pandas,
        lambda df: polars.from_pandas(df).lazy().cast({"t": polars.Date, "u": polars.Categorical}),
        lambda df: polars.from_pandas(df).cast({"y": polars.Int128, "d": polars.Int128}),
        pyarrow.table,
        ArrowStream,
        lambda df: dask.dataframe.from_pandas(df, npartitions=3),
        lambda df: dask.dataframe.from_pandas(df.set_index("t"), npartitions=2),
    ],
)
def test_another_library_gives_the_same_panel(convert):
    df = table().assign(unused=1)
    panel, expected = build(convert(df)), build(df)
    np.testing.assert_array_equal(panel, expected)
    for name in expected.coords:  # The libraries hold dates in different units.
        np.testing.assert_array_equal(panel[name], expected[name])
    with pytest.raises(TwsfError, match=r"no column 'sales'.*'unused'"):
        build(convert(df), outcome="sales")


@pytest.mark.parametrize("given", ["sales.csv", {"u": [1]}, table().y, polars.Series([1])])
def test_what_is_no_table_is_refused(given):
    with pytest.raises(TwsfError, match="takes a DataFrame"):
        build(given)


def test_integers_beyond_64_bits_keep_their_digits():
    huge = polars.Series([2**100, 2**100 + 1], dtype=polars.Int128)
    panel = build(polars.LazyFrame({"u": huge, "t": 1, "y": huge, "d": 0}))
    assert panel["unit"].values.tolist() == [str(2**100), str(2**100 + 1)]
    assert panel[0, 0, 0] == 2.0**100
