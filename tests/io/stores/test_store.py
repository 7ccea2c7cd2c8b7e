"""Saving and opening, and the panel that the other tests of stores share."""

import datetime as dt
import json
import threading
import uuid

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from twsf_xr.errors import TwsfError
from twsf_xr.io.stores import panels as store_module
from twsf_xr.io.stores.panels import append_panel, open_panel, save_panel
from twsf_xr.panel.example import example_panel

pytestmark = pytest.mark.filterwarnings("error")
DAYS = pd.date_range("2021-01-01", periods=12, unit="s")


def make_panel(times=DAYS, adoption=(3, 5, 9, None, None), arms=None, seed=0):
    """Written cell by cell. ``adoption`` gives positions in ``times``."""
    arms = arms or ["treated"] * len(adoption)
    states = ["control", *dict.fromkeys(arms)]
    times, rng = np.asarray(times), np.random.default_rng(seed)
    values = np.full((len(adoption), len(times), len(states)), np.nan)
    adopted = np.full(len(adoption), None, times.dtype if times.dtype.kind == "M" else float)
    for unit, (start, arm) in enumerate(zip(adoption, arms, strict=True)):
        for time in range(len(times)):
            treated = start is not None and time >= start
            values[unit, time, states.index(arm) if treated else 0] = rng.normal()
        if start is not None:
            adopted[unit] = times[start]
    held = ["control" if start is None else arm for start, arm in zip(adoption, arms, strict=True)]
    coords = {
        "unit": [f"u{i}" for i in range(len(adoption))],
        "time": times,
        "state": states,
        "adopted": ("unit", adopted),
        "arm": ("unit", held),
    }
    return xr.DataArray(values, coords, ("unit", "time", "state"), "sales", {"units": "dollars"})


def files_of(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def assert_holds(store, expected):
    """To ``open_panel``, and to xarray alone with and without consolidated metadata."""
    xr.testing.assert_identical(open_panel(store).compute(), expected)
    for consolidated in (None, False):
        (plain,) = xr.open_zarr(store, consolidated=consolidated, chunks=None).data_vars.values()
        assert set(plain.coords) == set(expected.coords)
        for name in ("unit", "time", "state", "adopted", "arm"):
            assert_array_equal(plain[name].values, expected[name].values)
        assert_array_equal(plain, expected)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "panel.zarr"


@pytest.mark.parametrize("scheme", ["path", "file", "memory"])
def test_save_append_and_overwrite_at_a_path_or_url(path, scheme):
    urls = {"file": f"file://{path}", "memory": f"memory://{uuid.uuid4().hex}/panel.zarr"}
    store, panel = urls.get(scheme, path), make_panel()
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
    monkeypatch.setattr("twsf_xr.io.stores.chunks.CELLS_IN_MEMORY", 80)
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
        written.append(len(list(path.glob("sales/c/*"))))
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


def test_a_commit_while_opening_is_not_half_seen(path, monkeypatch):
    panel, read, once = make_panel(), store_module._open, threading.Lock()
    save_panel(panel[:, :7], path)

    def read_after_an_append(*arguments):
        if once.acquire(blocking=False):
            append_panel(panel[:, 7:], path)
        return read(*arguments)

    monkeypatch.setattr(store_module, "_open", read_after_an_append)
    xr.testing.assert_identical(open_panel(path).compute(), panel)


def test_nothing_is_overwritten_unasked_and_other_files_never(path):
    save_panel(make_panel(), path)
    (path / "notes.txt").write_text("mine")
    before = files_of(path)
    with pytest.raises(TwsfError, match="overwrite=True"):
        save_panel(make_panel(seed=1), path)
    assert files_of(path) == before
    save_panel(make_panel(seed=1), path, overwrite=True)
    assert (path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("kind", ["folder", "file", "zarr"])
def test_what_is_not_a_panel_store_is_left_alone(path, kind):
    if kind == "zarr":
        xr.Dataset({"x": ("i", [1])}).to_zarr(path, consolidated=False)
    elif kind == "folder":
        path.mkdir()
        (path / "thesis.tex").write_text("mine")
    else:
        path.write_text("mine")
    before = files_of(path.parent)
    with pytest.raises(TwsfError, match="not a panel store"):
        save_panel(make_panel(), path, overwrite=True)
    with pytest.raises(TwsfError, match="panel store"):
        append_panel(make_panel(), path)
    with pytest.raises(TwsfError, match="panel store"):
        open_panel(path)
    assert files_of(path.parent) == before


def test_a_newer_format_is_refused(path):
    save_panel(make_panel(), path)
    root = json.loads((path / "zarr.json").read_text())
    root["attributes"]["twsf_panel"] = {"version": 2}
    (path / "zarr.json").write_text(json.dumps(root))
    for call in (
        lambda: open_panel(path),
        lambda: append_panel(make_panel(), path),
        lambda: save_panel(make_panel(), path, overwrite=True),
    ):
        with pytest.raises(TwsfError, match=r"version 2.*Upgrade"):
            call()


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda p: p.to_dataset(), {}, "not a Dataset"),
        (lambda p: p.isel(state=0), {}, "lacks 'state'"),
        (lambda p: p[:, ::-1], {}, "ascending"),
        (lambda p: p[[0, 0]], {}, "repeat"),
        (lambda p: p.assign_attrs(model=object()), {}, "attribute 'model'"),
        (lambda p: p.assign_coords({"a/b": 1}), {}, "Rename"),
        (lambda p: p.assign_coords(unit=np.array([1, *"abcd"], object)), {}, "int and str"),
        (lambda p: p.expand_dims(a=[1], b=[2]).stack(c=["a", "b"]), {}, "MultiIndex"),
        (lambda p: p, {"chunks": {"units": 3}}, "`chunks`"),
        (lambda p: p, {"chunks": {"time": 0}}, "`chunks`"),
        (lambda p: p, {"chunks": {"time": 10**9}}, "cells a chunk"),
    ],
)
def test_a_bad_save_is_refused_and_creates_nothing(path, spoil, options, message):
    with pytest.raises(TwsfError, match=message):
        save_panel(spoil(make_panel()), path, **options)
    assert not path.exists()


@pytest.mark.parametrize(
    ("store", "message"),
    [("memory://absent", "no panel store"), ("nosuch://x", "protocol"), ({}, "A store is a path")],
)
def test_a_bad_location_is_refused(store, message):
    with pytest.raises(TwsfError, match=message):
        open_panel(store)


def test_a_chunk_cut_short_is_refused(tmp_path):
    save_panel(example_panel(), tmp_path)
    chunk = next(path for path in (tmp_path / "sales" / "c").rglob("*") if path.is_file())
    chunk.write_bytes(chunk.read_bytes()[:-100])
    with pytest.raises(TwsfError, match="is damaged"):
        open_panel(tmp_path).compute()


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
