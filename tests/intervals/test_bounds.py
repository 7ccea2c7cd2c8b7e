"""No estimate or bound leaves the range that the outcome can take."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import MODELS, STARTS, as_panel, lifted, rollout

import twsf_xr as tw

EVERY_MODEL = pytest.mark.parametrize("model", MODELS)


@pytest.fixture(scope="module")
def dwindling():
    """Counts that fall towards zero, and that the policy lowers further."""
    rates = np.linspace(12, 0.2, 100) * np.ones((20, 1))
    counts = np.random.default_rng(0).poisson(lifted(rates, STARTS, lambda age: -0.6))
    return as_panel(counts.astype(float), STARTS)


@EVERY_MODEL
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"transform": None},
        {"estimand": "cumulative", "transform": None},
        {"groups": {"pair": ["u12", "u13"]}, "simultaneous": True},
    ],
    ids=str,
)
def test_what_has_never_been_negative_is_not_forecast_to_be(dwindling, model, options):
    found = dwindling.twsf.effect(12, model=model, interval="prediction", **options)
    assert found.floor == 0
    for side in ("under_state", "under_reference"):
        assert (found[f"{side}_lower"] >= 0).all()
        assert (found[f"{side}_lower"] <= found[side]).all()
    assert found.lower.min() < 0, "an effect may well be negative"


def test_the_floor_can_be_lifted(dwindling):
    found = dwindling.twsf.forecast(12, bounds=None, transform=None, interval="prediction")
    assert found.lower.min() < 0
    assert not np.isfinite(found.floor)


def test_an_outcome_that_has_been_negative_has_no_floor(dwindling):
    found = (dwindling - 2).twsf.forecast(12)
    assert found.estimate.min() < 0
    assert not np.isfinite(found.floor)


@EVERY_MODEL
def test_given_bounds_hold_for_periods_sums_and_groups(model):
    rng = np.random.default_rng(0)
    shares = np.linspace(0.5, 0.98, 100) + 0.03 * rng.standard_normal((20, 100))
    panel = as_panel(lifted(shares, STARTS, lambda age: 0.05).clip(0, 1), STARTS)
    call = {"horizon": 10, "model": model, "interval": "prediction"}
    assert panel.twsf.forecast(**call).upper.max() > 1
    call["bounds"] = (0, 1)
    path = panel.twsf.forecast(**call)
    assert (path.floor, path.ceiling, path.upper.max()) == (0, 1, 1)
    assert (path.estimate <= path.upper).all()
    total = panel.twsf.forecast(**call, estimand="cumulative", groups={"g": ["u12", "u13", "u14"]})
    assert (total.upper <= 3 * total.lead + 1e-9).all()
    assert (total.estimate > 2.5 * total.lead).all()


def test_bounds_that_are_far_away_change_nothing():
    panel = rollout().panel
    assert_allclose(panel.twsf.forecast(4, bounds=(None, 1e6)).upper, panel.twsf.forecast(4).upper)


@pytest.mark.parametrize("bounds", [(1, 0), (0,), 0, "none", (0, "1"), (np.nan, 1)], ids=str)
def test_bounds_that_make_no_sense_are_refused(dwindling, bounds):
    with pytest.raises(tw.TwsfError, match="`bounds` must be"):
        dwindling.twsf.forecast(3, bounds=bounds)
