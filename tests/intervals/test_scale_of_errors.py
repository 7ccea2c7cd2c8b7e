"""Each target's interval is at its own scale, whatever befalls the others."""

import numpy as np
import pytest
from helpers import (
    BOUNDS,
    outcomes,
    panel_of,
    small_panel,
    with_values,
)
from scipy.signal import lfilter

import twsf_xr as tw
from twsf_xr.models.spread import persistence

ANALYSES = pytest.mark.parametrize("analysis", [tw.forecast, tw.effect])


@ANALYSES
@pytest.mark.parametrize("horizon", [1, 7, 30])
@pytest.mark.parametrize("donors", [1, 3])
@pytest.mark.parametrize("targets", [1, 4])
def test_very_little_data_gives_a_finite_answer_and_says_so(analysis, horizon, donors, targets):
    panel = small_panel([5] * donors, units=donors + targets, periods=12, level=10.0)
    result = analysis(panel, horizon)
    assert np.isfinite(result[BOUNDS].to_dataarray()).all()
    assert (result.std_error > 0.05).all()
    assert all("few placebos" in flags for flags in result["flags"].values)


@pytest.mark.slow
def test_intervals_cover_at_each_targets_own_scale():
    covered, ratios = [], []
    for seed in range(12):
        expected, values = outcomes(26, 167, seed=seed)
        sizes = np.r_[np.ones(20), [1, 1, 1, 100, 100, 100]][:, None]
        panel = panel_of((sizes * values)[..., :160], [60] * 20)
        mean, real = (panel.twsf.forecast(7, interval=i) for i in ("confidence", "prediction"))
        for result, truth in ((mean, expected), (real, values)):
            truth = (sizes * truth)[1, 20:, 160:]
            covered.append(((result.lower < truth) & (truth < result.upper)).mean().item())
        ratios.append(real.std_error[3:].mean() / real.std_error[:3].mean())
    assert 0.85 < np.mean(covered[::2]) < 0.99
    assert 0.85 < np.mean(covered[1::2]) < 0.96
    assert 80 < np.mean(ratios) < 125


def test_an_all_zero_target_still_gets_an_interval():
    result = with_values(small_panel(), 0.0, unit="u10", state="control").twsf.forecast(3)
    assert (result.std_error.sel(unit="u10") > 0).all()


@ANALYSES
def test_a_pool_that_has_lain_at_zero_does_not_blow_up_an_interval(analysis):
    counts = np.random.default_rng(2).poisson(0.2, (11, 120)).astype(float)
    counts[:10, 60:] = 0
    result = analysis(panel_of(np.stack([counts] * 2), [80] * 8), 6, interval="prediction")
    assert 0 < result.std_error.sel(unit="u10").min() <= result.std_error.max() < counts.max()


@pytest.mark.parametrize("jumping", [0, 4], ids=["a donor", "an untreated unit"])
def test_a_constant_unit_that_jumps_does_not_blow_up_an_interval(jumping):
    prices = np.outer(np.arange(1.0, 8), np.ones(80))
    prices[jumping, 70] *= 2
    prices[6, 10] *= 1.1
    result = panel_of(np.stack([prices] * 2), [50] * 4).twsf.forecast(6, interval="prediction")
    assert result.std_error.max() < prices.max()


@pytest.mark.parametrize(("times", "factor"), [(slice(-10, -9), 1000), (slice(-20, None), 0)])
def test_one_untreated_units_accident_leaves_the_others_alone(times, factor):
    panel = tw.example_panel()
    spoilt = panel.copy(deep=True)
    spoilt.loc[{"unit": "Ashford", "time": panel.time[times]}] *= factor
    clean, result = (p.twsf.forecast(14).drop_sel(unit="Ashford") for p in (panel, spoilt))
    assert (abs(result.estimate - clean.estimate) < clean.std_error).all()
    assert (result.std_error < 1.5 * clean.std_error).all()


def test_noise_on_a_slow_walk_is_not_taken_for_noise_that_persists():
    noise, steps = np.random.default_rng(0).normal(size=(2, 50, 200))
    assert persistence(lfilter([1], [1, -0.5], noise)) == pytest.approx(0.5, abs=0.05)
    assert persistence(noise + 0.7 * steps.cumsum(axis=1)) == 0
