import pickle
from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from twsf_xr.errors import TwsfError
from twsf_xr.panel.calendar import Calendar, show_times


def calendar_of(times, **attrs):
    return Calendar.of(xr.DataArray(np.zeros(len(times)), {"time": times}, "time", attrs=attrs))


DAYS = calendar_of(pd.date_range("2020-09-20", "2020-11-10"))
FREQUENCIES = "D 2D W 2W 4W h 15min MS ME 2MS QS QE YS YE B BME BMS BQE SMS SME WOM-3FRI"
LAST_MONDAY = pd.offsets.LastWeekOfMonth(weekday=0)


@pytest.mark.parametrize("zone", [None, "America/New_York", "UTC+05:30"])
@pytest.mark.parametrize("frequency", [*FREQUENCIES.split(), LAST_MONDAY], ids=str)
def test_dates_go_on_along_their_own_calendar(frequency, zone):
    whole = pd.date_range("2021-03-01", periods=45, freq=frequency, tz=zone)
    calendar = pickle.loads(pickle.dumps(calendar_of(whole[:12])))
    assert calendar.zone == zone
    np.testing.assert_array_equal(calendar.extended(33), whole.tz_convert(None) if zone else whole)


@pytest.mark.parametrize("resolution", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize(
    "dates",
    [
        "2021-07-01 2021-08-01 2021-09-01 2021-10-01",
        "2017-01-01 2018-01-01 2019-01-01 2020-01-01 2021-01-01",
        "2021-01-15 2021-02-15 2021-03-15 2021-04-15",
        "2020-12-30 2021-01-30 2021-02-28 2021-03-30",
    ],
)
def test_months_are_not_taken_for_a_number_of_days(dates, resolution):
    whole = np.array(dates.split(), f"M8[{resolution}]")
    extended = calendar_of(whole[:3]).extended(len(whole) - 3)
    assert extended.dtype == whole.dtype
    np.testing.assert_array_equal(extended, whole)


@pytest.mark.parametrize(
    ("start", "frequency", "zone"),
    [
        ("2021-10-30 20:00", "h", "Europe/Paris"),
        ("2021-03-20", "D", "Europe/Paris"),
        ("2021-03-20", "24h", "Europe/Paris"),
    ],
)
def test_a_clock_change_inside_the_panel(start, frequency, zone):
    utc = pd.date_range(start, periods=300, freq=frequency, tz=zone).tz_convert(None)
    np.testing.assert_array_equal(calendar_of(utc[:20], timezone=zone).extended(280), utc)


def test_a_week_of_six_days():
    whole = pd.bdate_range("2021-03-01", periods=40, freq="C", weekmask="1111110")
    np.testing.assert_array_equal(calendar_of(whole[:24]).extended(16), whole)


def test_numbers_and_periods_go_on():
    assert calendar_of([1990, 1995]).extended(2).tolist() == [1990, 1995, 2000, 2005]
    years = calendar_of([2001.0, 2002.0])
    assert years.extended(1).tolist() == [2001, 2002, 2003]
    assert (years.show(0), years.position("2002"), years.position(2001.5)) == ("2001", 1, 0)
    assert calendar_of(pd.period_range("2020Q1", periods=4, freq="Q")).show(4) == "2021-01-01"


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([3, 2, 1], "sortby"),
        ([1, 2, 2], "repeat"),
        (["1", "2"], "dates or whole numbers"),
        ([0.5, 1.5], "whole numbers"),
        ([1.0, np.nan], "missing"),
        ([1, 2, 5], "from 2 to 5"),
        (pd.to_datetime(["2021-01-01", "2021-02-01", "2021-04-01"]), "no regular calendar"),
    ],
)
def test_bad_axes_are_refused(times, message):
    with pytest.raises(TwsfError, match=message):
        calendar_of(times)


@pytest.mark.parametrize(
    "label",
    ["2020-10", "2020", "2020-10-05", "2020-10-05 13:00", pd.Timestamp("2020-10-05 13:00")],
)
@pytest.mark.parametrize("zone", [None, "Asia/Kolkata"])
def test_labels_are_read_as_sel_reads_them(label, zone):
    times = pd.date_range("2020-09-20", "2020-11-10", freq="6h")
    expected = times.slice_indexer(label, label)
    calendar = calendar_of(times.tz_localize(zone))
    assert calendar.position(label) == expected.stop - 1
    assert calendar.window(slice(label, None)) == (expected.start, None)
    assert calendar.window(slice(None, label)) == (None, expected.stop)


def test_many_labels_of_many_types():
    mixed = ["2020-09-21", date(2020, 9, 22), np.datetime64("2020-09-20"), "2020-09-21"]
    assert DAYS.positions(mixed).tolist() == [1, 2, 0, 1]
    for labels in (DAYS.times[[5, 3, 5]], DAYS.times.to_numpy()[[5, 3, 5]]):
        assert DAYS.positions(labels).tolist() == [5, 3, 5]
    zoned = calendar_of(pd.date_range("2021-01-01", periods=9, freq="h", tz="Europe/Paris"))
    assert zoned.positions(["2021-01-01 02:00", "2021-01-01T02:00Z"]).tolist() == [2, 3]


@pytest.mark.parametrize(
    "label", ["2019", "2920-01-01", 7, "soon", None, pd.NaT, "10/11/2020", "2020-10-01T00:00Z", [1]]
)
def test_a_bad_label_is_told_the_range(label):
    with pytest.raises(TwsfError, match="from 2020-09-20 to 2020-11-10"):
        DAYS.position(label)


@pytest.mark.parametrize(
    "window",
    ["2020-10", slice(None, None, 2), slice("2020-11", "2020-10"), slice("2019", "2020-10")],
)
def test_a_bad_window_is_told_the_range(window):
    with pytest.raises(TwsfError, match=r"`post`.*from 2020-09-20 to 2020-11-10"):
        DAYS.window(window, "post")


def test_times_are_shown_in_their_zone():
    times = np.array(["2021-01-01T18:30", "NaT"], "M8[s]")
    assert show_times(times, "Asia/Kolkata") == ["2021-01-02", ""]
    assert show_times(times, None) == ["2021-01-01 18:30", ""]
