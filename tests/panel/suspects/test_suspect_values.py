import numpy as np
import pytest
import xarray as xr
from panel.sample_tables import (
    SHOPS,
    WEEKS,
    build,
    shops,
    warned,
)

from twsf_xr.errors import TwsfError

CLEAN = shops()
BATH = CLEAN.u == "Bath"


def during(first, last=None):
    return CLEAN.t.between(WEEKS[first], WEEKS[last or first])


@pytest.mark.parametrize(
    ("cells", "value", "kind", "words"),
    [
        (BATH & during(40, 49), 0, "zeros", "'Bath' is zero in 10 periods from 2022-10-10"),
        (BATH & during(10, 49), 0, "zeros", "'Bath' is zero in 40 periods"),
        (BATH & during(0, 9), 0, "zeros", "'Bath' is zero"),
        (BATH & during(30, 33), 0, "zeros", "'Bath' is zero"),
        (BATH & during(49), 0, "zeros", "'Bath' is zero at 2022-12-12"),
        (CLEAN.u.isin(SHOPS[:4]) & during(44, 49), 0, "zeros", "3 more units"),
        (BATH & during(45), -900, "extremes", "'Bath' has -900 at 2022-11-14"),
        (BATH & during(45), -1, "extremes", "has -1"),
        (BATH & during(35, 49), -1, "extremes", "has -1"),
        (BATH & during(20, 49), -999, "extremes", "29 more values"),
        (CLEAN.index % 7 == 3, -99, "extremes", "has -99"),
        (BATH & during(40, 49), 9999, "extremes", "has 9,999"),
        (BATH & during(45), CLEAN.y * 100, "extremes", "'Bath' has"),
        (BATH & during(49), CLEAN.y * 0.28, "extremes", "'Bath' ends with"),
        (BATH & during(49), CLEAN.y * 1.5, "extremes", "at 2022-12-12, though it had moved"),
        (CLEAN.u.isin(SHOPS[:2]) & during(49), CLEAN.y / 2, "extremes", "1 more unit"),
        (during(49), CLEAN.y * 2 / 7, "incomplete", "last period, 2022-12-12, seems incomplete"),
        (during(49), CLEAN.y * 5 / 7, "incomplete", "last period"),
        (during(47, 49), 0, "incomplete", "last 3 periods"),
        (during(0), CLEAN.y * 3 / 7, "incomplete", "first period, 2022-01-03"),
    ],
)
def test_a_value_that_is_no_outcome_is_named_and_can_be_repaired(cells, value, kind, words):
    df = CLEAN.assign(y=CLEAN.y.mask(cells, value))
    panel, message = warned(df)
    assert words in message and f"repair={kind!r}" in message
    np.testing.assert_array_equal(panel.sum("state"), df.pivot(index="u", columns="t", values="y"))
    xr.testing.assert_equal(build(df, keep=kind), panel)
    xr.testing.assert_identical(build(df, repair=kind), build(df.assign(y=df.y.mask(cells))))


def ordinary_outcomes():
    rng, week = np.random.default_rng(0), CLEAN.groupby("u").cumcount()
    yield from (rng.poisson(mean, 500) for mean in (0.2, 2, 6))
    yield rng.normal(0, 1, 500).round(1)
    yield rng.normal(2, 1, 500)
    yield rng.lognormal(3, 1.5, 500).round()
    yield CLEAN.y.mask(week % 7 > 4, 0)
    yield CLEAN.y.mask(BATH & (week % 7 == 6), 0)
    yield CLEAN.y.mask(week % 7 == 0, CLEAN.y / 3)
    yield (CLEAN.y * 0.8**week).round()
    yield (CLEAN.y / 300 * 1.3**week).round()
    yield CLEAN.y.mask(BATH, 0)
    yield CLEAN.y.mask(week == 49, CLEAN.y * 2)
    yield CLEAN.y.mask(BATH & (week % 10 == 9), CLEAN.y * 2)
    yield CLEAN.y.mask(BATH & (week == 49), CLEAN.y * 1.2)
    yield CLEAN.y.where(BATH, rng.lognormal(5, 1, 500)).mask(BATH & (week == 49), CLEAN.y / 2)
    yield CLEAN.d
    yield 0 * week


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("values", list(ordinary_outcomes()))
def test_ordinary_outcomes_are_left_alone(values):
    assert build(CLEAN.assign(y=values), repair="all").count() == 500


@pytest.mark.parametrize("shift", [0, -1000], ids=["positive", "negative"])
def test_a_wrong_last_value_is_named_in_a_unit_that_stops_early(shift):
    df = CLEAN.assign(y=(CLEAN.y + shift) * np.where(BATH & during(40), 3, 1))
    message = warned(df[~(BATH & (during(39) | during(41, 49)))])[1]
    assert "'Bath' ends with" in message and "2022-10-10" in message


def test_a_code_and_a_wrong_last_value_are_both_repaired():
    df = CLEAN.assign(y=CLEAN.y.mask(CLEAN.index == 3, -900).mask(BATH & during(49), 40))
    assert "-900" in (message := warned(df)[1]) and "'Bath' ends with 40" in message
    assert build(df, repair="extremes").count() == 498


def test_running_totals_are_judged_by_their_changes():
    stalled = CLEAN.y.mask(BATH & during(40, 49), 0).groupby(CLEAN.u).cumsum()
    assert "'Bath' is zero in 10" in warned(CLEAN.assign(y=stalled), cumulative=True)[1]


def test_only_the_suspect_outcome_is_repaired():
    df = CLEAN.assign(z=CLEAN.y.mask(BATH & during(45), -900))
    assert warned(df, outcome=["y", "z"])[1].startswith("In 'z': Unit 'Bath'")
    panel = build(df, outcome=["y", "z"], repair="all")
    assert panel.count(["unit", "time", "state"]).values.tolist() == [500, 499]


def test_each_kind_has_its_own_verdict():
    df = CLEAN.assign(y=CLEAN.y.mask(BATH & during(40, 49), 0).mask(CLEAN.index == 3, -900))
    assert build(df, repair="all", keep="zeros").count() == 499
    with pytest.raises(TwsfError, match="in both"):
        build(df, repair="zeros", keep=["zeros"])
    with pytest.raises(TwsfError, match=r"'totals', .* not True"):
        build(df, repair=True)


@pytest.mark.parametrize(
    "values", [np.random.default_rng(0).normal(0, 1, 500), 90 * (CLEAN.index % 90)]
)
def test_a_negative_stands_out_in_a_signed_or_a_widely_spread_outcome(values):
    assert "-900" in warned(CLEAN.assign(y=np.where(CLEAN.index == 70, -900, values)))[1]
