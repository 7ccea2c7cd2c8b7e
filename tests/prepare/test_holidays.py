"""Holidays are learnt from their past occurrences, wherever they fall."""

import sys

import holidays as package
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same
from planted import MODELS, STARTS, as_panel, error, lifted, sales, step

import twsf_xr as tw

DAYS = pd.date_range("2024-01-01", periods=108)


def with_fair(days):
    expected, noisy = sales()
    peak = 1 + np.linspace(0.4, 0.6, 30)[:, None] * np.isin(np.arange(108), days)
    panel = as_panel(lifted(noisy * peak, STARTS, step)[:, :100], STARTS, DAYS)
    return panel, 1.1 * (expected * peak)[10:, 100:], {"fair": DAYS[days]}


@pytest.mark.parametrize("model", MODELS)
def test_one_past_occurrence_is_enough(model):
    panel, truth, fair = with_fair([85, 103])
    told, untold = (panel.twsf.forecast(8, holidays=h, model=model) for h in (fair, None))
    assert error(told.estimate[:, 3], truth[:, 3]) < 0.08
    assert error(untold.estimate[:, 3], truth[:, 3]) > 0.25
    assert error(told.estimate, truth) < 0.04


def test_a_holiday_at_the_launches_is_kept_out_of_the_effect():
    panel, _, fair = with_fair([*STARTS, 103])
    found = panel.twsf.effect(8, holidays=fair)
    assert np.abs(found.relative.mean("unit") - 0.1).max() < 0.03
    assert abs(panel.twsf.impact(8, holidays=fair).relative.mean() - 0.1) < 0.02


@pytest.mark.parametrize("dates", [[], ["2031-05-04"]], ids=["no date", "a far date"])
def test_a_holiday_that_never_falls_in_the_panel_changes_nothing(dates):
    panel = with_fair([])[0]
    with pytest.warns(tw.TwsfWarning, match="change nothing"):
        told = panel.twsf.forecast(4, holidays={"fair": dates})
    assert error(told.estimate, panel.twsf.forecast(4).estimate.values) < 0.002


def test_it_works_lazily():
    panel, _, fair = with_fair([85, 103])
    assert_same(*(p.twsf.effect(8, holidays=fair) for p in (panel.chunk(unit=7), panel)))


def test_a_holiday_that_moves_is_found_in_weekly_data():
    weeks = pd.date_range("2021-01-04", periods=172, freq="7D")
    easters = pd.to_datetime(["2021-04-04", "2022-04-17", "2023-04-09", "2024-03-31"])
    peak = np.isin(np.arange(172), weeks.searchsorted(easters) - 1)
    expected = np.linspace(50, 200, 20)[:, None] * (1 + 0.5 * peak)
    noisy = expected * (1 + 0.02 * np.random.default_rng(0).standard_normal(expected.shape))
    found = as_panel(noisy[:, :164], times=weeks).twsf.forecast(8, state="control", holidays="DE")
    assert peak[164:].any()
    assert np.abs(found.estimate / expected[:, 164:] - 1).mean("unit").max() < 0.08


def forecast_ratio(code, start, day, factors):
    """The forecast for ``day`` over its usual level, where past days had these ``factors``."""
    times = pd.date_range(start, pd.Timestamp(day) - pd.Timedelta(days=5))
    peak = pd.Series({pd.Timestamp(date): factor for date, factor in factors.items()})
    noise = np.random.default_rng(0).normal(1, 0.02, (8, len(times)))
    panel = as_panel(100 * noise * peak.reindex(times, fill_value=1).to_numpy(), times=times)
    found = panel.twsf.forecast(5, state="control", targets=panel.unit.values[:1], holidays=code)
    return found.estimate.values[0, -1] / 100


def days_off(code, named=""):
    found = package.country_holidays(code, years=range(2021, 2036), language="en_US")
    return [day for day, name in found.items() if named in name]


