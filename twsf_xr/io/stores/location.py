"""Where a store lives: a folder on disk, or an fsspec URL."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from twsf_xr.errors import TwsfError

WORK_FOLDER = ".twsf"


@dataclass(frozen=True)
class Location:
    """A folder, with files named by keys relative to it. It can be sent to workers."""

    url: str
    """An absolute path if local, so that it means the same in any working directory."""
    options: dict[str, Any]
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
        except (ImportError, ValueError) as error:
            raise TwsfError(
                f"Cannot reach {url}: {error}. Check the URL, and that the fsspec package for its "
                "protocol is installed."
            ) from error
        if isinstance(fs, LocalFileSystem):
            url = root = Path(root).resolve().as_posix()
        return cls(url, options, fs, root.rstrip("/"))

    def __repr__(self) -> str:
        return self.url  # The options may hold secrets.

    @property
    def is_local(self) -> bool:
        return isinstance(self.fs, LocalFileSystem)

    def path(self, key: str) -> str:
        return f"{self.root}/{key}"

    def zarr_store(self, *, read_only: bool) -> Store:
        if self.is_local:
            return LocalStore(self.root, read_only=read_only)
        return FsspecStore.from_url(self.url, self.options, read_only=read_only)

    def read(self, key: str) -> bytes | None:
        """The file's content, or None if there is no such file."""
        try:
            return self.fs.cat_file(self.path(key))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def write(self, key: str, content: bytes) -> None:
        """Replace a file in one step. Only the holder of the lock may call this."""
        if not self.is_local:
            self.fs.pipe_file(self.path(key), content)
            return
        draft, target = Path(self.path(f"{WORK_FOLDER}/draft")), Path(self.path(key))
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        draft.replace(target)

    def delete(self, key: str) -> None:
        with suppress(FileNotFoundError):
            self.fs.rm_file(self.path(key))

    def is_file(self) -> bool:
        return self.fs.isfile(self.root)

    def entries(self) -> set[str]:
        """Names of the files and folders at the top."""
        self.fs.invalidate_cache()
        try:
            paths = [path.rstrip("/") for path in self.fs.ls(self.root, detail=False)]
        except (FileNotFoundError, NotADirectoryError):
            return set()
        return {path.rpartition("/")[2] for path in paths if path != self.root}

    def files(self, folder: str) -> list[str]:
        """Every file below ``folder``, relative to it."""
        self.fs.invalidate_cache()
        prefix = self.path(folder) + "/"
        found = self.fs.find(self.path(folder))
        return [path.removeprefix(prefix) for path in found if path.startswith(prefix)]

    def prune(self, folder: str) -> None:
        """Remove ``folder`` and those below it, where they are empty."""
        if self.is_local:
            for path, _, files in os.walk(self.path(folder), topdown=False):
                if not files and not os.listdir(path):
                    os.rmdir(path)
