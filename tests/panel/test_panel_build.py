import warnings

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from twsf_xr.errors import TwsfError
from twsf_xr.panel.build import from_array, from_frame
from twsf_xr.panel.example import example_panel, example_truth
from twsf_xr.panel.layout import NEVER, layout_of

DAYS = pd.date_range("2021-03-01", periods=6)


def table(times=DAYS):
    """Unit a adopts at the third time, b at the fifth, and c never."""
    rows = [
        (unit, time, 10.0 * i + t, int(t >= start))
        for i, (unit, start) in enumerate({"a": 2, "b": 4, "c": np.inf}.items())
        for t, time in enumerate(times)
    ]
    return pd.DataFrame(rows, columns=["u", "t", "y", "d"])


def build(df, **options):
    flags = {} if "adoption" in options else {"treatment": "d"}
    return from_frame(df, **{"unit": "u", "time": "t", "outcome": "y"} | flags | options)


def observed():
    return build(table()).sum("state").drop_vars(["adopted", "arm"])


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


def test_several_outcomes_add_a_dimension():
    panel = build(table().assign(z=lambda df: -df.y), outcome=["y", "z"])
    assert panel.dims == ("unit", "time", "state", "outcome")
    np.testing.assert_array_equal(panel.sel(outcome="z"), -build(table()))


def edited(row, **values):
    df = table().astype(dict.fromkeys(values, object))
    df.loc[row, list(values)] = list(values.values())
    return df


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
        (edited(7, y="lots"), {}, "holds 'lots'"),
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
    with pytest.raises(TwsfError, match=r"to 2920-03-02.*mistyped"):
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


def test_from_array_equals_from_frame():
    panel = build(table())
    shuffled = observed().isel(time=[5, 0, 3, 1, 2, 4]).T
    xr.testing.assert_identical(from_array(shuffled, adoption=panel["adopted"][::-1]), panel)
    labelled = shuffled.assign_coords(adopted=panel["adopted"])
    xr.testing.assert_identical(from_array(labelled, adoption="adopted"), panel)


def test_from_array_reads_nothing_and_keeps_further_dimensions():
    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    array = observed().drop_isel(time=1).expand_dims(replication=[7, 8])
    with dask.config.set(scheduler=refuse):
        lazy = from_array(array.chunk(unit=2, time=2, replication=1), adoption={"c": DAYS[3]})
    assert lazy.dims == ("unit", "time", "state", "replication")
    assert lazy.isel(replication=1, unit=2).count("time").values.tolist() == [2, 3]
    xr.testing.assert_identical(lazy.compute(), from_array(array, adoption={"c": DAYS[3]}))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda da: da.values, "DataArray"),
        (lambda da: da.rename(unit="store"), "rename"),
        (lambda da: da.drop_vars("time"), "missing on `time`"),
        (lambda da: da.isel(unit=[0, 0]), "repeat: 'a'"),
        (lambda da: da.isel(time=[0, 1, 1]), "2021-03-02 repeats"),
        (lambda da: da + np.inf, "infinite"),
    ],
)
def test_bad_arrays_are_refused(change, message):
    with pytest.raises(TwsfError, match=message):
        from_array(change(observed()), adoption={})


@pytest.mark.parametrize("arms", [("treated",), ("small", "large")])
def test_the_example_leads_into_its_truth(arms):
    panel, truth = example_panel(seed=3, arms=arms), example_truth(7, seed=3, arms=arms)
    xr.testing.assert_identical(panel, example_panel(seed=3, arms=arms))
    assert np.bincount(layout_of(panel).arm).tolist() == [18] + [12] * len(arms)
    assert truth["time"][0] == layout_of(panel).calendar.extended(1)[-1]
    last_week = panel.isel(time=slice(-7, None)).mean("time")
    assert abs(last_week / truth.mean("time") - 1).max() < 0.05
    assert (truth.diff("state") > 0).all()
