"""The lease that keeps a second writer out of an object store, and what happens when it fails."""

import json
import queue
import time
import uuid

import pytest
import xarray as xr
from store_faults import FIRST, OTHER, PANEL, REVISED, WRITES, before_change
from store_helpers import assert_holds, assert_tidy

import twsf_xr as tw
from twsf_xr.io.stores import lock
from twsf_xr.io.stores.location import Location

pytest_plugins = ["s3_server"]
LEASE = ".twsf/writer"


@pytest.fixture
def remote(request):
    """On S3 for a test that asks for that server, and otherwise in memory, which is quicker."""
    on_s3 = "s3" in request.fixturenames
    bucket = request.getfixturevalue("bucket") if on_s3 else f"memory://{uuid.uuid4().hex}"
    tw.save_panel(FIRST, f"{bucket}/panel.zarr")
    return Location.of(f"{bucket}/panel.zarr")


def rewrite_lease(location, **changes):
    location.write(LEASE, json.dumps(json.loads(location.read(LEASE)) | changes).encode())


def test_a_second_writer_in_the_same_process_is_refused(place):
    with lock.sole_writer(Location.of(place)), pytest.raises(tw.TwsfError, match="Another writer"):
        tw.save_panel(OTHER, place)


@pytest.mark.versions
def test_of_two_writers_that_both_find_no_lease_one_is_refused(remote, s3, monkeypatch):
    read, unseen = Location.read, [LEASE, LEASE]

    def read_too_early(location, key):
        return unseen.remove(key) if key in unseen else read(location, key)

    with lock.sole_writer(remote) as first:
        monkeypatch.setattr(Location, "read", read_too_early)
        with pytest.raises(tw.TwsfError, match="Another writer"):
            tw.append_panel(PANEL[:, 7:], remote.url)
        first.check()


def test_the_lease_of_another_machine_blocks_until_it_lapses(remote):
    lease = {"token": "theirs", "host": "another machine", "pid": 1, "expires": time.time() + 600}
    remote.write(LEASE, json.dumps(lease).encode())
    with pytest.raises(tw.TwsfError, match="lapses within 60 seconds"):
        tw.append_panel(PANEL[:, 7:], remote.url)
    rewrite_lease(remote, expires=time.time() - 1)
    tw.append_panel(PANEL[:, 7:], remote.url)
    assert_holds(remote.url, PANEL)


def test_renewal_goes_on_after_an_outage(remote, s3, monkeypatch):
    events, read, write = queue.Queue(), Location.read, Location.write

    def reading(*arguments):
        try:
            return read(*arguments)
        except Exception:
            events.put("failed")
            raise

    def wait_for(event):
        while events.get(timeout=30) != event:
            pass

    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.3)
    monkeypatch.setattr(Location, "read", reading)
    monkeypatch.setattr(Location, "write", lambda *call: (write(*call), events.put("renewed")))
    with lock.sole_writer(remote):
        s3.stop()
        wait_for("failed")
        before = time.time()
        s3.start()
        wait_for("renewed")
        wait_for("renewed")
        assert json.loads(remote.read(LEASE))["expires"] > before + lock.LEASE_SECONDS


def test_a_writer_is_not_refused_by_the_lease_that_an_outage_left(remote, s3):
    with before_change("zarr.json", s3.stop), pytest.raises(tw.TwsfError, match="connection"):
        tw.append_panel(PANEL[:, 7:], remote.url)
    s3.start()
    assert remote.read(LEASE) is not None
    tw.append_panel(PANEL[:, 7:], remote.url)
    assert_holds(remote.url, PANEL)
    assert_tidy(remote.url)


@pytest.mark.parametrize("key", [LEASE, "panel.zarr/zarr.json"])
def test_a_lost_reply_is_no_failure(remote, s3, key):
    s3.loses_reply = lambda method, path: method == "PUT" and path.endswith(key)
    tw.append_panel(PANEL[:, 7:], remote.url)
    assert s3.loses_reply is None
    assert_holds(remote.url, PANEL)


@pytest.mark.parametrize("kind", ["overwrite", "append", "update"])
@pytest.mark.parametrize("step", [".twsf/unfinished", "zarr.json"])
def test_a_writer_that_stalled_past_its_lease_cannot_commit(remote, kind, step):
    """Even if it has made its last check, and even if a late renewal gives it the lease back."""

    def another_takes_over():
        lease = remote.read(LEASE)
        rewrite_lease(remote, expires=0)
        tw.update_panel(REVISED * 2, remote.url)
        remote.write(LEASE, lease)

    with before_change(step, another_takes_over), pytest.raises(tw.TwsfError):
        WRITES[kind][2](remote.url)
    xr.testing.assert_equal(tw.open_panel(remote.url).compute(), REVISED * 2)


def test_a_stalled_copy_fails_on_s3_too(remote, s3):
    test_a_writer_that_stalled_past_its_lease_cannot_commit(remote, "append", "zarr.json")


def test_a_writer_gives_way_to_one_of_format_1(remote):
    with (
        before_change(".twsf/unfinished", lambda: rewrite_lease(remote, token="another")),
        pytest.raises(tw.TwsfError, match="took over"),
    ):
        tw.save_panel(OTHER, remote.url, overwrite=True)
    assert_holds(remote.url, FIRST)
    assert json.loads(remote.read(LEASE))["token"] == "another"
