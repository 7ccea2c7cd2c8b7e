"""Whether effects add or multiply, with zeros, counts and units of very different sizes."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from planted import MODELS, STARTS, as_panel, error, held, lifted, sales, step

import twsf_xr as tw


def added(shift=0.0):
    """Units of unlike sizes share their shocks, and adopting adds 20 to each."""
    rng = np.random.default_rng(0)
    values = rng.uniform(100, 1000, (30, 1)) + 5 * rng.standard_normal(100).cumsum()
    values = values + rng.standard_normal(values.shape) + shift
    for row, start in enumerate(STARTS):
        values[row, start:] += 20
    return as_panel(values, STARTS)


@pytest.mark.parametrize("transform", [None, "auto"])
@pytest.mark.parametrize("shift", [0, -500])
def test_an_effect_that_adds_is_the_same_for_every_target(transform, shift):
    found = added(shift).twsf.effect(6, model="launch", transform=transform)
    assert found["transform"] == "none"
    assert_allclose(found.estimate, 20, atol=2)


@pytest.mark.parametrize("transform", ["log", "auto"])
def test_an_effect_that_multiplies_is_in_proportion_to_each_target(transform):
    panel = as_panel(lifted(sales(periods=100)[1], STARTS, step), STARTS)
    found = panel.twsf.effect(6, model="launch", transform=transform)
    assert found["transform"] == "log"
    assert_allclose(found.relative.mean("lead"), 0.1, atol=0.02)


def test_the_log_of_a_signed_outcome_is_refused():
    with pytest.raises(tw.TwsfError, match="never negative"):
        added(-500).twsf.forecast(3, transform="log")


@pytest.mark.parametrize("model", MODELS)
def test_units_a_thousand_times_apart_are_each_forecast_at_their_own_scale(model):
    sizes = np.tile([1, 1000, 30], 10)[:, None]
    expected, noisy = (sizes * values for values in sales())
    panel = as_panel(lifted(noisy[:, :100], STARTS, step), STARTS)
    found = panel.twsf.forecast(8, model=model, interval="prediction")
    for size in range(3):
        some = found.isel(unit=slice(size, None, 3))
        assert error(some.estimate, 1.1 * expected[10 + size :: 3, 100:]) < 0.04
        assert held(some, 1.1 * noisy[10 + size :: 3, 100:]).mean() > 0.7
        assert (some.std_error / some.estimate).max() < 0.15


@pytest.mark.parametrize("rate", [0.3, 3, 30])
def test_the_total_of_counts_is_not_biased_by_their_zeros(rate):
    rng, starts = np.random.default_rng(0), np.arange(30, 80, 2)
    rates = np.full((65, 100), float(rate))
    draws = rng.poisson(lifted(rates, starts, lambda age: 0.5), (4, 65, 100))
    panel = xr.concat([as_panel(counts, starts) for counts in draws], "draw")
    found = panel.twsf.effect(10, estimand="cumulative").isel(lead=-1)
    assert found.under_reference.mean().item() == pytest.approx(10 * rate, rel=0.2)
    assert found.under_state.mean().item() == pytest.approx(15 * rate, rel=0.2)
    assert held(found, 5 * rate).mean() > 0.7


def test_a_unit_that_is_closed_on_sundays_stays_closed():
    values = lifted(sales(periods=98)[1], STARTS, step)
    values[:, 6::7] = 0
    found = as_panel(
        values, STARTS, np.datetime64("2024-01-01", "ns") + np.arange(98).astype("m8[D]")
    )
    estimate = found.twsf.forecast(7).estimate
    assert (estimate.sel(lead=7) < 0.05 * estimate.sel(lead=6)).all()


def test_donors_of_like_size_do_not_turn_an_effect_additive_by_chance():
    """The shocks clearly multiply, and the donors alone cannot tell."""
    forms = []
    for seed in range(12):
        values = sales(20, 100, seed)[1]
        values[:4] *= np.linspace(80, 120, 4)[:, None] / values[:4, :1]
        panel = as_panel(lifted(values, STARTS[:4], step), STARTS[:4])
        forms.append(panel.twsf.forecast(8, model="launch")["transform"].item())
    assert forms.count("log") >= 11


@pytest.mark.parametrize("model", ["auto", "launch"])
def test_an_outcome_that_only_the_policy_brings_is_forecast_from_the_donors(model):
    values = np.zeros((20, 100))
    for row, start in enumerate(STARTS):
        values[row, start:] = np.random.default_rng(row).normal(30, 2, 100 - start)
    found = as_panel(values, STARTS).twsf.forecast(4, model=model)
    assert_allclose(found.estimate, 30, atol=3)
    assert (found.std_error > 0).all()


def test_a_trend_in_logs_does_not_run_away():
    values = sales(20, 60, noise=0.002, drift=0)[1] * np.exp(0.1 * np.arange(60))
    found = as_panel(values).twsf.forecast(100, state="control", transform="log")
    assert (found.estimate.max("lead") < 20 * values[:, -1]).all()
