"""The summary of an impact."""

import re

import numpy as np
import pandas as pd
import pytest
from planted import rollout
from report import report_builders as build
from report.report_cases import panel_for, result_of
from report.report_helpers import cells, prose

import twsf_xr as tw


def figures(text):
    """The numbers in the outcome's units."""
    return [
        float(n.replace(",", ""))
        for n in re.findall(r"(?:by|from|to) (-?[\d,.]*\d)\b(?![.\d]*%| \w+s )", text)
    ]


def opening(result, **options):
    return tw.summary(result, **options).paragraphs[0]


def ends(result, name):
    return pytest.approx([result[name + e].item() for e in ("", "_lower", "_upper")], rel=0.005)


def test_it_opens_with_the_total_and_the_relative_lift():
    result = result_of("impact")
    assert figures(opening(result)) == ends(result, "total")
    lift, lower, upper = (result[f"overall_relative{e}"].item() for e in ("", "_lower", "_upper"))
    assert f"({lift:.1%}) in total" in opening(result)
    assert f"({lower:+.1%} to {upper:+.1%})" in opening(result)


def test_every_estimand_gives_the_same_totals():
    path, running = (panel_for("impact").twsf.impact(4, estimand=e) for e in ("path", "cumulative"))
    assert opening(path) == opening(running) and cells(path) == cells(running)
    one = running.sel(unit=cells(path)["adopter"][0], lead=4)
    assert float(cells(path)["from"][0]) == pytest.approx(one.lower.item(), abs=0.06)


def test_a_selection_describes_itself():
    result, panel = result_of("impact"), panel_for("impact")
    alone = result.sel(unit="u01")
    assert opening(alone).startswith("For u01,") and "(p " not in prose(alone)
    assert figures(opening(alone)) == ends(alone, "unit_total")
    pair = opening(result.sel(unit=["u01", "u02"]))
    assert pair.startswith("Across 2 adopters") and "somewhere within" in pair
    measured = panel.twsf.impact(4, targets=["u01", "u02"])
    assert figures(pair)[0] == pytest.approx(measured.total.item(), rel=0.02)
    early = result.sel(lead=[1, 2])
    assert figures(opening(early)) == ends(result.sel(lead=2), "running_total")
    means = panel.twsf.impact(4, estimand="mean").sel(unit="u01", lead=[2, 4])
    assert f"comes to {means.estimate[-1].item():.3g}" in prose(means)
    assert "has no total" in opening(result_of("cohorts").isel(group=[0, 1]))


def test_a_campaign_gives_its_carryover_return_and_spillover():
    text = prose(result_of("campaign"))
    said = {
        "While it ran, the effect was": 20,
        "After it ended, it was": -10,
        "that it cost brought": 210 / 50,
        "2 untreated neighbours, the spill-over was": -5,
        "the net total is": 210 - 80,
    }
    for words, planted in said.items():
        assert float(text.split(words)[1].split()[0]) == pytest.approx(planted, rel=0.3)
    assert "the policy ended after period 5" in text


def test_in_logs_it_opens_with_the_mean_as_a_percentage():
    result = np.log(panel_for("impact")).twsf.impact(4)
    assert f"by {np.expm1(result.overall.item()):.1%} (" in opening(result, in_logs=True)


@pytest.mark.parametrize(
    ("chance", "said"), [(0.5, "found none"), (0.03, "had left"), (np.nan, "too little was seen")]
)
def test_the_joint_test_decides_whether_the_time_before_launch_was_clean(chance, said):
    result = result_of("impact").assign(placebo_p_value=chance)
    assert said in prose(result) and ("with care" in prose(result)) == (chance < 0.1)


def test_a_drift_that_the_test_allows_is_still_a_warning_if_it_is_much_of_the_effect():
    result = result_of("impact").assign(placebo_p_value=0.3)
    drift = result.assign(placebo=0 * result.placebo + 0.8 * result.overall)
    assert "the same way, by 80% of the effect" in prose(drift)
    assert "drifting" not in prose(drift.assign(placebo=-drift.placebo))


