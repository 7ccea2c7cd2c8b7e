"""The figures that people quote agree with one another, in memory and chunk by chunk."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, nothing_computed, with_values
from numpy.testing import assert_allclose
from planted import as_panel, labels, lifted, sales, step

import twsf_xr as tw

STARTS = [50, 50, 50, 53, 53, 76]
ENDS = ("", "_lower", "_upper")


@pytest.fixture(scope="module")
def panel():
    return as_panel(lifted(sales(periods=80)[1], STARTS, step), STARTS)


def test_the_total_the_lift_and_the_return_are_one_figure(panel):
    found = panel.twsf.impact(8, cost=200)
    assert_allclose(found.total, found.estimate.sum())
    assert_allclose(found.overall_relative, found.total / found.under_reference.sum())
    assert abs(found.overall_relative - 0.1) < 0.015
    for end in ENDS:
        assert_allclose(found[f"total{end}"], found[f"overall{end}"] * found.estimate.count())
        assert_allclose(found[f"total{end}"], found[f"return_on_cost{end}"] * 200)
        assert_allclose(found[f"total{end}"], found[f"running_total{end}"][-1])
        twin = found.under_state.sum() - found[f"total{end}"]
        assert_allclose(found[f"overall_relative{end}"], found[f"total{end}"] / twin)


def test_the_p_value_is_the_level_at_which_the_interval_touches_zero():
    panel = as_panel(lifted(sales(periods=60)[1], [52], lambda age: 0.02), [52])
    chance = panel.twsf.impact(8).p_value.item()
    assert 0.001 < chance < 0.9
    assert panel.twsf.impact(8, level=1 - chance).overall_lower == pytest.approx(0, abs=1e-6)


def test_one_adopters_total_is_the_same_however_it_is_asked_for(panel):
    path, running = (panel.twsf.impact(8, estimand=kind) for kind in ("path", "cumulative"))
    alone, group = panel.twsf.impact(8, targets="u03"), panel.twsf.impact(8, groups={"g": ["u03"]})
    upper = path.unit_total_upper.sel(unit="u03")
    for same in (running.upper.sel(unit="u03", lead=8), alone.total_upper, group.unit_total_upper):
        assert_allclose(same, upper)


def test_cohorts_are_groups_by_launch_date(panel):
    each, cohorts = panel.twsf.impact(8), panel.twsf.impact(8, groups="cohort")
    assert cohorts.group.values.tolist() == [50, 53, 76]
    assert_allclose(cohorts.estimate.sel(group=53), each.estimate[3:5].sum("unit"))
    assert_allclose(cohorts.total_upper, each.total_upper)
    asked = panel.twsf.impact(8, targets=labels(3))
    assert_allclose(cohorts.unit_total_upper.sel(group=50), asked.total_upper)


def test_a_group_may_have_weights_and_several_launch_dates(panel):
    each = panel.twsf.impact(8).estimate
    found = panel.twsf.impact(8, groups={"g": {"u00": 2, "u03": -1}})
    assert_allclose(found.estimate[0], 2 * each[0].values - each[3].values)
    assert found.time.isnull().all()


def test_the_leading_controls_are_the_heaviest(panel):
    found = panel.twsf.impact(8, targets="u00", weights=True)
    heaviest = found.weight[0].to_series().nlargest(8)
    assert found.leading_control.values.tolist() == heaviest.index.tolist()
    assert_allclose(found.leading_weight, heaviest)
    assert (found.weight.sel(control=labels(3)) == 0).all()


def test_absent_rows_are_counted(panel):
    gappy = with_values(panel, np.nan, unit=["u00", "u20"], time=[10, 11, 12])
    found = gappy.twsf.impact(8)
    assert found.filled.values.tolist() == [3, 0, 0, 0, 0, 0]
    assert found.controls_filled == 3


def test_so_are_wrong_values_that_were_set_aside(panel):
    assert panel.twsf.impact(8).n_mended == 0
    assert (
        with_values(panel, 1e6, unit="u00", time=48, state="control").twsf.impact(8).n_mended == 1
    )


def test_an_interval_that_cannot_be_given_has_its_reason():
    found = as_panel(np.array([[5.0, 9.0], [4.0, 5.0]]), [1]).twsf.impact(1)
    assert found.total > 0 and found.total_upper.isnull() and found.p_value.isnull()
    assert "nothing shows how far a twin errs" in found.interval_status.item()


@pytest.mark.parametrize(
    "options",
    [
        {"targets": ["u05", "u00", "u03"], "weights": True, "estimand": "mean"},
        {"groups": "cohort", "weights": True, "neighbours": {"u00": ["u11", "u25"]}},
    ],
)
def test_chunks_change_nothing(panel, options, tmp_path):
    with nothing_computed():
        lazy = panel.chunk(unit=2, time=30).twsf.impact(8, **options)
    assert_same(lazy, panel.twsf.impact(8, **options))
    lazy.to_zarr(tmp_path / "impact.zarr", consolidated=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cost": 0}, "one positive number"),
        ({"groups": "cohorts"}, "'cohort'"),
        ({"groups": {"g": ["u00", "u20"]}}, "'u20' have not adopted"),
        ({"spell": 2}, "earlier `spell`"),
        ({"weights": "yes"}, "True or False"),
    ],
    ids=str,
)
def test_bad_input_is_refused(panel, options, message):
    with pytest.raises(tw.TwsfError, match=message):
        panel.twsf.impact(8, **options)


@pytest.mark.slow
def test_the_joint_test_finds_a_drift_and_seldom_anything_else(walmart):
    alarms = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        start, values = rng.integers(70, 135), walmart.sales[rng.permutation(45)].astype(float)
        drifting = values.copy()
        drifting[:4] *= 1 + 0.01 * np.clip(np.arange(143) - start + 17, 0, 16)
        panels = (as_panel(each[:, : start + 8], [start] * 4) for each in (values, drifting))
        alarms.append([panel.twsf.impact(8).placebo_p_value < 0.1 for panel in panels])
    false, true = np.mean(alarms, axis=0)
    assert false <= 0.2 and true >= 0.7


@pytest.mark.parametrize(
    ("file", "columns", "horizon", "published"),
    [
        ("mpdta.csv", ("countyreal", "year", "lemp", "first.treat"), 4, (-0.060, -0.020)),
        ("castle.dta", ("sid", "year", "l_homicide", "effyear"), 6, (0.047, 0.174)),
    ],
)
def test_it_is_about_as_sharp_as_callaway_and_santanna(
    real_data, file, columns, horizon, published
):
    path = real_data / "panels" / file
    table = pd.read_csv(path) if file.endswith("csv") else pd.read_stata(path)
    named = dict(zip(("unit", "time", "outcome", "adoption"), columns, strict=True))
    found = tw.from_frame(table[list(columns)], **named, keep="all").twsf.impact(horizon)
    assert published[0] < found.overall < published[1]
    assert found.overall_upper - found.overall_lower < 1.3 * np.ptp(published)
    assert found.p_value < 0.1
