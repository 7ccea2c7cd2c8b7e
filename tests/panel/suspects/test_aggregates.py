import pandas as pd
import pytest
import xarray as xr
from panel.sample_tables import (
    SHOPS,
    build,
    shops,
    warned,
)

CLEAN = shops()


def with_sums(groups, how="sum", scale=1):
    rows = [
        CLEAN[CLEAN.u.isin(units)]
        .groupby("t")
        .y.agg(how)
        .mul(scale)
        .round(1)
        .reset_index()
        .assign(u=name)
        for name, units in groups.items()
    ]
    return pd.concat([CLEAN, *rows], ignore_index=True)


@pytest.mark.parametrize(
    "df",
    [
        *(with_sums({name: SHOPS}) for name in ("Total", "GRAND TOTAL", "All shops", "Insgesamt")),
        with_sums({"A": SHOPS[:4], "B": SHOPS[4:]}).replace({"u": dict.fromkeys("AB", "Subtotal")}),
        with_sums({"Average": SHOPS}, "mean"),
        with_sums({"Total": SHOPS}, "mean"),
        with_sums({"North total": SHOPS[:4], "South total": SHOPS[4:], "Total": SHOPS}),
    ],
)
def test_a_total_that_is_called_one_is_left_out(df):
    xr.testing.assert_identical(build(df), build(CLEAN))


@pytest.mark.parametrize(
    ("df", "named"),
    [
        (with_sums({"Europe": SHOPS}), "'Europe'"),
        (
            with_sums({"North": SHOPS[:4], "South": SHOPS[4:], "UK": SHOPS}),
            "'UK', 'South', 'North'",
        ),
        (
            with_sums({"North": SHOPS[:4], "South": SHOPS[4:], "Total": SHOPS}),
            "'Total', 'South', 'North'",
        ),
        (with_sums({"Total": SHOPS}, scale=1.3), "'Total'"),
    ],
)
def test_any_other_total_is_asked_about(df, named):
    df = df.fillna({"d": 0})
    panel, message = warned(df)
    assert named in message and "sum" in message and "repair='totals'" in message
    xr.testing.assert_identical(build(df, repair="totals"), build(CLEAN))
    xr.testing.assert_equal(build(df, keep="totals"), panel)


def test_an_average_under_another_name_is_asked_about():
    df = with_sums({"England": SHOPS}, "mean").fillna({"d": 0})
    assert "'England' seems to be the average" in warned(df)[1]
    xr.testing.assert_identical(build(df, repair="totals"), build(CLEAN))


def test_a_total_can_be_kept():
    assert "Total" in build(with_sums({"Total": SHOPS}).fillna({"d": 0}), keep="totals")["unit"]


@pytest.mark.parametrize("name", ["Total", "All Saints", "Mean Street"])
def test_a_name_alone_makes_no_total(name):
    assert name in build(CLEAN.replace({"u": {"Ely": name}}))["unit"]


def test_a_large_unit_is_no_total():
    assert build(CLEAN.assign(y=CLEAN.y.mask(CLEAN.u == "Ely", CLEAN.y * 9))).sizes["unit"] == 10
