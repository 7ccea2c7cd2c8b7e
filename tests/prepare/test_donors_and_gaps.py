"""Which donors and periods are used, and what is done about gaps."""

import numpy as np
import pytest
from helpers import (
    PAPER,
    assert_same,
    small_panel,
    with_values,
)

import twsf_xr as tw

ANALYSES = pytest.mark.parametrize("analysis", [tw.forecast, tw.effect])


def test_donors_are_chosen_and_the_rest_reported():
    panel = small_panel([0, 3, 40, 41, 44, 50, 55, 60, 117], units=14)
    panel = with_values(panel, np.nan, unit="u04", time=slice(50, 110), state="treated")
    result = panel.twsf.forecast(5)
    assert result.donors.item() == "u02; u03; u05; u06; u07"
    assert result.left_out.item() == (
        "u00 (always treated); u01 (adopted too early); u04 (too many gaps); u08 (too recent)"
    )
    assert result.time_window.item() == "40 to 119"


@pytest.mark.parametrize("settings", [{}, PAPER | {"time_rank": 5, "fill_gaps": True}])
def test_gaps_are_filled_from_the_other_units_and_reported(settings):
    whole = small_panel(units=20, adopted=[50] * 15, noise=0.02, level=50.0)
    holes = np.random.default_rng(0).random(whole.shape) < 0.05
    holes[:, 70], holes[16, :20], holes[2, :12] = True, True, True
    gappy = whole.where(~holes)
    result = gappy.twsf.forecast(5, **settings)
    assert np.abs(result.estimate - whole.twsf.forecast(5, **settings).estimate).max() < 0.25
    assert result.filled.values.tolist() == holes[15:, :50, 0].sum(axis=1).tolist()
    assert result.donors_filled == holes[:15, :50, 0].sum() + holes[:15, 50:, 1].sum()


@ANALYSES
def test_empty_periods_at_either_end_move_the_windows(analysis):
    whole = small_panel()
    result = analysis(whole.where((whole.time >= 10) & (whole.time <= 116)), 4)
    earlier = analysis(whole.sel(time=slice(10, 116)), 7).isel(lead=slice(3, None))
    assert (result.stale, result.unit_window) == (3, "10 to 39")
    assert result.time.values.tolist() == earlier.time.values.tolist()
    assert np.abs(result.estimate.values - earlier.estimate.values).max() < 0.05
    with pytest.raises(ValueError, match="Set `origin` to 80"):
        analysis(whole.where(whole.time <= 80), 4)


def test_an_empty_target_gets_a_reason():
    result = with_values(small_panel(), np.nan, unit="u10").twsf.forecast(3)
    assert result.status.values.tolist() == ["ok", "ok", "too few outcomes before adoption", "ok"]


@ANALYSES
def test_a_few_early_reports_do_not_stand_in_for_the_rest(analysis):
    panel = small_panel()
    late = with_values(panel, np.nan, unit=panel.unit[1:8], time=slice(110, None))
    result = analysis(late, 4)
    assert result.stale == 10
    assert_same(result, analysis(with_values(late, np.nan, unit="u00", time=slice(110, None)), 4))


def test_a_donor_that_has_ceased_is_left_out():
    result = with_values(small_panel(), np.nan, unit="u02", time=slice(90, None)).twsf.forecast(4)
    assert (result.left_out, result.stale) == ("u02 (too many gaps)", 0)


def test_a_short_unit_window_is_flagged():
    assert "few placebos" in small_panel([2] * 8).twsf.forecast(3)["flags"][0].item()
