"""What is saved comes back when opened."""

import datetime as dt
import json
import os
import uuid

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from store_helpers import assert_holds, files_of, make_panel

from twsf_xr.errors import TwsfError
from twsf_xr.io.stores.panels import append_panel, open_panel, save_panel
from twsf_xr.panel.example import example_panel

pytest_plugins = ["s3_server"]
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "panel.zarr"


@pytest.mark.parametrize("scheme", ["path", "file", "memory"])
def test_save_append_and_overwrite_at_a_path_or_url(path, scheme):
    urls = {"file": f"file://{path}", "memory": f"memory://{uuid.uuid4().hex}/panel.zarr"}
    store, panel = (urls | {"path": path})[scheme], make_panel()
    save_panel(panel[:, :7], store)
    assert_holds(store, panel[:, :7])
    append_panel(panel[:, 7:], store)
    assert_holds(store, panel)
    for other in (make_panel(range(5), (1, None)).rename("visits"), make_panel(seed=1), panel):
        save_panel(other, store, overwrite=True)
        assert_holds(store, other)


def test_outcomes_are_lazy_and_labels_are_not(path, monkeypatch):
    monkeypatch.chdir(path.parent)
    save_panel(make_panel().chunk(unit=2), path.name)
    opened = open_panel(path.name)
    monkeypatch.chdir("/")
    assert opened.chunksizes["state"] == (1, 1)
    assert not any(coordinate.chunks for coordinate in opened.coords.values())
    assert_array_equal(opened, make_panel())


@pytest.mark.parametrize(
    "labels",
    [
        np.array(["NA", "04013", "", "Zürich", "a/b"]),
        np.array(["NA", "04013", "", "Zürich", "a/b"], object),
        pd.Index(list("abcde"), dtype="string"),
        pd.CategoricalIndex(list("abcde")),
        np.array([5, 4, 2**62 + 1, 2, 1]),
    ],
)
def test_unit_labels_come_back_as_given(path, labels):
    save_panel(make_panel().assign_coords(unit=labels), path)
    opened = open_panel(path)
    assert opened.unit.values.tolist() == list(labels)
    assert opened.unit.astype(str).values.tolist() == [str(label) for label in labels]
    assert_array_equal(opened.sel(unit=labels[2]), make_panel()[2])


def test_further_dimensions_coordinates_and_attributes_survive(path):
    panel = make_panel().expand_dims(outcome=["a", "b"], replication=3).astype("float32")
    panel = panel.transpose("time", "outcome", "state", "unit", "replication").assign_coords(
        region=("unit", np.array(["", np.nan, "north", "south", "north"], object), {"a": (1, 2)}),
        holiday=("time", np.arange(12) % 7 == 0),
        price=(("unit", "time"), np.arange(60.0).reshape(5, 12)),
        wait=("unit", np.arange(5).astype("m8[s]")),
        source="survey",
        code=("unit", np.arange(5, dtype=">i2")),
        selected=np.array("one label", object),
        drawn=np.datetime64("2020-01-01T00:00:00.000000001"),
    )
    panel.name = "outcome"
    panel.time.attrs = {"units": "trading days"}
    panel.attrs = {
        "made": pd.Timestamp("2021-03-01 12:00", tz="Europe/Paris"),
        "dates": [dt.date(2021, 1, 2), np.datetime64("2021-01-03"), pd.Timedelta("36h")],
        "nested": {"weights": [1, 2.5, None], 3: np.int64(4), "limit": float("inf")},
        "array": np.array([[1.0, np.nan]]),
        "scale_factor": 1000,
    }
    save_panel(panel, path)
    assert_holds(path, panel)
    opened = open_panel(path)
    assert opened.dtype == panel.dtype
    assert all(opened[name].dtype == panel[name].dtype for name in panel.coords)
    json.loads((path / "zarr.json").read_text(), parse_constant=pytest.fail)


@pytest.mark.parametrize("name", [None, "a/b", "..", "unit", 3, ("a", 1), "sales ($)"])
def test_any_name_survives(path, name):
    panel = make_panel(adoption=(None, None))
    panel.name = name
    save_panel(panel, path)
    assert_holds(path, panel)


def test_a_zone_is_held_as_utc_and_periods_as_their_starts(path):
    hours = pd.date_range("2021-03-27 22:00", periods=12, freq="h", tz="Europe/Paris")
    bare = make_panel().drop_vars(["adopted", "arm"])
    save_panel(bare.assign_coords(time=hours), path)
    expected = make_panel(hours.tz_convert(None))
    expected.time.attrs["timezone"] = "Europe/Paris"
    assert_holds(path, expected)
    months = pd.period_range("2021-01", periods=12, freq="M")
    save_panel(bare.assign_coords(time=months), path, overwrite=True)
    assert_holds(path, make_panel(months.to_timestamp()))


