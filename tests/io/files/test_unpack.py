import tracemalloc

import pandas as pd
import psutil
import pyarrow
import pyarrow.feather
import pyarrow.parquet
import pytest
from sample_files import (
    NAMES,
)

from twsf_xr.errors import TwsfError
from twsf_xr.io.files.read import read_panel

pytestmark = pytest.mark.filterwarnings("error")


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


@pytest.mark.parametrize(
    "column",
    [
        pyarrow.array([0.0] * 2**20),
        pyarrow.array(["x" * 2**23]),
        pyarrow.array(["x" * 2**23]).dictionary_encode(),
        pyarrow.array([[0.0] * 2**21]),
        pyarrow.nulls(2**21),
    ],
    ids=lambda column: str(column.type),
)
@pytest.mark.parametrize("write", [pyarrow.feather.write_feather, pyarrow.parquet.write_table])
def test_packed_columns_are_measured_before_they_are_unpacked(column, write, tmp_path, monkeypatch):
    write(pyarrow.table({"sales": column}), tmp_path / "small", compression="zstd")
    assert (tmp_path / "small").stat().st_size < 2**16
    monkeypatch.setattr("twsf_xr.io.files.unpack.MOST_BYTES", 2**21)
    with pytest.raises(TwsfError, match="the limit for one file"):
        read_panel(tmp_path / "small", **NAMES)


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="needs a limit on address space")
def test_the_limit_follows_the_memory_that_the_process_may_have(save):
    path = save("store,date,sales\n" + "a,1,1\n" * 8_000_000)
    before = psutil.Process().rlimit(psutil.RLIMIT_AS)
    cap = psutil.Process().memory_info().vms + 300 * 2**20
    psutil.Process().rlimit(psutil.RLIMIT_AS, (cap, before[1]))
    try:
        with pytest.raises(TwsfError, match=r"takes about 0\.\d GiB of memory"):
            read_panel(path, **NAMES)
    finally:
        psutil.Process().rlimit(psutil.RLIMIT_AS, before)
