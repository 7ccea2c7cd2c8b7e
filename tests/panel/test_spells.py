import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from panel.sample_tables import build, warned

import twsf_xr as tw
from twsf_xr.errors import TwsfError, TwsfWarning
from twsf_xr.panel.layout import NEVER, layout_of

DAYS = pd.date_range("2021-03-01", periods=8)
FLAGS = {"a": "01100110", "b": "00001111", "c": "00000000", "d": "10000001"}
SPELLS = [(0, 1, 3), (0, 5, 7), (1, 4, NEVER), (3, 0, 1), (3, 7, NEVER)]


def switching(flags=FLAGS, times=DAYS):
    rows = [
        (unit, times[t], 10.0 * i + t, np.nan if flag == "?" else int(flag))
        for i, (unit, text) in enumerate(flags.items())
        for t, flag in enumerate(text)
    ]
    return pd.DataFrame(rows, columns=["u", "t", "y", "d"])


def spells_of(panel):
    return list(zip(*layout_of(panel).spells, strict=True))


def flags_of(panel):
    marks = np.select([panel[..., 1].notnull(), panel[..., 0].notnull()], ["1", "0"], "?")
    return dict(zip(panel["unit"].values, map("".join, marks), strict=True))


@pytest.mark.parametrize(
    "times", [DAYS, range(-3, 5), pd.date_range("2021-03-25", periods=8, tz="Europe/Paris")]
)
def test_spells_in_every_form_equal_flags(times, tmp_path):
    df = switching(times=times)
    panel = build(df, reversals="keep")
    assert flags_of(panel) == FLAGS
    assert spells_of(panel) == SPELLS
    rows = [("abcd"[u], times[a], None if b == NEVER else times[b - 1]) for u, a, b in SPELLS]
    frame = pd.DataFrame(rows[::-1], columns=["shop", "start", "end"])
    pairs = {
        "a": [rows[0][1:], rows[1][1:]],
        "b": times[4],
        "c": [],
        "d": [rows[3][1:], rows[4][1:]],
    }
    observed = panel.sum("state")
    for adoption in (frame, frame.set_index("shop"), pl.from_pandas(frame), pairs):
        given = {"adoption": adoption, "reversals": "keep"}
        xr.testing.assert_identical(build(df, **given), panel)
        lazy = tw.from_array(observed.chunk(unit=3, time=3), **given)
        xr.testing.assert_equal(lazy.compute(), panel)
    df.to_csv(tmp_path / "y.csv", index=False)
    frame.to_csv(tmp_path / "spells.csv", index=False)
    names = {"unit": "u", "time": "t", "outcome": "y", "timezone": panel.attrs.get("timezone")}
    names["adoption"] = tmp_path / "spells.csv"
    xr.testing.assert_identical(tw.read_panel(tmp_path / "y.csv", **names, reversals="keep"), panel)
    with pytest.raises(TwsfError, match="reversals='keep'"):
        tw.read_panel(tmp_path / "y.csv", **names)


def test_a_panel_in_which_no_spell_ends_is_an_ordinary_one():
    df = switching({"b": FLAGS["b"], "c": FLAGS["c"]})
    xr.testing.assert_identical(build(df, reversals="keep"), build(df))
    xr.testing.assert_identical(build(df, adoption={"b": (DAYS[4], None)}), build(df))
    assert spells_of(build(df)) == [(0, 4, NEVER)]
    assert not layout_of(build(df)).has_ends


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_spells_are_known_from_labels_after_selecting_and_saving(tmp_path):
    panel = build(switching(), reversals="keep")
    panel.to_zarr(tmp_path / "p.zarr")
    panel.to_netcdf(tmp_path / "p.nc")
    for same in (
        (panel * np.nan).chunk(unit=1),
        xr.open_zarr(tmp_path / "p.zarr")["y"],
        xr.load_dataarray(tmp_path / "p.nc"),
    ):
        assert spells_of(same) == SPELLS
        assert layout_of(same).has_ends
    assert spells_of(panel.sel(unit=["d", "b"])) == [(0, 0, 1), (0, 7, NEVER), (1, 4, NEVER)]
    assert spells_of(panel.sel(unit=["c"])) == []
    late = panel.isel(time=slice(3, 7))
    assert spells_of(late) == [(0, 2, NEVER), (1, 1, NEVER)]
    assert layout_of(late).adopted.tolist() == [2, 1, NEVER, NEVER]
    assert not layout_of(late).has_ends
    with pytest.raises(TwsfError, match="reversals='keep'"):
        layout_of(panel.reset_coords(drop=True))
    with pytest.raises(TwsfError, match="does not start at `adopted`"):
        layout_of(panel.assign_coords(adopted=panel["adopted"] + np.timedelta64(1, "D")))


