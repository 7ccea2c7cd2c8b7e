"""Tuned TWSF and its steps."""

import numpy as np
import pytest
from helpers import (
    PAPER,
    assert_same,
    outcomes,
    panel_of,
    ragged_panel,
    small_panel,
)
from numpy.testing import assert_allclose
from planted import rollout

import twsf_xr as tw
from twsf_xr.prepare.settings import STEPS

ANALYSES = pytest.mark.parametrize("analysis", [tw.forecast, tw.effect])


@pytest.mark.parametrize("method", ["recursive", "direct"])
def test_without_noise_the_defaults_are_exact(method):
    expected = outcomes(periods=170, noise=0)[0]
    result = panel_of(expected[..., :160], [40] * 8).twsf.forecast(10, method=method)
    assert_allclose(result.estimate, expected[1, 8:, 160:], atol=1e-6)
    assert result.std_error.max() < 1e-5


def test_a_high_level_does_not_hide_the_signal():
    expected, values = outcomes(periods=170, level=1e6)
    result = panel_of(values[..., :160], [40] * 8).twsf.forecast(10)
    assert np.abs(result.estimate - expected[1, 8:, 160:]).mean() < 0.15


def test_a_target_that_has_drifted_is_anchored():
    rng = np.random.default_rng(0)
    values = outcomes(40, 125)[1] + 0.3 * rng.standard_normal((40, 125)).cumsum(axis=1)
    panel = panel_of(values[..., :120], [40] * 20)
    errors = [
        np.abs(panel.twsf.forecast(5, anchoring=on).estimate - values[1, 20:, 120:]).mean()
        for on in (True, False)
    ]
    assert errors[0] < 0.75 * errors[1]


def test_with_settings_given_calibration_changes_only_the_interval():
    plugin, calibrated = (
        small_panel().twsf.forecast(5, **PAPER | {"inference": kind})
        for kind in ("plugin", "calibrated")
    )
    assert_allclose(calibrated.estimate, plugin.estimate)
    assert not np.allclose(calibrated.std_error, plugin.std_error)


def test_tuned_with_plugin_inference_is_the_papers_estimator_at_the_choice():
    panel = small_panel()
    tuned = panel.twsf.forecast(5, inference="plugin")
    chosen = {name: int(tuned[name]) for name in ("lags", "unit_rank", "time_rank")}
    assert tuned.windows == "page"
    assert_same(tuned, panel.twsf.forecast(5, inference="plugin", **chosen))


@pytest.mark.parametrize("step", [s for s in STEPS if s not in ("fill_gaps", "damping")])
def test_each_step_has_its_own_switch_and_is_recorded(step):
    panel = rollout().panel if step == "anchoring" else ragged_panel(1)
    on, off = (panel.twsf.forecast(5, model="twsf", **{step: o}) for o in ("auto", False))
    assert step in on.attrs["steps"]
    assert step not in off.attrs["steps"]
    assert not np.allclose(on.estimate, off.estimate, rtol=1e-6)


def test_an_explosive_rule_warns_and_damping_holds_it():
    values = outcomes(periods=56, noise=0.01)[1]
    values[1, :, 40:] *= 1.3 ** np.arange(16)
    panel, call = panel_of(values, [40] * 8), PAPER | {"lags": 3, "time_rank": 1}
    with pytest.warns(tw.TwsfWarning, match="explodes"):
        wild = panel.twsf.forecast(40, **call)
    assert all("explosive rule" in flags for flags in wild["flags"].values)
    with pytest.warns(tw.TwsfWarning):
        held = panel.twsf.forecast(40, damping=True, **call)
    assert abs(held.estimate).max() < 0.2 * abs(wild.estimate).max()


@ANALYSES
def test_twsf_alone_refuses_an_outcome_that_was_zero_before_the_policy(analysis):
    values = outcomes()[1]
    values[0] = 0
    with pytest.raises(tw.InfeasibleError, match="zero before adoption"):
        analysis(panel_of(values, [40] * 8), 3, model="twsf")


@ANALYSES
def test_untreated_units_that_are_all_zero_are_forecast(analysis):
    values = outcomes()[1]
    values[:, 8:] = 0
    result = analysis(panel_of(values, [40] * 8), 3)
    assert_allclose(result.estimate, 0, atol=1e-9)
    assert np.isfinite(result.std_error).all()
