"""``model="auto"`` goes with the account that the earlier adopters bear out."""

import numpy as np
import pytest
from helpers import outcomes, panel_of
from planted import MODELS, error, ramp, rollout, spike

import twsf_xr as tw


def test_where_the_papers_assumptions_hold_it_stays_with_twsf():
    weights, errors = [], {model: [] for model in MODELS}
    for latent in range(4):
        panel, truth = tw.simulate(50, latent=latent, horizon=5)
        for model in MODELS:
            found = panel.twsf.forecast(5, model=model)
            expected = truth.sel(state="treated", unit=found.unit, time=found.time)
            errors[model].append(((found.estimate - expected) ** 2).mean())
            weights += [found.twsf_weight.item()] * (model == "auto")
    rmse = {model: np.sqrt(np.mean(squares)) for model, squares in errors.items()}
    assert np.mean(weights) > 0.8
    assert rmse["auto"] < 1.2 * rmse["twsf"] < rmse["launch"]


@pytest.mark.parametrize("lift", [ramp, spike])
def test_where_the_effect_follows_age_it_goes_to_the_launch_model(lift):
    case = rollout(lift)
    auto, twsf = (case.panel.twsf.forecast(8, model=model) for model in ("auto", "twsf"))
    assert auto.twsf_weight < 0.25
    assert twsf.twsf_weight == 1
    assert error(auto.estimate, case.treated) < min(0.025, 0.5 * error(twsf.estimate, case.treated))


def test_staggered_donors_that_follow_the_calendar_go_to_twsf():
    expected, values = outcomes(24, 166)
    found = panel_of(values[..., :160], list(range(40, 120, 4))).twsf.forecast(6)
    assert found.twsf_weight > 0.75
    assert np.abs(found.estimate - expected[1, 20:, 160:]).mean() < 0.15


def test_tune_shows_the_weights_that_forecast_uses():
    panel = rollout().panel
    tuning = panel.twsf.tune(8)
    assert tuning.model_weight.sum() == pytest.approx(1)
    assert tuning.model_score.idxmin() == tuning.model_weight.idxmax() == "launch"
    share = 1 - tuning.model_weight.sel(member="launch")
    assert panel.twsf.forecast(8).twsf_weight.item() == pytest.approx(share.item())


def test_a_target_that_has_left_its_twin_is_forecast_from_its_own_level():
    expected, values = outcomes(30, 124)
    values[0, -1, 60:] += 30
    found = panel_of(values[..., :120], [40] * 12).twsf.forecast(4)
    assert ["drifted" in flags for flags in found.flags.values] == [False] * 17 + [True]
    assert abs(found.estimate[-1] - expected[1, -1, 120:] - 30).mean() < 5
