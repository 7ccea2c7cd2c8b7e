"""One writer at a time for a store, with no lock left standing by a writer that died.

On a disk the operating system's file lock keeps a second writer out, and a process's death releases
it. Elsewhere a lease does: a file that its writer renews. A lease can lapse under a writer that
still lives, so safety does not rest on it. Each writer has a ticket, which the next one deletes,
along with any commit that it had drafted.
"""

import json
import os
import shutil
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import locket
import psutil

from twsf_xr.errors import TwsfError
from twsf_xr.io.stores.location import WORK_FOLDER, Location, StorageError, sync_folder
from twsf_xr.io.stores.services import check_writable

LEASE_SECONDS = 60.0
_LOCK, _LEASE = f"{WORK_FOLDER}/lock", f"{WORK_FOLDER}/writer"
_TICKETS, _COMMITS = f"{WORK_FOLDER}/tickets", f"{WORK_FOLDER}/commits"
_EMPTY_GROUP = b'{"zarr_format": 3, "node_type": "group", "attributes": {}}'

_ended: set[str] = set()
"""The tokens of this process's past leases, which an outage may have left standing."""


@dataclass(frozen=True)
class Permit:
    """The right to write to a store. It can be sent to workers."""

    location: Location
    token: str

    def check(self) -> None:
        if self.location.read(f"{_TICKETS}/{self.token}") is None:
            raise _not_held(self.location)

    def delete(self, keys: list[str]) -> None:
        """Delete files that were listed before this call, and so are not a later writer's."""
        if keys:
            self.check()
            self.location.delete(keys)

    def commit(self, key: str, content: bytes) -> None:
        """Replace a file, unless another writer has begun, however late the request arrives."""
        draft = f"{_COMMITS}/{uuid.uuid4().hex}"
        self.location.put(draft, content)
        self.check()
        if not _holds_lease(self):  # Writers of format 1 know nothing of tickets.
            raise _not_held(self.location)
        self.location.place({draft: key})
        self.check()  # An upload can arrive after a later writer has read what it replaces.

    def revoke_others(self) -> None:
        """After this, no earlier writer can commit."""
        others = set(self.location.files(_TICKETS)) - {self.token}
        self.delete([f"{_TICKETS}/{token}" for token in others])
        self.void_commits()

    def void_commits(self) -> None:
        """After this, no commit that was begun can still take effect."""
        self.delete([f"{_COMMITS}/{name}" for name in self.location.files(_COMMITS)])


class _Vacancy(Permit):
    """The right to remove what dead writers left, which takes no space to hold."""

    def check(self) -> None:
        if not self.location.is_local and (lease := _read_lease(self.location)) and _is_live(lease):
            raise _busy(self.location)


@contextmanager
def sole_writer(
    location: Location, make_room: Callable[[Permit], None] = Permit.revoke_others
) -> Iterator[Permit]:
    """Hold the store's lock, or refuse at once. It creates the store's folder if need be.

    The last writer may have died on a full disk, so ``make_room`` runs before anything is written.
    """
    check_writable(location.fs, location.url)
    permit = Permit(location, uuid.uuid4().hex)
    ticket = f"{_TICKETS}/{permit.token}"
    with ExitStack() as held:
        if location.is_local:
            held.enter_context(_file_lock(location))
        if location.is_local or _read_lease(location):
            make_room(_Vacancy(location, permit.token))
        held.enter_context(_signature(permit) if location.is_local else _lease(permit))
        try:
            # As a group, the folder raises no warning from zarr readers that list the store.
            if location.read(f"{WORK_FOLDER}/zarr.json") is None:
                location.write(f"{WORK_FOLDER}/zarr.json", _EMPTY_GROUP)
            location.put(ticket, permit.token.encode())
            permit.revoke_others()
            yield permit
        finally:
            with suppress(StorageError):  # The next writer deletes it.
                location.delete([ticket])


@contextmanager
def _file_lock(location: Location) -> Iterator[None]:
    folder = Path(location.path(WORK_FOLDER))
    lock = locket.lock_file(location.path(_LOCK), timeout=0)
    try:
        with location.failing_plainly("write to"):
            created = [path for path in (folder, *folder.parents) if not path.exists()]
            folder.mkdir(parents=True, exist_ok=True)
            for path in created:
                sync_folder(path.parent)
            lock.acquire()
    except StorageError as error:
        if isinstance(error.__cause__, locket.LockError):
            raise _busy(location) from None
        raise
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _signature(permit: Permit) -> Iterator[None]:
    """Say who holds the file lock."""
    try:
        permit.location.write(_LEASE, _signed(permit))
        yield
    finally:
        permit.location.delete([_LEASE])


def remove_if_unused(location: Location) -> None:
    """Remove a folder on disk that holds only what writers need, unless one is at work there."""
    with suppress(TwsfError, OSError):
        if location.entries() == {WORK_FOLDER}:
            with _file_lock(location):
                if location.entries() == {WORK_FOLDER}:
                    shutil.rmtree(location.root)


@contextmanager
def _lease(permit: Permit) -> Iterator[None]:
    location = permit.location
    if held := _read_lease(location):
        if _is_live(held):
            raise _busy(location)
        location.delete([_LEASE])
    done = threading.Event()
    renewer = threading.Thread(target=_renew, args=(permit, done), daemon=True)
    renewer.start()
    try:
        _take_lease(permit)
        yield
    finally:
        _ended.add(permit.token)
        done.set()
        renewer.join()
        with suppress(StorageError):  # It lapses.
            if _holds_lease(permit):
                location.delete([_LEASE])


def _take_lease(permit: Permit) -> None:
    location = permit.location
    try:
        with location.failing_plainly("write to"):
            location.fs.pipe_file(location.path(_LEASE), _signed(permit), mode="create")
    except StorageError as error:
        # If the reply was lost, the client's second try finds the file that its first one made.
        if not isinstance(error.__cause__, FileExistsError) and not _read_lease(location):
            raise
    if not _holds_lease(permit):
        raise _busy(location)


def _renew(permit: Permit, done: threading.Event) -> None:
    while not done.wait(LEASE_SECONDS / 6):
        with suppress(StorageError):  # The next renewal may get through.
            if _holds_lease(permit):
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


def _holds_lease(permit: Permit) -> bool:
    return _read_lease(permit.location).get("token") == permit.token


def _is_live(lease: dict[str, Any]) -> bool:
    if lease["expires"] < time.time():
        return False
    if lease["host"] != socket.gethostname():
        return True
    try:
        alive = psutil.Process(lease["pid"]).status() != psutil.STATUS_ZOMBIE
        return alive and lease["token"] not in _ended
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


def _not_held(location: Location) -> TwsfError:
    return TwsfError(
        f"The lock on {location} is not this writer's. Either another writer took over, and you "
        "can try again when it is done; or this is a worker that does not see the store, which "
        "must be on a disk or at a URL that all workers share."
    )
