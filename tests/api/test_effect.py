"""An effect is the difference of two forecasts."""

import numpy as np
import pytest
from helpers import (
    EITHER_INFERENCE,
    PAPER_EFFECT,
    outcomes,
    panel_of,
    small_panel,
    with_values,
)
from numpy.testing import assert_allclose

pytestmark = pytest.mark.filterwarnings("ignore:The time rule explodes")


@EITHER_INFERENCE
def test_the_treated_side_is_the_forecast(settings):
    panel = small_panel(level=20.0)
    effect = panel.twsf.effect(4, **settings)
    assert_allclose(effect.under_state_upper, panel.twsf.forecast(4, **settings).upper)
    assert_allclose(effect.estimate, effect.under_state - effect.under_reference)
    assert_allclose(effect.relative, effect.under_state / effect.under_reference - 1)
    assert (
        (effect.relative_lower < effect.relative) & (effect.relative < effect.relative_upper)
    ).all()
    assert small_panel(level=-20.0).twsf.effect(4, **settings).relative.isnull().all()


@pytest.mark.parametrize(("settings", "marked"), [(PAPER_EFFECT, True), ({}, False)])
def test_a_gap_in_one_control_marks_that_target_at_most(settings, marked):
    panel = with_values(small_panel(), np.nan, unit="u10", time=slice(110, None), state="control")
    result = panel.twsf.effect(3, **settings)
    assert (result.status != "ok").values.tolist() == [False, False, marked, False]
    assert result.estimate.drop_sel(unit="u10").notnull().all()


def test_a_control_forecast_needs_no_donor():
    expected, values = outcomes(periods=125)
    result = panel_of(values[..., :120], []).twsf.forecast(5, state="control")
    assert np.abs(result.estimate - expected[0, :, 120:]).mean() < 0.08
