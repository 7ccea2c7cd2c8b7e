"""What is particular to an object store: listings, buckets, and a server that is down."""

import pytest
import zarr
from cli_helpers import failure
from store_faults import before_change
from store_helpers import assert_holds, make_panel
from zarr.core.sync import sync

import twsf_xr as tw
from twsf_xr.io.stores.location import Location

pytest_plugins = ["s3_server"]
PANEL = make_panel()
ANOTHER_PROCESS = {"skip_instance_cache": True}


def test_a_store_that_was_opened_during_its_first_save_opens_afterwards(bucket):
    def look():
        with pytest.raises(tw.TwsfError, match="has not finished"):
            tw.open_panel(f"{bucket}/a")

    with before_change("zarr.json", look):
        tw.save_panel(PANEL, f"{bucket}/a", storage_options=ANOTHER_PROCESS)
    assert_holds(f"{bucket}/a", PANEL)


@pytest.mark.versions
def test_an_earlier_listing_hides_no_append_of_another_process(bucket):
    store = f"{bucket}/a"
    tw.save_panel(PANEL[:, :3], store)  # Nobody is treated yet, so that state has no chunk.
    assert len(sync(zarr.open_group(store, mode="r").store.fs._ls(f"{store}/sales/c/0/0"))) == 1
    assert len(Location.of(store).fs.ls(f"{store}/sales/c/0/0")) == 1
    tw.append_panel(PANEL[:, 3:6], store, storage_options=ANOTHER_PROCESS)
    assert tw.open_panel(store).identical(PANEL[:, :6])
    tw.save_panel(PANEL, store, overwrite=True)
    assert_holds(store, PANEL)


def test_a_missing_bucket_is_named(s3):
    with pytest.raises(tw.TwsfError, match="bucket does not exist"):
        tw.save_panel(PANEL, "s3://absent/a")
    with pytest.raises(tw.TwsfError, match="no panel store at s3://absent/a"):
        tw.open_panel("s3://absent/a")


def test_a_server_that_is_down_is_one_line_of_error(bucket, s3):
    tw.save_panel(PANEL, f"{bucket}/a")
    opened = tw.open_panel(f"{bucket}/a")
    s3.stop()
    with pytest.raises(tw.TwsfError, match="Check the connection"):
        opened[0, 0, 0].compute()
    assert "Check the connection" in failure(f"forecast {bucket}/a --horizon 3")
