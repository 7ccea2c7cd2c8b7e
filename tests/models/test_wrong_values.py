"""Nothing in the distant past, and no single wrong value, carries a forecast away."""

import numpy as np
import pytest
from helpers import small_panel
from planted import as_panel, rollout, sales, step

import twsf_xr as tw


@pytest.mark.parametrize("seed", range(3))
def test_extremes_long_ago(seed):
    rng, years = np.random.default_rng(seed), np.arange(50)
    peaks = np.where(np.arange(36) % 3 == 0, rng.uniform(3, 7, 36), 1)[:, None]
    crises = peaks * np.exp(-(((years - rng.integers(8, 20, (36, 1))) / 4) ** 2))
    rates = np.exp(1.3 + crises + rng.normal(0, 0.3, (36, 50))) - 1.5
    assert abs(as_panel(rates, rng.integers(24, 40, 9)).twsf.forecast(3).estimate - 2.3).max() < 6


@pytest.mark.parametrize("factor", [0, 0.3, 1000])
@pytest.mark.parametrize("back", [1, 2, 9])
def test_a_wrong_value_of_a_smooth_target(factor, back):
    rng = np.random.default_rng(0)
    rates = 5 * np.exp(rng.normal(0, 0.002, (20, 120)).cumsum(axis=1).cumsum(axis=1) / 5)
    spoilt = rates.copy()
    spoilt[0, -back] *= factor
    clean, found = (
        as_panel(v).twsf.forecast(3, state="control").isel(unit=0) for v in (rates, spoilt)
    )
    np.testing.assert_allclose(found.estimate, clean.estimate, rtol=0.03)
    assert ("recent jump" in found.flags.item()) == (back == 1)
    assert found.n_mended == 1


@pytest.mark.parametrize("time", [20, 31, 70, 99])
@pytest.mark.parametrize("model", ["auto", "twsf"])
def test_a_wrong_value_of_a_donor(time, model):
    panel = rollout(step).panel
    spoilt = panel.where((panel.unit != "u00") | (panel.time != time), 1000 * panel)
    clean, found = (p.twsf.forecast(8, model=model) for p in (panel, spoilt))
    np.testing.assert_allclose(found.estimate, clean.estimate, rtol=0.02)


def test_a_wrong_value_in_the_window_that_a_targets_twin_is_fitted_on():
    panel = small_panel(level=10.0)
    spoilt = panel.where((panel.unit != "u10") | (panel.time != 20), 1000 * panel)
    clean, found = (p.twsf.forecast(4, anchoring=False).sel(unit="u10") for p in (panel, spoilt))
    np.testing.assert_allclose(found.estimate, clean.estimate, rtol=0.05)


def test_a_pulse_that_all_donors_have_is_an_effect():
    values, starts = sales(periods=60, noise=0.005)[1], [30, 35, 40]
    values[range(3), np.add(starts, 2)] *= 2
    found = as_panel(values, starts).twsf.effect(4, model="launch")
    np.testing.assert_allclose(found.relative.mean("unit"), [0, 0, 1, 0], atol=0.05)


def test_sparse_counts_are_not_taken_for_mistakes():
    counts = np.random.default_rng(0).poisson(0.05, (40, 100))
    assert as_panel(counts).twsf.forecast(3, state="control").n_mended == 0


@pytest.mark.parametrize("factor", [0, 100])
def test_a_wrong_last_value_widens_the_level_and_leaves_the_lift_readable(factor):
    panel = tw.example_panel()
    clean = panel.twsf.effect(4, targets=["Dover"])
    panel.loc[{"unit": "Dover", "time": panel.time[-1]}] *= factor
    found = panel.twsf.effect(4, targets=["Dover"])
    assert (found.under_reference_std_error > 5 * clean.under_reference_std_error).all()
    assert (found.lower > 0).all()
    np.testing.assert_allclose(found.relative, clean.relative, atol=0.03)


@pytest.mark.parametrize("factor", [0, 10])
def test_a_wrong_value_at_a_donors_launch(factor):
    panel = rollout(step).panel.copy(deep=True)
    clean = panel.twsf.effect(4, model="launch")
    panel.loc[{"unit": "u00", "time": 30}] *= factor
    found = panel.twsf.effect(4, model="launch")
    assert found.n_mended == 1
    np.testing.assert_allclose(found.std_error, clean.std_error, rtol=0.15)
