"""A file's bytes, out of any compression. The content decides, since extensions often lie."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from io import BytesIO
from pathlib import Path
from typing import Any

from twsf_xr.errors import TwsfError, listed

MOST_BYTES = 2**31
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_BLOCK = 2**24


def unpacked(path: Path) -> bytes:
    """The content of ``path``. A workbook, though it is a zip archive, is left whole."""
    try:
        with path.open("rb") as file:
            content = _read(file, path)
        for signature, opener in _OPENERS.items():
            if content.startswith(signature):
                content = _read(opener(BytesIO(content)), path)
        if content.startswith(b"PK\x03\x04"):
            content = _only_member(content, path)
    except (
        OSError,
        EOFError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        reason = getattr(error, "strerror", None) or error
        raise TwsfError(f"Cannot read {path}: {reason}. Check the path and the file.") from error
    if content.startswith(b"\x28\xb5\x2f\xfd"):
        raise TwsfError(f"{path.name} is compressed with Zstandard. Unpack it, or use gzip.")
    return content


def _read(stream: Any, path: Path) -> bytes:
    content = BytesIO()
    while block := stream.read(_BLOCK):
        content.write(block)
        if content.tell() > MOST_BYTES:
            raise TwsfError(
                f"{path.name} holds more than {MOST_BYTES / 2**30:g} GiB, the limit for one file. "
                "Split it by time and append the parts to a store, or use from_array."
            )
    return content.getvalue()


def _only_member(content: bytes, path: Path) -> bytes:
    with zipfile.ZipFile(BytesIO(content)) as archive:
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if "[Content_Types].xml" in names:
            return content
        if len(names) != 1:
            raise TwsfError(
                f"{path.name} is an archive of {len(names)} files ({listed(names)}). Unpack the "
                "table, or save it as CSV or .xlsx."
            )
        return _read(archive.open(names[0]), path)
