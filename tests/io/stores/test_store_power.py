"""A power cut keeps only what was synced, so the order of the system's calls is checked."""

import os
import sys
from pathlib import Path

import pytest
from store_faults import WRITES

import twsf_xr as tw

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="folders cannot be synced")


class Disk:
    """Knows which contents, and which names in which folders, would outlast a power cut."""

    def __init__(self, top):
        self.top, self.contents, self.names = top, set(), {}
        for path in [top, *top.rglob("*")]:
            self.sync(path)

    def sync(self, path):
        if path.is_dir():
            self.names[path] = {(child.name, child.stat().st_ino) for child in path.iterdir()}
        else:
            self.contents.add((path.stat().st_ino, path.read_bytes()))

    def fsync(self, descriptor):
        inode = os.fstat(descriptor).st_ino
        for folder, _, files in os.walk(self.top):
            for path in (Path(folder), *(Path(folder, name) for name in files)):
                if path.stat().st_ino == inode:
                    self.sync(path)

    def keeps(self, file):
        steps = [path for path in (file, *file.parents) if self.top in path.parents]
        named = all((p.name, p.stat().st_ino) in self.names.get(p.parent, ()) for p in steps)
        return named and (file.stat().st_ino, file.read_bytes()) in self.contents


@pytest.mark.parametrize("kind", WRITES)
def test_chunks_are_on_disk_before_a_commit_and_all_is_at_the_return(tmp_path, kind, monkeypatch):
    (old, _, write), store = WRITES[kind], tmp_path / "new folder" / "panel.zarr"
    if old is not None:
        tw.save_panel(old, store, chunks={"time": 5})
    disk, replace, commits = Disk(tmp_path), os.replace, []

    def at_risk():
        files = (path for path in store.rglob("*") if path.is_file())
        data = (path for path in files if path.parent.name not in (".twsf", "tickets", "commits"))
        return [path for path in data if not disk.keeps(path)]

    def replacing(draft, target):
        if Path(target) == store / "zarr.json":
            assert (os.stat(draft).st_ino, Path(draft).read_bytes()) in disk.contents
            commits.append(at_risk())
        replace(draft, target)

    monkeypatch.setattr(os, "fsync", disk.fsync)
    monkeypatch.setattr(os, "replace", replacing)
    write(store)
    assert commits and not any(commits)
    assert at_risk() == []
