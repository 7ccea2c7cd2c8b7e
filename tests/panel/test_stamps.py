import numpy as np
import pandas as pd
import pytest
import xarray as xr
from panel.sample_tables import SHOPS, WEEKS, build, shops, warned

import twsf_xr as tw
from twsf_xr.errors import TwsfError, TwsfWarning

MONTHS = pd.date_range("2020-01-01", periods=30, freq="MS")
DAYS = pd.date_range("2021-03-01", periods=40, tz="Europe/Paris")


def shifted(df, by, units=SHOPS[:3]):
    return df.assign(t=df.t.mask(df.u.isin(units), df.t + by))


@pytest.mark.parametrize(
    ("times", "by"),
    [
        (WEEKS, pd.Timedelta(days=-1)),
        (WEEKS, pd.Timedelta(days=6)),
        (MONTHS, pd.offsets.MonthEnd()),
        (MONTHS, pd.Timedelta(days=14)),
        (MONTHS, pd.Timedelta(hours=-1)),
        (MONTHS + pd.offsets.MonthEnd(), pd.offsets.MonthBegin(-1)),
        (MONTHS[::3], pd.offsets.QuarterEnd()),
        (pd.date_range("2001", periods=12, freq="YS"), pd.offsets.YearEnd()),
        (DAYS, pd.Timedelta(hours=18)),
        (DAYS, pd.Timedelta(hours=-1)),
        (pd.date_range("2021", periods=40, freq="h"), pd.Timedelta(minutes=59)),
    ],
)
def test_units_that_date_a_period_differently_are_lined_up(times, by):
    clean = shops(times)
    panel, message = warned(shifted(clean, by), keep=["totals", "extremes"])
    assert "3 unit(s) have such dates: 'Ayr', 'Bath', 'Cork'" in message
    xr.testing.assert_equal(panel, build(clean, keep="all"))


def test_the_dates_are_named_and_the_advice_works():
    clean = shops().drop(index=[3, 60, 61, 400])
    df = shifted(clean, pd.Timedelta(days=-1))
    assert "'Ayr' has Sunday 2022-01-02 where 'Derby' has Monday 2022-01-03" in warned(df)[1]
    xr.testing.assert_identical(build(df, repair="times"), build(clean))
    assert build(df, keep="all").sizes["time"] == 100


def test_adoption_moves_with_the_outcomes():
    df = shifted(shops(), pd.Timedelta(days=1))
    starts = df[df.d == 1].groupby("u").t.min()
    xr.testing.assert_identical(build(df, adoption=starts, repair="times"), build(shops()))


def test_in_a_wide_table_and_in_an_array():
    wide = shifted(shops(), pd.Timedelta(days=-1)).pivot(index="t", columns="u", values="y")
    panel = tw.from_frame(wide, time="t", repair="times")
    np.testing.assert_array_equal(panel[..., 0], build(shops()).sum("state"))
    with pytest.warns(TwsfWarning, match="Sunday .* Monday .* mostly gaps"):
        tw.from_array(xr.DataArray(wide.rename_axis(index="time", columns="unit")), adoption=None)


def test_midnights_of_two_zones_are_named_as_the_cause():
    df = shops(pd.date_range("2022-03-10", periods=40))
    zones = np.where(df.u.isin(SHOPS[:3]), "Europe/Paris", "America/New_York")
    df["t"] = pd.to_datetime(list(map(pd.Timestamp.tz_localize, df.t, zones)), utc=True)
    with pytest.raises(TwsfError, match="'Ayr' has 2022-03-09 23:00 where 'Derby' has"):
        build(df)


def test_units_with_other_periods_are_left_alone():
    df = shops(pd.date_range("2022-01-03", periods=56))
    weekend = df.t.dt.day_of_week > 4
    for some in (
        df[df.u.isin(SHOPS[:3]) == weekend],
        df[df.u.isin(SHOPS[:3]) == (df.d.index % 56 < 20)],
    ):
        panel = build(some, adoption={}, keep=["renames"])
        assert (panel.sizes["time"], panel.count()) == (56, len(some))


def test_allowing_gaps_does_not_hide_it():
    df = shifted(shops(), pd.Timedelta(days=-1))
    panel, message = warned(df, allow_gaps=True, keep=["incomplete", "renames"])
    assert panel.sizes["time"] == 100
    assert "Sunday" in message and "repair='times'" in message
