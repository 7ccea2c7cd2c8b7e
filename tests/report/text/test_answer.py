"""The answer that a summary opens with."""

import re

import numpy as np
import pandas as pd
import pytest
from report import report_builders as build
from report.report_cases import panel_for, result_of
from report.report_helpers import cells, prose

import twsf_xr as tw
from twsf_xr.report.results import BOUNDS


def answer(result):
    return tw.summary(result).paragraphs[0]


def interval(result):
    return [float(x.replace(",", "")) for x in _INTERVAL.search(answer(result)).groups()]


_INTERVAL = re.compile(r"(?:runs from|within) (\S+) to ([-\d,.]*\d)")
# Three own errors of 6 add in squares, and three shared errors of 4 add as they are.
_REACH = build.QUANTILE * np.sqrt(3 * 6**2 + (3 * 4) ** 2)


@pytest.mark.parametrize("estimand", ["path", "cumulative"])
def test_an_effect_opens_with_its_total_in_units_and_percent(estimand):
    result = build.known_effect(estimand)
    assert answer(result).startswith(
        "Across 3 units, the policy is forecast to raise sales by 240 (10.0%) in total over the "
        "4 periods after period 110."
    )
    assert interval(result) == pytest.approx([240 - _REACH, 240 + _REACH], abs=0.5)
    assert "(+8.8% to +11.2%)" in answer(result) and "somewhere within" not in answer(result)


def test_a_mean_is_given_per_period():
    result = build.known_effect("mean")
    assert "by 60.0 (10.0%) per period over the 4" in answer(result)
    assert interval(result) == pytest.approx([60 - _REACH / 4, 60 + _REACH / 4], abs=0.05)


def test_without_the_errors_of_totals_the_ends_are_added_and_it_says_so():
    result = build.as_released(build.known_effect())
    assert interval(result) == pytest.approx(
        [result.lower.data.sum(), result.upper.data.sum()], abs=0.5
    )
    assert "somewhere within" in answer(result)
    one = build.as_released(build.known_effect("cumulative")).sel(unit="a")
    assert "somewhere within" not in answer(one)


def test_a_forecast_is_set_against_the_untreated_one():
    result = build.known_forecast()
    assert "is 2,640 in total" in answer(result)
    assert "10.0% above the 2,400 expected without it" in answer(result)
    assert interval(result) == pytest.approx([2640 - _REACH, 2640 + _REACH], abs=0.5)


def test_a_forecasts_horizon_totals_are_not_used_for_fewer_leads():
    text = answer(build.known_forecast().sel(lead=[1, 2]))
    assert "1,320 in total over the 2 periods" in text
    assert "without it" not in text and "somewhere within" in text


def test_leads_with_gaps_between_them_are_not_added_up():
    assert "by 60.0 (10.0%) in period 4 after" in answer(build.known_effect().sel(lead=[2, 4]))


def test_a_total_keeps_the_floor_of_its_parts():
    result = build.known_forecast()
    result = result.assign(lower=0 * result.lower, total_shared_error=1e3 * result.total_own_error)
    assert interval(result)[0] == 0


def test_a_target_without_an_estimate_is_left_out_of_the_total():
    result = build.known_effect()
    result["estimate"] = result.estimate.where(result.unit != "a")
    assert "Across 2 units, the policy is forecast to raise sales by 200 (10.0%)" in answer(result)


def test_a_fall_and_a_doubtful_effect_are_called_so():
    result = build.known_effect("cumulative").sel(unit="a")
    text = answer(result.assign(estimate=-result.estimate, lower=-2 * result.estimate))
    assert "lower sales by 40.0 (10.0%)" in text and "there may be no effect" in text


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
    assert f"'a' is forecast to raise sales by {totals[0]:.0f}" in first
    assert f"'b' is forecast to raise sales by {totals[1]:.0f}" in second


@pytest.mark.parametrize(("ascending", "first", "passing"), [(False, "c", 2), (True, "a", 1)])
def test_a_ranking_opens_with_the_best(ascending, first, passing):
    ranking = build.known_effect("cumulative").twsf.rank(60, ascending=ascending)
    text = " ".join(tw.summary(ranking).paragraphs)
    assert text.startswith(f"{first} ranks first of 3 by its effect in total over 4 periods")
    assert f"60 is at least 90% for {passing} of the 3" in text


