"""The summary and the plot of a design."""

import numpy as np
import pytest
from planted import as_panel, sales
from report.report_cases import result_of
from report.report_helpers import cells, curves, figures_closed, prose  # noqa: F401

import twsf_xr as tw

pytestmark = pytest.mark.usefixtures("figures_closed")


def test_it_names_the_best_design_its_lift_its_share_and_its_cost():
    designs = result_of("designs")
    best = designs.sel(design=1)
    text = tw.summary(designs.isel(design=slice(None, None, -1))).paragraphs[0]
    assert f"runs in {' and '.join(best.unit[best.member].values)} for" in text
    assert f"a lift of {best.detectable.item():.1%}. It covers {best.share.item():.1%}" in text
    assert text.endswith(f"costs {5 * best.n_units.item() * best.periods.item()}.")
    assert sorted(cells(designs)["cost"]) == ["20", "40", "40", "80"]


def test_it_says_when_the_tests_units_are_unlike_the_rest():
    design = result_of("one design")
    unlike = design.assign(flags="larger than the rest", size_ratio=3.0)
    assert "larger than the rest, at 3 times" in prose(unlike) and "with care" in prose(unlike)
    assert "are like the rest" in prose(design.assign(flags=""))


def test_the_plot_has_the_best_of_each_size_and_length_and_the_twin():
    designs = result_of("designs")
    lifts, twin = tw.plot(designs).axes
    pairs = designs.detectable.where(designs.n_units == 2)
    least = [pairs.where(designs.periods == length).min() for length in (4, 8)]
    np.testing.assert_allclose(curves(lifts)["2 units"], least)
    np.testing.assert_allclose(curves(twin)["their twin"], designs.twin.sel(design=1))


@pytest.mark.parametrize(("analysis", "options"), [(tw.design, {"size": 2}), (tw.power, {})])
def test_a_plan_warns_that_blanks_may_be_zeros_and_a_spell_is_no_blank(analysis, options):
    outcomes = as_panel(sales(8, 40)[1]).sum("state")
    panel = tw.from_array(outcomes, adoption={"u00": (10, 12)}, reversals="keep")
    assert "blank" not in prose(analysis(panel, 4, **options))
    text = prose(analysis(panel.where(panel.time != 30), 4, **options))
    assert "If a blank means zero" in text and "find no problem" not in text
