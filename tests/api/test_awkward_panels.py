"""Tiny, gappy, constant and sparse panels get a sane answer, or a refusal that says why."""

import numpy as np
import pytest
from planted import MODELS, as_panel

import twsf_xr as tw

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:The time rule explodes")
KINDS = {
    "ordinary": lambda values, rng: values,
    "constant": lambda values, rng: 0 * values + 5,
    "zero": lambda values, rng: 0 * values,
    "counts": lambda values, rng: rng.poisson(values / 25),
    "sparse": lambda values, rng: rng.poisson(values / 500),
    "binary": lambda values, rng: rng.integers(0, 2, values.shape),
    "huge": lambda values, rng: 1e15 * values,
    "signed": lambda values, rng: values - 55,
    "gappy": lambda values, rng: np.where(rng.random(values.shape) < 0.3, np.nan, values),
}
# Units, periods, the adopters' first treated periods, and the horizon.
SHAPES = [
    (2, 9, [4], 1),
    (9, 3, [1, 1, 1, 1], 60),
    (20, 5, [2, 2, 3, 3], 8),
    (9, 9, [7, 3, 1, 8], 60),
    (20, 80, [1, 45, 50], 1),
]
EVERY_PANEL = pytest.mark.parametrize("kind", KINDS)


def panels(kind):
    for seed, (units, periods, starts, horizon) in enumerate(SHAPES):
        rng = np.random.default_rng(seed)
        values = 50 * np.exp(0.04 * rng.standard_normal((units, periods)).cumsum(axis=1))
        values = KINDS[kind](values, rng)
        yield as_panel(values, starts), horizon, max(np.nanmax(np.abs(values)), 1)


def assert_sane(result, largest):
    numbers = result[["estimate", "lower", "upper"]].to_dataarray()
    answered = numbers.where(result.status == "ok", 0)
    assert np.isfinite(answered).all()
    assert abs(answered.sel(variable="estimate")).max() <= 10 * largest
    assert abs(answered).max() <= 1000 * largest


@EVERY_PANEL
@pytest.mark.parametrize("model", MODELS)
def test_a_forecast(kind, model):
    for panel, horizon, largest in panels(kind):
        try:
            found = panel.twsf.effect(horizon, model=model, interval="prediction")
        except tw.InfeasibleError:
            assert model == "twsf" or kind == "gappy"
            continue
        assert_sane(found, largest)
        assert abs(found.under_state_upper).max() <= 1000 * largest


@EVERY_PANEL
def test_an_impact(kind):
    for panel, horizon, largest in panels(kind):
        found = panel.twsf.impact(horizon).isel(lead=0)
        if found.interval_status != "ok":
            assert panel.sizes["unit"] == 2 and kind == "gappy"
            continue
        assert_sane(found.isel(unit=found.under_state.notnull()), largest)


@EVERY_PANEL
def test_a_power(kind):
    for panel, horizon, _ in panels(kind):
        try:
            found = panel.twsf.power(horizon, lift=0.1)
        except tw.InfeasibleError:
            assert kind == "zero" or panel.sizes["time"] < 10
            continue
        answered = found.power.where(found.status == "ok", 0.5)
        assert ((answered > 0.09) & (answered <= 1)).all()


@pytest.mark.parametrize("analysis", [tw.forecast, tw.impact])
@pytest.mark.parametrize("levels", [[7, 6, 6, 4, 3], [5] * 20])
def test_rounding_does_not_decide_the_interval_of_a_constant(analysis, levels):
    values = np.outer(levels, np.ones(80))
    plain, scaled = (analysis(as_panel(f * values, [1, 45, 50]), 3).upper / f for f in (1, 1000))
    np.testing.assert_allclose(scaled, plain, rtol=1e-4, atol=1e-6)
    assert plain.max() < 100
