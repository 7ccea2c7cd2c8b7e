"""The summary of a backtest."""

import numpy as np
import pytest
from report import report_builders as build
from report.report_cases import result_of
from report.report_helpers import prose

import twsf_xr as tw
from twsf_xr.report.scores import rescored
from twsf_xr.report.text.backtest import track_record


def test_a_backtest_is_scored_over_the_cases_that_are_left():
    some = result_of("released backtest").isel(case=[0, 1])
    error = float(abs(some.estimate - some.actual).mean())
    assert f"missed by {error:.3g} on average," in prose(some)
    spoilt = prose(some.assign({name: some[name] + 50 for name in ("estimate", "lower", "upper")}))
    assert "did no better than the own mean or the twin mean" in spoilt
    assert "intervals were too narrow" in spoilt


@pytest.mark.parametrize(
    ("ours", "opening"),
    [
        (0.5, "The forecast beat the last value and the untreated forecast."),
        (1.5, "The forecast did not beat the last value, though it beat the untreated forecast."),
        (2.5, "The forecast did not beat the last value or the untreated forecast."),
    ],
)
def test_it_opens_with_the_last_value_and_the_untreated_forecast(ours, opening):
    backtest = build.with_errors(result_of("backtest"), estimate=ours, last_value=1, untreated=-2)
    summary = tw.summary(backtest)
    assert summary.paragraphs[0].startswith(opening)
    assert (
        f"by {ours} on average, against 1 for the last value and 2 for the untreated"
        in summary.paragraphs[0]
    )
    assert any("no better than the last value" in text for text in summary.cautions) == (ours > 1)


def test_a_baseline_that_the_model_lacks_does_not_void_the_scores():
    backtest = build.with_errors(result_of("backtest"), estimate=1, twin_mean=np.nan)
    assert "missed by 1 on average," in prose(backtest) and "twin" not in prose(backtest)


def test_a_lead_that_rests_on_one_case_is_warned_of():
    backtest = result_of("backtest")
    actual = backtest.actual.where((backtest.lead < 3) | (backtest.case == 0))
    assert "rest on only 1 case" in prose(backtest.assign(actual=actual))
    assert "rest on only" not in prose(backtest)


def test_a_simple_rule_that_did_better_is_never_passed_over():
    errors = {"estimate": 2, "last_value": 5, "untreated": 4, "twin_mean": 3}
    won, lost = (build.with_errors(result_of("backtest"), **errors, own_mean=e) for e in (3, 1))
    assert "The own mean did better, at 1." in prose(lost) and "did better" not in prose(won)
    assert "erred 50% less than the untreated forecast, and" in track_record(rescored(won))
    assert "but more than the unit's recent mean" in track_record(rescored(lost))
