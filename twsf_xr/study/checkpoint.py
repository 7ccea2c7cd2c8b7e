"""A sweep's store: what it is a sweep of, and one file for each finished task.

Only the process that called ``sweep`` reads or writes it, and each file appears in one step.
"""

import io
import json
import re
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from zipfile import BadZipFile, ZipFile

import numpy as np

from twsf_xr._version import __version__
from twsf_xr._warn import warn
from twsf_xr.errors import TwsfError, listed
from twsf_xr.io.stores.location import WORK_FOLDER, Location
from twsf_xr.io.stores.lock import Permit, sole_writer
from twsf_xr.study.point import Scores
from twsf_xr.study.reach import Reach
from twsf_xr.study.work import Batch

FORMAT_VERSION = 1
_MANIFEST, _PARTS = "sweep.json", "parts"
_PART_NAME = re.compile(r"(\d+)-(\d+)-(\d+)-(\d+)\.npz")


@dataclass
class Checkpoint:
    permit: Permit
    unwritten: dict[str, Any] | None
    """The manifest waits for the first result, so that a mistaken call claims no store."""

    def finished(self) -> Iterator[tuple[Batch, Scores]]:
        location = self.permit.location
        for name in location.files(_PARTS):
            if not (match := _PART_NAME.fullmatch(name)):
                continue
            if (scores := _scores_in(location.read(f"{_PARTS}/{name}") or b"")) is None:
                continue  # The same numbers are drawn again.
            family, latent, start, stop = map(int, match.groups())
            yield Batch(family, latent, range(start, stop)), scores

    def save(self, batch: Batch, scores: Scores) -> None:
        content = io.BytesIO()
        np.savez(content, values=scores.values, status=scores.status.astype(str))
        name = f"{batch.family}-{batch.latent}-{batch.replications.start}-{batch.replications.stop}"
        self.permit.check()
        if self.unwritten is not None:
            _write_manifest(self.permit, self.unwritten)
            self.unwritten = None
        self.permit.location.write(f"{_PARTS}/{name}.npz", content.getvalue())


def _scores_in(content: bytes) -> Scores | None:
    """None if the part is damaged or cut short."""
    try:
        with ZipFile(io.BytesIO(content)) as archive:
            # Each is read to its end, which is when the archive checks it.
            values, status = (archive.read(f"{name}.npy") for name in ("values", "status"))
        return Scores(np.load(io.BytesIO(values)), np.load(io.BytesIO(status)).astype(object))
    except (BadZipFile, EOFError, KeyError, OSError, RuntimeError, ValueError, zlib.error):
        return None


def _write_manifest(permit: Permit, manifest: dict[str, Any]) -> None:
    permit.commit(_MANIFEST, json.dumps(manifest, indent=1).encode())
    permit.void_commits()


@contextmanager
def open_checkpoint(
    location: Location, study: dict[str, Any], inputs: Mapping[str, object]
) -> Iterator[Checkpoint]:
    """Hold the store of this ``study``, starting one if there is none.

    ``inputs`` are the arguments, by their names in ``study``, that may hold the user's code.
    """
    reach = Reach()
    digests = {name: reach.digest(value) for name, value in inputs.items()}
    wanted = {
        "format_version": FORMAT_VERSION,
        "twsf_version": __version__,
        "study": study,
        "reach": digests,
    }
    _matching(location, wanted)  # Before the lock, which would write into a stranger's folder.
    with sole_writer(location) as permit:
        if (stored := _matching(location, wanted)) is None:
            yield Checkpoint(permit, wanted)
            return
        if (release := stored.get("twsf_version")) != __version__:
            warn(
                f"{location} was started by twsf_xr {release}, and its results are kept as they "
                f"are. To have them all from {__version__}, use a new `store`."
            )
        if "reach" not in stored:
            if reach.objects:
                warn(
                    f"{location} has no record of {listed(sorted(reach.objects))}, which the sweep "
                    "reads. If any has changed since the store was started, use a new `store`."
                )
            _write_manifest(permit, stored | {"reach": digests})
        yield Checkpoint(permit, None)


def _matching(location: Location, wanted: dict[str, Any]) -> dict[str, Any] | None:
    """The manifest of this study there, if it has begun. Anything else there is refused."""
    content = location.read(_MANIFEST)
    if content is None:
        if location.is_file() or location.entries() - {WORK_FOLDER}:
            raise TwsfError(f"{location} holds something that is not a sweep. Use a new `store`.")
        return None
    try:
        manifest = json.loads(content)
        version = int(manifest["format_version"])
        stored = dict(manifest["study"]) if version <= FORMAT_VERSION else {}
        reach = dict(manifest.get("reach", wanted["reach"]))
    except (ValueError, KeyError, TypeError):
        raise TwsfError(f"{_MANIFEST} in {location} is damaged. Use a new `store`.") from None
    if version > FORMAT_VERSION:
        raise TwsfError(
            f"{location} has sweep format {version}, and this version of twsf_xr reads up to "
            f"{FORMAT_VERSION}. Upgrade twsf_xr, or use a new `store`."
        )
    changed = [name for name, value in wanted["study"].items() if stored.get(name) != value]
    read = [name for name, value in wanted["reach"].items() if reach.get(name) != value]
    if names := changed or read:
        cause = "" if changed else " An object, class or module that it reads has changed."
        raise TwsfError(
            f"{location} holds another sweep, which differs in {listed(names, len(names))}.{cause} "
            f"Repeat the call that its {_MANIFEST} describes, or use a new `store`."
        )
    return manifest
