import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from store_helpers import DAYS, assert_holds, bare, files_of, make_panel

from twsf_xr.errors import TwsfError
from twsf_xr.io.stores.panels import append_panel, open_panel, save_panel
from twsf_xr.panel.build import from_frame

pytestmark = pytest.mark.filterwarnings("error")
PANEL = make_panel()
LATER = PANEL[:, 7:]


@pytest.fixture
def store(tmp_path):
    """Seven days, in chunks that the new days do not line up with."""
    save_panel(bare(PANEL[:, :7]), tmp_path, chunks={"unit": 2, "time": 5})
    return tmp_path


@pytest.mark.parametrize(
    "new",
    [
        LATER,
        bare(LATER).drop_attrs(),
        LATER[[4, 0, 3, 1, 2], ::-1, ::-1].transpose("state", "time", "unit"),
        LATER.chunk(unit=3, time=2),
        LATER.assign_coords(time=DAYS[7:].as_unit("ns")),
        PANEL[:, 4:],
    ],
    ids=["plain", "bare", "shuffled", "lazy", "nanoseconds", "overlapping"],
)
def test_an_append_gives_the_whole_panel_and_a_repeat_changes_nothing(store, new, monkeypatch):
    for module in ("chunk_sizes", "change"):
        monkeypatch.setattr(f"twsf_xr.io.stores.{module}.CELLS_IN_MEMORY", 35)
    earlier = open_panel(store)
    append_panel(new, store)
    assert_holds(store, PANEL)
    assert_array_equal(earlier, PANEL[:, :7])
    before = files_of(store)
    append_panel(new, store)
    assert files_of(store) == before


def test_absent_units_and_states_get_nan(store):
    append_panel(bare(LATER[[1, 0], :, 1:]), store)
    expected = PANEL.copy()
    expected[2:, 7:] = np.nan
    assert_array_equal(open_panel(store), expected)


def test_an_append_rewrites_only_the_last_chunks(store):
    def inodes():
        return {path: path.stat().st_ino for path in store.glob("sales/c/*/0/*")}

    before = inodes() | {"unit": (store / "unit/c/0").stat().st_ino}
    append_panel(LATER, store)
    assert len(before) == 5
    assert inodes() | {"unit": (store / "unit/c/0").stat().st_ino} == before


@pytest.mark.parametrize(
    "times",
    [
        range(2000, 2008),
        pd.date_range("2021-01-31", periods=8, freq="ME"),
        pd.date_range("2021-01-04", periods=8, freq="B"),
        pd.date_range("2021-03-24", periods=8, tz="Europe/Paris"),
    ],
    ids=["years", "month ends", "business days", "clock change"],
)
def test_a_table_appended_period_by_period_equals_the_whole_table(tmp_path, times):
    rows = [
        {"shop": shop, "when": time, "y": 10 * step + start + 0.5, "on": step >= start}
        for step, time in enumerate(times)
        for shop, start in {"a": 1, "b": 6, "c": 99}.items()
    ]

    def panel_of(part):
        return from_frame(pd.DataFrame(part), unit="shop", time="when", outcome="y", treatment="on")

    save_panel(panel_of(rows[:12]), tmp_path)
    for start in range(12, len(rows), 3):
        append_panel(panel_of(rows[start : start + 3]), tmp_path)
    assert_holds(tmp_path, panel_of(rows))


def test_one_time_selected_by_label(store):
    append_panel(PANEL.sel(time=DAYS[7]), store)
    assert_holds(store, PANEL[:, :8])


def test_a_new_arm_is_added(tmp_path):
    panel = make_panel(arms=["mail", "mail", "phone call", "mail", "mail"])
    save_panel(bare(panel[:, :7, :2]), tmp_path, chunks={"time": 5})
    append_panel(bare(panel[:, 7:9]).reindex(state=["control", "mail", "unused"]), tmp_path)
    append_panel(bare(panel[:, 9:, ::-1]), tmp_path)
    assert_holds(tmp_path, panel)


def test_a_planned_adoption_can_be_put_off(tmp_path):
    save_panel(PANEL[:, :7], tmp_path)
    postponed = make_panel(adoption=(3, 5, 11, None, None))
    append_panel(postponed[:, 7:], tmp_path)
    assert_holds(tmp_path, postponed)


def test_a_unit_may_have_adopted_while_it_was_absent(store):
    append_panel(bare(PANEL[[0, 1, 3, 4], 7:11]), store)
    append_panel(PANEL[:, 11:], store)
    assert_array_equal(open_panel(store).adopted, PANEL.adopted)


