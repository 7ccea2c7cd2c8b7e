"""A damaged store gives the right data, or an error."""

import shutil

import numpy as np
import pytest
import xarray as xr
from store_helpers import assert_holds, by_xarray, files_of, make_panel

import twsf_xr as tw

PANEL = make_panel().assign_coords(region=("unit", list("nnsse")))
PANEL.time.attrs["timezone"] = "Asia/Tokyo"


@pytest.fixture
def store(tmp_path):
    tw.save_panel(PANEL, tmp_path / "panel.zarr", chunks={"unit": 3, "time": 7})
    return tmp_path / "panel.zarr"


def chunks_of(store):
    chunks = [store / name for name in files_of(store) if "/c/" in name]
    assert len(chunks) == 12
    return chunks


def flip(file, bit):
    content = bytearray(file.read_bytes())
    content[bit // 8] ^= 1 << bit % 8
    file.write_bytes(content)


def test_a_flipped_bit_in_any_chunk_is_found(store):
    rng = np.random.default_rng(0)
    for chunk in chunks_of(store):
        for bit in rng.integers(8 * chunk.stat().st_size, size=5):
            flip(chunk, bit)
            with pytest.raises(tw.TwsfError, match=f"{chunk.relative_to(store)} in .* is damaged"):
                tw.open_panel(store).compute()
            flip(chunk, bit)


def test_xarray_finds_a_flipped_bit_too(store):
    flip(store / "sales/c/0/0/0", 400)
    with pytest.raises(ValueError, match="checksum"):
        by_xarray(store).load()


def test_a_flipped_bit_in_the_manifest_never_changes_the_panel(store):
    root, refused = store / "zarr.json", 0
    for bit in np.random.default_rng(0).integers(8 * root.stat().st_size, size=400):
        flip(root, bit)
        try:
            xr.testing.assert_identical(tw.open_panel(store).compute(), PANEL)
        except tw.TwsfError:
            refused += 1
        flip(root, bit)
    assert refused > 200


@pytest.mark.parametrize(
    ("spoil", "state"),
    [
        (lambda chunk: chunk.unlink(), "missing"),
        (lambda chunk: chunk.write_bytes(b""), "damaged"),
        (lambda chunk: chunk.write_bytes(chunk.read_bytes()[:-9]), "damaged"),
    ],
    ids=["lost", "empty", "cut short"],
)
def test_a_partial_copy_is_found(store, spoil, state):
    for chunk in chunks_of(store):
        whole = chunk.read_bytes()
        spoil(chunk)
        with pytest.raises(tw.TwsfError, match=f"is {state}. Restore"):
            tw.open_panel(store).compute()
        chunk.write_bytes(whole)


def test_a_sound_chunk_of_an_earlier_version_is_found(store):
    earlier = (store / "sales/c/0/0/0").read_bytes()
    tw.update_panel(PANEL[:1, :1] + 1, store)
    (store / "sales/c/0/0/0").write_bytes(earlier)
    with pytest.raises(tw.TwsfError, match="is damaged"):
        tw.open_panel(store).compute()


def test_a_write_does_not_pass_damage_off_as_sound_and_a_save_mends_it(store):
    shutil.copy(store / "sales/c/0/0/0", store / "sales/c/1/0/0")
    with pytest.raises(tw.TwsfError, match="is damaged"):
        tw.update_panel(PANEL[3:, :1] + 1, store)
    tw.save_panel(PANEL, store, overwrite=True)
    assert_holds(store, PANEL)


def test_a_copy_without_its_manifest_is_not_saved_over(store):
    (store / "zarr.json").unlink()
    with pytest.raises(tw.TwsfError, match=r"copy its zarr\.json"):
        tw.open_panel(store)
    with pytest.raises(tw.TwsfError, match="never overwritten"):
        tw.save_panel(PANEL, store)
