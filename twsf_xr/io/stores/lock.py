"""One writer at a time for a store, with no lock left standing by a writer that died.

On a disk the operating system's file lock decides, and a process's death releases it. Elsewhere a
lease does: a file that its writer renews. Either way the file names the writer, so that tasks on
other machines can check that they still work for it.
"""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import locket
import psutil

from twsf_xr.errors import TwsfError
from twsf_xr.io.stores.location import WORK_FOLDER, Location

LEASE_SECONDS = 60.0
_LOCK, _LEASE = f"{WORK_FOLDER}/lock", f"{WORK_FOLDER}/writer"
_EMPTY_GROUP = b'{"zarr_format": 3, "node_type": "group", "attributes": {}}'


@dataclass(frozen=True)
class Permit:
    """The right to write to a store. It can be sent to workers."""

    location: Location
    token: str

    def is_held(self) -> bool:
        return _read_lease(self.location).get("token") == self.token

    def check(self) -> None:
        """Call before each write."""
        if not self.is_held():
            raise TwsfError(
                f"The lock on {self.location} is not this writer's. Either another writer took "
                "over, and you can try again when it is done; or this is a worker that does not "
                "see the store, which must be on a disk or at a URL that all workers share."
            )


@contextmanager
def sole_writer(location: Location) -> Iterator[Permit]:
    """Hold the store's lock, or refuse at once. It creates the store's folder if need be."""
    permit = Permit(location, uuid.uuid4().hex)
    with _file_lock(permit) if location.is_local else _lease(permit):
        # As a group, the folder raises no warning from zarr readers that list the store.
        if location.read(f"{WORK_FOLDER}/zarr.json") is None:
            location.write(f"{WORK_FOLDER}/zarr.json", _EMPTY_GROUP)
        yield permit


@contextmanager
def _file_lock(permit: Permit) -> Iterator[None]:
    location = permit.location
    try:
        os.makedirs(location.path(WORK_FOLDER), exist_ok=True)
    except NotADirectoryError:
        raise TwsfError(f"Part of the path {location} is a file. Choose another.") from None
    lock = locket.lock_file(location.path(_LOCK), timeout=0)
    try:
        lock.acquire()
    except locket.LockError:
        raise _busy(location) from None
    try:
        location.write(_LEASE, _signed(permit))
        yield
    finally:
        try:
            location.delete(_LEASE)
        finally:
            lock.release()


@contextmanager
def _lease(permit: Permit) -> Iterator[None]:
    location = permit.location
    if (held := _read_lease(location)) and _is_live(held):
        raise _busy(location)
    if held:
        location.delete(_LEASE)
    try:
        location.fs.pipe_file(location.path(_LEASE), _signed(permit), mode="create")
    except FileExistsError:
        raise _busy(location) from None
    if not permit.is_held():
        raise _busy(location)
    done = threading.Event()
    renewer = threading.Thread(target=_renew, args=(permit, done), daemon=True)
    renewer.start()
    try:
        yield
    finally:
        done.set()
        renewer.join()
        if permit.is_held():
            location.delete(_LEASE)


def _renew(permit: Permit, done: threading.Event) -> None:
    while not done.wait(LEASE_SECONDS / 6):
        with suppress(OSError):  # The next renewal may get through.
            if not permit.is_held():
                return
            permit.location.write(_LEASE, _signed(permit))


def _signed(permit: Permit) -> bytes:
    writer = {"token": permit.token, "host": socket.gethostname(), "pid": os.getpid()}
    return json.dumps(writer | {"expires": time.time() + LEASE_SECONDS}).encode()


def _read_lease(location: Location) -> dict[str, Any]:
    content = location.read(_LEASE)
    try:
        return {} if content is None else json.loads(content)
    except ValueError:
        return {"expires": 0}  # Its writer died with it half written.


def _is_live(lease: dict[str, Any]) -> bool:
    if lease["expires"] < time.time():
        return False
    try:
        elsewhere = lease["host"] != socket.gethostname()
        return elsewhere or psutil.Process(lease["pid"]).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _busy(location: Location) -> TwsfError:
    lease = _read_lease(location)
    who = f" (process {lease['pid']} on {lease['host']})" if "pid" in lease else ""
    lapse = f" If it has died, its lock lapses within {LEASE_SECONDS:.0f} seconds."
    return TwsfError(
        f"Another writer{who} holds {location}. Try again when it is done."
        + ("" if location.is_local else lapse)
    )
