"""Choosing the units for a test."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same
from numpy.testing import assert_allclose
from planted import as_panel, labels, sales

import twsf_xr as tw
from twsf_xr.engine import designing
from twsf_xr.intervals import designs

COSTS = {unit: 10 + 7 * (i % 5) for i, unit in enumerate(labels(14))}


def uneven(units=14, periods=90, seed=0):
    """The first three units are much steadier than the rest."""
    rng = np.random.default_rng(seed)
    noise = np.r_[[0.01] * 3, rng.uniform(0.04, 0.08, units - 3)][:, None]
    return sales(units, periods, seed, drift=0.002)[0] * rng.lognormal(0, noise, (units, periods))


@pytest.fixture(scope="module")
def panel():
    return as_panel(uneven())


def members(found):
    return [tuple(found.unit.values[row]) for row in found.member.values]


def test_designs_come_best_first_for_each_size_and_length(panel):
    found = panel.twsf.design([4, 8], size=[2, 3], top=4, cost=COSTS, lift=[0, 0.05])
    assert found.sizes["design"] == 16 and (found.detectable.diff("design") >= 0).all()
    assert found.to_dataframe().groupby(["periods", "n_units"]).ngroups == 4
    assert len(set(members(found)[0]) & set(labels(3))) >= 2
    assert_allclose(found.cost, found.periods * (found.member * list(COSTS.values())).sum("unit"))
    totals = panel.sum(["time", "state"])
    assert_allclose(found.share, (found.member * totals).sum("unit") / totals.sum())
    assert_allclose(found.power.sel(lift=0), 0.1)
    assert abs(found.twin[0] / found.observed[0] - 1).mean() < 0.04


@pytest.mark.parametrize("neighbours", [None, {"u00": ["u01", "u05"]}])
def test_it_agrees_with_power_on_every_possible_set(panel, neighbours):
    every = {"+".join(units): units for units in combinations(labels(14), 3)}
    if neighbours:
        every = {k: u for k, u in every.items() if u[0] != "u00" or not {"u01", "u05"} & {*u}}
    judged = panel.twsf.power(8, groups=every, neighbours=neighbours).detectable.to_series()
    found = panel.twsf.design(8, size=3, top=5, neighbours=neighbours)
    own = judged[["+".join(units) for units in members(found)]]
    assert own.iloc[0] < 1.1 * judged.min()
    assert (found.detectable.values > 0.98 * own).all()
    assert (found.detectable.values < 1.3 * own).all()


def test_constraints_are_kept(panel):
    limits = {"include": ["u09"], "exclude": ["u00"], "cost": COSTS, "budget": 8 * 75}
    found = panel.twsf.design(8, size=3, top=100, **limits)
    allowed = {
        units
        for units in combinations(labels(14)[1:], 3)
        if "u09" in units and sum(COSTS[unit] for unit in units) <= 75
    }
    assert set(members(found)) == allowed


def test_an_adopter_is_neither_tested_nor_compared_with():
    found = as_panel(uneven(), [60]).twsf.design(8, size=2)
    assert not found.member.sel(unit="u00").any()
    assert (found.n_controls == 11).all()


def test_markets_unlike_the_rest_are_flagged():
    values = uneven()
    values[:3] *= 20
    assert "larger than the rest" in as_panel(values).twsf.design(8, size=2).flags[0].item()


def test_neither_order_nor_names_nor_chunks_matter(monkeypatch):
    monkeypatch.setattr(designing, "MOST_UNTOUCHED", 20)
    monkeypatch.setattr(designs, "_SHORTLIST", 10)
    values, order = uneven(60), np.random.default_rng(0).permutation(60)
    first = as_panel(values).twsf.design(8, size=[2, 4], top=3)
    second = as_panel(values[order]).chunk(unit=7).twsf.design(8, size=[2, 4], top=3)
    assert (first.member.values[:, order] == second.member.values).all()
    assert_same(first.drop_dims("unit"), second.drop_dims("unit"))
    assert first.member[0, :3].any()


def test_it_reads_nothing_after_the_origin_and_runs_on_a_cluster(panel, client):
    spoilt = panel.where(panel.time <= 70, 1e9).chunk(unit=5)
    asked = {"horizon": [4, 8], "size": [2, 3], "top": 2}
    assert_same(spoilt.twsf.design(origin=70, **asked), panel[:, :71].twsf.design(**asked))


@pytest.mark.slow
def test_the_detectable_lift_is_found_about_four_times_in_five():
    found = []
    for seed in range(40):
        values = sales(24, 78, seed)[1]
        best = as_panel(values[:, :70]).twsf.design(8, size=3, top=1).isel(design=0)
        values = values[np.argsort(~best.member.values, kind="stable")]
        values[:3, 70:] *= 1 + best.detectable.item()
        found.append(as_panel(values, [70] * 3).twsf.impact(8).total_lower > 0)
    assert 0.68 < np.mean(found) < 0.95


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cost": COSTS, "budget": 100}, "least budget that would do is 240"),
        ({"budget": 100}, "needs `cost`"),
        ({"cost": {"u00": 3}}, "no number from 0 up for 'u01'"),
        ({"include": labels(4)}, "`include` names 4"),
        ({"include": "u01", "exclude": "u01"}, "'u01' in `include` are in `exclude`"),
        ({"exclude": labels(12)}, "more than the 2 units"),
        ({"size": 12}, "leaves 2 controls"),
        ({"size": 0}, "whole number"),
        ({"include": "u00", "neighbours": {"u00": labels(14)[1:]}}, "enough controls"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_met_is_named(panel, options, message):
    with pytest.raises(tw.TwsfError, match=message):
        panel.twsf.design(8, **{"size": 3} | options)


def test_sizes_beyond_the_budget_are_left_out_with_a_warning(panel):
    with pytest.warns(tw.TwsfWarning, match="least budget that would do is 40"):
        assert (panel.twsf.design(8, size=[2, 5], cost=1, budget=16).n_units == 2).all()


def test_a_lift_in_per_cent_draws_a_warning(panel):
    with pytest.warns(tw.TwsfWarning, match="meant 5%, give 0.05"):
        panel.twsf.power(8, lift=5)


@pytest.mark.parametrize("analysis", [tw.power, lambda *a, **k: tw.design(*a, size=2, **k)])
def test_a_covariate_that_explains_the_noise_lowers_the_detectable_lift(analysis):
    price = np.random.default_rng(1).normal(size=(14, 90))
    panel = as_panel(uneven() * np.exp(0.2 * price))
    covariate = panel.isel(state=0, drop=True).copy(data=price).reset_coords(drop=True)
    plain, told = (analysis(panel, 8, covariates=c).detectable.min() for c in (None, covariate))
    assert told < 0.5 * plain


def test_neighbours_are_never_in_one_test_unless_both_are_included(panel):
    near = {"u00": ["u01", "u02"], "u01": "u02"}
    found = panel.twsf.design(8, size=3, neighbours=near)
    assert (found.member.sel(unit=labels(3)).sum("unit") <= 1).all()
    with pytest.warns(tw.TwsfWarning, match="'u00', 'u01' in `include` are `neighbours`"):
        forced = panel.twsf.design(8, size=3, neighbours=near, include=labels(2))
    assert forced.member.sel(unit=labels(2)).all() and not forced.member.sel(unit="u02").any()
    with pytest.warns(tw.TwsfWarning, match="No test of 2 units"):
        panel.twsf.design(8, size=[1, 2], neighbours=near, exclude=labels(14)[3:])


def test_it_promises_nothing_where_washouts_leave_no_time_to_judge_by():
    values, on = sales(20, 80)[1], np.zeros((20, 80), bool)
    for row in range(20):
        on[row, 10 + row % 10 : 78 : 10] = True
    table = pd.DataFrame({"y": values.ravel(), "on": on.ravel()})
    table["unit"], table["time"] = np.divmod(np.arange(on.size), 80)
    columns = {"unit": "unit", "time": "time", "outcome": "y", "treatment": "on"}
    with pytest.raises(tw.TwsfError, match="washout"):
        tw.from_frame(table, **columns, reversals="keep").twsf.design(8, size=1, washout=9)