def test_an_absent_interval_has_its_reason():
    result = result_of("impact").assign(interval_status="there is one control")
    assert opening(result).endswith("It has no interval, since there is one control.")


@pytest.mark.parametrize(
    ("estimand", "effects"),
    [("path", "60 60 40"), ("cumulative", "60 60 40"), ("mean", "30 20 10")],
)
def test_a_result_of_the_second_release_has_its_totals_too(estimand, effects):
    result = build.known_impact(estimand)
    assert figures(opening(result)) == pytest.approx([160, 160 - 36, 160 + 36])
    assert list(map(float, cells(result)["effect"])) == list(map(float, effects.split()))
    assert ("outer limits" in prose(result)) == (estimand == "path")
    assert cells(result, 1)["adopters"] == ["3", "3", "2", "1"] and "as few as 1" in prose(result)


@pytest.mark.parametrize(("lower", "warned"), [([1, -1, -1], False), ([1, 1, -1], True)])
def test_without_a_joint_test_placebo_launches_warn_only_beyond_chance(lower, warned):
    text = prose(build.known_impact().assign(placebo_lower=("placebo_lead", lower)))
    assert ("had left their comparison units" in text) == warned


def test_outer_limits_name_a_way_that_does_give_the_interval():
    result = result_of("impact")
    pair, early = result.sel(unit=["u01", "u02"]), result.sel(unit="u01", lead=[1, 2])
    assert "only outer limits; for the interval itself, measure again with just" in opening(pair)
    assert opening(pair).endswith("these adopters as `targets`.")
    assert opening(early).endswith("measure again with estimand='cumulative'.")


def test_a_selection_claims_no_check_that_it_lacks():
    result = result_of("impact").assign(placebo_p_value=0.5)
    assert "not tested for drift" in tw.summary(result.sel(unit="u01")).trust
    early = prose(result.sel(lead=[1, 2]))
    assert "a test for drift" in early and "tests of the whole launch are left out" not in early


def test_periods_are_named_though_the_first_group_has_no_common_launch():
    panel = rollout(units=14, times=pd.date_range("2022-01-07", periods=104, freq="7D")).panel
    result = panel.twsf.impact(2, groups={"mixed": ["u00", "u07"], "one": ["u01"]})
    assert result.origin.isnull().values.tolist() == [True, False] and "2 weeks" in opening(result)


def test_periods_are_named_though_no_group_has_one():
    panel = rollout(units=14, times=pd.date_range("2022-01-07", periods=104, freq="7D")).panel
    assert "2 weeks" in opening(panel.twsf.impact(2, groups={"mixed": ["u00", "u07"]}))


@pytest.mark.parametrize("units", [slice(None), ["u01", "u02"], "u01"])
def test_later_leads_are_added_up_unless_some_are_skipped(units):
    result = result_of("impact").sel(unit=units)
    later = result.sel(lead=slice(2, 4))
    assert "in total over periods 2 to 4" in opening(later) and "outer limits" in opening(later)
    assert figures(opening(later))[0] == pytest.approx(later.estimate.sum().item(), rel=0.005)
    assert "not added up" in prose(result.sel(lead=[2, 4]))


@pytest.mark.parametrize("options", [{}, {"estimand": "mean"}, {"groups": {"g": ["u00", "u01"]}}])
def test_a_wild_value_is_named(options):
    panel = rollout(units=14).panel.copy()
    panel.loc[{"unit": "u01", "time": 36}] *= 100
    result = panel.twsf.impact(4, **options)
    text = prose(result)
    assert re.search("(u01|Group g) has a value far off its path in period 3", text)
    assert "with care" in text and "Suspect value" not in text
    assert "far off" in prose(result.sel(lead=3)) and "far off" not in prose(result.sel(lead=2))


def test_what_the_net_total_lacks_is_said():
    result = result_of("campaign").assign(net_total_status="leaves out 'u09'")
    assert "The net total leaves out 'u09'" in prose(result) and "with care" in prose(result)
