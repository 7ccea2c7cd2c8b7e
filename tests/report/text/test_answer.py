"""The answer that a summary opens with."""

import re

import numpy as np
import pytest
from report import report_builders as build
from report.report_cases import result_of
from report.report_helpers import prose

import twsf_xr as tw


def answer(result):
    return tw.summary(result).paragraphs[0]


def interval(result):
    return [float(x.replace(",", "")) for x in _INTERVAL.search(answer(result)).groups()]


_INTERVAL = re.compile(r"runs from (\S+) to ([-\d,.]*\d)")
# Three own errors of 6 add in squares, and three shared errors of 4 add as they are.
_REACH = build.QUANTILE * np.sqrt(3 * 6**2 + (3 * 4) ** 2)


@pytest.mark.parametrize("estimand", ["path", "cumulative"])
def test_an_effect_opens_with_its_total_in_units_and_percent(estimand):
    result = build.known_effect(estimand)
    assert answer(result).startswith(
        "Across 3 targets, the policy is forecast to raise sales by 240 (10.0%) in total over the "
        "4 periods after time 110."
    )
    assert interval(result) == pytest.approx([240 - _REACH, 240 + _REACH], abs=0.5)
    assert "(+8.8% to +11.2%)" in answer(result) and "errs wide" not in answer(result)


def test_a_mean_is_given_per_period():
    result = build.known_effect("mean")
    assert "by 60.0 (10.0%) per period over the 4" in answer(result)
    assert interval(result) == pytest.approx([60 - _REACH / 4, 60 + _REACH / 4], abs=0.05)


def test_without_the_errors_of_totals_the_ends_are_added_and_it_says_so():
    result = build.as_released(build.known_effect())
    assert interval(result) == pytest.approx(
        [result.lower.data.sum(), result.upper.data.sum()], abs=0.5
    )
    assert "errs wide" in answer(result)
    one = build.as_released(build.known_effect("cumulative")).sel(unit="a")
    assert "errs wide" not in answer(one)


def test_a_forecast_is_set_against_the_untreated_one():
    result = build.known_forecast()
    assert "is 2,640 in total" in answer(result)
    assert "10.0% above the untreated forecast of 2,400" in answer(result)
    assert interval(result) == pytest.approx([2640 - _REACH, 2640 + _REACH], abs=0.5)


def test_a_forecasts_horizon_totals_are_not_used_for_fewer_leads():
    text = answer(build.known_forecast().sel(lead=[1, 2]))
    assert "1,320 in total over the 2 periods" in text
    assert "untreated" not in text and "errs wide" in text


def test_leads_with_gaps_between_them_are_not_added_up():
    assert "by 60.0 (10.0%) at lead 4 after" in answer(build.known_effect().sel(lead=[2, 4]))


def test_a_total_keeps_the_floor_of_its_parts():
    result = build.known_forecast()
    result = result.assign(lower=0 * result.lower, total_shared_error=1e3 * result.total_own_error)
    assert interval(result)[0] == 0


def test_a_target_without_an_estimate_is_left_out_of_the_total():
    result = build.known_effect()
    result["estimate"] = result.estimate.where(result.unit != "a")
    assert "Across 2 targets, the policy is forecast to raise sales by 200 (10.0%)" in answer(
        result
    )


def test_a_fall_and_a_doubtful_effect_are_called_so():
    result = build.known_effect("cumulative").sel(unit="a")
    text = answer(result.assign(estimate=-result.estimate, lower=-2 * result.estimate))
    assert "lower sales by 40.0 (10.0%)" in text and "It includes zero" in text


def test_no_percent_is_given_of_a_base_that_may_be_zero():
    result = build.known_effect()
    assert "by 240 in total" in answer(result.assign(under_reference_lower=-result.lower))


def test_groups_are_never_added_up():
    groups = build.known_effect().rename(unit="group").assign_attrs(aggregate="total")
    paragraphs = tw.summary(groups).paragraphs
    assert [re.findall(r"group (\w),.* by (\d+)", text)[0] for text in paragraphs[:3]] == [
        ("c", "120"),
        ("b", "80"),
        ("a", "40"),
    ]
    assert "240" not in prose(groups)


def test_each_arm_has_its_own_answer():
    first, second, *_ = tw.summary(result_of("arms")).paragraphs
    totals = result_of("arms").estimate.sum(["lead", "unit"]).values
    assert f"arm 'a' is forecast to raise sales by {totals[0]:.0f}" in first
    assert f"arm 'b' is forecast to raise sales by {totals[1]:.0f}" in second


@pytest.mark.parametrize(("ascending", "first", "passing"), [(False, "c", 2), (True, "a", 1)])
def test_a_ranking_opens_with_the_best(ascending, first, passing):
    text = answer(build.known_effect("cumulative").twsf.rank(60, ascending=ascending))
    assert text.startswith(f"Target {first} ranks first of 3.")
    assert f"60 is at least 90% for {passing} of the 3" in text


def test_a_schedule_is_mentioned():
    assert "on a schedule, at 2 times, 120 to 122" in prose(result_of("scheduled"))
    assert "schedule" not in prose(result_of("effect"))
