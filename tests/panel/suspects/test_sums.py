"""Totals among many units. The tables are built here, so it is known which rows are sums."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import twsf_xr as tw
from twsf_xr.panel.rollout import Axes
from twsf_xr.panel.suspects.aggregates import suspect_totals
from twsf_xr.panel.times import TimeStyle


def countries(count=1500, years=30):
    rng = np.random.default_rng(0)
    growth = np.exp(rng.normal(0.015, 0.004, (count, years)).cumsum(axis=1))
    values = np.round(rng.lognormal(15, 1.2, (count, 1)) * growth)
    return pd.DataFrame(values, [f"Land {i:04}" for i in range(count)])


def divided(table, *counts):
    rng = np.random.default_rng(1)
    groups = (rng.choice([f"{n}-{i}" for i in range(n)], len(table)) for n in counts)
    return [table.groupby(names).sum() for names in groups]


def clubs(table, names):
    rng = np.random.default_rng(2)
    sums = {name: table[rng.random(len(table)) < rng.uniform(0.1, 0.5)].sum() for name in names}
    return pd.DataFrame(sums).T


def whole(table, name="Terra"):
    return table.sum().to_frame(name).T


def with_gaps(table):
    return table.mask(np.random.default_rng(3).random(table.shape) < 0.05)


def rounded(table, digits):
    return table.map(lambda value: float(f"{value:.{digits}g}"))


def read(tables, **options):
    rows = pd.concat(tables).rename_axis(index="u", columns="t").stack().rename("y").reset_index()
    return tw.from_frame(rows, unit="u", time="t", outcome="y", **options)


LANDS = countries()
SUMS = [*divided(LANDS, 7, 4), whole(LANDS)]
FEW = LANDS[:200]
GROUPS = ["Arab World", "Euro area", "IDA only", "Low income", "OECD members", "South Asia"]
TABLES = {
    "two divisions and the whole": (LANDS, SUMS),
    "no whole": (LANDS, divided(LANDS, 7, 4)),
    "fifty states": (LANDS, [*divided(LANDS, 50), whole(LANDS)]),
    "overlapping clubs": (LANDS, [*SUMS, clubs(LANDS, "abcdef")]),
    "rounded": (rounded(LANDS, 3), [rounded(table, 3) for table in SUMS]),
    "gaps that the sums count": (with_gaps(LANDS), [whole(LANDS)]),
    "gaps that they leave out": (with_gaps(LANDS), [whole(with_gaps(LANDS))]),
    "gaps in the sums too": (with_gaps(LANDS), [with_gaps(table) for table in SUMS]),
    "units left out": (LANDS[200:], SUMS),
    "one region": (FEW[:20], [whole(FEW[:6])]),
    "groups known by name": (FEW[5:], [whole(FEW, "World"), rounded(clubs(FEW, GROUPS), 3)]),
    "codes that sort": (LANDS, [LANDS.groupby(lambda name: name[:-1]).sum()]),
}


@pytest.mark.parametrize(("units", "sums"), TABLES.values(), ids=TABLES)
@pytest.mark.versions
def test_just_the_sums_are_left_out(units, sums):
    assert read([units, *sums], repair="totals")["unit"].values.tolist() == units.index.tolist()


def test_the_largest_is_named_first_and_what_cannot_be_found_is_owned_up_to():
    with pytest.warns(tw.TwsfWarning, match="The units 'Terra', '4-"):
        read([LANDS, *SUMS])
    with pytest.warns(tw.TwsfWarning, match=r"still add up to [2-4]\.\d times 'World'"):
        read([FEW[5:], whole(FEW, "World"), rounded(clubs(FEW, "abcdef"), 3)])


def tables_without_sums():
    rng = np.random.default_rng(0)
    yield from (LANDS, with_gaps(LANDS), rounded(countries(600, 6), 3))
    yield pd.DataFrame(rng.poisson(0.05, (300, 40)))
    yield pd.DataFrame(rng.poisson(1, (300, 6)))
    yield pd.DataFrame(np.outer(np.arange(1, 60), LANDS.iloc[0]))


@pytest.mark.parametrize("table", list(tables_without_sums()))
def test_rows_that_add_up_by_chance_are_kept(table):
    panel = read([table], repair="totals", keep=["extremes", "zeros"])
    assert panel.sizes["unit"] == len(table)


@pytest.mark.parametrize(("units", "count"), [(LANDS, 300), (with_gaps(LANDS), 50)])
def test_a_whole_is_noticed_above_more_groups_than_can_be_searched(units, count):
    with pytest.warns(tw.TwsfWarning, match="'Terra'.* total"):
        read([units, *divided(LANDS, count), whole(LANDS)])


def test_a_repair_says_what_it_could_not_leave_out():
    with pytest.warns(tw.TwsfWarning, match="still add up to 2.0 times 'Terra'"):
        read([LANDS, *divided(LANDS, 300), whole(LANDS)], repair="totals")


def test_the_search_does_not_copy_the_outcomes():
    values = np.random.default_rng(0).lognormal(size=(1000, 500))
    axes = Axes(pd.RangeIndex(1000), np.arange(500), TimeStyle())
    suspect_totals(values, axes)  # for its imports
    tracemalloc.start()
    suspect_totals(values, axes)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes
