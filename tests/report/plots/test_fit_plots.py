"""Charts of a backtest, a tuning and a diagnosis."""

import numpy as np
import pytest
from report import report_builders as build
from report.report_cases import result_of
from report.report_helpers import (
    counts_above,
    curves,
    figures_closed,  # noqa: F401
    new_axes,
    words,
)

import twsf_xr as tw

pytestmark = pytest.mark.usefixtures("figures_closed")


def test_a_backtest_shows_how_many_cases_stand_behind_each_lead():
    backtest = build.with_errors(result_of("backtest"), estimate=1, last_value=2, untreated=3)
    actual = backtest.actual.where((backtest.lead < 3) | (backtest.case == 0))
    ax = tw.plot(backtest.assign(actual=actual), ax=new_axes())
    cases = str(backtest.sizes["case"])
    assert counts_above(ax) == {1: cases, 2: cases, 3: "1"}
    assert (ax.collections[0].get_facecolors() == 1).all(axis=1).tolist() == [False, False, True]
    for name, error in {"forecast": 1, "last value": 2, "untreated forecast": 3}.items():
        np.testing.assert_allclose(curves(ax)[name], error)


@pytest.mark.parametrize(
    ("case", "titles"),
    [
        ("launch tuning", ["Models", "Smoothers in the untreated forecast"]),
        ("launch diagnosis", ["Checks", "The adopters' effect"]),
    ],
)
def test_the_launch_model_gets_no_empty_chart_of_twsf(case, titles):
    assert [ax.get_title("left") for ax in tw.plot(result_of(case)).axes] == titles


def test_a_view_that_the_model_lacks_is_replaced_and_said_to_be():
    figure = tw.plot(result_of("launch tuning"), view="unit_ranks")
    assert "has no 'unit_ranks' view, so 'models' is drawn" in words(figure)
    assert [bar.get_width() for bar in figure.axes[0].patches] == [1, 0, 0]
