"""Files that appear whole or not at all, and replace nothing unasked."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from twsf_xr.errors import TwsfError


@contextmanager
def staged(path: Path, overwrite: bool) -> Iterator[Path]:
    """Where to write what becomes ``path`` if the block ends well.

    A path that cannot be written is refused at once, before any work is done.
    """
    place = path.expanduser().resolve()
    _check_vacant(path, place, overwrite)
    try:
        # Beside its place, since a rename is one step only within a file system.
        folder = Path(tempfile.mkdtemp(prefix=".twsf-", dir=place.parent))
    except OSError as error:
        raise TwsfError(f"Cannot write in {str(path.parent)!r}: {error.strerror}.") from error
    draft, old = folder / f"new{path.suffix.lower()}", folder / "old"
    try:
        yield draft
        _check_vacant(path, place, overwrite)
        if place.is_dir():
            place.rename(old)
        draft.replace(place)
    finally:
        if old.exists() and not place.exists():
            old.rename(place)
        shutil.rmtree(folder, ignore_errors=True)


def _check_vacant(path: Path, place: Path, overwrite: bool) -> None:
    if not os.path.lexists(place):
        return
    ours = _is_result(place) if path.suffix.lower() == ".zarr" else place.is_file()
    if not ours:
        raise TwsfError(
            f"{str(path)!r} exists and is not an earlier result, so it is never replaced. "
            "Choose another name."
        )
    if not overwrite:
        raise TwsfError(f"{str(path)!r} exists. Pass `overwrite` to replace it.")


def _is_result(folder: Path) -> bool:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return "twsf_version" in json.loads((folder / "zarr.json").read_bytes())["attributes"]
    return False
