"""The outcome, the effect and the running total, one above another."""

import numpy as np
import pytest
from report import report_builders as build
from report.report_cases import panel_for, result_of
from report.report_helpers import (
    curves,
    figures_closed,  # noqa: F401
    new_axes,
    words,
)

import twsf_xr as tw

pytestmark = pytest.mark.usefixtures("figures_closed")


def band(ax):
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    return heights.min(), heights.max()


@pytest.mark.parametrize("estimand", ["path", "cumulative", "mean"])
def test_an_effect_has_three_labelled_charts(estimand):
    effect = build.known_effect(estimand, units=["u08", "u09"]).sel(unit="u09")
    outcome, each, total = tw.plot(effect, panel_for("effect")).axes
    np.testing.assert_allclose(curves(outcome)["forecast with the policy"], 220)
    np.testing.assert_allclose(curves(outcome)["forecast without the policy"], 200)
    np.testing.assert_allclose(curves(each)["effect of the policy"], 20)
    np.testing.assert_allclose(curves(total)["effect of the policy"], [20, 40, 60, 80])
    assert band(total)[1] == pytest.approx(80 + build.QUANTILE * np.hypot(6, 4))
    labels = [" ".join(ax.get_ylabel().split()) for ax in (outcome, each, total)]
    assert labels == ["sales", "effect on sales", "running total of effect on sales"]
    assert total.get_xlabel() == "period" and "observed" in curves(outcome)


def test_the_effect_has_its_interval_without_a_panel_too():
    each, _ = tw.plot(build.known_effect().sel(unit="a")).axes
    assert band(each) == pytest.approx((10 - 5 * build.QUANTILE, 10 + 5 * build.QUANTILE))


def test_the_first_column_adds_up_all_targets():
    units, panel = ["u08", "u09", "u10", "u11"], panel_for("effect")
    figure = tw.plot(build.known_effect(units=units), panel, history=5)
    outcome, _, total = figure.axes[::4]
    observed = panel.sel(unit=units, state="control", time=slice(106, 110)).sum("unit")
    np.testing.assert_allclose(curves(outcome)["observed"], observed)
    assert band(total)[1] == pytest.approx(400 + build.QUANTILE * np.hypot(12, 16))
    assert "The 4 units together" in words(figure) and "Only 3 of 4 units" in words(figure)


def test_groups_are_not_added_up():
    groups = build.known_effect().rename(unit="group").assign_attrs(aggregate="total")
    assert [ax.get_title("left") for ax in tw.plot(groups).axes] == ["a", "b", "c"] * 2


def test_a_cumulative_forecast_continues_its_history_period_by_period():
    result = result_of("cumulative").sel(unit="u09")
    outcome, total = tw.plot(result, panel_for("cumulative")).axes
    name = "forecast with the policy"
    np.testing.assert_allclose(curves(outcome)[name], np.diff(result.estimate, prepend=0))
    assert list(curves(total)) == [name] and "observed" in curves(outcome)


def test_one_axes_cannot_hold_it():
    with pytest.raises(tw.TwsfError, match="several charts"):
        tw.plot(build.known_effect(), ax=new_axes(), view="overview")


def test_examples_span_the_totals_when_the_policy_has_ended_by_the_last_period():
    effect = build.known_effect(units=list("abcde")).isel(unit=[2, 0, 1, 4, 3])
    effect["estimate"][:, -1] = 0
    assert [ax.get_title("left") for ax in tw.plot(effect).axes[1:4]] == ["a", "c", "e"]
