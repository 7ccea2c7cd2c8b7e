import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from panel.sample_tables import (
    DAYS,
    build,
    edited,
    observed,
    table,
)

from twsf_xr.errors import TwsfError
from twsf_xr.panel.build import from_array
from twsf_xr.panel.example import example_panel
from twsf_xr.panel.layout import NEVER, layout_of


def test_each_outcome_lies_under_its_state():
    panel = build(table())
    assert (panel.dims, panel.name, panel.dtype) == (("unit", "time", "state"), "y", float)
    nan = np.nan
    np.testing.assert_array_equal(
        panel.sel(unit="b").T, [[10, 11, 12, 13, nan, nan], [nan, nan, nan, nan, 14, 15]]
    )
    assert panel["arm"].values.tolist() == ["treated", "treated", "control"]
    assert layout_of(panel).adopted.tolist() == [2, 4, NEVER]


@pytest.mark.parametrize(
    "change",
    [
        lambda df: df[::-1],
        lambda df: df.sample(frac=1, random_state=0),
        lambda df: pd.concat([df, df[3:9]]),
        lambda df: df.set_index(["u", "t"]),
        lambda df: df.astype("category"),
        lambda df: df.convert_dtypes(),
        lambda df: df.convert_dtypes(dtype_backend="pyarrow"),
        lambda df: df.astype(str),
        lambda df: df.assign(d=df.d == 1, t=df.t.dt.date),
        lambda df: df.assign(d=df.d.map({0: " No", 1: "YES"})),
        lambda df: df.assign(d=df.d.map({1: "x"})),
    ],
)
def test_the_form_of_the_table_does_not_matter(change):
    xr.testing.assert_identical(build(change(table())), build(table()))


def test_absent_rows_and_periods_are_nan():
    df = table().drop(index=0)
    panel = build(df[df.t != DAYS[3]])
    assert panel.indexes["time"].equals(DAYS)
    assert panel.count("state").values.tolist() == [[0, 1, 1, 0, 1, 1]] + [[1, 1, 1, 0, 1, 1]] * 2


def test_several_outcomes_add_a_dimension():
    panel = build(table().assign(z=lambda df: -df.y), outcome=["y", "z"])
    assert panel.dims == ("unit", "time", "state", "outcome")
    np.testing.assert_array_equal(panel.sel(outcome="z"), -build(table()))


@pytest.mark.parametrize(
    ("df", "options", "message"),
    [
        (edited(4, d=0), {}, "'a' leaves treatment at 2021-03-05"),
        (edited(4, d=2), {}, "'a' changes arm from '1' to '2' at 2021-03-05"),
        (edited(4, d=None), {}, "'a' has an outcome at 2021-03-05, but column 'd' is empty"),
        (edited(4, d=0.5), {}, "0/1 flags"),
        (edited(1, t=DAYS[0]), {}, "'a' has repeated rows at 2021-03-01 .* 0.0, 1.0"),
        (edited(2, t=DAYS[1], y=1), {}, "repeated rows at 2021-03-02 .* column 'd'"),
        (edited(7, y=np.inf), {}, "'b' has an infinite outcome at 2021-03-02"),
        (edited(7, y="lots"), {}, "'lots' in row 7, column 'y'"),
        (edited(7, u=None), {}, "no unit in 1 row.*row 7"),
        (edited(7, t=" "), {}, "no time in 1 row"),
        (table()[:0], {}, "no rows"),
        (table(), {"outcome": "sales"}, "no column 'sales'.*'u', 't', 'y', 'd'"),
        (table(), {"outcome": "t"}, "different column"),
        (table(), {"adoption": {"z": DAYS[1]}}, "not in the data: 'z'"),
        (table(), {"adoption": "t"}, "more than one adoption time"),
        (table(), {"adoption": "d"}, "goes in `treatment`"),
        (table(range(2001, 2007)), {"adoption": "d"}, "Pass it as `treatment`"),
        (table(), {"adoption": {}, "treatment": "d"}, "only one"),
        (table(), {"adoption": {"a": list(DAYS)}}, "one value"),
        (table(), {"adoption": ["a"]}, "mapping or Series"),
        (table(), {"arm": {"a": "X"}}, "'b' adopts, but"),
    ],
)
def test_bad_tables_are_refused(df, options, message):
    with pytest.raises(TwsfError, match=message):
        build(df, **options)


def test_absurd_panels_are_refused():
    stamps = pd.date_range("2021-01-01", periods=20_000, freq="h")
    with pytest.raises(TwsfError, match="not a timestamp"):
        build(pd.DataFrame({"u": stamps, "t": stamps.floor("D"), "y": 1.0, "d": 0}))
    with pytest.raises(TwsfError, match=r"2920-03-02.*mistyped"):
        build(edited(1, t=pd.Timestamp("2920-03-02")))
    with pytest.raises(TwsfError, match="limit is 10,000,000"):
        build(table([1, 2, 3, 10**12]), allow_gaps=True)


def test_a_table_too_large_for_memory_is_sent_to_from_array(monkeypatch):
    monkeypatch.setattr("twsf_xr.panel.limits.MOST_VALUES", 35)
    with pytest.raises(TwsfError, match="from_array"):
        build(table())


@pytest.mark.parametrize(
    "make",
    [
        example_panel,
        lambda: build(table(DAYS.tz_localize("Asia/Kolkata")).astype({"u": "category"})),
        lambda: build(table(range(6)), outcome=["y", "d"]),
        lambda: from_array(observed().expand_dims(outcome=["p", "q"]).rename(None), adoption={}),
    ],
)
def test_a_panel_saves_as_it_is(make, tmp_path):
    panel = make()
    with warnings.catch_warnings(action="error"):
        panel.to_zarr(tmp_path / "p.zarr", consolidated=False)
    back = xr.open_zarr(tmp_path / "p.zarr", consolidated=False)[panel.name]
    xr.testing.assert_identical(back.compute(), panel)
