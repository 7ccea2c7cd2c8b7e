"""The untreated forecast knows the seasons of each calendar."""

import numpy as np
import pandas as pd
import pytest
from planted import as_panel, error, held, lifted, step


def wave(position, length):
    return 0.2 * np.sin(2 * np.pi * np.asarray(position) / length)


def december(times):
    return 0.4 * np.exp(-(((np.asarray(times.day_of_year) - 345) / 12) ** 2))


# The frequency, the periods seen and to come, and the season in logs.
CALENDARS = {
    "hourly": ("h", 24 * 22, 30, lambda t: wave(t.hour, 24) - 0.3 * (t.day_of_week > 4)),
    "weekdays": ("B", 120, 10, lambda t: 0.3 * (t.day_of_week == 4)),
    "daily": ("D", 120, 14, lambda t: 0.3 * (t.day_of_week > 4)),
    "daily with a year": ("D", 1050, 45, lambda t: 0.1 * (t.day_of_week > 4) + december(t)),
    "weekly": ("W-SUN", 148, 10, december),
    "monthly": ("MS", 66, 12, lambda t: 0.4 * (t.month == 12) + wave(t.month, 12)),
    "quarterly": ("QS", 41, 6, lambda t: 0.3 * (t.quarter == 4)),
    "yearly": ("YS", 30, 5, lambda t: 0.04 * np.arange(len(t))),
}


@pytest.mark.parametrize("calendar", CALENDARS)
def test_the_pattern_of_each_calendar_is_carried_forward(calendar):
    frequency, periods, horizon, season = CALENDARS[calendar]
    times = pd.date_range("2001-01-01", periods=periods + horizon, freq=frequency)
    rng = np.random.default_rng(0)
    expected = 100 * rng.lognormal(0, 0.5, (16, 1)) * np.exp(np.asarray(season(times)))
    noisy = expected * (1 + 0.02 * rng.standard_normal(expected.shape))
    starts = (periods * np.linspace(0.4, 0.75, 6)).astype(int)
    panel = as_panel(lifted(noisy[:, :periods], starts, step), starts, times)
    found, truth = panel.twsf.effect(horizon, interval="prediction"), expected[6:, periods:]
    assert (found.time.values == times[periods:]).all()
    flat = error(noisy[6:, periods - 1 : periods], truth)
    assert error(found.under_reference, truth) < min(0.04, 0.5 * flat)
    assert held(found, noisy[6:, periods:], "under_reference_").mean() > 0.75


def test_each_unit_keeps_a_season_of_its_own():
    rng, times = np.random.default_rng(0), pd.date_range("2024-01-01", periods=147)
    expected = 100 * np.exp(0.2 * rng.standard_normal((20, 7)))[:, times.day_of_week]
    noisy = expected * (1 + 0.02 * rng.standard_normal(expected.shape))
    found = as_panel(noisy[:, :140], times=times).twsf.forecast(7, state="control")
    assert error(found.estimate, expected[:, 140:]) < 0.025


@pytest.mark.parametrize("dated", [True, False], ids=["dates", "week numbers"])
def test_a_yearly_peak_that_the_history_holds_is_not_missed(walmart, dated):
    """Week 99 is the one before Christmas, and the history holds one such week."""
    times = walmart.dates if dated else np.arange(1, 144)
    panel = as_panel(walmart.sales[:, :91], [19] * 8, times)
    found = panel.twsf.forecast(8, interval="prediction").sel(lead=8)
    assert held(found, walmart.sales[8:, 98]).sum() >= 26
