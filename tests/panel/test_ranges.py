import numpy as np
import pandas as pd
import pytest
from panel.sample_tables import assert_read_as, build, panel_over, table

import twsf_xr as tw
from twsf_xr.errors import TwsfError

WEEKS = pd.date_range("2013-12-16", periods=8, freq="7D")


def ranges(first, last, starts=WEEKS):
    ends = starts + pd.Timedelta(days=6)
    return (starts.strftime(first) + ends.strftime(last)).tolist()


@pytest.mark.parametrize(
    "labels",
    [
        ranges("%Y-%m-%d/", "%Y-%m-%d"),
        ranges("%Y-%m-%d - ", "%Y-%m-%d"),
        ranges("%Y-%m-%d to ", "%Y-%m-%d"),
        ranges("%Y%m%d-", "%Y%m%d"),
        ranges("%d/%m/%Y-", "%d/%m/%Y"),
        ranges("%m/%d/%y – ", "%m/%d/%y"),
        ranges("%d.%m.-", "%d.%m.%Y"),
        ranges("%d %b - ", "%d %b %Y"),
        ranges("%b %d - ", "%b %d, %Y"),
        ranges("%B %d, %Y - ", "%B %d, %Y"),
        ranges("%Y-%m-%d/", "%m-%d"),
        ranges("%Y-%m-%d/P1W", ""),
        ranges("Week %V (%d %b - ", "%d %b %Y)"),
        ranges("Week %V: %d %b %Y - ", "%d %b %Y"),
        ranges("%G-W%V (%Y-%m-%d - ", "%Y-%m-%d)"),
        ranges("Week of %Y-%m-%d to ", "%Y-%m-%d"),
        ranges("between %Y-%m-%d and ", "%Y-%m-%d"),
        ranges("%Y年%m月%d日～", "%Y年%m月%d日"),
        ranges("[%Y-%m-%d, ", "%Y-%m-%d]"),
    ],
    ids=lambda labels: labels[2],
)
def test_a_week_is_read_as_its_first_day(labels):
    assert_read_as(labels, WEEKS)
    wide = pd.DataFrame([["a", *range(8)]], columns=["u", *labels])
    np.testing.assert_array_equal(tw.from_frame(wide, unit="u")["time"], WEEKS)


@pytest.mark.parametrize(
    ("labels", "starts"),
    [
        (["6-12 Jan 2014", "13–19 Jan 2014"], ["2014-01-06", "2014-01-13"]),
        (["Jan 20-26, 2014", "Jan 27-Feb 2, 2014"], ["2014-01-20", "2014-01-27"]),
        (["Nov-Jan 2020", "Feb-Apr 2020"], ["2019-11-01", "2020-02-01"]),
        (["2020 Jan-Mar", "2020 Apr-Jun"], ["2020-01-01", "2020-04-01"]),
        (["2020-01/2020-03", "2020-04/2020-06"], ["2020-01-01", "2020-04-01"]),
        (
            ["2020-01-06 09:00-10:00", "2020-01-06 10:00-11:00"],
            ["2020-01-06 09:00", "2020-01-06 10:00"],
        ),
        (pd.IntervalIndex.from_breaks(WEEKS[:3], closed="left"), WEEKS[:2]),
    ],
)
def test_other_periods(labels, starts):
    assert_read_as(labels, pd.to_datetime(starts))


def test_runs_of_years_and_a_format():
    assert_read_as(["1990-1994", "1995-1999", "2000-2004"], [1990, 1995, 2000])
    assert_read_as(ranges("%y/%m/%d - ", "%y/%m/%d"), WEEKS, date_format="%y/%m/%d")
    with pytest.raises(TwsfError, match="ends before it starts"):
        panel_over(["2014-01-12/2014-01-06"])


def test_a_range_is_an_adoption_time_only_where_times_are_ranges():
    labels = ranges("%Y-%m-%d/", "%Y-%m-%d")
    assert build(table(labels), adoption={"a": labels[2]})["adopted"][0] == WEEKS[2]
    with pytest.raises(TwsfError, match="start and end"):
        build(table(WEEKS), adoption={"a": "2013-12-23/2014-01-20"})


def test_a_format_may_spell_out_both_ends():
    assert_read_as(ranges("du %d.%m.%y:", "%d.%m.%y"), WEEKS, date_format="du %d.%m.%y:%d.%m.%y")
    with pytest.raises(TwsfError, match="does not match"):
        panel_over(ranges("%d.%m:", "%d.%m.%y"), date_format="%d.%m:%d.%m.%y")


def test_of_two_columns_the_start_is_asked_for():
    df = table(WEEKS).assign(end=lambda df: df.t + pd.Timedelta(days=6))
    with pytest.raises(TwsfError, match="give only the start"):
        tw.from_frame(df, unit="u", time=["t", "end"], outcome="y")
