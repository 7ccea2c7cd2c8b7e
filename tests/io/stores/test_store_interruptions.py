"""Writes that end in an error, in a process that lives on."""

import errno
import itertools
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
from store_faults import FIRST, WRITES, before_change, raising
from store_helpers import assert_holds, assert_tidy, make_panel

import twsf_xr as tw
from twsf_xr.io.stores.location import Location

pytest_plugins = ["s3_server"]


@pytest.mark.slow
def test_after_ctrl_c_at_any_step_the_panel_is_whole_and_the_store_is_free(tmp_path):
    old, new, write = WRITES["update"]
    for step in itertools.count(0, 3):
        tw.save_panel(old, store := tmp_path / str(step))
        try:
            with before_change(step, raising(KeyboardInterrupt)):
                write(store)
        except KeyboardInterrupt:
            assert any(map(tw.open_panel(store).compute().identical, (old, new)))
        else:
            break
        write(store)
        assert tw.open_panel(store).identical(new)
        assert_tidy(store)
    assert step > 15


def test_a_full_disk_is_named_and_changes_nothing(tmp_path, monkeypatch):
    def full(descriptor, calls=itertools.count()):  # noqa: B008
        if next(calls) > 5:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    tw.save_panel(FIRST, tmp_path)
    with monkeypatch.context() as patch, pytest.raises(tw.TwsfError, match="free space") as caught:
        patch.setattr(os, "fsync", full)
        WRITES["overwrite"][2](tmp_path)
    assert isinstance(caught.value, OSError) and caught.value.errno == errno.ENOSPC
    assert_holds(tmp_path, FIRST)


def test_a_chunk_of_an_abandoned_save_that_lands_late_spoils_nothing(place, monkeypatch):
    writing, go_on, put = threading.Event(), threading.Event(), Location.put

    def slow(location, key, content):
        if key.endswith("sales/0.0.0") and not writing.is_set():
            writing.set()
            go_on.wait(60)
        put(location, key, content)

    def interrupted(block, block_id):
        if block_id[0] == 1:
            assert writing.wait(60)
            raise KeyboardInterrupt
        return block

    tw.save_panel(FIRST, place)
    monkeypatch.setattr(Location, "put", slow)
    abandoned, wanted = make_panel(seed=1).chunk(unit=3), make_panel()
    abandoned.data = abandoned.data.map_blocks(interrupted, meta=np.empty((0, 0, 0)))
    with ThreadPoolExecutor(4) as pool:
        with dask.config.set(pool=pool), pytest.raises(KeyboardInterrupt):
            tw.save_panel(abandoned, place, overwrite=True, chunks={"unit": 3})
        tw.save_panel(wanted, place, overwrite=True, chunks={"unit": 3})
        go_on.set()
    assert_holds(place, wanted)
