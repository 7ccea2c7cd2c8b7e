"""``tune`` lays open the choice that a forecast makes."""

from helpers import PAPER, assert_same, small_panel
from numpy.testing import assert_allclose

CHOICE = ["lags", "unit_rank", "time_rank", "windows"]


def test_tune_shows_the_choice_that_forecast_makes():
    panel = small_panel(units=22, adopted=[40] * 20)
    tuning = panel.twsf.tune(5)
    assert_same(tuning[CHOICE], panel.twsf.forecast(5)[CHOICE])
    assert_allclose([tuning.weight.sum(), tuning.unit_weight.sum()], 1)
    best = tuning.isel(candidate=tuning.weight.argmax("candidate"))
    assert best.candidate_lags == tuning.lags
    assert best.score < 0.2 * tuning.score.max()
    assert tuning.unit_rank == 3
    assert set(tuning.candidate_windows.values) == {"page", "overlapping"}


def test_tune_holds_what_is_given_and_scores_it():
    tuning = small_panel().twsf.tune(5, lags=9, unit_rank=2)
    assert set(tuning.candidate_lags.values) == {9}
    assert tuning.unit_candidate.values.tolist() == [2]
    assert small_panel().twsf.tune(5, **PAPER).score.notnull().values.tolist() == [True]
