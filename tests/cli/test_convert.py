"""``twsf convert``."""

import pytest
from cli_helpers import PAPER_FLAGS, READ, failure, saved, success, write_sales
from helpers import PAPER, assert_same

import twsf_xr as tw


@pytest.fixture(autouse=True)
def panel(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_sales()


def test_a_converted_file_gives_the_same_forecast(panel):
    assert "12 units over 120 periods" in success(f"convert {READ} a.zarr --chunks unit=5").stdout
    stored = tw.open_panel("a.zarr")
    assert stored.equals(panel) and stored.chunksizes["unit"] == (5, 5, 2)
    found = saved(
        f"forecast a.zarr --horizon 3 {PAPER_FLAGS} --plot out.svg --view paths --targets 8,11"
    )
    assert_same(found, tw.forecast(panel, 3, targets=[8, 11], **PAPER))


def test_convert_appends_or_overwrites_only_when_asked(panel):
    tw.save_panel(panel.isel(time=slice(100)), "a.zarr")
    message = failure(f"convert {READ} a.zarr")
    assert "Pass --overwrite" in message and "twsf convert --append" in message
    success(f"convert {READ} a.zarr --append")
    assert tw.open_panel("a.zarr").equals(panel)
    success(f"convert {READ} a.zarr --overwrite --cumulative")
    assert tw.open_panel("a.zarr").sizes["time"] == 119
