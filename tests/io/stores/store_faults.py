"""Writes of every kind, and a way to step in before any change that one makes."""

import itertools
import threading
from contextlib import contextmanager
from unittest import mock

from store_helpers import make_panel

import twsf_xr as tw
from twsf_xr.io.stores.location import Location

PANEL = make_panel(adoption=(3, 9), arms=["mail", "call"])
FIRST = make_panel(adoption=(3, None), arms=["mail", "mail"])[:, :7]
OTHER = make_panel(range(4), (None, 2, None), seed=1).assign_coords(source="survey")
REVISED = make_panel(adoption=(3, 4, None), arms=["mail"] * 3, seed=2)[:, :8]
ENDED = tw.from_array(
    FIRST.sum("state", keep_attrs=True).reindex(time=PANEL["time"], fill_value=1),
    adoption={"u0": tuple(PANEL["time"].values[[3, 8]])},
    arm={"u0": "mail"},
    reversals="keep",
)
WRITES = {
    "save": (None, FIRST, lambda store: tw.save_panel(FIRST, store, overwrite=True)),
    "overwrite": (FIRST, OTHER, lambda store: tw.save_panel(OTHER, store, overwrite=True)),
    "append": (FIRST, PANEL, lambda store: tw.append_panel(PANEL[:, 7:], store)),
    "first end": (FIRST, ENDED, lambda store: tw.append_panel(ENDED[:, 7:], store)),
    "update": (FIRST, REVISED, lambda store: tw.update_panel(REVISED, store)),
}
"""What is stored before and after each, and the call."""


@contextmanager
def before_each_change(action):
    """Call ``action`` with the key of each file that is about to be written, moved or deleted."""
    put, place, delete = Location.put, Location.place, Location.delete

    def putting(location, key, content):
        action(key)
        put(location, key, content)

    def placing(location, moves):
        for draft, key in moves.items():
            action(key)
            place(location, {draft: key})

    def deleting(location, keys):
        for key in keys:
            action(key)
            delete(location, [key])

    with mock.patch.multiple(Location, put=putting, place=placing, delete=deleting):
        yield


def before_change(which, action):
    """Call ``action`` once: before the change with this number, or the first to this key."""
    count, once = itertools.count(), threading.Lock()
    return before_each_change(
        lambda key: which in (next(count), key) and once.acquire(blocking=False) and action()
    )


def raising(error):
    def fail():
        raise error

    return fail
