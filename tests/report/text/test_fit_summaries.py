"""What summaries say of the fit: its sources, its tuning and its diagnosis."""

import numpy as np
import pandas as pd
import xarray as xr
from helpers import PAPER, small_panel, with_values
from planted import ramp, rollout
from report.report_cases import result_of
from report.report_helpers import cells, prose

import twsf_xr as tw


def test_a_diagnosis_gives_verdicts_and_names_who_fails():
    noise = np.random.default_rng(0).normal(0, 5, 120)
    panel = with_values(small_panel(), noise, unit="u10", state="control")
    text = prose(panel.twsf.diagnose(3, **PAPER))
    assert "fit FAIL 1/4" in text and "u10: The adopters do not reproduce" in text
    assert "explosive rule pass" in text


def test_the_worst_of_a_check_is_the_largest_share_of_its_limit():
    result = result_of("diagnosis").sel(check=["fit"], unit=["u09", "u10"]).copy(deep=True)
    result["value"][:], result["limit"][:] = [[0.01], [0.6]], [[0.05], [0.7]]
    assert "fit pass 0.6 0.7" in prose(result)


def test_a_blend_gives_its_weights_scale_and_bounds():
    days = pd.date_range("2024-01-01", periods=108)
    rain = xr.DataArray(np.arange(108) % 5, {"time": days}, name="rain")
    result = rollout(times=days).panel.twsf.forecast(3, holidays="US", covariates=rain)
    text = prose(result.assign(twsf_weight=0.3))
    assert "TWSF has 30% of the weight and the launch model 70%, by how well each forecast" in text
    assert "multiply the outcome. No outcome is forecast below 0. It allows for holidays" in text
    assert "(US) and covariates (rain)" in text


def test_the_launch_model_names_no_setting_of_twsf():
    text = prose(result_of("launch forecast"))
    assert "comes from the launch model alone" in text and "lags" not in text


def test_a_tuning_opens_with_the_model_that_has_most_weight():
    tuning = result_of("blended tuning")
    weight, best = tuning.model_weight.max().item(), tuning.smoother_weight.idxmax().item()
    assert (
        tw.summary(tuning).paragraphs[0]
        == f"The model with most weight is 'launch', at {weight:.0%}."
    )
    assert best in prose(tuning)
    assert "time rule" not in prose(result_of("launch tuning"))


def test_a_diagnosis_gives_the_donors_effect_on_its_own_scale():
    result = result_of("launch diagnosis")
    np.testing.assert_allclose(result.launch_effect, ramp(np.arange(3)), atol=0.025)
    result = result.assign(launch_effect=("lead", [0.05, 0.08, 0.1]))
    assert "+5.0% in period 1 and +10.0% in period 3" in prose(result)
    assert "0.05 in period 1 and 0.1 in period 3" in prose(result.assign(transform="none"))


def test_a_check_fails_just_where_the_forecast_raises_its_flag():
    wander = np.random.default_rng(0).normal(0, 0.3, 120).cumsum()
    panel = small_panel() + xr.DataArray(wander, dims="time") * (small_panel().unit == "u10")
    for options in ({"model": "twsf"}, PAPER):
        table = cells(panel.twsf.diagnose(3, **options))
        results = dict(zip(table["check for"], table["result"], strict=True))
        raised = set(", ".join(panel.twsf.effect(3, **options)["flags"].values).split(", ")) - {""}
        assert {name for name, result in results.items() if "FAIL" in result} == raised
        assert results["persistent errors"] != "pass"
        assert ("persistent errors" in raised) == (options is PAPER)
