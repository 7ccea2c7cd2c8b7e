"""Saves that are refused, and places that are left alone."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr
from store_helpers import files_of, make_panel

from twsf_xr.errors import TwsfError
from twsf_xr.io.stores.panels import append_panel, open_panel, save_panel

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "panel.zarr"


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


@pytest.mark.parametrize(("form", "word"), [("zip", "zipped"), ("gztar", "tarred")])
def test_a_store_in_an_archive_is_called_one(path, form, word):
    save_panel(make_panel(), path)
    archive = shutil.make_archive(path, form, path.parent, path.name)
    for call in (open_panel, lambda store: append_panel(make_panel(), store)):
        with pytest.raises(TwsfError, match=f"is a {word} zarr store. Unpack it"):
            call(archive)
    with pytest.raises(TwsfError, match="is a file"):
        open_panel(shutil.make_archive(path, form, path / "unit" / "c"))


def test_a_newer_format_is_refused(path):
    save_panel(make_panel(), path)
    root = json.loads((path / "zarr.json").read_text())
    root["attributes"]["twsf_panel"] = {"version": 4}
    (path / "zarr.json").write_text(json.dumps(root))
    for call in (
        lambda: open_panel(path),
        lambda: append_panel(make_panel(), path),
        lambda: save_panel(make_panel(), path, overwrite=True),
    ):
        with pytest.raises(TwsfError, match=r"version 4.*Upgrade"):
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


def test_a_path_through_a_file_is_refused(path):
    path.write_text("mine")
    with pytest.raises(TwsfError, match=r"Cannot write to .*Check the path"):
        save_panel(make_panel(), path / "below")


def test_a_lazy_panel_whose_blocks_belie_its_chunks_is_refused(path):
    lazy = make_panel().chunk()
    lazy.data = lazy.data.map_blocks(lambda block: block[:2], meta=np.empty((0, 0, 0)))
    with pytest.raises(TwsfError, match="its chunks promise"):
        save_panel(lazy, path)