def test_a_schedule_is_mentioned():
    assert "on a schedule, at 2 times, 120 to 122" in prose(result_of("scheduled"))
    assert "schedule" not in prose(result_of("effect"))


def test_a_path_and_its_totals_give_one_answer():
    panel = panel_for("effect")
    path, totals = (panel.twsf.effect(5, estimand=form) for form in ("path", "cumulative"))
    group = panel.twsf.effect(5, estimand="cumulative", groups={"all": path.unit.values})
    assert answer(path) == answer(totals) and cells(path) == cells(totals)
    assert interval(path) == pytest.approx(interval(group), rel=0.02)
    first = totals.sel(unit=cells(path)["unit"][0], lead=5)
    assert float(cells(path)["from"][0]) == pytest.approx(first.lower.item(), abs=0.06)


@pytest.mark.parametrize(
    ("by", "words"),
    [
        ("estimate", "by its effect in period 4 alone"),
        ("total", "by its effect in total over 4 periods"),
        ("relative", "by its percentage lift in period 4 alone"),
    ],
)
def test_a_ranking_says_what_it_is_by(by, words):
    ranking = build.known_effect().twsf.rank(by=by)
    assert words in answer(ranking) and ("use by='total'" in prose(ranking)) == (by == "estimate")


def test_a_ranking_says_when_it_is_only_one_of_size():
    effect = build.known_effect("cumulative")
    assert "beyond their size" in prose(effect.twsf.rank())
    one_size = effect.assign(under_reference=0 * effect.under_reference + 400)
    assert "no clear difference" not in prose(one_size.twsf.rank())


@pytest.mark.parametrize("estimand", ["path", "cumulative", "mean"])
def test_an_effect_in_logs_is_the_percentage_that_it_stands_for(estimand):
    effect = build.known_effect(estimand)
    effect = effect.assign({n: effect[n] / -500 for n in ("estimate", "lower", "upper")})
    effect = effect.rename(lower="upper", upper="lower")
    text = tw.summary(effect, in_logs=True).paragraphs[0]
    assert "lower sales by 3.9% (0.0400 in logs) per unit and period" in text
    assert cells(effect, in_logs=True)["lift"] == ["-2.0%", "-3.9%", "-5.8%"]


def test_a_name_that_suggests_logs_holds_the_percentage_back_until_the_user_says():
    effect = build.known_effect().assign_attrs(outcome="log_sales")
    assert "by 240 in total" in answer(effect) and "in_logs=True" in prose(effect)
    assert "by 240 (10.0%)" in tw.summary(effect, in_logs=False).paragraphs[0]
    assert "(10.0%)" in answer(effect.assign_attrs(outcome="catalog"))


def test_an_outcome_that_has_been_below_zero_has_no_percentage():
    assert "(10.0%)" in answer(build.known_effect().assign(floor=0))
    assert "by 240 in total" in answer(build.known_effect().assign(floor=np.nan))


@pytest.mark.parametrize(
    ("frequency", "noun"),
    [
        *[("D", "days"), ("7D", "weeks"), ("ME", "months"), ("QS", "quarters"), ("YS", "years")],
        *[("h", "hours"), ("B", "working days"), ("28D", "periods")],
    ],
)
def test_periods_are_called_by_their_name(frequency, noun):
    origin, *times = pd.date_range("2023-02-01", periods=5, freq=frequency)
    effect = build.known_effect().assign_coords(origin=origin, time=("lead", times))
    assert f"over the 4 {noun} after" in answer(effect)
    assert "lead" not in prose(effect) and "lead" not in prose(effect.sel(unit="a"))


def test_totals_that_are_left_out_are_pointed_to_where_they_are():
    effect = build.known_effect(units=range(30))
    assert "save_report() has every row." in prose(effect)
    assert "to_frame() has every row." in prose(effect.twsf.rank(by="total"))


def test_wide_intervals_do_not_hide_that_an_order_is_one_of_size():
    effect = build.known_effect("cumulative")
    vague = effect.assign(lower=-effect.estimate, upper=3 * effect.estimate)
    assert "beyond their size" in prose(vague.twsf.rank())
    assert "for none of the 3." in prose(vague.twsf.rank(1e6))
    same = vague.assign({name: 0 * vague[name] + vague[name][0] for name in BOUNDS})
    assert "in this order" in prose(same.twsf.rank())


def test_a_sentence_that_a_picture_parts_from_the_answer_names_its_subject():
    assert "The total comes to 20 per unit and period." in prose(build.known_effect())