def test_further_dimensions_align_and_coordinates_along_time_grow(tmp_path):
    panel = (PANEL * xr.DataArray([1, 2], {"outcome": ["a", "b"]})).assign_coords(
        weekday=("time", DAYS.day_name().to_numpy(object)),
        price=(("time", "unit"), np.arange(60.0).reshape(12, 5)),
        region=("unit", list("nnsse")),
    )
    save_panel(panel[:, :7], tmp_path)
    new = panel[::-1, 7:, :, ::-1]
    for spoilt, message in [
        (new.drop_vars("weekday"), "'weekday'"),
        (new.assign_coords(weekday=("time", range(5))), "'weekday' is object"),
        (new.assign_coords(region=("unit", list("nnnnn"))), "'region' differs"),
        (new.assign_coords(outcome=["a", "c"]), "Along 'outcome'"),
    ]:
        with pytest.raises(TwsfError, match=message):
            append_panel(spoilt, tmp_path)
    append_panel(new, tmp_path)
    assert_holds(tmp_path, panel)


def test_floats_are_never_rounded(tmp_path):
    save_panel(PANEL[:, :7].fillna(0).astype(int), tmp_path)
    append_panel(LATER, tmp_path)
    assert_array_equal(open_panel(tmp_path)[:, 7:], LATER)
    save_panel(PANEL[:, :7].astype("float32"), tmp_path, overwrite=True)
    with pytest.raises(TwsfError, match="would round"):
        append_panel(LATER, tmp_path)


def at(times):
    return bare(LATER).assign_coords(time=times)


def with_rollout(*adoption, arms=None):
    return make_panel(adoption=adoption, arms=arms)[:, 7:]


REFUSALS = {
    "other values": (PANEL[:, 6:] + 1, "another value.*unit 'u0' at 2021-01-07"),
    "repeated time": (LATER[:, [0, 0, 1]], "repeat '2021-01-08'"),
    "skipped time": (LATER[:, 1:], "then to 2021-01-08"),
    "hole": (LATER[:, [0, 2]], "2021-01-10 does not continue"),
    "earlier time": (at(DAYS[:5] - pd.Timedelta(days=5)), "2020-12-27 does not continue"),
    "finer times": (at(pd.date_range(DAYS[7], periods=5, freq="12h")), "12:00 does not continue"),
    "finer type": (at(DAYS[7:].as_unit("ns") + pd.Timedelta(1, "ms")), "does not continue"),
    "integer times": (at(range(5)), "same kind"),
    "zone": (at(DAYS[7:].tz_localize("UTC")), "time zone"),
    "unknown unit": (LATER.assign_coords(unit=["u0", "u1", "u2", "u3", "x"]), "no unit 'x'"),
    "repeated unit": (LATER[[0, 0]], "repeat unit 'u0'"),
    "leaves": (with_rollout(None, 5, 9, None, None), "leaves treatment.*'u0' at 2021-01-08"),
    "leaves, bare": (bare(with_rollout(3, 8, 9, None, None)), "leaves treatment.*'u1'"),
    "leaves, by values": (LATER.copy(data=LATER[:, :, ::-1].values), "leaves treatment"),
    "changes arm": (with_rollout(3, 5, arms=["treated", "other"]), "'u1' changes arm"),
    "backdated": (with_rollout(3, 5, 6), "unit 'u2' at 2021-01-07 as untreated"),
    "adoption type": (LATER.assign_coords(adopted=("unit", range(5))), "`adopted`"),
    "both states": (bare(LATER).fillna(0), "more than one state"),
    "further dimension": (LATER.expand_dims(replication=2), "dimensions"),
    "no panel": (LATER.to_dataset(), "not a Dataset"),
}


@pytest.mark.parametrize(("new", "message"), REFUSALS.values(), ids=REFUSALS)
def test_a_bad_append_is_refused_and_touches_nothing(store, new, message):
    before = files_of(store)
    with pytest.raises(TwsfError, match=message):
        append_panel(new, store)
    assert files_of(store) == before


def test_codes_match_as_text_and_another_outcome_is_refused(tmp_path):
    def panel(codes, time, name):
        table = pd.DataFrame({"code": codes, "time": time, name: 1.0})
        return from_frame(table, unit="code", time="time", outcome=name)

    save_panel(panel(["04013", "10001"], [1, 2], "sales"), tmp_path)
    with pytest.raises(TwsfError, match="holds 'sales', and the new periods hold 'cost'"):
        append_panel(panel([10001], 3, "cost"), tmp_path)
    append_panel(panel([10001], 3, "Sales"), tmp_path)
    assert open_panel(tmp_path).sel(unit="10001", time=3, state="control") == 1
