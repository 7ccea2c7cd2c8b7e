"""Writers that are killed, and writers that meet, as real processes."""

import itertools
import json
import multiprocessing
import os
import shutil
import signal
import sys
import threading
import time
import uuid

import pytest
import xarray as xr
from test_store import assert_holds, files_of, make_panel

from twsf_xr.errors import TwsfError
from twsf_xr.io.stores import lock as store_lock
from twsf_xr.io.stores.location import Location
from twsf_xr.io.stores.lock import sole_writer
from twsf_xr.io.stores.panels import append_panel, open_panel, save_panel

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="needs fork and SIGKILL"),
    pytest.mark.filterwarnings("error"),
]

PANEL = make_panel(adoption=(3, 9), arms=["mail", "call"])
FIRST = make_panel(adoption=(3, None), arms=["mail", "mail"])[:, :7]
OTHER = make_panel(range(4), (None, 2, None), seed=1).assign_coords(source="survey")
LEFTOVERS = ("partial", "draft", "unfinished")
WRITES = {
    "save": (None, FIRST, lambda store: save_panel(FIRST, store, overwrite=True)),
    "overwrite": (FIRST, OTHER, lambda store: save_panel(OTHER, store, overwrite=True)),
    "append": (FIRST, PANEL, lambda store: append_panel(PANEL[:, 7:], store)),
}


@pytest.fixture(scope="module")
def processes():
    """Forked from a server that has the imports done, and none of the test run's threads."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["pytest", "twsf_xr.io.stores.panels"])
    return context


def interrupt(folder, when, action):
    """Call ``action`` just before the change to ``folder`` that ``when`` picks."""

    def hook(event, arguments):
        # Every file is drafted and then renamed into place, so these are all the visible changes.
        if event in ("os.rename", "os.remove"):
            path = str(arguments[event == "os.rename"])
            visible = event == "os.rename" or os.path.exists(path)
            if visible and path.startswith(str(folder)) and when(path):
                action()

    sys.addaudithook(hook)


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def is_commit(folder):
    return lambda path: path == f"{folder}/zarr.json"


def write_until(kind, folder, step):
    count = itertools.count()
    interrupt(folder, is_commit(folder) if step == "commit" else lambda _: next(count) == step, die)
    WRITES[kind][2](folder)


def run(processes, *arguments):
    writer = processes.Process(target=write_until, args=arguments)
    writer.start()
    writer.join()
    assert writer.exitcode in (0, -signal.SIGKILL)
    return writer.exitcode


@pytest.mark.parametrize("kind", WRITES)
def test_a_kill_at_any_step_leaves_the_old_or_the_new_and_a_retry_succeeds(
    processes, tmp_path, kind
):
    (old, new, write), start, seen = WRITES[kind], tmp_path / "start", []
    start.mkdir()
    if old is not None:
        save_panel(old, start, chunks={"time": 5})
    for step in itertools.count():
        store = shutil.copytree(start, tmp_path / str(step))
        if run(processes, kind, store, step) == 0:
            break
        if old is None and not (store / "zarr.json").exists():
            with pytest.raises(TwsfError, match="has not finished"):
                open_panel(store)
            seen.append("old")
            save_panel(new, store)
        else:
            found = open_panel(store).compute()
            seen.append("new" if found.shape == new.shape else "old")
            xr.testing.assert_identical(found, new if seen[-1] == "new" else old)
            xr.testing.assert_equal(xr.open_zarr(store, chunks=None).sales.variable, found.variable)
            write(store)
        xr.testing.assert_identical(open_panel(store).compute(), new)
        assert not [name for name in files_of(store) if name.endswith(LEFTOVERS)]
    assert seen == ["old"] * seen.count("old") + ["new"] * seen.count("new")
    assert min(seen.count("old"), seen.count("new")) > 5
    assert_holds(tmp_path / str(step - 3), new)


def test_what_a_killed_append_wrote_never_shows(processes, tmp_path):
    save_panel(FIRST, tmp_path, chunks={"time": 5})
    assert run(processes, "append", tmp_path, "commit") == -signal.SIGKILL
    other = make_panel(adoption=(3, 11), arms=["mail", "text"])
    append_panel(other[:1, 7:11, :2], tmp_path)
    append_panel(other[:, 11:], tmp_path)
    other[1, 7:11] = float("nan")
    assert_holds(tmp_path, other)


def append_with_a_pause(folder, pipe):
    interrupt(folder, is_commit(folder), lambda: (pipe.send("paused"), pipe.recv()))
    WRITES["append"][2](folder)


def test_a_second_writer_is_refused_and_readers_are_not(processes, tmp_path):
    save_panel(FIRST, tmp_path)
    ours, theirs = processes.Pipe()
    writer = processes.Process(target=append_with_a_pause, args=(tmp_path, theirs), daemon=True)
    writer.start()
    theirs.close()
    ours.recv()
    before = files_of(tmp_path)
    for _, _, write in WRITES.values():
        with pytest.raises(TwsfError, match=f"Another writer .process {writer.pid}"):
            write(tmp_path)
    assert files_of(tmp_path) == before
    assert_holds(tmp_path, FIRST)
    ours.send("go on")
    writer.join()
    assert_holds(tmp_path, PANEL)


@pytest.fixture
def remote():
    location = Location.of(f"memory://{uuid.uuid4().hex}")
    save_panel(FIRST, location.url)
    return location


def test_a_second_writer_in_the_same_process_is_refused(remote, tmp_path):
    for location in (remote, Location.of(tmp_path)):
        with sole_writer(location), pytest.raises(TwsfError, match="Another writer"):
            save_panel(OTHER, location.url, overwrite=True)


def test_a_lease_blocks_until_its_writer_is_dead_or_it_lapses(processes, remote):
    with sole_writer(remote):
        lease = json.loads(remote.read(".twsf/writer"))
    dead = processes.Process(target=die)
    dead.start()
    dead.join()

    def append_under(**changes):
        remote.write(".twsf/writer", json.dumps(lease | changes).encode())
        append_panel(PANEL[:, 7:], remote.url)

    with pytest.raises(TwsfError, match="lapses within 60 seconds"):
        append_under(host="another machine", pid=dead.pid)
    append_under(host="another machine", expires=time.time() - 1)
    append_under(pid=dead.pid)
    assert_holds(remote.url, PANEL)


def test_a_lease_is_renewed(remote, monkeypatch):
    monkeypatch.setattr(store_lock, "LEASE_SECONDS", 0.01)
    renewed = threading.Event()
    monkeypatch.setattr(Location, "write", lambda *_: renewed.set())
    with sole_writer(remote):
        assert renewed.wait(60)


def test_a_writer_that_lost_its_lease_does_not_commit(remote):
    def lose_lease(block):
        remote.write(".twsf/writer", b'{"token": "another"}')
        return block

    lazy = OTHER.chunk()
    lazy.data = lazy.data.map_blocks(lose_lease, meta=lazy.data._meta)
    with pytest.raises(TwsfError, match="took over"):
        save_panel(lazy, remote.url, overwrite=True)
    xr.testing.assert_identical(open_panel(remote.url).compute(), FIRST)
    assert remote.read(".twsf/writer") == b'{"token": "another"}'
