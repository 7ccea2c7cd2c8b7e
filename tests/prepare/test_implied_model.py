"""Which model a call gets."""

import pytest
from helpers import PAPER, assert_same, small_panel

import twsf_xr as tw
from twsf_xr.prepare.settings import STEPS


def model_of(**options):
    # A lazy result has its attributes without a fit.
    return small_panel().chunk().twsf.forecast(3, **options).attrs["model"]


@pytest.mark.parametrize(
    "setting",
    [
        {"lags": 8},
        {"unit_rank": 3},
        {"time_rank": "energy"},
        {"windows": "page"},
        {"pre": (0, 30)},
        {"post": slice(50, None)},
        {"method": "recursive"},
        {"method": "direct"},
        *({step: False} for step in STEPS),
    ],
    ids=str,
)
def test_a_setting_of_twsf_implies_it_unless_a_model_is_given(setting):
    assert model_of(**setting) == "twsf"
    assert model_of(**setting, model="auto") == "auto"


@pytest.mark.parametrize(
    "other",
    [{}, {"lags": "auto"}, {"inference": "calibrated"}, {"transform": None}, {"donors": ["u00"]}],
    ids=str,
)
def test_other_arguments_do_not(other):
    assert model_of(**other) == "auto"


def test_plugin_inference_is_for_twsf_alone():
    assert model_of(inference="plugin") == "twsf"
    with pytest.raises(tw.TwsfError, match="does not cover model='launch'"):
        model_of(inference="plugin", model="launch")
    with pytest.raises(tw.TwsfError, match="does not cover `schedule`"):
        model_of(schedule=121, **PAPER)


def test_an_unknown_model_is_refused_with_the_known_ones():
    with pytest.raises(tw.TwsfError, match=r"'launch'.*not 'ets'"):
        model_of(model="ets")


def test_a_window_may_be_a_pair():
    as_pair, as_slice = (
        small_panel().twsf.forecast(3, pre=pre, **PAPER) for pre in ([5, 30], slice(5, 30))
    )
    assert_same(as_pair, as_slice)
    assert as_pair.unit_window == "5 to 30"
