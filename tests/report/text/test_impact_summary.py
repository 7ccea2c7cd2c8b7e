"""The summary of an impact."""

import pytest
from report import report_builders as build
from report.report_cases import result_of
from report.report_helpers import prose

import twsf_xr as tw


def test_it_opens_with_the_overall_effect():
    opening = tw.summary(build.known_impact()).paragraphs[0]
    assert opening.startswith("Across 3 adopters, the policy is estimated to have raised sales by")
    assert "18.0 (10.0%) per adopter and period" in opening
    assert "from 14.0 to 22.0 (+7.8% to +12.2%)" in opening


@pytest.mark.parametrize("estimand", ["path", "cumulative", "mean"])
def test_each_adopter_has_its_mean_over_the_periods_seen(estimand):
    table = tw.summary(build.known_impact(estimand)).tables[1]
    cells = {column.heading: list(column.cells) for column in table.columns}
    assert (cells["unit"], cells["periods"]) == (["c", "b", "a"], ["2", "3", "4"])
    assert cells["effect"] == ["30.0", "20.0", "10.0"]
    assert ("err wide" in table.caption) == (estimand == "path")


def test_each_lead_says_how_many_adopters_it_rests_on():
    text = prose(build.known_impact())
    assert "3 2 15.0 11.0 19.0 +10.0%" in text and "as few as 1 adopter" in text


@pytest.mark.parametrize(
    ("lower", "said", "warned"),
    [
        ([-1, -1, -1], "None of the 3", False),
        ([1, -1, -1], "chance", False),
        ([1, 1, -1], "in 2 of", True),
    ],
)
def test_placebo_launches_warn_only_beyond_chance(lower, said, warned):
    text = prose(build.known_impact().assign(placebo_lower=("placebo_lead", lower)))
    assert said in text and ("differed from their controls" in text) == warned


def test_a_selection_is_told_that_the_averages_are_of_all():
    assert "adopters that are not selected" in prose(result_of("one adopter"))
