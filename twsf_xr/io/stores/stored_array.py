"""One zarr array of a store: its grid of chunks, and each chunk to bytes and back."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, blosc
from numpy.typing import NDArray

from twsf_xr.io.stores.encoding import Json

NOTES = "twsf"
ABSENT = 0
"""The checksum of a chunk that has no file."""
Position = tuple[int, ...]

_NESTED_KEYS = {"name": "default", "configuration": {"separator": "/"}}
_FLAT_KEYS = {"name": "v2", "configuration": {"separator": "."}}


@dataclass(frozen=True, eq=False)
class StoredArray:
    name: str
    metadata: Json
    """As in its ``zarr.json``."""
    checksums: NDArray[np.uint32] | None = None
    """Over the grid of chunks. Each covers only the cells within the array's shape, so it holds
    when a later append fills the rest of its chunk. Format 1 has none."""

    @property
    def notes(self) -> Json:
        return self.metadata["attributes"][NOTES]

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.metadata.get("dimension_names") or ())

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.metadata["shape"])

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(self.metadata["chunk_grid"]["configuration"]["chunk_shape"])

    @cached_property
    def grid(self) -> tuple[int, ...]:
        return tuple(-(-size // chunk) for size, chunk in zip(self.shape, self.chunks, strict=True))

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        if self.metadata["data_type"] == "string":
            return np.dtype(object)
        endian = self.metadata["codecs"][0].get("configuration", {}).get("endian", "native")
        return np.dtype(self.metadata["data_type"]).newbyteorder(endian)

    @property
    def _codecs(self) -> list[str]:
        return [codec["name"] for codec in self.metadata["codecs"]]

    def is_readable(self) -> bool:
        """Whether its chunks are named, filled and packed in a way that this module knows."""
        serializer = "vlen-utf8" if self.dtype == object else "bytes"
        return (
            self._codecs in ([serializer, "blosc"], [serializer, "blosc", "crc32c"])
            and self.metadata["chunk_key_encoding"] in (_NESTED_KEYS, _FLAT_KEYS)
            and (self.dtype.kind != "f" or self.metadata["fill_value"] == "NaN")
            and len(self.dims) == len(self.grid)
        )

    def apart_from(self, old: "StoredArray | None") -> "StoredArray":
        """With its chunks named so that writing them spares those of ``old``."""
        nested = old is not None and old.metadata["chunk_key_encoding"] == _NESTED_KEYS
        return self.having(chunk_key_encoding=_FLAT_KEYS if nested else _NESTED_KEYS)

    def having(self, **metadata: Any) -> "StoredArray":
        return replace(self, metadata=self.metadata | metadata)

    def positions(self) -> Iterator[Position]:
        return np.ndindex(self.grid)

    def key(self, position: Position) -> str:
        if self.metadata["chunk_key_encoding"] == _NESTED_KEYS:
            return "/".join([self.name, "c", *map(str, position)])
        return f"{self.name}/{'.'.join(map(str, position)) or 0}"

    def files(self) -> dict[str, int | None]:
        """The key and checksum of each chunk that has a file, or in format 1 may have one."""
        if self.checksums is None:
            return dict.fromkeys(map(self.key, self.positions()))
        stored = (tuple(at) for at in np.argwhere(self.checksums != ABSENT).tolist())
        return {self.key(at): int(self.checksums[at]) for at in stored}

    def region(self, position: Position) -> tuple[slice, ...]:
        sizes = zip(position, self.chunks, self.shape, strict=True)
        return tuple(slice(i * chunk, min((i + 1) * chunk, size)) for i, chunk, size in sizes)

    def extent(self, position: Position) -> tuple[int, ...]:
        """The shape of what lies within the array of that chunk."""
        return tuple(part.stop - part.start for part in self.region(position))

    def blank(self, shape: tuple[int, ...]) -> NDArray[Any]:
        """What zarr reads where a chunk has no file."""
        return np.full(shape, {"f": np.nan, "O": ""}.get(self.dtype.kind, 0), self.dtype)

    def pack(self, values: NDArray[Any]) -> tuple[bytes, int]:
        """The file for a chunk's values, and their checksum."""
        whole = values = np.asarray(values, self.dtype, order="C")
        if values.shape != self.chunks:
            whole = self.blank(self.chunks)
            whole[corner(values.shape)] = values
        raw = whole.reshape(-1)
        if self.dtype == object:
            values = raw = np.frombuffer(VLenUTF8().encode(raw), np.uint8)
        packed = blosc.compress(raw, b"lz4", 5, blosc.SHUFFLE)
        if "crc32c" in self._codecs:
            packed += struct.pack("<I", google_crc32c.value(packed))
        return packed, _checksum(values)

    def unpack(self, file: bytes, position: Position) -> tuple[NDArray[Any], int]:
        """Undo ``pack``. Raises ValueError if the file is not a chunk of this array.

        Zarr would copy the values again, and do so for all threads in its one event loop.
        """
        packed = np.frombuffer(file, np.uint8)
        if "crc32c" in self._codecs:
            packed = packed[:-4]
            if struct.pack("<I", google_crc32c.value(packed)) != file[-4:]:
                raise ValueError("the file's checksum is wrong")
        text = self.dtype == object
        try:
            # Blosc trusts its header, which holds the sizes unpacked, of a block, and packed.
            size, _, packed_size = struct.unpack_from("<III", file, 4)
            expected = size if text else prod(self.chunks) * self.dtype.itemsize
            if (size, packed_size) != (expected, len(packed)):
                raise ValueError("the sizes are wrong")
            raw = np.empty(size, np.uint8)
            blosc.decompress(packed, raw)
        except (RuntimeError, struct.error) as error:
            raise ValueError(error) from error
        whole = VLenUTF8().decode(raw) if text else raw.view(self.dtype)
        within = whole.reshape(self.chunks)[corner(self.extent(position))]
        values = np.asarray(within, self.dtype, order="C")
        return values, _checksum(raw if text else values)


def corner(shape: tuple[int, ...]) -> tuple[slice, ...]:
    """Where an array of this shape lies at the start of a larger one."""
    return tuple(map(slice, shape))


def _checksum(values: NDArray[Any]) -> int:
    return google_crc32c.value(values.reshape(-1).view(np.uint8)) or ABSENT + 1
