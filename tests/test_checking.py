"""tune, backtest and diagnose."""

import literal
import numpy as np
import pytest
from helpers import PAPER, assert_same, outcomes, panel_of, small_panel
from numpy.testing import assert_allclose

from twsf_xr.api.twins import imputed_history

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


def test_a_backtest_case_is_a_forecast_from_its_origin():
    values = outcomes()[1]
    panel = panel_of(values, [40] * 8 + [100])
    backtest = panel.twsf.backtest(4, n_origins=2)
    assert set(backtest.origin[backtest.role == "donor"].values) == {111, 115}
    case = backtest.isel(case=np.flatnonzero(backtest.role == "adopter")).squeeze("case")
    assert (case.unit, case.origin) == ("u08", 99)
    alone = panel.twsf.forecast(4, origin=99, targets="u08", interval="prediction").squeeze()
    assert_allclose([case.lower, case.upper], [alone.lower, alone.upper])
    assert_allclose(case.actual, values[1, 8, 100:104])
    assert_allclose(case.own_mean, values[0, 8, 93:100].mean())
    singular = np.linalg.svd(values[0, :8, :40], compute_uv=False)
    rank = np.argmax(np.cumsum(singular**2) >= 0.99 * (singular**2).sum()) + 1
    beta = literal.truncated_inverse(values[0, :8, :40], rank).T @ values[0, 8, :40]
    assert_allclose(case.twin_mean, (beta @ values[1, :8, 93:100]).mean())


def test_a_held_out_donor_is_not_its_own_donor():
    values = outcomes()[1]
    case = panel_of(values, [40] * 8).twsf.backtest(2, origin=[110], targets="u00", **PAPER)
    data = values[0, 1:8, :40], values[0, 0, :40], values[1, 1:8, 40:111]
    paper = literal.treated(*data, np.eye(2)[1], 8, 3, 4, "recursive")
    assert_allclose(case.estimate[0, 1], paper.estimate)


def test_backtest_scores():
    backtest = small_panel().twsf.backtest(3, estimand="cumulative", level=0.8, **PAPER)
    actual, lower, upper = (backtest[name].values for name in ("actual", "lower", "upper"))
    outside = np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0)
    assert_allclose(backtest.coverage, (outside == 0).mean(axis=0))
    assert_allclose(backtest.interval_score, (upper - lower + 10 * outside).mean(axis=0))
    assert_allclose(
        backtest.mae.sel(forecaster="twsf"), abs(backtest.estimate - actual).mean("case")
    )
    with pytest.raises(ValueError, match="No backtest is feasible"):
        small_panel([118] * 8).twsf.backtest(3, **PAPER)


def test_diagnose_shows_the_papers_quantities():
    values = outcomes()[1]
    found = panel_of(values, [40] * 8).twsf.diagnose(3, **PAPER).sel(unit="u09")
    data = values[0, :8, :40], values[0, 9, :40], values[1, :8, 40:]
    paper = literal.treated(*data, np.eye(3)[2], 8, 3, 4, "recursive")
    assert_allclose(found.unit_weights, paper.beta)
    assert_allclose(found.fitted, paper.beta @ data[0])
    assert_allclose(found.variance_terms[-1], paper.rss / paper.dof * np.array(paper.terms))
    assert_allclose(found.unit_leverage[-1], np.linalg.norm(paper.q_beta))
    assert_allclose(found.unit_spectrum, np.linalg.svd(data[0], compute_uv=False))
    assert (found.unit_spectrum > 1.1 * found.unit_noise_edge).sum() == 3
    roots = np.linalg.eigvals(literal.companion(found.time_weights.values[::-1]))
    assert_allclose(found.largest_root, np.abs(roots).max())


def spoil(check, values, rng):
    if check == "fit":
        values[0, -1, :40] = 5 * rng.standard_normal(40)
    elif check == "autocorrelation":
        values[0, -1, :40] += 0.4 * np.sin(np.arange(40) / 9)
    elif check == "unit_transport":
        values[1] += 2 * rng.standard_normal((len(values[1]), 1))
    elif check == "time_transport":
        values[1, :, -4:] += 3 * np.array([1, -1, 1, -1])
    elif check == "dual_leverage":
        values[1] *= 30
    elif check == "unit_leverage":
        values[0, :-1, :40] += 300
    elif check == "weak_factor":
        values[0] += 1.5 * rng.standard_normal(values[0].shape)


@pytest.mark.parametrize(
    "check",
    [
        "fit",
        "autocorrelation",
        "unit_transport",
        "time_transport",
        "dual_leverage",
        "unit_leverage",
        "weak_factor",
    ],
)
@pytest.mark.filterwarnings("ignore:The time rule explodes")
def test_each_check_passes_on_sound_data_and_fails_on_its_fault(check):
    values, call = outcomes(units=21)[1], PAPER | {"time_rank": 5}
    sound = panel_of(values, [40] * 20).twsf.diagnose(3, **call).squeeze("unit")
    assert sound.passed.all()
    assert sound["flags"] == ""
    spoil(check, values, np.random.default_rng(0))
    panel = panel_of(values, [40] * 20)
    spoilt = panel.twsf.diagnose(3, **call).squeeze("unit")
    assert not spoilt.passed.sel(check=check)
    assert spoilt.verdict.sel(check=check) != sound.verdict.sel(check=check)
    assert panel.twsf.forecast(3, **call)["flags"].item() == spoilt["flags"].item() != ""


@pytest.mark.parametrize("settings", [PAPER, {}])
def test_the_imputed_history_is_the_twin_that_was_forecast(settings):
    panel = small_panel()
    imputed = imputed_history(panel.twsf.forecast(3, origin=110, **settings), panel)
    weights = panel.twsf.diagnose(3, origin=110, **settings).unit_weights.values
    assert_allclose(imputed[:, 40:111], weights @ panel.sel(state="treated").values[:8, 40:111])
    assert imputed.count() == 4 * 71
