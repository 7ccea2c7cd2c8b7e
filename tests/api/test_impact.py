"""What adopting did."""

import numpy as np
import pandas as pd
import pytest
from helpers import with_values
from numpy.testing import assert_allclose
from planted import STARTS, as_panel, held, labels, lifted, nothing, ramp, sales, spike, step

import twsf_xr as tw


def launched(lift=ramp, starts=STARTS, periods=100, **options):
    """A panel, and its adopters' true effects over their first 8 periods."""
    values = sales(periods=periods, **options)[1]
    seen = lifted(values, starts, lift)
    effects = [(seen - values)[row, start : start + 8] for row, start in enumerate(starts)]
    return as_panel(seen, starts), effects


@pytest.mark.parametrize("lift", [ramp, spike])
def test_a_planted_effect_is_measured_by_time_since_adoption(lift):
    panel, effects = launched(lift)
    found = panel.twsf.impact(8)
    assert found.unit.values.tolist() == labels(10)
    assert found.time.sel(lead=1).values.tolist() == list(STARTS)
    assert_allclose(found.relative.mean("unit"), lift(np.arange(8)), atol=0.025)
    assert_allclose(found.average, found.estimate.mean("unit"))
    assert_allclose(found.overall, np.mean(effects), rtol=0.1)
    seen = panel.sel(state="treated", unit=found.unit, time=found.time)
    assert_allclose(found.under_state, seen)
    assert_allclose(found.estimate, found.under_state - found.under_reference)


def test_running_totals_and_means_are_those_of_the_path():
    path, total, mean = (
        launched()[0].twsf.impact(8, estimand=kind) for kind in ("path", "cumulative", "mean")
    )
    assert_allclose(total.estimate, path.estimate.cumsum("lead"))
    assert_allclose(mean.upper, total.upper / total.lead)


def test_periods_not_yet_seen_are_missing_and_counted():
    found = launched(starts=[50, 95, 98])[0].twsf.impact(8)
    assert found.estimate.count("lead").values.tolist() == [8, 5, 2]
    assert found.n_adopters.values.tolist() == [3, 3, 2, 2, 2, 1, 1, 1]


def test_a_treated_outcome_is_never_a_comparison():
    panel = launched()[0]
    wild = with_values(panel, 1e6, unit="u03", time=slice(STARTS[3], None), state="treated")
    before, after = (p.twsf.impact(8).drop_sel(unit="u03") for p in (panel, wild))
    assert_allclose(after.estimate, before.estimate)


def test_measuring_fewer_adopters_changes_none_of_them():
    panel = launched()[0]
    some = panel.twsf.impact(8, targets=["u07", "u02"])
    assert_allclose(some.estimate, panel.twsf.impact(8).estimate.sel(unit=["u07", "u02"]))


@pytest.mark.parametrize("units", [2, 3, 30])
def test_one_adopter_gets_an_interval_however_few_it_is_compared_with(units):
    hits = []
    for seed in range(12):
        panel, (effect,) = launched(lambda age: 0.3, [60], units=units, seed=seed)
        found = panel.twsf.impact(8).squeeze("unit")
        assert found.status == "ok"
        assert 0 < found.overall_lower < found.overall_upper < 2 * effect.mean()
        hits.append(held(found, effect))
    assert np.mean(hits) > 0.75


def test_a_panel_of_four_periods():
    panel, _ = launched(step, [2] * 10 + [3] * 10, periods=4, units=60)
    found = panel.twsf.impact(2)
    assert_allclose(found.average / found.average_reference, 0.1, atol=0.02)
    assert (found.average_lower > 0).all()


def test_when_all_adopt_the_last_has_nothing_to_be_compared_with():
    found = launched(step, units=10)[0].twsf.impact(8)
    assert "no other unit was untreated" in found.status.sel(unit="u09").item()
    assert found.estimate.count("lead").values.tolist() == [8] * 8 + [6, 0]
    assert abs(found.relative.mean() - 0.1) < 0.02
    with pytest.raises(tw.TwsfError, match="no other unit was untreated"):
        launched(step, [50] * 10, units=10)[0].twsf.impact(8)


