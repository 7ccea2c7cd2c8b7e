"""Given its settings, the estimator is the paper's."""

import literal
import numpy as np
import pytest
from helpers import PAPER, assert_same, outcomes, panel_of, small_panel
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm

import twsf_xr as tw
from twsf_xr.paper.time_rule import g as iterate
from twsf_xr.paper.time_rule import jacobian_product as sensitivity

pytestmark = pytest.mark.filterwarnings("ignore:The time rule explodes")
METHODS = ["recursive", "direct"]


def etas(estimand, horizon):
    if not isinstance(estimand, str):
        return [np.trim_zeros(estimand, "b")]
    running = np.tri(horizon)
    means = running / np.arange(1, horizon + 1)[:, None]
    return {"path": np.eye(horizon), "cumulative": running, "mean": means}[estimand]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("estimand", ["path", "cumulative", "mean", "vector"])
@given(seed=st.integers(0, 10**6))
def test_agrees_with_the_transcription(method, estimand, seed):
    rng = np.random.default_rng(seed)
    donors, before, lags, horizon = (int(n) for n in rng.integers([2, 4, 1, 1], [40, 40, 36, 7]))
    after = int((lags + horizon) * rng.uniform(2, 6))
    unit_rank = int(rng.integers(1, min(donors, before - 1, 6) + 1))
    time_rank = int(rng.integers(1, min(lags, donors, 6) + 1))
    values = outcomes(donors + 2, before + after, seed=seed)[1]
    if estimand == "vector":
        estimand = np.r_[1.0, rng.standard_normal(horizon - 1) * (rng.random(horizon - 1) < 0.6)]
    ranks = {"lags": lags, "unit_rank": unit_rank, "time_rank": time_rank}
    call = {"method": method, "estimand": estimand, "inference": "plugin", "level": 0.8, **ranks}
    panel = panel_of(values, [before] * donors)
    confidence = panel.twsf.forecast(horizon, **call).isel(unit=1)
    prediction = panel.twsf.forecast(horizon, interval="prediction", **call).isel(unit=1)

    data = values[0, :donors, :before], values[0, -1, :before], values[1, :donors, before:]
    for i, eta in enumerate(etas(estimand, horizon)):
        paper = literal.treated(*data, eta, method=method, **ranks)
        ours, wider = (r.isel(lead=i, missing_dims="ignore") for r in (confidence, prediction))
        assert_allclose(ours.estimate, paper.estimate, rtol=1e-8, atol=1e-9)
        assert_allclose(ours.std_error, paper.std_error, rtol=1e-8)
        assert_allclose(ours.upper - ours.estimate, norm.ppf(0.9) * paper.std_error, rtol=1e-7)
        future_noise = paper.rss / paper.dof * eta @ eta
        assert_allclose(wider.std_error**2, paper.std_error**2 + future_noise, rtol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_a_level_of_a_million_costs_no_accuracy(method):
    values = outcomes(33, 400, noise=1.0, level=1e6)[1]
    values = 1e6 + 20 * (values - 1e6)
    ranks = {"lags": 30, "unit_rank": 3, "time_rank": 5}
    result = panel_of(values, [60] * 32).twsf.forecast(
        4, method=method, inference="plugin", **ranks
    )
    data = values[0, :32, :60], values[0, -1, :60], values[1, :32, 60:]
    paper = literal.treated(*data, np.eye(4)[-1], method=method, **ranks)
    assert_allclose(result.estimate[0, -1] - 1e6, paper.estimate - 1e6, atol=1e-6)
    assert_allclose(result.std_error[0, -1], paper.std_error, rtol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_without_noise_the_forecast_is_exact(method):
    expected = outcomes(periods=130, noise=0)[0]
    panel = panel_of(expected[..., :120], [40] * 8)
    result = panel.twsf.forecast(10, method=method, **PAPER | {"time_rank": 5})
    assert_allclose(result.estimate, expected[1, 8:, 120:], atol=1e-9)
    assert result.std_error.max() < 1e-9


def test_direct_equals_recursive_at_horizon_one():
    direct, recursive = (small_panel().twsf.forecast(1, method=m, **PAPER) for m in METHODS)
    assert_same(direct, recursive, rtol=1e-12)


@pytest.mark.parametrize(("lags", "horizon"), [(1, 4), (3, 9), (9, 3)])
def test_the_jacobian_matches_finite_differences(lags, horizon):
    rng = np.random.default_rng(1)
    rule, states, step = rng.normal(0, 0.4, lags), rng.standard_normal((2, lags)), 1e-6
    moved = [
        iterate(rule + step * e, horizon) - iterate(rule - step * e, horizon) for e in np.eye(lags)
    ]
    differences = np.stack([change @ states.T / (2 * step) for change in moved], axis=-1)
    assert_allclose(
        sensitivity(iterate(rule, horizon), states, np.eye(lags)), differences, atol=1e-7
    )


@pytest.mark.parametrize("method", METHODS)
def test_the_total_is_the_sum_of_the_path(method):
    panel = small_panel()
    path = panel.twsf.forecast(6, method=method, covariance=True, **PAPER)
    total = panel.twsf.forecast(6, method=method, estimand="cumulative", **PAPER)
    assert_allclose(total.estimate, path.estimate.cumsum("lead"))
    assert_allclose(total.std_error[:, -1] ** 2, path.covariance.sum(["lead", "other_lead"]))
    assert ((total.lower < total.estimate) & (total.estimate < total.upper)).all()


def test_windows_are_cut_by_label_and_the_state_is_the_latest():
    values = outcomes()[1]
    panel = panel_of(values, [38, 40, 41, 44, 45, 50])
    result = panel.twsf.forecast(3, pre=slice(5, 30), post=slice(52, None), origin=110, **PAPER)
    data = values[0, :6, 5:31], values[0, 6, 5:31], values[1, :6, 52:111]
    paper = literal.treated(*data, np.eye(3)[2], 8, 3, 4, "recursive")
    assert_allclose(result.estimate[0, 2], paper.estimate, rtol=1e-9)
    assert result.time.values.tolist() == [111, 112, 113]

    by_default = panel.twsf.forecast(3, **PAPER)
    assert_same(by_default, panel.twsf.forecast(3, pre=slice(0, 37), post=slice(50, 119), **PAPER))
    assert by_default.attrs["steps"] == ""


def test_the_function_and_the_accessor_agree():
    panel = small_panel()
    assert tw.forecast(panel, 3, **PAPER).identical(panel.twsf.forecast(3, **PAPER))
