"""What a writer left when it died on a full disk is cleared before the next one writes a byte."""

import errno
import uuid
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from store_faults import before_each_change
from store_helpers import assert_tidy, files_of

import twsf_xr as tw
from twsf_xr.io.stores import location
from twsf_xr.io.stores.location import Location

VALUES = np.random.default_rng(0).normal(size=(200, 60))
PANEL = tw.from_array(xr.DataArray(VALUES, {"unit": range(200), "time": range(60)}), adoption={})
STORED = PANEL[:, :50]


def die_before(step, write):
    """From that change on, none is made."""
    dead = []

    def stop(key):
        if dead or key == step:
            dead.append(key)
            raise KeyboardInterrupt

    with before_each_change(stop), pytest.raises(KeyboardInterrupt):
        write()


def with_no_room_to_spare(store):
    def used():
        return sum(map(len, files_of(store).values()))

    def limited(place, key, content):
        if used() + len(content) > room:
            raise OSError(errno.ENOSPC, "No space left on device")
        put(place, key, content)

    put, room = Location.put, used()
    return mock.patch.object(Location, "put", limited)


@pytest.mark.parametrize(
    ("where", "step", "committed"),
    [
        ("disk", ".twsf/unfinished", False),
        ("disk", "zarr.json", False),
        ("disk", "outcome/c/0/0/0", True),
        ("memory", ".twsf/unfinished", False),
    ],
    ids=["drafts", "chunks in place", "a committed update", "drafts in a bucket"],
)
def test_the_next_writer_makes_room(tmp_path, monkeypatch, where, step, committed):
    monkeypatch.setattr(location, "_AT_ONCE", 1)
    store = tmp_path if where == "disk" else f"memory://{uuid.uuid4().hex}"
    tw.save_panel(STORED, store, chunks={"time": 10})
    if committed:
        die_before(step, lambda: tw.update_panel(2 * STORED, store))
    else:
        die_before(step, lambda: tw.save_panel(2 * STORED, store, overwrite=True))
    with with_no_room_to_spare(store):
        tw.append_panel(PANEL[:, 50:], store)
    expected = VALUES * np.where(committed & (np.arange(60) < 50), 2, 1)
    np.testing.assert_array_equal(tw.open_panel(store).sel(state="control"), expected)
    assert_tidy(store)
