"""Targets that are new, silent or adrift are forecast from what is known of them."""

import numpy as np
import pytest
from helpers import with_values
from planted import MODELS, error, held, rollout, step, width

EVERY_MODEL = pytest.mark.parametrize("model", MODELS)


@EVERY_MODEL
def test_a_silent_target_gets_a_wider_interval(model):
    panel = rollout(step, drift=0.01).panel
    silent = with_values(panel, np.nan, unit="u20", time=slice(70, None))
    heard, found = (p.twsf.forecast(8, model=model).sel(unit="u20") for p in (panel, silent))
    assert found.status == "ok"
    assert (width(found) > 1.1 * width(heard)).all()
    assert "silent lately" in found["flags"].item()
    assert "silent lately" not in heard["flags"].item()


@EVERY_MODEL
def test_a_target_with_only_its_last_15_periods_is_answered_near_its_own_level(model):
    case = rollout(step)
    panel = with_values(case.panel, np.nan, unit="u20", time=slice(84))
    panel.loc[{"unit": "u20"}] *= 3
    found = panel.twsf.forecast(8, model=model, interval="prediction").sel(unit="u20")
    assert found.status == "ok"
    assert error(found.estimate, 3 * case.treated[10]) < 0.08
    assert held(found, 3 * case.seen[10]).mean() > 0.6
    assert "short history" in found["flags"].item()


@EVERY_MODEL
def test_a_target_that_has_drifted_starts_from_its_own_level(model):
    case = rollout(step, drift=0.015)
    panel = case.panel.copy(deep=True)
    panel.loc[{"unit": "u20"}] *= np.interp(np.arange(100), [30, 80], [1, 1.6])[:, None]
    found = panel.twsf.forecast(8, model=model).sel(unit="u20")
    assert error(found.estimate[:3], 1.6 * case.treated[10, :3]) < 0.08


@EVERY_MODEL
def test_one_wild_last_value_is_flagged(model):
    panel = rollout(step).panel.copy(deep=True)
    panel.loc[{"unit": "u20", "time": 99}] *= 3
    flags = panel.twsf.forecast(4, model=model)["flags"]
    assert flags.unit[flags.str.contains("recent jump")].values.tolist() == ["u20"]


def test_silence_widens_a_forecast_of_one_period_too():
    panel = rollout(step).panel
    silent = panel.where((panel.unit != "u20") | (panel.time < 70))
    heard, unheard = (
        p.twsf.forecast(1, state="control", targets=["u20"], interval="prediction").std_error
        for p in (panel, silent)
    )
    assert unheard > 1.3 * heard