def test_placebo_launches_show_an_effect_that_came_early():
    values = lifted(sales(periods=100)[1], np.subtract(STARTS, 3), lambda age: 0.2)
    found = as_panel(values, STARTS).twsf.impact(8)
    assert found.placebo_lead.values.tolist() == list(range(-8, 0))
    assert (found.placebo_lower.sel(placebo_lead=[-3, -2, -1]) > 10).all()
    assert (abs(found.placebo.sel(placebo_lead=slice(-4))) < 3).all()


@pytest.mark.slow
def test_intervals_cover():
    hits = []
    for seed in range(40):
        panel, effects = launched(seed=seed, drift=0.008)
        found = panel.twsf.impact(8)
        truths = {"": effects, "average_": np.mean(effects, axis=0), "placebo_": 0}
        truths["overall_"] = np.mean(effects)
        hits.append([held(found, truth, name).mean() for name, truth in truths.items()])
    each, average, placebo, overall = np.mean(hits, axis=0)
    assert 0.85 < each < 0.95
    assert 0.83 < average < 0.97 and 0.83 < placebo < 0.97
    assert overall > 0.77


def test_minimum_wages_agree_with_callaway_and_santanna(real_data):
    table = pd.read_csv(real_data / "panels" / "mpdta.csv")
    table["treated"] = (table["first.treat"] > 0) & (table.year >= table["first.treat"])
    columns = {"unit": "countyreal", "time": "year", "outcome": "lemp", "treatment": "treated"}
    found = tw.from_frame(table, **columns).twsf.impact(4)
    published = np.array([-0.0199, -0.0510, -0.1373, -0.1008])
    assert_allclose(found.average, published, atol=0.04)
    assert held(found, published, "average_").all()
    assert found.n_adopters.values.tolist() == [191, 60, 20, 20]


def test_proposition_99_lies_among_the_published_estimates(real_data):
    """Synthetic difference in differences gives -15.6, and plain differences -27.3."""
    columns = {"unit": "State", "time": "Year", "outcome": "PacksPerCapita", "treatment": "treated"}
    panel = tw.read_panel(real_data / "panels" / "california_prop99.csv", **columns)
    found = panel.twsf.impact(12)
    assert -28 < found.overall < -10
    assert held(found, -15.6, "overall_")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"origin": 20}, "No unit has adopted.*use power or effect"),
        ({"targets": ["u00", "u20"]}, "'u20' have not adopted"),
        ({"state": "control"}, "one arm"),
        ({"origin": [80, 90]}, "one `origin`"),
        ({"estimand": "total"}, "'cumulative'"),
        ({"controls": ["nowhere"]}, "nowhere"),
        ({"level": 90}, "between 0 and 1"),
    ],
    ids=str,
)
def test_bad_input_is_refused_at_the_call(options, message):
    with pytest.raises(tw.TwsfError, match=message):
        launched(nothing)[0].chunk().twsf.impact(4, **options)


def test_cohorts_carry_the_panels_zone_as_its_times_do():
    days = pd.date_range("2024-01-01", periods=40, tz="Europe/Berlin")
    found = as_panel(sales(8, 40)[1], [30, 33], days).twsf.impact(4, groups="cohort")
    assert (found.group == found.time.sel(lead=1)).all()
    assert found.group.attrs == found.time.attrs == {"timezone": "Europe/Berlin"}


@pytest.mark.parametrize(("lead", "factor"), [(1, 100), (4, 100), (1, 0), (8, 10)])
def test_a_wild_value_after_the_launch_is_marked_and_kept(lead, factor):
    values = lifted(sales(16, 70)[1], [50, 55], step)
    values[0, 49 + lead] *= factor
    values[1, 55] *= 2  # A launch may do that.
    panel = as_panel(values, [50, 55])
    found, group = panel.twsf.impact(8), panel.twsf.impact(8, groups={"both": labels(2)})
    assert np.argwhere(found.suspect.values).tolist() == [[0, lead - 1]]
    assert found.flags.values.tolist() == ["suspect value", ""]
    assert found.under_state[0, lead - 1] == values[0, 49 + lead]
    assert group.flags == "suspect value" and group.suspect.sel(lead=lead)
