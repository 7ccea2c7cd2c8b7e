"""Where a store lives: a folder on disk, or an fsspec URL. All reads and writes pass through."""

import errno
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import fsspec
from fsspec.implementations.local import LocalFileSystem

from twsf_xr.errors import TwsfError
from twsf_xr.io.stores.services import copy_whole, protocols_of

WORK_FOLDER = ".twsf"
_AT_ONCE = 8
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class StorageError(TwsfError, OSError):
    """The disk or the server failed."""


def side_by_side(call: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """``call`` on each item, a few at a time. After an error, those that began are waited for."""
    results: list[_Result] = []
    items = iter(items)
    with ThreadPoolExecutor(_AT_ONCE, "twsf-store") as pool:
        while some := list(islice(items, _AT_ONCE)):
            results += pool.map(call, some)
    return results


def sync_folder(folder: Path) -> None:
    """Make the names in a folder outlast a power cut, where the system has a way to."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:  # As always on Windows.
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EBADF, errno.EROFS):
            raise
    finally:
        os.close(descriptor)


@dataclass(frozen=True)
class Location:
    """A folder, with files named by keys relative to it. It can be sent to workers."""

    url: str
    """An absolute path if local, so that it means the same in any working directory."""
    fs: fsspec.AbstractFileSystem
    root: str

    @classmethod
    def of(cls, store: object, storage_options: Mapping[str, Any] | None = None) -> "Location":
        """Resolve a path or URL, without touching it."""
        if not isinstance(store, str | os.PathLike) or not (url := os.fsdecode(store)):
            raise TwsfError(
                f"A store is a path, or a URL such as 's3://bucket/panel.zarr'; got {store!r}."
            )
        options = dict(storage_options or {})
        try:
            fs, root = fsspec.url_to_fs(url, **options)
            if fs.async_impl:  # Their cached listings answer "not found" for a new file.
                options["use_listings_cache"] = False
                if "s3" in protocols_of(type(fs)):  # Or it asks for a file's size before each read.
                    options.setdefault("max_concurrency", 1)
                fs, root = fsspec.url_to_fs(url, **options)
        except (ImportError, OSError, ValueError) as error:
            raise TwsfError(
                f"Cannot reach {url}: {error}. Check the URL, and that the fsspec package for its "
                "protocol is installed."
            ) from error
        if isinstance(fs, LocalFileSystem):
            url = root = Path(root).resolve().as_posix()
        return cls(url.rstrip("/"), fs, root.rstrip("/"))

    def __repr__(self) -> str:
        return self.url  # The file system's options may hold secrets.

    @property
    def is_local(self) -> bool:
        return isinstance(self.fs, LocalFileSystem)

    def path(self, key: str) -> str:
        return f"{self.root}/{key}"

    @contextmanager
    def failing_plainly(self, verb: str) -> Iterator[None]:
        try:
            yield
        except (MemoryError, TwsfError):
            raise
        except Exception as error:  # Each cloud's client has errors of its own.
            needs = (
                "the path, its permissions and the disk's free space"
                if self.is_local
                else "the connection, the credentials and the name of the bucket"
            )
            failure = StorageError(
                f"Cannot {verb} {self}: {str(error).rstrip('.') or type(error).__name__}. "
                f"Check {needs}, and try again."
            )
            failure.errno = getattr(error, "errno", None)
            raise failure from error

    def read(self, key: str) -> bytes | None:
        """The file's content, or None if there is no such file."""
        absent = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
        with self.failing_plainly("read"), suppress(*absent):
            return self.fs.cat_file(self.path(key))
        return None

    def put(self, key: str, content: bytes) -> None:
        """Write a file that nobody reads yet."""
        with self.failing_plainly("write to"):
            if not self.is_local:
                self.fs.pipe_file(self.path(key), content)
                return
            os.makedirs(os.path.dirname(self.path(key)), exist_ok=True)
            with open(self.path(key), "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())

    def write(self, key: str, content: bytes) -> None:
        """Replace a file in one step. Only the holder of the lock may call this."""
        if self.is_local:
            self.put(f"{WORK_FOLDER}/draft", content)
            self.place({f"{WORK_FOLDER}/draft": key})
        else:
            self.put(key, content)

    def place(self, moves: Mapping[str, str]) -> None:
        """Let each draft replace its key in one step. An object store keeps the draft too."""

        def copy(draft: str) -> None:
            copy_whole(self.fs, self.path(draft), self.path(moves[draft]))

        with self.failing_plainly("write to"):
            if self.is_local:
                for draft, key in moves.items():
                    os.makedirs(os.path.dirname(self.path(key)), exist_ok=True)
                    os.replace(self.path(draft), self.path(key))
            else:
                side_by_side(copy, moves)
        self.sync(moves.values())

    def sync(self, keys: Iterable[str]) -> None:
        """Make the names of these files outlast a power cut."""
        if self.is_local:
            with self.failing_plainly("write to"):
                for folder in {folder for key in keys for folder in Path(key).parents}:
                    sync_folder(self.root / folder)

    def delete(self, keys: Iterable[str]) -> None:
        def remove(key: str) -> None:
            with suppress(FileNotFoundError):
                self.fs.rm_file(self.path(key))

        with self.failing_plainly("write to"):
            if self.is_local:
                for key in keys:
                    remove(key)
            else:
                side_by_side(remove, keys)

    def is_file(self) -> bool:
        with self.failing_plainly("read"):
            return self.fs.isfile(self.root)

    def entries(self) -> set[str]:
        """Names of the files and folders at the top."""
        self.fs.invalidate_cache()
        with self.failing_plainly("read"), suppress(FileNotFoundError, NotADirectoryError):
            paths = [path.rstrip("/") for path in self.fs.ls(self.root, detail=False)]
            return {path.rpartition("/")[2] for path in paths if path != self.root}
        return set()

    def files(self, folder: str) -> list[str]:
        """Every file below ``folder``, relative to it."""
        self.fs.invalidate_cache()
        prefix = self.path(folder) + "/"
        with self.failing_plainly("read"):
            found = self.fs.find(self.path(folder))
        return [path.removeprefix(prefix) for path in found if path.startswith(prefix)]

    def prune(self, folder: str) -> None:
        """Remove ``folder`` and those below it, where they are empty."""
        if self.is_local:
            for path, _, files in os.walk(self.path(folder), topdown=False):
                if not files:
                    with suppress(OSError):
                        os.rmdir(path)
