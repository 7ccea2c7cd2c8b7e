import numpy as np
import pandas as pd
import pytest
import xarray as xr
from panel.sample_tables import (
    build,
    panel_over,
    shops,
    warned,
)

import twsf_xr as tw
from twsf_xr.panel.calendar import Calendar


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


def hours(days=21, freq="h", zone=None, open_at=lambda t: (t.hour >= 9) & (t.hour < 17)):
    start = pd.Timestamp("2024-03-18")
    times = pd.date_range(start, start + pd.Timedelta(days=days), freq=freq, tz=zone)
    return times[open_at(times)]


def retail(quarter, long_years=(), start="2015-02-01"):
    weeks = np.tile(quarter, (11, 52 // sum(quarter)))
    weeks[list(long_years), -1] += 1
    return pd.Timestamp(start) + pd.to_timedelta(7 * np.cumsum([0, *weeks.ravel()]), "D")


def in_months(*months):
    times = pd.date_range("2010-01-01", periods=120, freq="MS")
    return times[times.month.isin(months)]


DAILY = pd.date_range("2019-01-01", "2022-12-31")
WITH_HOLES = {
    "every hour from 09:00 to 16:00": hours(),
    "every hour from 09:00 to 16:00 ": hours(zone="Europe/Paris"),
    "every 30 minutes from 09:00 to 16:30": hours(freq="30min"),
    "every hour from 09:00 to 16:00  ": hours()[3:],
    "every hour from 09:00 to 16:00, from Monday to Friday": hours()[hours().day_of_week < 5],
    "every hour from 00:00 to 23:00, from Monday to Friday": hours(
        open_at=lambda t: t.day_of_week < 5
    ),
    "every hour from 08:00 to 15:00": hours(open_at=lambda t: t.hour.isin([8, 9, 10, 14, 15])),
    "every hour from 09:00 to 16:00, on Mon, Tue, Wed, Thu, Fri, Sat": hours(
        35, open_at=lambda t: (t.hour >= 9) & (t.hour < np.array([17] * 5 + [12, 0])[t.day_of_week])
    ),
    "periods of 4-4-5 weeks": retail((4, 4, 5)),
    "periods of 4-5-4 weeks": retail((4, 4, 5))[1:],
    "periods of 4-5-4 weeks, with the rest of each year in its last period": retail(
        (4, 5, 4), (2, 8)
    ),
    "periods of 5-4-4 weeks, with the rest of each year in its last period": retail(
        (5, 4, 4), (2, 8)
    )[1:]
    - pd.Timedelta(days=1),
    "every 4 weeks, with the rest of each year in its last period": retail((4,), (2, 8)),
    "every month, but only in May, Jun, Jul, Aug": in_months(5, 6, 7, 8),
    "3 times a month": DAILY[DAILY.day.isin([1, 11, 21])],
    "every week, with the rest of each year in its last period": DAILY[
        (DAILY.day_of_year % 7 == 1) & (DAILY.day_of_year < 360)
    ],
}


@pytest.mark.parametrize("words", WITH_HOLES)
def test_a_calendar_with_regular_holes_goes_on(words, tmp_path):
    whole = WITH_HOLES[words]
    known = len(whole) * 2 // 3
    tw.save_panel(panel_over(whole[:known].delete(7)), tmp_path / "p.zarr")
    panel = tw.open_panel(tmp_path / "p.zarr")
    assert np.flatnonzero(panel[0, :, 0].isnull()).tolist() == [7]
    calendar = Calendar.of(panel)
    expected = whole.tz_convert(None) if whole.tz else whole
    np.testing.assert_array_equal(calendar.extended(len(whole) - known), expected)
    assert calendar.cadence == words.strip()


@pytest.mark.parametrize("count", [30, 60, 200])
@pytest.mark.parametrize("frequency", ["15min", "h", "2h", "12h", "MS"])
def test_chance_gaps_make_no_pattern(frequency, count):
    whole = pd.date_range("2024-03-04", periods=count, freq=frequency)
    kept = np.random.default_rng(0).random(len(whole)) > 0.2
    kept[[0, -1]] = True
    assert panel_over(whole[kept]).indexes["time"].equals(whole)


WEEKDAYS = pd.bdate_range("2024-01-01", periods=40)


@pytest.mark.parametrize(
    ("times", "strays", "named"),
    [
        (WEEKDAYS, ["2024-01-20"], "Saturday 2024-01-20"),
        (WEEKDAYS, ["2024-01-21", "2024-02-10"], "Sunday 2024-01-21"),
        (WEEKDAYS, ["2024-02-24"], "Saturday 2024-02-24"),
        (hours(), ["2024-03-20 03:00"], "2024-03-20 03:00"),
    ],
)
def test_a_stray_time_is_named_and_can_be_left_out(times, strays, named):
    clean = shops(times)
    extra = pd.DataFrame({"u": "Leek", "t": pd.to_datetime(strays), "y": 300.0, "d": 0})
    df = pd.concat([clean, extra])
    panel, message = warned(df)
    assert named in message and "repair='times'" in message
    xr.testing.assert_equal(build(df, repair="times"), build(clean))
    xr.testing.assert_equal(build(df, keep="times"), panel)


def test_closed_times_with_empty_rows_are_no_periods():
    df = shops(pd.date_range("2024-01-01", periods=42))
    weekend = df.t.dt.day_of_week > 4
    xr.testing.assert_identical(build(df.assign(y=df.y.mask(weekend))), build(df[~weekend]))


def test_a_store_of_opening_hours_takes_the_next_day(tmp_path):
    df, store = shops(hours(5)), tmp_path / "p.zarr"
    tw.save_panel(build(df[df.t < "2024-03-22"], keep="zeros"), store)
    tw.append_panel(build(df[df.t >= "2024-03-22"]), store)
    assert tw.open_panel(store).indexes["time"].equals(hours(5))
