import gzip
import tracemalloc

import pandas as pd
import pytest
from sample_files import (
    CSV,
    NAMES,
)

from twsf_xr.errors import TwsfError
from twsf_xr.io.files.read import read_panel

pytestmark = pytest.mark.filterwarnings("error")


def test_the_size_limit_counts_what_is_unpacked(save, monkeypatch):
    monkeypatch.setattr("twsf_xr.io.files.unpack.MOST_BYTES", 1000)
    with pytest.raises(TwsfError, match="the limit for one file"):
        read_panel(save(gzip.compress(CSV.encode() * 10)), **NAMES)


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "csv.bz2", "csv.zip", "parquet"])
def test_a_file_too_large_is_refused_before_it_is_held(suffix, tmp_path, monkeypatch):
    limit, path = 2**22, tmp_path / f"sales.{suffix}"
    table = pd.DataFrame({"store": ["a long name"] * 400_000, "date": 1, "sales": 1})
    table.to_parquet(path) if suffix == "parquet" else table.to_csv(path, index=False)
    monkeypatch.setattr("twsf_xr.io.files.unpack.MOST_BYTES", limit)
    tracemalloc.start()
    try:
        with pytest.raises(TwsfError, match="the limit for one file"):
            read_panel(path, **NAMES)
        assert tracemalloc.get_traced_memory()[1] < limit / 4
    finally:
        tracemalloc.stop()
