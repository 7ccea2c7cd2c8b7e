"""File systems that are not a disk or S3."""

import uuid

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem
from store_faults import FIRST, PANEL, WRITES
from store_helpers import files_of

import twsf_xr as tw


class Bucket(MemoryFileSystem):
    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(path.rpartition("://")[2])


class LikeAzure(Bucket):
    protocol = "likeazure"

    def cp_file(self, path1, path2, **options):
        """The copy is still pending, and until it ends its target is an empty file."""
        self.pipe_file(path2, b"")


class LikeZonalBucket(Bucket):
    protocol = ("likezonal", "gcs")

    def cp_file(self, path1, path2, **options):
        raise NotImplementedError


fsspec.register_implementation("likeazure", LikeAzure)
fsspec.register_implementation("likezonal", LikeZonalBucket)


@pytest.mark.parametrize("kind", WRITES)
def test_a_copy_that_returns_early_is_not_relied_on(kind):
    (old, new, write), store = WRITES[kind], f"likeazure://{uuid.uuid4().hex}"
    if old is not None:
        tw.save_panel(old, store)
    write(store)
    assert tw.open_panel(store).identical(new)


@pytest.mark.parametrize(
    ("url", "message"),
    [("simplecache::memory://{}", "no cache in front"), ("likezonal://{}", "standard bucket")],
)
def test_where_a_write_is_unsafe_a_store_is_only_read(url, message):
    name = uuid.uuid4().hex
    tw.save_panel(FIRST, f"memory://{name}")
    before = files_of(f"memory://{name}")
    with pytest.raises(tw.TwsfError, match=message):
        tw.append_panel(PANEL[:, 7:], url.format(name))
    assert files_of(f"memory://{name}") == before
    assert tw.open_panel(url.format(name)).identical(FIRST)
