"""The backtest that a report runs for itself."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import PAPER, assert_same, small_panel, with_values
from planted import rollout

import twsf_xr as tw
from twsf_xr.report.page.rerun import not_repeated, settings_of, small_backtest


@pytest.mark.parametrize(
    "options", [PAPER, {"lags": 7, "anchoring": False, "level": 0.8, "pre": slice(5, 35)}]
)
def test_it_has_the_results_settings_and_reads_nothing_after_its_origin(options):
    panel = small_panel()
    result = panel.twsf.forecast(3, origin=100, **options)
    found = small_backtest(result, with_values(panel, 1e6, time=slice(101, None)))
    expected = panel.twsf.backtest(3, origin=100, n_origins=1, **options)
    assert_same(found, expected)


def test_it_learns_only_from_the_donors_that_were_asked_for():
    panel, donors = small_panel(), ["u00", "u01", "u02", "u03", "u04"]
    found = small_backtest(panel.twsf.forecast(3, donors=donors, **PAPER), panel)
    assert sorted(set(found.unit.values)) == donors


def test_a_blend_is_given_no_setting_that_would_choose_twsf():
    days = pd.date_range("2024-01-01", periods=108)
    rain = xr.DataArray(np.arange(108) % 5, {"time": days}, name="rain")
    given = {"holidays": "US", "transform": "log", "bounds": (0, None)}
    result = rollout(times=days).panel.twsf.forecast(3, covariates=rain, **given)
    assert settings_of(result) == {
        "model": "auto",
        "estimand": "path",
        "level": 0.9,
        "holidays": "US",
        "transform": "log",
        "bounds": [0, np.inf],
    }
    assert not_repeated(result) == ["covariates"]


def test_with_launches_enough_it_tries_six_of_the_later_ones():
    values = rollout(starts=range(30, 90, 5), units=16).panel.sum("state").reset_coords(drop=True)
    hours = pd.date_range("2024-01-01", periods=100, freq="h", tz="America/New_York")
    adoption = dict(zip(values.unit.values, hours[30:90:5], strict=False))
    panel = tw.from_array(values.assign_coords(time=hours), adoption=adoption)
    found = small_backtest(panel.twsf.forecast(3, model="launch"), panel)
    assert set(found.role.values) == {"adopter"} and found.sizes["case"] == 6
    assert found.origin.min() == panel.time[49] and found.origin.max() == panel.time[84]
