"""The backtest that a report runs for itself."""

import pytest
from helpers import PAPER, assert_same, small_panel, with_values
from report import report_builders as build
from report.report_cases import result_of

from twsf_xr.report.page.rerun import not_repeated, settings_of, small_backtest


@pytest.mark.parametrize(
    "options", [PAPER, {"lags": 7, "anchoring": False, "level": 0.8, "pre": slice(5, 35)}]
)
def test_it_has_the_results_settings_and_reads_nothing_after_its_origin(options):
    panel = small_panel()
    result = panel.twsf.forecast(3, origin=100, **options)
    found = small_backtest(result, with_values(panel, 1e6, time=slice(101, None)))
    expected = panel.twsf.backtest(3, origin=100, n_origins=2, **options)
    assert_same(found, expected)


def test_it_learns_only_from_the_donors_that_were_asked_for():
    panel, donors = small_panel(), ["u00", "u01", "u02", "u03", "u04"]
    found = small_backtest(panel.twsf.forecast(3, donors=donors, **PAPER), panel)
    assert sorted(set(found.unit.values)) == donors


def test_a_blend_is_given_no_setting_that_would_choose_twsf():
    result = build.blended(result_of("forecast")).assign_attrs(holidays="US", covariates="rain")
    assert settings_of(result) == {
        "model": "auto",
        "estimand": "path",
        "level": 0.9,
        "holidays": "US",
        "transform": "log",
        "bounds": (0, None),
    }
    assert not_repeated(result) == ["covariates"]
