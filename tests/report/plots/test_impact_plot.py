"""The event study, and the chart of each adopter."""

import numpy as np
import pytest
from report import report_builders as build
from report.report_cases import panel_for, result_of
from report.report_helpers import (
    counts_above,
    curves,
    figures_closed,  # noqa: F401
    new_axes,
    words,
)

import twsf_xr as tw

pytestmark = pytest.mark.usefixtures("figures_closed")


def test_the_event_study_is_the_default():
    ax = tw.plot(build.known_impact(), ax=new_axes())
    points = {line.get_label(): line.get_xydata().tolist() for line in ax.lines}
    assert points["average effect on sales"] == [[0, 20], [1, 20], [2, 15], [3, 10]]
    assert points["gap before the launch"] == [[-3, 0.5], [-2, -1], [-1, 0.2]]
    assert ax.collections[1].get_segments()[3].tolist() == [[3, 6], [3, 14]]
    assert [0, 0] in [list(line.get_ydata()) for line in ax.lines]
    assert counts_above(ax) == {0: "3", 1: "3", 2: "2", 3: "1"}


def test_adopters_run_from_the_highest_effect_down():
    ax = tw.plot(build.known_impact(), ax=new_axes(), view="adopters")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b", "c", "a"]
    assert ax.lines[0].get_xdata().tolist() == [60, 60, 40]
    assert "18 of 40 adopters" in words(
        tw.plot(build.known_impact(units=range(40)), view="adopters")
    )


def test_a_campaign_is_drawn_beside_its_twin_with_its_end_and_its_spillover():
    result, sales = result_of("campaign"), panel_for("campaign").sum("state")
    _, outcomes, running, _, spillover, controls = tw.plot(result).axes
    np.testing.assert_allclose(curves(outcomes)["what happened"], sales[:3, 42:58].mean("unit"))
    np.testing.assert_allclose(curves(outcomes)["the twin"], 100, atol=2)
    assert running.lines[0].get_ydata()[[4, 7]] == pytest.approx([300, 210], abs=25)
    assert [line.get_xdata()[0] for line in running.lines if "ends" in line.get_label()] == [4.5]
    assert spillover.lines[0].get_xdata() == pytest.approx([20, -5], abs=1.5)
    assert controls.get_yticklabels()[0].get_text() == result.leading_control[0]


def test_a_selection_draws_itself():
    one = result_of("campaign").sel(unit="u1")
    study, outcomes, _ = tw.plot(one).axes
    np.testing.assert_allclose(curves(study)["effect on sales"], one.estimate)
    np.testing.assert_allclose(curves(outcomes)["what happened"], one.under_state)


def test_the_key_ties_time_zero_to_the_tables_first_period():
    figure = tw.plot(build.known_impact(units=range(40)), view="event_study")
    assert "Time 0 is period 1," in words(figure)


def test_averages_of_adopters_that_may_differ_are_not_joined_across_the_launch():
    figure = tw.plot(result_of("impact"), view="outcomes")
    assert np.isnan(curves(figure.axes[0])["what happened"]).tolist().index(True) == 4
    assert "may be of different adopters" in words(figure)


def test_only_adopters_with_an_estimate_are_counted():
    result = build.known_impact(units=range(40))
    result["estimate"][:10] = np.nan
    assert "18 of 30 adopters" in words(tw.plot(result, view="adopters"))


def test_the_key_of_several_selected_says_why_they_have_no_band():
    figure = tw.plot(result_of("impact").sel(unit=["u01", "u02"]), view="running_total")
    assert "Together they have no interval" in words(figure)
