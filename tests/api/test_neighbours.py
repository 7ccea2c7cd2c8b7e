"""Effects that cross borders."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import assert_same, nothing_computed
from numpy.testing import assert_allclose
from planted import as_panel, labels, lifted, sales, step

import twsf_xr as tw

STARTS, UNITS = [40, 44, 48, 52, 56, 60, 64, 68], labels(26)
PAIRS = list(zip(UNITS[:8], UNITS[8:16], strict=True))
AHEAD = [*PAIRS, ("u20", "u21"), ("u20", "u22"), ("u23", "u00")]


@pytest.fixture(scope="module")
def panel():
    """+10% in eight units, and -8% in a neighbour of each."""
    values = sales(26, 80, noise=0.01, drift=0.002)[1]
    for row, start in enumerate(STARTS):
        values[row, start:] *= 1.1
        values[row + 8, start:] *= 0.92
    values[23, STARTS[0] :] *= 0.92
    return as_panel(values, STARTS)


def test_impact_measures_the_direct_effect_the_spill_over_and_the_net(panel):
    found = panel.twsf.impact(8, neighbours=AHEAD, weights=True)
    assert abs(found.overall_relative - 0.1) < 0.006
    assert abs(found.spillover / found.spillover_reference + 0.08) < 0.006
    assert found.n_exposed == 9 and found.spillover_upper < 0
    assert_allclose(found.net_total, found.total + 9 * 8 * found.spillover)
    assert (found.weight.sel(unit="u07", control=UNITS[8:16]) == 0).all()


@pytest.mark.parametrize("analysis", [tw.impact, tw.effect, tw.forecast, tw.power])
def test_what_an_exposed_unit_does_reaches_no_twin(panel, analysis):
    wild = panel.where((panel.unit != "u09") | (panel.time < STARTS[1]), panel * 3)
    targets = ["u01", "u05"] if analysis is tw.impact else ["u18", "u19"]
    first, second = (analysis(p, 8, targets=targets, neighbours=PAIRS) for p in (panel, wild))
    name = "detectable" if analysis is tw.power else "upper"
    assert_allclose(first[name], second[name])


def test_effect_foretells_what_the_untreated_neighbours_would_lose(panel):
    targets = ["u20", "u21", "u23", "u25"]
    found = panel.twsf.effect(4, targets=targets, neighbours=AHEAD)
    untreated = panel.twsf.forecast(4, state="control", neighbours=AHEAD).estimate
    expected = [untreated.sel(unit=units).sum("unit") for units in (["u21", "u22"], ["u20"])]
    assert_allclose(found.spillover[:2], -0.08 * np.array(expected), rtol=0.15)
    assert (found.spillover_upper[:2] < 0).all() and (found.spillover[2:] == 0).all()
    with nothing_computed():
        lazy = panel.chunk(unit=7).twsf.effect(4, targets=targets, neighbours=AHEAD)
    assert_same(lazy, found)
    both = panel.twsf.effect(4, groups={"both": ["u20", "u21"]}, neighbours=AHEAD)
    assert_allclose(both.spillover[0], -0.08 * untreated.sel(unit="u22"), rtol=0.15)


def test_a_groups_spill_over_is_that_of_its_members(panel, tmp_path):
    each = panel.twsf.effect(4, targets=["u21", "u22"], neighbours=AHEAD).spillover
    group = {"groups": {"g": {"u21": 0.5, "u22": 2}}, "neighbours": AHEAD}
    assert_allclose(panel.twsf.effect(4, **group).spillover[0], [0.5, 2] @ each.values)
    with pytest.warns(tw.TwsfWarning, match="start and end together"):
        assert "spillover" not in panel.twsf.effect(4, duration={"u21": 2}, **group)
    lazy = panel.chunk(unit=9).twsf.effect(4, neighbours=AHEAD)
    lazy.to_zarr(tmp_path / "effect.zarr", consolidated=False)


def test_before_anyone_is_exposed_the_spill_over_has_a_reason(panel):
    found = panel.twsf.effect(4, targets="u20", neighbours=[("u20", "u21")])
    assert found.spillover.isnull().all() and "exposed yet" in found.spillover_status.item()


def test_a_mapping_and_a_table_are_the_same_either_way_round(panel):
    tables = pd.DataFrame(PAIRS), pl.DataFrame(PAIRS, orient="row"), np.array(PAIRS)
    expected = panel.twsf.impact(4, neighbours=PAIRS).net_total_upper
    for given in (dict(PAIRS), {b: [a] for a, b in PAIRS}, *tables):
        assert panel.twsf.impact(4, neighbours=given).net_total_upper == expected


@pytest.mark.parametrize("analysis", [tw.impact, tw.effect])
@pytest.mark.parametrize(
    ("neighbours", "message"),
    [
        ({"u00": ["nowhere"]}, "lacks: 'nowhere'"),
        ({"u00": UNITS[1:]}, "leaves no control"),
        ([("u00", "u00")], "with itself"),
        (["u00", "u01"], "two columns"),
    ],
    ids=["unknown", "all", "itself", "flat"],
)
def test_bad_input_is_refused(panel, analysis, neighbours, message):
    with pytest.raises(tw.TwsfError, match=message):
        analysis(panel, 4, neighbours=neighbours)


@pytest.mark.parametrize(("analysis", "options"), [(tw.power, {}), (tw.design, {"size": 2})])
def test_a_plan_with_no_control_left_blames_the_graph(panel, analysis, options):
    with pytest.raises(tw.TwsfError, match="`neighbours` leaves no control"):
        analysis(panel, 4, neighbours={"u00": UNITS[1:]}, **options)


def test_so_does_an_effect_whose_controls_were_all_exposed_at_the_launch(panel):
    outcomes = panel.sum("state")
    ended = tw.from_array(outcomes, adoption={"u00": (40, 50)}, reversals="keep")
    with pytest.raises(tw.TwsfError, match="`neighbours` leaves no control"):
        ended.twsf.effect(4, neighbours={"u00": UNITS[1:]})


@pytest.mark.parametrize("later", [64, 71])
def test_the_net_total_keeps_the_spill_over_on_a_neighbour_that_adopts(later):
    untouched, starts = sales(16, 80, noise=0.003, drift=0)[1], [60, later]
    values = lifted(untouched, starts, step)
    values[1, 60:] *= 0.92
    values[0, later:] *= 0.92
    counted = np.zeros(values.shape, bool)
    counted[:2, 60:68] = counted[1, later : later + 8] = True
    panel, truth = as_panel(values, starts), (values - untouched)[counted].sum()
    found = panel.twsf.impact(8, neighbours={"u00": "u01"})
    assert abs(found.net_total - truth) < 0.1 * found.total and found.net_total_status == "ok"
    assert_same(panel.chunk(unit=1).twsf.impact(8, neighbours={"u00": "u01"}), found)
    # The earlier launch is not the later one's doing.
    alone = panel.twsf.impact(8, targets="u01", neighbours={"u00": "u01"})
    assert_allclose(alone.net_total, alone.total)


def test_no_period_counts_twice_in_the_net_total():
    values = sales(16, 80, noise=0.003, drift=0)[1]
    values[0, 64:72] *= 0.8
    spells = {"u00": (60, 61), "u01": (64, None)}
    panel = tw.from_array(as_panel(values).sum("state"), adoption=spells, reversals="keep")
    found = panel.twsf.impact(8, neighbours={"u00": "u01"}, washout=0)
    assert_allclose(found.net_total, -0.25 * values[0, 64:72].sum(), rtol=0.1)


def test_a_neighbour_that_cannot_be_measured_is_named(panel):
    blank = panel.where((panel.unit != "u08") | (panel.time >= STARTS[0]))
    some, none = (blank.twsf.impact(4, neighbours=pairs) for pairs in (PAIRS, PAIRS[:1]))
    assert some.n_exposed == 7 and "leaves out 'u08'" in some.net_total_status.item()
    assert np.isfinite(some.net_total) and np.isnan(none.net_total)
