import numpy as np
import pandas as pd
import pytest
import xarray as xr
from panel.sample_tables import (
    DAYS,
    build,
    edited,
    table,
    warned,
)

import twsf_xr as tw
from twsf_xr.errors import TwsfError
from twsf_xr.panel.layout import NEVER, layout_of


def test_adoption_in_every_form_equals_flags():
    df, dates = table(), {"a": DAYS[2], "b": "2021-03-05"}
    df["start"] = df.u.map(dates)
    df["once"] = df.start.where(df.t == DAYS[0])
    for adoption in (
        "start",
        "once",
        dates,
        pd.Series(dates),
        dates | {"c": None},
        dates | {"c": 0},
    ):
        xr.testing.assert_identical(build(df, adoption=adoption), build(df))


def test_adoption_between_before_and_after_the_times():
    panel = build(table(), adoption={"a": "2021-03-02 12:00", "b": "2020-01-01", "c": "2022-01-01"})
    assert panel.sel(state="treated").count("time").values.tolist() == [4, 6, 0]
    assert layout_of(panel).adopted.tolist() == [2, 0, NEVER]


def test_what_an_adoption_time_of_zero_means():
    def adopted(first, **options):
        return build(table(range(first, first + 6)), adoption={"a": 0}, **options)["adopted"][0]

    assert np.isnan(adopted(2003))
    assert np.isnan(adopted(1, never=0))
    assert adopted(0) == 0
    with pytest.raises(TwsfError, match="never=0"):
        adopted(1)


def test_arms_from_labels_or_beside_adoption():
    df, arms = table(), {"a": "Y", "b": "X"}
    df["arm"] = df.u.map(arms)
    panel = build(df.assign(d=df.arm.where(df.d == 1, "control")))
    assert panel["state"].values.tolist() == ["control", "X", "Y"]
    assert panel.count("time").values.tolist() == [[2, 0, 4], [4, 2, 0], [6, 0, 0]]
    xr.testing.assert_identical(build(df, adoption={"a": DAYS[2], "b": DAYS[4]}, arm=arms), panel)
    xr.testing.assert_identical(build(df, arm="arm"), panel)


def test_a_unit_is_kept_up_to_its_repeal(tmp_path):
    df = edited(4, d=0)
    with pytest.raises(TwsfError, match="reversals='cut'"):
        build(df)
    panel, message = warned(df, reversals="cut")
    assert "'a' from 2021-03-05" in message
    xr.testing.assert_equal(panel, build(table().drop([4, 5])))
    tw.save_panel(panel, tmp_path / "p.zarr")
    assert tw.open_panel(tmp_path / "p.zarr").attrs["cut"] == {"a": "2021-03-05"}
    xr.testing.assert_identical(build(table(), reversals="cut"), build(table()))
    with pytest.raises(TwsfError, match="'refuse', 'cut', 'keep'"):
        build(df, reversals="drop")


def test_shares_are_not_called_arms():
    with pytest.raises(TwsfError, match=r"column 'd'\) holds shares, such as 0.58"):
        build(edited(2, d=0.581))