@pytest.mark.parametrize("lacking", [["adopted"], ["arm"], ["adopted", "arm"]])
@pytest.mark.parametrize("arms", [None, list("abaaa")])
def test_adoption_is_inferred_if_absent(path, lacking, arms, monkeypatch):
    monkeypatch.setattr("twsf_xr.io.stores.chunk_sizes.CELLS_IN_MEMORY", 80)
    panel = make_panel(arms=arms)
    save_panel(panel.drop_vars(lacking), path, chunks={"unit": 2})
    xr.testing.assert_identical(open_panel(path).compute(), panel)


def test_empty_chunks_are_not_stored_and_a_read_touches_only_its_own(path):
    panel = make_panel()
    save_panel(panel, path, chunks={"unit": 3, "time": 6})
    assert set(files_of(path / "sales/c")) == {"0/0/0", "0/0/1", "0/1/0", "0/1/1", "1/0/0", "1/1/0"}
    for needless in ("0/0/0", "0/0/1", "0/1/0", "0/1/1", "1/1/0"):
        (path / "sales/c" / needless).write_bytes(b"unreadable")
    assert_array_equal(open_panel(path)[3:, :4, 0], panel[3:, :4, 0])


def test_a_lazy_panel_streams(path):
    """Each block is written before all are made, so the whole is never in memory."""
    written = []

    def watch(block):
        written.append(len(list(path.glob(".twsf/drafts/*/sales/c/*"))))
        return block

    panel = make_panel(adoption=[None] * 20)
    blocks = dask.array.from_array(panel.values, (1, -1, -1))
    lazy = panel.copy(data=blocks.map_blocks(watch, meta=np.empty((0, 0, 0))))
    with dask.config.set(scheduler="synchronous"):
        save_panel(lazy, path, chunks={"unit": 1})
    assert len(written) == 20
    assert all(made - stored <= 2 for made, stored in enumerate(written))


def test_on_a_cluster(path, client):
    panel = make_panel()
    save_panel(panel[:, :8].chunk(unit=3, time=5).persist(), path, chunks={"unit": 2, "time": 3})
    append_panel(panel[:, 8:].chunk(unit=3), path)
    save_panel(open_panel(path) + 1, path, overwrite=True)
    assert_array_equal(open_panel(path), panel + 1)

    private = f"memory://{uuid.uuid4().hex}"
    with pytest.raises(TwsfError, match="all workers share"):
        save_panel(panel.chunk(), private)
    save_panel(panel, private)
    with pytest.raises(TwsfError, match="all workers share"):
        open_panel(private).compute()


@pytest.mark.versions
def test_workers_write_to_s3_and_read_from_it(bucket, s3, client):
    client.run(lambda environment: os.environ.update(environment), s3.environment)
    save_panel(make_panel().chunk(unit=2), f"{bucket}/a", chunks={"unit": 3})
    xr.testing.assert_identical(open_panel(f"{bucket}/a").compute(), make_panel())


def test_a_store_can_be_rechunked_onto_itself(path):
    save_panel(make_panel(), path, chunks={"unit": 2, "time": 5})
    earlier = open_panel(path)
    save_panel(earlier.chunk(time=7), path, overwrite=True, chunks={"unit": 3, "time": -1})
    assert_holds(path, make_panel())
    assert open_panel(path).chunksizes["unit"] == (3, 2)
    assert not (path / "sales/c").exists()
    with pytest.raises(TwsfError, match="open_panel again"):
        earlier.compute()


def test_a_failed_overwrite_leaves_the_store_as_it_was(path):
    def fail_late(block, block_id):
        return block if block_id[0] != 2 else 1 // 0

    save_panel(make_panel(), path)
    before, lazy = files_of(path), make_panel(seed=1).chunk(unit=1)
    lazy.data = lazy.data.map_blocks(fail_late, meta=np.empty((0, 0, 0)))
    with pytest.raises(ZeroDivisionError), dask.config.set(scheduler="synchronous"):
        save_panel(lazy, path, overwrite=True, chunks={"unit": 1})
    assert files_of(path) == before


@pytest.mark.parametrize(
    "where",
    [
        {},
        {"unit": 3},
        {"unit": slice(7, 14)},
        {"time": slice(5, 70, 3)},
        {"time": slice(None, None, -1)},
    ],
)
def test_any_selection_reads_as_zarr_reads_it(where, tmp_path):
    save_panel(example_panel(), tmp_path, chunks={"unit": 7, "time": 64})
    ours, plain = open_panel(tmp_path), xr.open_zarr(tmp_path)["sales"]
    assert_array_equal(ours.isel(where), plain.isel(where))
