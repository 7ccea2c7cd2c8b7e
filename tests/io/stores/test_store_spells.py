"""Panels whose units switch on and off. A store must hold what building the whole table gives."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import nothing_computed
from store_helpers import assert_holds, files_of

import twsf_xr as tw

DAYS = pd.date_range("2024-03-27", periods=10)
FLAGS = {"a": "0011001100", "b": "0000011111", "c": "0000000000", "d": "1110000001"}


def built(flags, times=DAYS, reversals="keep"):
    """From a letter for each time: 0 or 1, "." for no row, and - or + for one with no outcome."""
    rows = [
        (unit, time, np.nan if flag in "-+" else 10.0 * ord(unit) + step, int(flag in "1+"))
        for unit, letters in flags.items()
        for step, (time, flag) in enumerate(zip(times, letters, strict=False))
        if flag != "."
    ]
    table = pd.DataFrame(rows, columns=["unit", "time", "sales", "on"])
    names = {"unit": "unit", "time": "time", "outcome": "sales", "treatment": "on"}
    return tw.from_frame(table, **names, reversals=reversals, keep="all", allow_gaps=True)


def between(flags, start, stop):
    return {unit: "." * start + letters[start:stop] for unit, letters in flags.items()}


def scheduled(spells, times=range(10)):
    outcomes = xr.DataArray([np.arange(10.0)], {"unit": ["a"], "time": list(times)})
    return tw.from_array(outcomes, adoption={"a": spells}, reversals="keep")


def version_of(store):
    return json.loads(files_of(store)["zarr.json"])["attributes"]["twsf_panel"]["version"]


def test_spells_are_saved_and_read_lazily(tmp_path):
    tw.save_panel(built(FLAGS).chunk(unit=2), tmp_path, chunks={"time": 4})
    with nothing_computed():
        assert tw.open_panel(tmp_path)["spells"].equals(built(FLAGS)["spells"])
    assert_holds(tmp_path, built(FLAGS))


@pytest.mark.parametrize(
    ("times", "step", "source"),
    [
        (DAYS.tz_localize("Europe/Paris"), 3, "flags"),
        (DAYS, 1, "flags"),
        (range(1990, 2000), 2, "slices"),
    ],
    ids=["a zone", "day by day", "slices of years"],
)
@pytest.mark.versions
def test_a_feed_ends_and_begins_spells(tmp_path, times, step, source):
    whole = built(FLAGS, times)
    tw.save_panel(built(between(FLAGS, 0, 3), times), tmp_path, chunks={"time": 4})
    assert version_of(tmp_path) == 2
    for start in range(3, 10, step):
        new = built(between(FLAGS, start, start + step), times)
        tw.append_panel(whole[:, start : start + step] if source == "slices" else new, tmp_path)
    assert_holds(tmp_path, whole)
    assert version_of(tmp_path) == 3
    before = files_of(tmp_path)
    tw.append_panel(built(between(FLAGS, 3, 7), times), tmp_path)
    assert files_of(tmp_path) == before


def test_a_first_end_needs_no_unit_to_be_on_in_the_new_periods(tmp_path):
    tw.save_panel(built({"a": "0011"}), tmp_path)
    tw.append_panel(built({"a": "....00"}), tmp_path)
    assert_holds(tmp_path, built({"a": "001100"}))


def test_an_end_that_was_not_asked_for_is_refused(tmp_path):
    tw.save_panel(built({"a": "0011"}), tmp_path)
    with pytest.raises(tw.TwsfError, match="reversals='keep'"):
        tw.append_panel(built({"a": "....00"}, reversals="refuse"), tmp_path)


@pytest.mark.parametrize(
    ("stored", "new", "expected"),
    [
        ("01011", ".....--11", "01011++11"),
        ("01011", ".....-00-", "01011+00-"),
        ("01011", ".....----", "01011++++"),
    ],
    ids=["runs on", "ends", "silent"],
)
def test_a_time_with_no_outcome_ends_no_spell(tmp_path, stored, new, expected):
    tw.save_panel(built({"a": stored, "b": "0" * 5}), tmp_path)
    tw.append_panel(built({"a": new, "b": ".....0000"}), tmp_path)
    assert_holds(tmp_path, built({"a": expected, "b": "0" * 9}))


@pytest.mark.parametrize(
    ("stored", "update", "expected"),
    [
        ("0011001100", "...1......", "0011001100"),
        ("0011001100", "0........0", "0011001100"),
        ("0011001100", "..1....1..", "0011001100"),
        ("0011000000", "....11....", "0011110000"),
        ("0011111000", "....0.....", "0011011000"),
        ("0011111111", "....1-....", "0011100000"),
        ("0011000000", "......+...", "0011001111"),
        ("0011000000", "......10..", "0011001000"),
        ("0000011100", "..1.......", "0011111100"),
        ("0011001111", "....11....", "0011111111"),
        ("0011000000", "..00......", "0000000000"),
    ],
    ids=[
        "a value",
        "values around spells",
        "values in two spells",
        "a later end",
        "a pause",
        "an end after the fact",
        "a start after the fact",
        "a further spell",
        "an earlier start",
        "no end after all",
        "no spell after all",
    ],
)
def test_an_update_revises_spells_and_moves_their_outcomes(tmp_path, stored, update, expected):
    other = {"b": FLAGS["b"]}
    tw.save_panel(built(other | {"a": stored}), tmp_path, chunks={"time": 4})
    for _ in range(2):
        tw.update_panel(built({"a": update}), tmp_path)
        assert_holds(tmp_path, built(other | {"a": expected}))
    assert version_of(tmp_path) == 2 + ("10" in expected)


def test_an_update_to_any_other_table_gives_that_table(tmp_path):
    def drawn(units):
        return {chr(200 + unit): "".join(rng.choice(["0", "1"], 10)) for unit in range(units)}

    rng = np.random.default_rng(0)
    stored, wanted = between(drawn(150), 0, 7), drawn(200)
    tw.save_panel(built(stored), tmp_path, chunks={"unit": 64, "time": 4})
    tw.update_panel(built(wanted).isel(unit=np.r_[rng.permutation(150), 150:200]), tmp_path)
    assert_holds(tmp_path, built(wanted))


@pytest.mark.parametrize(
    ("planned", "later"),
    [
        ([(1, 2), (12, 14)], [(1, 2), (13, 20)]),
        ([(1, 7)], [(1, 30)]),
        ([(1, 7)], [(1, 4)]),
        ([(-9, -7), (-3, 1), (6, 7)], [(-9, -7), (-3, 1), (6, None)]),
    ],
    ids=["put off", "prolonged", "cut short", "before the first time"],
)
def test_a_new_schedule_replaces_what_was_planned(tmp_path, planned, later):
    tw.save_panel(scheduled(planned)[:, :5], tmp_path)
    tw.append_panel(scheduled(later)[:, 5:], tmp_path)
    assert_holds(tmp_path, scheduled(later))


@pytest.mark.versions
def test_dates_between_the_times_are_kept(tmp_path):
    weeks = pd.date_range("2024-01-01", periods=10, freq="7D")
    spells = [("2024-01-03", "2024-01-18"), ("2024-02-14", "2024-02-28")]
    tw.save_panel(scheduled(spells[:1], weeks)[:, :5], tmp_path)
    tw.append_panel(scheduled(spells[1:], weeks)[:, 5:], tmp_path)
    assert_holds(tmp_path, scheduled(spells, weeks))


def test_only_an_update_rewrites_the_stored_part_of_a_schedule(tmp_path):
    tw.save_panel(scheduled([(1, 2)])[:, :6], tmp_path)
    with pytest.raises(tw.TwsfError, match=r"'a' at 3 as untreated.*update_panel"):
        tw.append_panel(scheduled([(1, 4)])[:, 6:], tmp_path)
    with pytest.raises(tw.TwsfError, match="starts at 2 in the update"):
        tw.update_panel(scheduled([(2, 4)])[:, 6:], tmp_path)
    tw.update_panel(scheduled([(1, 4)])[:, 6:], tmp_path)
    assert_holds(tmp_path, scheduled([(1, 4)]))


@pytest.mark.filterwarnings("ignore::twsf_xr.errors.TwsfWarning")
def test_democracy_arrives_a_decade_at_a_time(tmp_path, real_data):
    def read(rows):
        names = {"unit": "wbcode2", "time": "year", "outcome": "y", "treatment": "dem"}
        return tw.from_frame(rows, **names, reversals="keep")

    table = pd.read_csv(real_data / "spells" / "democracy.csv.gz")
    first, *later = (rows for _, rows in table.groupby((table["year"] - 1960) // 13))
    tw.save_panel(read(first), tmp_path)
    for rows in later:
        tw.append_panel(read(rows), tmp_path)
    xr.testing.assert_equal(tw.open_panel(tmp_path), read(table))
