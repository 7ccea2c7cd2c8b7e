"""Each target adopts at its own time."""

import numpy as np
import pandas as pd
import pytest
from helpers import BOUNDS, assert_same
from numpy.testing import assert_allclose
from planted import MODELS, ramp, rollout

import twsf_xr as tw

EVERY_MODEL = pytest.mark.parametrize("model", MODELS)
PLAN = {"u10": 100, "u11": 103, "u12": 106, "u13": 500}
TARGETS = [*PLAN, "u14"]


@pytest.fixture(scope="module")
def panel():
    return rollout(ramp, units=20).panel


@EVERY_MODEL
def test_until_its_launch_a_target_is_untreated(panel, model):
    found = panel.twsf.effect(8, schedule=PLAN, targets=TARGETS, model=model)
    waiting = found.time.values < np.array([*PLAN.values(), np.inf])[:, None]
    for name in BOUNDS:
        assert (found[name].values[waiting] == 0).all(), name
        assert (found[name].values[~waiting] != 0).all(), name
    untreated = panel.twsf.forecast(8, state="control", targets=TARGETS, model=model)
    planned = panel.twsf.forecast(8, schedule=PLAN, targets=TARGETS, model=model)
    assert_allclose(planned.estimate.values[waiting], found.under_reference.values[waiting])
    assert_allclose(found.under_reference, untreated.estimate, rtol=0.01)
    assert_allclose(planned.estimate, found.under_state)


@pytest.mark.parametrize("model", ["auto", "launch"])
def test_the_effect_starts_from_each_targets_own_launch(panel, model):
    found = panel.twsf.effect(8, schedule=PLAN, targets=TARGETS, model=model)
    for unit, wait in [("u10", 0), ("u11", 3), ("u12", 6)]:
        assert_allclose(found.relative.sel(unit=unit)[wait:], ramp(np.arange(8 - wait)), atol=0.04)


@EVERY_MODEL
def test_launching_at_once_is_the_default(panel, model):
    planned, plain = (panel.twsf.effect(4, schedule=s, model=model) for s in (100, None))
    assert_same(planned[BOUNDS].reset_coords(drop=True), plain[BOUNDS].reset_coords(drop=True))


def test_totals_and_groups_follow(panel):
    call = {"horizon": 8, "schedule": PLAN}
    each = panel.twsf.effect(**call, targets=TARGETS)
    joint = panel.twsf.effect(**call, groups={"plan": TARGETS}, estimand="cumulative").squeeze()
    assert_allclose(joint.estimate, each.estimate.sum("unit").cumsum(), rtol=1e-3)
    late = panel.twsf.effect(8, schedule=104, groups={"plan": TARGETS}, estimand="cumulative")
    assert (late.upper[0, :4] == 0).all() and (late.std_error[0, 4:] > 0).all()


def test_dates_may_be_text():
    panel = rollout(ramp, units=12, times=pd.date_range("2024-01-01", periods=100)).panel
    found = panel.twsf.effect(4, schedule={"u10": "2024-04-12", "u11": pd.Timestamp("2024-04-10")})
    assert (found.estimate != 0).values.tolist() == [[0, 0, 1, 1], [1, 1, 1, 1]]


def test_it_works_lazily_and_from_several_origins(panel):
    call = {"horizon": 8, "schedule": PLAN, "targets": TARGETS}
    found = panel.chunk(unit=3).twsf.effect(**call, origin=[96, 99])
    assert_same(found.sel(origin=99), panel.twsf.effect(**call))
    assert (found.estimate.sel(origin=96, unit="u10") != 0).values.tolist() == [0] * 3 + [1] * 5


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        (99, "99"),
        ({"u10": 50}, "'u10' adopt in the past"),
        ({"nowhere": 102}, "nowhere"),
        ({"u00": 102}, "u00"),
        ("soon", "soon"),
    ],
    ids=str,
)
def test_a_past_date_or_a_wrong_unit_is_named(panel, schedule, message):
    with pytest.raises(tw.TwsfError, match=message):
        panel.chunk().twsf.forecast(4, schedule=schedule)
