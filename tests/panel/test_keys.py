import numpy as np
import pandas as pd
import pytest
import xarray as xr
from panel.sample_tables import (
    DAYS,
    MONTHS,
    NEW_YEAR,
    WEEKS,
    build,
    panel_over,
    table,
)

from twsf_xr.errors import TwsfError
from twsf_xr.panel.build import from_frame

HOURS = pd.date_range("2024-01-31", periods=30, freq="h")
QUARTERS = pd.date_range("2019-01", periods=9, freq="QS")
ISO = WEEKS.isocalendar()


@pytest.mark.parametrize(
    ("times", "parts"),
    [
        (MONTHS, {"year": MONTHS.year, "month": MONTHS.month}),
        (MONTHS, {"Month": MONTHS.month_name(), "Year": MONTHS.year.astype(float)}),
        (MONTHS, {"Year": MONTHS.year, "Period": MONTHS.strftime("M%m")}),
        (MONTHS, {"year": MONTHS.strftime("%Y.0"), "month": MONTHS.strftime("%m.0")}),
        (MONTHS, {"a": MONTHS.year, "b": MONTHS.month}),
        (MONTHS, {"yr": MONTHS.year, "quarter": MONTHS.quarter, "month_of_year": MONTHS.month}),
        (QUARTERS, {"year": QUARTERS.year, "qtr": QUARTERS.quarter}),
        (QUARTERS, {"year": QUARTERS.year, "quarter": "Q" + QUARTERS.quarter.astype(str)}),
        (WEEKS, {"year": ISO.year.array, "week": ISO.week.array}),
        (NEW_YEAR, {"day": NEW_YEAR.day, "month": NEW_YEAR.month, "year": NEW_YEAR.year}),
        (HOURS, {"date": HOURS.normalize(), "hour": HOURS.hour}),
        (HOURS, {"date": HOURS.strftime("%d/%m/%Y"), "time": HOURS.time}),
    ],
)
def test_a_time_in_several_columns(times, parts):
    df = pd.DataFrame(parts | {"u": "a", "y": np.arange(len(times))})[::-1]
    panel = from_frame(df, unit="u", time=list(parts), outcome="y")
    xr.testing.assert_equal(panel, panel_over(times))


def test_parts_that_make_no_time_are_refused():
    df = pd.DataFrame({"u": "a", "year": 2020, "wave": [1, 2, 3], "y": 1.0})
    with pytest.raises(TwsfError, match="'year', 'wave' make a time is unclear"):
        from_frame(df, unit="u", time=["year", "wave"], outcome="y")


def test_a_unit_in_several_columns():
    df = table().assign(state=lambda df: df.u.map({"a": "IA", "b": "OH", "c": "OH"}))
    df["county"] = df.u.map({"a": "Lee", "b": "Lee", "c": 7})
    panel = build(df, unit=["state", "county"])
    assert panel["unit"].values.tolist() == ["IA / Lee", "OH / 7", "OH / Lee"]
    np.testing.assert_array_equal(panel, build(df).sel(unit=["a", "c", "b"]))
    starts = {("IA", "Lee"): DAYS[2], "OH / Lee": DAYS[4]}
    xr.testing.assert_identical(build(df, unit=("state", "county"), adoption=starts), panel)
    with pytest.raises(TwsfError, match="add it to `unit`"):
        build(df, unit="state")
    with pytest.raises(TwsfError, match="no unit in 1 row"):
        build(df.assign(county=df.county.mask(df.index == 3)), unit=["state", "county"])
