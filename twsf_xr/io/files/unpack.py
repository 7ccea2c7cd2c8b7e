"""A file's bytes, out of any compression. The content decides, since extensions often lie."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from io import BytesIO
from pathlib import Path
from typing import IO, Any

from twsf_xr.errors import TwsfError, listed
from twsf_xr.io.files.foreign import refuse_foreign
from twsf_xr.panel.limits import BYTES_PER_VALUE, check_memory

MOST_BYTES = 2**31
STORE_MARKS = ("zarr.json", ".zgroup", ".zarray")
_MEMORY_PER_BYTE = 3
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_HEAD, _BLOCK = 512, 2**24


def unpacked(path: Path) -> bytes:
    """The content of ``path``. A workbook, though it is a zip archive, is left whole."""
    try:
        with path.open("rb") as file:
            stream: IO[bytes] = file if file.seekable() else _drained(file, path)
            check_bytes(stream.seek(0, 2), path)
            for signature, opener in _OPENERS.items():
                if _head(stream, path).startswith(signature):
                    stream = opener(stream)
                    # Seeking unpacks without keeping, so nothing too large is ever held.
                    while (size := stream.tell()) < stream.seek(size + _BLOCK):
                        check_bytes(stream.tell(), path)
            if _head(stream, path).startswith(b"PK\x03\x04"):
                stream = _only_member(stream, path)
            _head(stream, path)
            return file.read() if stream is file else _drained(stream, None).getvalue()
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


def check_bytes(count: float, path: Path, rows: float = 0) -> None:
    if count > MOST_BYTES:
        raise TwsfError(
            f"{path.name} holds more than {MOST_BYTES / 2**30:g} GiB, the limit for one file. "
            "Split it by time and append the parts to a store, or use from_array."
        )
    check_memory(max(_MEMORY_PER_BYTE * count, 2 * count + BYTES_PER_VALUE * rows), path.name)


def _head(stream: IO[bytes], path: Path) -> bytes:
    """How a stream begins, unless that shows a type that is not read. It is left at its start."""
    stream.seek(0)
    refuse_foreign(head := stream.read(_HEAD), path.name)
    stream.seek(0)
    return head


def _drained(pipe: IO[bytes], path: Path | None) -> BytesIO:
    """Block by block, since `read` would hold it twice. With a path, its size is checked too."""
    content = BytesIO()
    while block := pipe.read(_BLOCK):
        content.write(block)
        if path is not None:
            check_bytes(content.tell(), path)
    return content


def _only_member(stream: IO[bytes], path: Path) -> IO[bytes]:
    archive = zipfile.ZipFile(stream)
    names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
    if any(name.rpartition("/")[2] in STORE_MARKS for name in names):
        raise TwsfError(
            f"{path.name} is a zipped zarr store, and not a table. Unzip it. Then open the folder "
            "with open_panel, or name it on the command line."
        )
    check_bytes(sum(member.file_size for member in archive.infolist()), path)
    if "[Content_Types].xml" in names:
        if not any(name.endswith("workbook.xml") for name in names):
            raise TwsfError(
                f"{path.name} is an Office file that is not read directly, such as .xlsb or .docx. "
                "Open it, and save it as .xlsx or CSV."
            )
        return stream
    if len(names) != 1:
        raise TwsfError(
            f"{path.name} is an archive of {len(names)} files ({listed(names)}). Unpack the "
            "table, or save it as CSV or .xlsx."
        )
    return archive.open(names[0])
