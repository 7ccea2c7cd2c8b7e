import numpy as np
import pandas as pd
import pytest

from twsf_xr.errors import TwsfError
from twsf_xr.panel.build import from_frame
from twsf_xr.panel.calendar import Calendar

NEW_YEAR = pd.date_range("2020-12-20", "2021-01-31")
MONTHS = pd.date_range("2019-11-01", periods=16, freq="MS")


def panel_over(times, **options):
    df = pd.DataFrame({"u": "a", "t": times, "y": np.arange(len(times))})[::-1]
    return from_frame(df, unit="u", time="t", outcome="y", **options)


def assert_read_as(labels, times, **options):
    panel = panel_over(labels, **options)
    np.testing.assert_array_equal(panel["time"], times)
    np.testing.assert_array_equal(panel[0, :, 0], np.arange(len(times)))


@pytest.mark.parametrize("form", ["{}", "{}.0", " {:02} ", "week {}"])
def test_numbers_in_text_are_not_sorted_as_text(form):
    assert_read_as([form.format(n) for n in range(1, 13)], np.arange(1, 13))


@pytest.mark.parametrize(
    "form",
    [
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%y",
        "%m-%d-%y",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d-%b-%y",
        "%B %d, %Y",
        "%a, %d %B %Y",
        "%m/%d/%Y 12:00:00 AM",
        "%Y-%m-%dT%H:%M:%S.%f",
        "%Y年%m月%d日",
    ],
)
def test_days_in_text(form):
    assert_read_as(NEW_YEAR.strftime(form), NEW_YEAR)


@pytest.mark.parametrize("form", ["%Y-%m", "%m/%Y", "%b %Y", "%b-%y", "%YM%m"])
def test_months_in_text(form):
    assert_read_as(MONTHS.strftime(form), MONTHS)


def test_quarters_weeks_and_compact_dates():
    assert_read_as(["2020Q4", "Q1 2021", "2021-q2"], pd.date_range("2020-10", periods=3, freq="QS"))
    assert_read_as(["2020-W53", "2021-W01"], pd.to_datetime(["2020-12-28", "2021-01-04"]))
    assert_read_as(NEW_YEAR.strftime("%Y%m%d").astype(int), NEW_YEAR)
    assert_read_as(MONTHS.to_period(), MONTHS)


@pytest.mark.parametrize(
    ("labels", "message", "settled", "times"),
    [
        (MONTHS.strftime("%d/%m/%Y"), "ambiguous.*dayfirst", {"dayfirst": True}, MONTHS),
        (MONTHS.strftime("%m/%d/%Y"), "ambiguous.*dayfirst", {"dayfirst": False}, MONTHS),
        (NEW_YEAR.strftime("%y/%m/%d"), "year is amb", {"date_format": "%y/%m/%d"}, NEW_YEAR),
        (MONTHS.strftime("%Y%m").astype(int), "'%Y%m'", {"date_format": "%Y%m"}, MONTHS),
    ],
)
def test_ambiguity_names_the_argument_that_settles_it(labels, message, settled, times):
    with pytest.raises(TwsfError, match=message):
        panel_over(labels)
    assert_read_as(labels, times, **settled)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["13/01/2021", "01/14/2021"], "mixes"),
        (["2021-02-28", "2021-02-30"], "Cannot read '2021-02-30'"),
        (["1", "2", "Total"], "Cannot read 'Total'"),
        (["Jan-21", "Jan-22"], "date_format"),
        ([1.5, 2.5], "whole numbers"),
        ([*pd.date_range("2021-01-04", periods=9, freq="7D"), "2021-01-12"], "no regular"),
        (["2021-03-28T00:00+01:00", "2021-03-29T00:00+02:00"], "timezone"),
    ],
)
def test_bad_times_are_refused(labels, message):
    with pytest.raises(TwsfError, match=message):
        panel_over(labels)


@pytest.mark.parametrize("frequency", ["MS", "ME", "QS", "QE", "B", "W", "YE", "h"])
def test_an_absent_period_is_put_back_on_the_calendar(frequency):
    whole = pd.date_range("2021-01-01", periods=30, freq=frequency)
    panel = panel_over(whole[:20].delete([3, 11]))
    assert np.flatnonzero(panel[0, :, 0].isnull()).tolist() == [3, 11]
    np.testing.assert_array_equal(Calendar.of(panel).extended(10), whole)


@pytest.mark.parametrize("kind", [int, np.float32])
def test_years_go_on(kind):
    panel = panel_over(np.array([2000, 2001, 2003], kind))
    assert Calendar.of(panel).extended(1).tolist() == [2000, 2001, 2002, 2003, 2004]


def test_long_gaps_can_be_allowed():
    assert panel_over([1, 2, 3, 4, 100], allow_gaps=True).sizes["time"] == 100


@pytest.mark.parametrize("zone", ["Europe/Paris", "UTC+05:30"])
@pytest.mark.parametrize("frequency", ["h", "D"])
def test_the_zone_is_kept_and_adoption_is_read_in_it(zone, frequency):
    times = pd.date_range("2021-10-30", periods=60, freq=frequency, tz=zone)
    text = [time.isoformat() for time in times]
    named = {} if zone == "UTC+05:30" else {"timezone": zone}
    for labels, options in ((times, {}), (text, named)):
        panel = panel_over(labels, adoption={"a": "2021-11-01"}, **options)
        np.testing.assert_array_equal(panel["time"], times.tz_convert(None))
        assert panel["time"].attrs["timezone"] == panel.attrs["timezone"] == zone
        assert panel["adopted"][0] == pd.Timestamp("2021-11-01", tz=zone).to_datetime64()


def test_local_times_that_a_clock_change_repeats_are_refused():
    with pytest.raises(TwsfError, match="02:00:00 in `time` is skipped or repeated"):
        panel_over(pd.date_range("2021-10-31", periods=5, freq="h"), timezone="Europe/Paris")
    with pytest.raises(TwsfError, match="Unknown time zone"):
        panel_over(NEW_YEAR, timezone="Europe/Atlantis")
