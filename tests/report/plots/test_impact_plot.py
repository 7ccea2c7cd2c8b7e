"""The event study, and the chart of each adopter."""

import pytest
from report import report_builders as build
from report.report_helpers import (
    counts_above,
    figures_closed,  # noqa: F401
    new_axes,
    words,
)

import twsf_xr as tw

pytestmark = pytest.mark.usefixtures("figures_closed")


def test_the_event_study_is_the_default():
    (ax,) = tw.plot(build.known_impact()).axes
    points = {line.get_label(): line.get_xydata().tolist() for line in ax.lines}
    assert points["average effect on sales"] == [[0, 20], [1, 20], [2, 15], [3, 10]]
    assert points["placebo launch, per period"] == [[-3, 0.5], [-2, -1], [-1, 0.2]]
    assert ax.collections[1].get_segments()[3].tolist() == [[3, 6], [3, 14]]
    assert [0, 0] in [list(line.get_ydata()) for line in ax.lines]
    assert counts_above(ax) == {0: "3", 1: "3", 2: "2", 3: "1"}


def test_adopters_run_from_the_highest_effect_down():
    ax = tw.plot(build.known_impact(), ax=new_axes(), view="adopters")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["c", "b", "a"]
    assert ax.lines[0].get_xdata().tolist() == [30, 20, 10]
    assert "18 of 40 adopters" in words(
        tw.plot(build.known_impact(units=range(40)), view="adopters")
    )
