"""Traits, campaigns that end and spill-over, as an effect's summary and plots show them."""

import numpy as np
import pytest
from report.report_cases import panel_for, result_of
from report.report_helpers import Page, cells, curves, figures_closed, prose  # noqa: F401

import twsf_xr as tw

pytestmark = pytest.mark.usefixtures("figures_closed")


def with_traits(area, category):
    effect = result_of("traits")
    middle = effect.trait_effect.copy(data=[area, category])
    ends = {"trait_effect_lower": middle - 0.02, "trait_effect_upper": middle + 0.02}
    step = effect.trait_step.copy(data=[1.5, np.nan])
    return effect.assign(ends).assign(trait_effect=middle, trait_step=step, transform="log")


def test_the_traits_that_matter_are_named_in_points_of_lift():
    text = prose(with_traits(0.05, -0.01))
    assert "The lift is 5 points higher for each 1.5 more in area." in text
    assert "no clear difference by format" in text
    assert "3 points lower where format is " in prose(with_traits(0, -0.03))
    assert list(map(float, cells(with_traits(0.05, -0.01), 1)["from"])) == [3, -3]
    (chart,) = tw.plot(with_traits(0.05, -0.01), view="traits").axes
    np.testing.assert_allclose(chart.lines[0].get_xdata(), [5, -1])


def test_a_ranking_is_one_of_size_unless_a_trait_matters():
    assert "no clear difference between" in prose(with_traits(0.01, 0).twsf.rank(by="relative"))
    assert "no clear difference between" not in prose(with_traits(0.05, 0).twsf.rank(by="relative"))


def test_a_campaign_has_its_end_and_its_spillover():
    effect = result_of("short campaign").sel(unit="u8")
    text, spilt = prose(effect), effect.spillover.sum().item()
    assert "runs for 5 periods" in text and "from 3 adopters that stopped" in text
    said = {"Of the total,": effect.estimate[5:].sum().item(), "is forecast at": spilt}
    for words, figure in said.items():
        assert float(text.split(words)[1].split()[0]) == pytest.approx(figure, rel=0.01)
    each, running = tw.plot(effect).axes
    assert curves(running)["spill-over to neighbours"][-1] == pytest.approx(spilt)
    ends = [line.get_xdata()[0] for line in each.lines if line.get_label() == "the policy ends"]
    assert ends == [74.5]


def test_a_spillover_that_is_missing_has_its_reason():
    effect = result_of("short campaign")
    effect = effect.assign(spillover=effect.spillover * np.nan, spillover_status=("unit", ["why"]))
    assert "no forecast of the spill-over for 1 unit: why." in prose(effect)


def test_stopping_is_called_so():
    assert "stopping the policy is forecast to lower sales" in prose(result_of("stopping"))


def test_the_report_draws_the_traits(tmp_path):
    path = tw.save_report(
        result_of("traits"), panel_for("traits"), tmp_path / "a.html", backtest=False
    )
    assert "How each trait changes the effect" in Page(path.read_text("utf-8")).texts


def test_untreated_units_neither_stop_nor_have_a_plan_without_the_policy():
    panel, asked = panel_for("impact"), {"state": "control", "model": "launch"}
    assert "withholding the policy" in prose(panel.twsf.effect(2, reference="treated", **asked))
    plan = {"duration": 1, "schedule": panel.time.values[-1] + 1}
    text = prose(panel.twsf.forecast(2, state="control", **plan))
    assert "policy runs" not in text and "schedule" not in text