def test_an_unknown_state_is_missing_and_ends_no_spell():
    flags = {"a": "01?1?00?", "b": "?0?11???"}
    panel, message = warned(switching(flags), reversals="keep")
    assert "8 outcome(s) in 2 unit(s)" in message
    assert flags_of(panel) == flags
    assert spells_of(panel) == [(0, 1, 5), (1, 3, NEVER)]


def test_an_end_covers_its_whole_day_or_month_and_spells_that_touch_are_one():
    df = switching({"a": "0" * 8}, pd.date_range("2021-03-30", periods=8, freq="12h"))
    for spells, flags in [
        (("2021-03-31", "2021-03-31"), "00110000"),
        (("2021-03", "2021-03"), "11110000"),
        ([("2021-03-31", "2021-03-31"), ("2021-04-01", "2021-04-01 00:00")], "00111000"),
    ]:
        panel = build(df, adoption={"a": spells}, reversals="keep")
        assert flags_of(panel) == {"a": flags}
        assert len(spells_of(panel)) == 1


@pytest.mark.parametrize(
    ("adoption", "message"),
    [
        ({"z": (DAYS[1], DAYS[2])}, "not in the data: 'z'"),
        ({"a": (DAYS[2], DAYS[1])}, "'a' has a spell that ends before it starts"),
        ({"a": [(DAYS[1], DAYS[3]), (DAYS[3], DAYS[4])]}, "'a' has spells that overlap"),
        ({"a": [(DAYS[1], None), (DAYS[3], DAYS[4])]}, "overlap: from 2021-03-02 on"),
        ({"a": (None, DAYS[2])}, "an end and no start"),
        (pd.DataFrame({"u": ["a"], "start": [None], "end": [DAYS[2]]}), "an end and no start"),
        ({"a": tuple(DAYS[:3])}, r"a \(start, end\) pair"),
        ({"a": ("2021-03-02 08:00", "2021-03-02 17:00")}, "lies between the times"),
    ],
)
def test_faulty_spells_are_refused(adoption, message):
    with pytest.raises(TwsfError, match=message):
        build(switching(), adoption=adoption, reversals="keep")


def test_a_unit_keeps_its_arm():
    df = switching()
    df["d"] = np.where(df.d == 1, np.where(df.u == "a", "A", "B"), "control")
    assert build(df, reversals="keep").count("time")[0].values.tolist() == [4, 4, 0]
    df.loc[5:6, "d"] = "B"
    with pytest.raises(TwsfError, match="changes arm from 'A' to 'B' at 2021-03-06"):
        build(df, reversals="keep")


def test_democracy(real_data):
    path = real_data / "spells" / "democracy.csv.gz"
    names = {"unit": "wbcode2", "time": "year", "outcome": "y", "treatment": "dem"}
    with pytest.warns(TwsfWarning, match="209 outcome"):
        panel = tw.read_panel(path, **names, reversals="keep", keep="all")
    assert panel.count(["unit", "time"]).values.tolist() == [3376, 3558]
    changes = pd.read_csv(path).dropna(subset="dem").groupby("wbcode2")["dem"].diff()
    assert (layout_of(panel).spells.stop != NEVER).sum() == (changes == -1).sum()
