"""Revisions, late values, new units and adoptions reported after the fact."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cli_helpers import COLUMNS, failure, success, write_sales
from store_helpers import DAYS, assert_holds, bare, files_of, make_panel

import twsf_xr as tw
from twsf_xr.io.stores.location import Location

pytest_plugins = ["s3_server"]
PANEL = make_panel()
CHUNKS = {"unit": 2, "time": 5}


@pytest.fixture
def store(tmp_path):
    tw.save_panel(PANEL, tmp_path, chunks=CHUNKS)
    return tmp_path


def test_one_update_revises_fills_adds_and_records_and_a_repeat_changes_nothing(place):
    stored = make_panel(adoption=(3, 5, None, None))[:, :8]
    stored[3, 1] += 100
    stored[0, 6] = np.nan
    tw.save_panel(stored, place, chunks={"unit": 3, "time": 5})
    whole = make_panel(adoption=(3, 5, 4, None, 10))
    new = whole[::-1].copy()
    new.loc["u2", DAYS[:8]] = new.loc["u1", DAYS[2]] = np.nan
    tw.update_panel(new, place)
    assert_holds(place, whole)
    before = files_of(place)
    tw.update_panel(new, place)
    assert files_of(place) == before


@pytest.mark.parametrize(
    "form",
    [
        lambda new: new,
        bare,
        lambda new: new[::-1, ::-1, ::-1].transpose("state", "time", "unit"),
        lambda new: new.chunk(unit=1, time=2),
    ],
    ids=["plain", "bare", "shuffled", "lazy"],
)
def test_scattered_corrections_change_only_their_cells(store, form, monkeypatch):
    for module in ("chunk_sizes", "change"):
        monkeypatch.setattr(f"twsf_xr.io.stores.{module}.CELLS_IN_MEMORY", 10)
    expected, cells = PANEL.copy(), {"unit": [0, 2, 4], "time": [1, 6, 11]}
    expected[cells] += 1
    tw.update_panel(form(expected[cells]), store)
    assert_holds(store, expected)


def test_one_cell_selected_by_label(store):
    expected = PANEL.copy()
    expected.loc["u3", DAYS[2], "control"] = 7
    tw.update_panel(expected.sel(unit="u3", time=DAYS[2], state="control"), store)
    assert_holds(store, expected)


def test_an_update_reads_and_rewrites_only_the_chunks_that_it_touches(store, monkeypatch):
    def inodes():
        return {name: (store / name).stat().st_ino for name in files_of(store) if "/c/" in name}

    new, before, keys, read = PANEL * np.nan, inodes(), [], Location.read
    new[2, 6, 0] = 7
    monkeypatch.setattr(Location, "read", lambda at, key: keys.append(key) or read(at, key))
    tw.update_panel(new, store)
    assert {name for name, _ in inodes().items() ^ before.items()} == {"sales/c/1/1/0"}
    assert {key for key in keys if key.startswith("sales/c")} == {"sales/c/1/1/0", "sales/c/1/1/1"}


@pytest.mark.parametrize(
    ("adoption", "arms"),
    [((3, 5, 9, 2, None), None), ((0, 5, 4, None, None), None), ((3, 5, 9, 6, None), "tttxt")],
    ids=["first reported", "earlier than stored", "of a new arm"],
)
def test_an_adoption_after_the_fact_moves_the_stored_outcomes(store, adoption, arms):
    arms = arms and [{"t": "treated"}.get(arm, arm) for arm in arms]
    expected = make_panel(adoption=adoption, arms=arms)
    tw.update_panel(expected[:, -1:] * np.nan, store)
    assert_holds(store, expected)


def test_an_adoption_is_put_off_by_rows_that_show_the_unit_untreated(store):
    expected = make_panel(adoption=(8, 5, 9, None, None))
    tw.update_panel(expected[:1, 3:4], store)
    assert_holds(store, expected)


def test_both_outcomes_of_a_simulation_stay_when_an_adoption_moves(tmp_path):
    tw.save_panel(PANEL.fillna(7), tmp_path)
    earlier = make_panel(adoption=(1, 5, 9, None, None))
    tw.update_panel(earlier * np.nan, tmp_path)
    assert_holds(tmp_path, earlier.copy(data=PANEL.fillna(7)))


def test_further_dimensions_and_coordinates_are_merged(tmp_path):
    panel = (PANEL * xr.DataArray([1, 2, 3], {"outcome": list("abc")})).assign_coords(
        region=("unit", np.array([*"nnss", np.nan], object)),
        floor=("unit", [1, 2, 3, 4, np.nan]),
        opened=("unit", DAYS[:5].where(np.arange(5) < 4)),
        price=(("time", "unit"), np.arange(60.0).reshape(12, 5)),
    )
    panel = panel.transpose("time", "outcome", "state", "unit")
    stored = panel.isel(unit=slice(4), time=slice(9))
    stored = stored.assign_coords(price=-stored.price, floor=stored.floor.astype(int))
    tw.save_panel(stored + 1, tmp_path, chunks=CHUNKS | {"outcome": 2})
    tw.update_panel(panel.drop_vars(["region", "floor", "opened"])[:, ::-1], tmp_path)
    xr.testing.assert_equal(tw.open_panel(tmp_path), panel)


def coded(codes):
    table = pd.DataFrame({"code": codes, "time": 1, "sales": 1.0})
    return tw.from_frame(table, unit="code", time="time", outcome="sales")


def test_new_units_take_the_kind_of_label_that_the_store_has(tmp_path):
    tw.save_panel(coded(["04013", "10001"]), tmp_path / "text")
    with pytest.raises(tw.TwsfError, match="Leading zeros"):
        tw.update_panel(coded([4013]), tmp_path / "text")
    tw.update_panel(coded([10001, 200002]), tmp_path / "text")
    assert tw.open_panel(tmp_path / "text").unit.values.tolist() == ["04013", "10001", "200002"]
    tw.save_panel(coded([1, 2]), tmp_path / "numbers")
    with pytest.raises(tw.TwsfError, match="same kind"):
        tw.update_panel(coded(["1", "x"]), tmp_path / "numbers")


def adopting(*adoption, arms=None):
    return make_panel(adoption=adoption, arms=arms)


REFUSALS = {
    "earlier time": (bare(PANEL[3:]).assign_coords(time=DAYS - pd.Timedelta(days=1)), "2020-12-31"),
    "skipped time": (bare(PANEL[3:, :1]).assign_coords(time=DAYS[:1].shift(13)), "2021-01-13"),
    "never adopted": (adopting(None), "leaves treatment.*state its adoption"),
    "leaves and returns": (adopting(8)[:, 6:], "leaves treatment"),
    "later, unproven": (adopting(8)[:, :2], "give its outcome at 2021-01-04"),
    "changes arm": (adopting(3, arms=["other"]), "changes arm"),
    "treated too soon": (PANEL[3:].copy(data=PANEL[3:, :, ::-1].values), "another state"),
    "repeated new unit": (PANEL[:2].assign_coords(unit=["x", "x"]), "repeat unit 'x'"),
    "another outcome": (PANEL.rename("cost"), "'cost'"),
    "no panel": (PANEL.to_dataset(), "not a Dataset"),
}


@pytest.mark.parametrize(("new", "message"), REFUSALS.values(), ids=REFUSALS)
def test_a_bad_update_is_refused_and_touches_nothing(store, new, message):
    before = files_of(store)
    with pytest.raises(tw.TwsfError, match=message):
        tw.update_panel(new, store)
    assert files_of(store) == before


def test_a_flag_must_be_given_for_a_new_unit(tmp_path):
    tw.save_panel(PANEL[:4].assign_coords(rural=("unit", [True] * 4)), tmp_path)
    with pytest.raises(tw.TwsfError, match="'rural' holds true or false"):
        tw.update_panel(PANEL[4:], tmp_path)


def test_the_command_merges_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    whole = write_sales()
    assert "no panel store" in failure(f"update sales.csv a.zarr {COLUMNS}")
    tw.save_panel(whole[:10, :100] + 1, "a.zarr")
    assert "12 units over 120 periods" in success(f"update sales.csv a.zarr {COLUMNS}").stdout
    xr.testing.assert_equal(tw.open_panel("a.zarr"), whole)
