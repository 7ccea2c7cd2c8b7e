"""Stores that xarray has copied or written to."""

import re

import numpy as np
import pytest
import xarray as xr
import zarr
from released_stores import unpacked
from store_helpers import DAYS, make_panel

import twsf_xr as tw

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Object at")
PANEL = make_panel().assign_coords(region=("unit", np.array(["", np.nan, *"abc"], object)))
PANEL.attrs["add_offset"] = (1, 2)
PACKED = {"dtype": "int16", "scale_factor": 0.25, "_FillValue": -9999}
COPIES = {
    "plain": lambda held, to: held.to_zarr(to),
    "rechunked": lambda held, to: held.drop_encoding().chunk(unit=2, time=3).to_zarr(to),
    "packed": lambda held, to: held.to_zarr(to, encoding={"sales": PACKED}),
    "scaled": lambda held, to: scaled(held).to_zarr(to),
    "in hours": lambda held, to: in_hours(held).to_zarr(to),
}


def scaled(held):
    held["sales"].encoding["scale_factor"] = 4.0
    return held


def in_hours(held):
    held["time"].encoding["units"] = "hours since 2020-01-01"
    return held


def follow_advice(store, new_place):
    with pytest.raises(tw.TwsfError, match="changed by another program") as caught:
        tw.open_panel(store)
    code = re.search(r"panel = (xarray\..*?\[name\])", str(caught.value))[1]
    tw.save_panel(eval(code, {"xarray": xr, "name": "sales"}), new_place)
    return tw.open_panel(new_place).compute()


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("copy", COPIES)
def test_a_copy_opens_as_it_was_or_says_how_to_get_it_back(tmp_path, version, copy):
    if version == 1:
        unpacked("panel-1", tmp_path / "a")
    else:
        tw.save_panel(PANEL.copy(data=PANEL.values.round()), tmp_path / "a")
    expected = tw.open_panel(tmp_path / "a").compute()
    COPIES[copy](xr.open_zarr(tmp_path / "a"), tmp_path / "b")
    # Older versions of xarray give a copy 0 in place of NaN for its absent chunks.
    if copy == "plain" and np.isnan(zarr.open_array(tmp_path / "b/sales", mode="r").fill_value):
        xr.testing.assert_identical(tw.open_panel(tmp_path / "b").compute(), expected)
    else:
        xr.testing.assert_identical(follow_advice(tmp_path / "b", tmp_path / "c"), expected)


@pytest.mark.parametrize("keeps_attrs", [False, True])
def test_an_append_by_xarray_has_a_way_back(tmp_path, keeps_attrs):
    panel, store = make_panel(DAYS.as_unit("ns")), tmp_path / "a"
    tw.save_panel(panel[:, :7], store)
    later = panel[:, 7:].to_dataset().drop_vars(["unit", "state", "arm"])
    later.assign_attrs(xr.open_zarr(store).attrs if keeps_attrs else {}).to_zarr(
        store, append_dim="time"
    )
    with pytest.raises(tw.TwsfError, match="to a new place"):
        tw.save_panel(panel, store, overwrite=True)
    xr.testing.assert_equal(follow_advice(store, tmp_path / "b"), panel)


def test_values_that_xarray_wrote_in_place_are_not_taken_for_ours(tmp_path):
    tw.save_panel(make_panel(), tmp_path / "a")
    (xr.open_zarr(tmp_path / "a") + 1).to_zarr(tmp_path / "a", mode="r+")
    with pytest.raises(tw.TwsfError, match="another program"):
        tw.open_panel(tmp_path / "a").compute()
