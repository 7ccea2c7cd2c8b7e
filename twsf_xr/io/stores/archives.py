"""A store that was packed into one file, which is neither a store nor a table."""

import tarfile
import zipfile
from contextlib import suppress
from itertools import islice
from typing import IO

from twsf_xr.errors import TwsfError

_MARKS = ("zarr.json", ".zgroup", ".zarray")
_MOST_MEMBERS_READ = 1000


def refuse_packed_store(file: IO[bytes], name: object) -> None:
    """Raise if ``file`` is a zip or tar archive of a zarr store."""
    with suppress(zipfile.BadZipFile, tarfile.TarError, EOFError, OSError):
        if zipfile.is_zipfile(file):
            kind, members = "zipped", zipfile.ZipFile(file).namelist()
        else:
            file.seek(0)
            with tarfile.open(fileobj=file) as archive:
                kind, members = "tarred", [one.name for one in islice(archive, _MOST_MEMBERS_READ)]
        if any(member.rpartition("/")[2] in _MARKS for member in members):
            raise TwsfError(
                f"{name} is a {kind} zarr store. Unpack it, and give the folder that holds its "
                "zarr.json."
            )
