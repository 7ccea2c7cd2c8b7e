"""Writers that die, and writers that meet."""

import multiprocessing
import os
import shutil
import signal
import sys
from itertools import groupby
from unittest import mock

import pytest
import xarray as xr
from store_faults import FIRST, PANEL, WRITES, before_change, before_each_change
from store_helpers import assert_holds, assert_tidy, by_xarray, files_of, make_panel

import twsf_xr as tw
from twsf_xr.io.stores import location

pytest_plugins = ["s3_server"]
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="needs fork and SIGKILL"),
    pytest.mark.filterwarnings("error::Warning:twsf_xr", "error::UserWarning"),
]


@pytest.fixture(scope="module")
def start(s3):
    """Start a writer, forked from a server that has the imports done and none of our threads."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["pytest", "s3fs", "distributed", "twsf_xr"])

    def started(*arguments):
        writer = context.Process(target=write_until, args=(s3.environment, *arguments), daemon=True)
        writer.start()
        return writer

    return started


def write_until(environment, kind, store, step, pipe=None):
    """At ``step``, die; or if there is a pipe, say so and wait for an answer."""

    def stop():
        if pipe is None:
            os.kill(os.getpid(), signal.SIGKILL)
        pipe.send("paused")
        pipe.recv()

    os.environ.update(environment)
    with before_change(step, stop):
        WRITES[kind][2](store)


def was_killed(writer):
    writer.join()
    assert writer.exitcode in (0, -signal.SIGKILL)
    return writer.exitcode != 0


def version_in(store, old, new):
    try:
        found = tw.open_panel(store).compute()
    except tw.TwsfError as error:
        assert old is None and ("has not finished" in str(error) or "no panel" in str(error))
        return "old"
    version = "new" if found.shape == new.shape else "old"
    xr.testing.assert_identical(found, new if version == "new" else old)
    try:
        xr.testing.assert_equal(by_xarray(store).variable, found.variable)
    except (ValueError, KeyError) as error:
        assert "repeat update_panel" in f"{error} {error.__cause__}"
        return "new, but closed to xarray"
    return version


def check_and_retry(store, kind):
    old, new, write = WRITES[kind]
    version = version_in(store, old, new)
    write(store)
    xr.testing.assert_identical(tw.open_panel(store).compute(), new)
    assert_tidy(store)
    return version


@pytest.mark.parametrize("kind", ["save", "overwrite", "first end", "update"])
def test_a_death_at_any_step_leaves_the_old_or_the_new_and_a_retry_succeeds(tmp_path, kind):
    """A copy of the folder is what a death at that moment would leave."""
    (old, new, write), store, copies = WRITES[kind], tmp_path / "store", []
    if old is not None:
        tw.save_panel(old, store, chunks={"time": 5})

    def copy(key):
        if "/drafts/" not in key or key.endswith("0"):
            copies.append(shutil.copytree(store, tmp_path / str(len(copies))))

    with mock.patch.object(location, "_AT_ONCE", 1), before_each_change(copy):
        write(store)
    seen = [version for version, _ in groupby(check_and_retry(each, kind) for each in copies)]
    assert seen == ["old", *["new, but closed to xarray"] * (kind == "update"), "new"]
    assert_holds(copies[-4], new)


@pytest.mark.parametrize(
    ("place", "kind", "step", "version"),
    [
        ("disk", "save", "zarr.json", "old"),
        ("disk", "overwrite", "sales/c/0/0/0", "new"),
        ("s3", "update", "sales/c/0/1/0", "new, but closed to xarray"),
    ],
    indirect=["place"],
)
def test_a_killed_process_leaves_the_same_and_no_lock(start, place, kind, step, version):
    if (old := WRITES[kind][0]) is not None:
        tw.save_panel(old, place, chunks={"time": 5})
    assert was_killed(start(kind, place, step))
    assert check_and_retry(place, kind) == version


@pytest.mark.parametrize("place", ["disk"], indirect=True)
def test_what_a_killed_append_wrote_never_shows(start, place):
    tw.save_panel(FIRST, place, chunks={"unit": 1, "time": 5})
    assert was_killed(start("append", place, "zarr.json"))
    other = make_panel(adoption=(3, 11), arms=["mail", "text"])
    tw.append_panel(other[:1, 7:11, :2], place)
    tw.append_panel(other[:, 11:], place)
    other[1, 7:11] = float("nan")
    assert_holds(place, other)


def test_a_second_writer_is_refused_and_readers_are_not(start, place):
    tw.save_panel(FIRST, place)
    ours, theirs = multiprocessing.Pipe()
    writer = start("append", place, "zarr.json", theirs)
    theirs.close()
    ours.recv()
    before = files_of(place).keys()
    for _, _, write in WRITES.values():
        with pytest.raises(tw.TwsfError, match=f"Another writer .process {writer.pid}"):
            write(place)
    assert files_of(place).keys() == before
    assert_holds(place, FIRST)
    ours.send("go on")
    assert not was_killed(writer)
    assert_holds(place, PANEL)
