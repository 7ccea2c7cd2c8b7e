"""A sweep's store: what it is a sweep of, and one file for each finished task.

Only the process that called ``sweep`` reads or writes it, and each file appears in one step.
"""

import io
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from zipfile import BadZipFile

import numpy as np

from twsf_xr._version import __version__
from twsf_xr._warn import warn
from twsf_xr.errors import TwsfError, listed
from twsf_xr.io.stores.location import WORK_FOLDER, Location
from twsf_xr.io.stores.lock import Permit, sole_writer
from twsf_xr.study.case import Scores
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
            try:
                with np.load(io.BytesIO(location.read(f"{_PARTS}/{name}") or b"")) as part:
                    scores = Scores(part["values"], part["status"].astype(object))
            except (BadZipFile, EOFError, KeyError, ValueError):
                continue  # Cut short by a power failure. The same numbers are drawn again.
            family, latent, start, stop = map(int, match.groups())
            yield Batch(family, latent, range(start, stop)), scores

    def save(self, batch: Batch, scores: Scores) -> None:
        content = io.BytesIO()
        np.savez(content, values=scores.values, status=scores.status.astype(str))
        name = f"{batch.family}-{batch.latent}-{batch.replications.start}-{batch.replications.stop}"
        self.permit.check()
        if self.unwritten is not None:
            self.permit.location.write(_MANIFEST, json.dumps(self.unwritten, indent=1).encode())
            self.unwritten = None
        self.permit.location.write(f"{_PARTS}/{name}.npz", content.getvalue())


@contextmanager
def open_checkpoint(location: Location, study: dict[str, Any]) -> Iterator[Checkpoint]:
    """Hold the store of this ``study``, starting one if there is none."""
    _started_by(location, study)  # Before the lock, which would write into a stranger's folder.
    with sole_writer(location) as permit:
        release = _started_by(location, study)
        if release not in (None, __version__):
            warn(
                f"{location} was started by twsf_xr {release}, and its results are kept as they "
                f"are. To have them all from {__version__}, use a new `store`."
            )
        manifest = {"format_version": FORMAT_VERSION, "twsf_version": __version__, "study": study}
        yield Checkpoint(permit, manifest if release is None else None)


def _started_by(location: Location, study: dict[str, Any]) -> str | None:
    """The release that began this study there, if any did. Anything else there is refused."""
    content = location.read(_MANIFEST)
    if content is None:
        if location.is_file() or location.entries() - {WORK_FOLDER}:
            raise TwsfError(f"{location} holds something that is not a sweep. Use a new `store`.")
        return None
    try:
        manifest = json.loads(content)
        version = int(manifest["format_version"])
        stored = dict(manifest["study"]) if version <= FORMAT_VERSION else {}
    except (ValueError, KeyError, TypeError):
        raise TwsfError(f"{_MANIFEST} in {location} is damaged. Use a new `store`.") from None
    if version > FORMAT_VERSION:
        raise TwsfError(
            f"{location} has sweep format {version}, and this version of twsf_xr reads up to "
            f"{FORMAT_VERSION}. Upgrade twsf_xr, or use a new `store`."
        )
    if changed := [name for name in study if stored.get(name) != study[name]]:
        raise TwsfError(
            f"{location} holds another sweep, which differs in {listed(changed, len(changed))}. "
            f"Repeat the call that its {_MANIFEST} describes, or use a new `store`."
        )
    return str(manifest.get("twsf_version"))