@pytest.mark.parametrize(
    ("code", "start", "day", "named", "expected"),
    [
        ("CO", "2023-01-01", "2024-03-25", "", 0.5),
        ("CO", "2023-01-01", "2024-03-19", "", 1),
        ("GB-ENG", "2021-06-01", "2023-01-02", "", 0.5),
        ("US", "2022-06-01", "2023-11-10", "Veterans", 0.5),
        ("CN", "2023-01-01", "2024-04-05", "", 0.5),
    ],
    ids=["moved here", "moved away", "in lieu", "first in lieu", "swapped"],
)
def test_a_day_off_is_where_the_law_puts_it(code, start, day, named, expected):
    factors = dict.fromkeys(days_off(code[:2], named), 0.5)
    assert forecast_ratio(code, start, day, factors) == pytest.approx(expected, abs=0.1)


def test_a_day_in_lieu_need_not_act_like_its_holiday():
    factors = dict.fromkeys(days_off("US"), 0.5) | dict.fromkeys(days_off("US", "observed"), 1)
    assert forecast_ratio("US", "2021-01-01", "2023-01-02", factors) == pytest.approx(1, abs=0.1)


def test_a_weekend_that_is_worked_in_a_swap_is_learnt():
    worked = dict.fromkeys(["2023-01-28", "2023-01-29", "2023-04-23", "2023-05-06"], 1.5)
    assert forecast_ratio("CN", "2023-01-01", "2023-06-25", worked) == pytest.approx(1.5, abs=0.1)


@pytest.mark.versions
def test_a_feast_whose_date_is_estimated_is_the_same_feast(monkeypatch):
    monkeypatch.setenv("LANGUAGE", "ar")
    day = days_off("AE", "Eid al-Fitr (estimated)")[0]
    factors = dict.fromkeys(days_off("AE", "Eid al-Fitr"), 2)
    assert forecast_ratio("AE", f"{day.year - 2}-01-01", day, factors) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("code", ["GB-SCT", "gb-sct", "GB-Scotland"])
def test_a_region_is_found_in_any_letter_case(code):
    ratio = forecast_ratio(code, "2022-06-01", "2023-08-07", {"2022-08-01": 2})
    assert ratio == pytest.approx(2, abs=0.2)


@pytest.mark.versions
def test_years_whose_holidays_are_unknown_are_named():
    with pytest.warns(tw.TwsfWarning, match="known only from 199. to"):
        forecast_ratio("DE", "1989-06-01", "1991-05-01", {"1990-05-01": 2})


def test_thanksgiving_and_christmas_at_walmart(walmart):
    rng = np.random.default_rng(0)
    values, starts = walmart.sales[rng.permutation(45)], rng.integers(33, 85, 12)
    panel = as_panel(lifted(values[:, :93], starts, step), starts, walmart.dates)
    found = panel.twsf.forecast(8, holidays="US")
    assert error(found.estimate, 1.1 * values[12:, 93:101]) <= 0.07


@pytest.mark.parametrize(
    ("holidays", "message"),
    [
        ("Narnia", "Narnia"),
        ("GB-Narnia", "'GB-WLS'"),
        ({"fair": ["someday"]}, "fair"),
        (["2024-01-05"], "`holidays`"),
    ],
    ids=str,
)
def test_what_names_no_holidays_is_refused(holidays, message):
    with pytest.raises(tw.TwsfError, match=message):
        with_fair([85])[0].twsf.forecast(3, holidays=holidays)


def test_times_must_be_dates():
    with pytest.raises(tw.TwsfError, match="times are dates"):
        as_panel(sales()[1], STARTS).twsf.forecast(3, holidays="US")


def test_without_the_extra_a_country_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "holidays", None)
    with pytest.raises((ImportError, tw.TwsfError), match=r"\[holidays\]"):
        with_fair([85])[0].twsf.forecast(3, holidays="US")
