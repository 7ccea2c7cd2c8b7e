"""Stores that the release wrote open whole, take appends and updates, and resume."""

import json
import sys

import fsspec
import numpy as np
import pytest
import xarray as xr
from released_stores import DAYS, SHIFT, SWEEP, numbered, panel_of, shifted, unpacked
from store_faults import before_change, raising
from store_helpers import assert_holds, assert_tidy, files_of

import twsf_xr as tw
from twsf_xr.study import work

pytest_plugins = ["s3_server"]
ENDED = numbered(10, {1: (3, 8)}, reversals="keep")


def copied(name, tmp_path, place):
    fs, root = fsspec.url_to_fs(place, **{"auto_mkdir": True} if "://" not in place else {})
    for key, content in files_of(unpacked(name, tmp_path / "archive")).items():
        fs.pipe_file(f"{root}/{key}", content)
    return place


def version_of(store):
    return json.loads(files_of(store)["zarr.json"])["attributes"]["twsf_panel"]["version"]


def test_a_panel_of_format_1_opens_and_is_upgraded_by_an_append(tmp_path, place):
    store = copied("panel-1", tmp_path, place)
    earlier = tw.open_panel(store)
    assert earlier.identical(panel_of(DAYS[:4])) and version_of(store) == 1
    tw.append_panel(panel_of(DAYS[3:]), store)
    assert tw.open_panel(store).identical(panel_of(DAYS)) and version_of(store) == 2
    assert earlier.identical(panel_of(DAYS[:4]))


def test_an_interrupted_panel_of_format_1_opens_and_its_leavings_never_show(tmp_path):
    store, expected = unpacked("panel-1-interrupted", tmp_path), numbered(10)
    assert_holds(store, numbered(7))
    tw.append_panel(expected[:1, 7:], store)
    expected[1:, 7:] = np.nan
    assert_holds(store, expected)
    assert_tidy(store)


def test_an_update_of_format_1_is_noticed_by_a_panel_opened_before_it(tmp_path):
    store = unpacked("panel-1-interrupted", tmp_path)
    earlier = tw.open_panel(store)
    tw.update_panel(numbered(7) + 1, store)
    assert_holds(store, numbered(7) + 1)
    with pytest.raises(tw.TwsfError, match="open_panel again"):
        earlier.compute()


def test_a_failed_upgrade_leaves_format_1_and_a_save_onto_itself_completes_it(tmp_path):
    store = unpacked("panel-1-interrupted", tmp_path)
    with before_change("zarr.json", raising(KeyboardInterrupt)), pytest.raises(KeyboardInterrupt):
        tw.append_panel(numbered(10), store)
    assert_holds(store, numbered(7))
    assert version_of(store) == 1
    tw.save_panel(tw.open_panel(store), store, overwrite=True)
    assert_holds(store, numbered(7))
    assert version_of(store) == 2


def test_an_upgraded_store_has_checksums_for_its_old_chunks(tmp_path):
    store = unpacked("panel-1-interrupted", tmp_path)
    tw.append_panel(numbered(10), store)
    (store / "sales/c/0/0/0").unlink()
    with pytest.raises(tw.TwsfError, match="is missing"):
        tw.open_panel(store).compute()


@pytest.mark.parametrize("name", ["unit", "time", "state", "adopted", "arm"])
@pytest.mark.parametrize("archive", ["panel-1", "panel-1-numbered"])
def test_labels_that_format_1_lost_are_found(tmp_path, archive, name):
    (chunk,) = (f for f in files_of(unpacked(archive, tmp_path) / name) if f != "zarr.json")
    (tmp_path / name / chunk).unlink()
    with pytest.raises(tw.TwsfError, match=f"{name}/{chunk} in .* is missing"):
        tw.open_panel(tmp_path)


@pytest.mark.parametrize("archive", ["panel-1-numbered", "panel-2-numbered", "panel-2-unfinished"])
def test_a_store_takes_format_3_only_once_a_spell_ends(tmp_path, archive):
    store = unpacked(archive, tmp_path)
    assert tw.open_panel(store).identical(numbered(7, {1: 3}))
    tw.append_panel(numbered(8, {1: 3})[:, 7:], store)
    assert version_of(store) == 2
    tw.append_panel(ENDED[:, 8:], store)
    assert_holds(store, ENDED)
    assert version_of(store) == 3


def test_a_first_end_can_be_what_upgrades_format_1(tmp_path):
    tw.append_panel(ENDED[:, 7:], store := unpacked("panel-1-numbered", tmp_path))
    assert_holds(store, ENDED)
    assert version_of(store) == 3


def test_a_sweep_of_format_1_is_read_back_by_a_later_release(tmp_path, monkeypatch):
    store, fresh = unpacked("sweep-1", tmp_path), tw.sweep(**SWEEP)
    manifest = json.loads((store / "sweep.json").read_text())
    (store / "sweep.json").write_text(json.dumps(manifest | {"twsf_version": "0.0.1"}))
    monkeypatch.setattr(work, "_score", lambda *task: pytest.fail("a task was run again"))
    with pytest.warns(tw.TwsfWarning, match=r"started by twsf_xr 0\.0\.1"):
        stored = tw.sweep(**SWEEP, store=store)
    np.testing.assert_allclose(stored["estimate"], fresh["estimate"], atol=1e-8)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="it holds a digest of 3.11's bytecode")
@pytest.mark.filterwarnings("ignore:.*was started by twsf_xr")
def test_half_a_sweep_of_format_1_resumes_and_then_knows_its_objects(tmp_path, monkeypatch):
    store, fresh = unpacked("sweep-1-half", tmp_path), tw.sweep(**SWEEP, process=shifted)
    score, run = work._score, []
    monkeypatch.setattr(work, "_score", lambda *task: run.append(task[1]) or score(*task))
    with pytest.warns(tw.TwsfWarning, match="no record of 'SHIFT'"):
        resumed = tw.sweep(**SWEEP, process=shifted, store=store)
    xr.testing.assert_allclose(resumed["estimate"], fresh["estimate"])
    assert run == [1, 1]
    monkeypatch.setattr(SHIFT, "by", 6)
    with pytest.raises(tw.TwsfError, match="differs in 'process'"):
        tw.sweep(**SWEEP, process=shifted, store=store)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="it holds a digest of 3.11's bytecode")
@pytest.mark.filterwarnings("ignore:.*was started by twsf_xr")
def test_half_a_sweep_with_a_record_of_its_objects_resumes(tmp_path):
    resumed = tw.sweep(**SWEEP, process=shifted, store=unpacked("sweep-1-reach", tmp_path))
    xr.testing.assert_allclose(resumed["estimate"], tw.sweep(**SWEEP, process=shifted)["estimate"])
