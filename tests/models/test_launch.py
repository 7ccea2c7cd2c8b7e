"""The launch model: a target goes through what the donors went through at the same age."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from planted import STARTS, as_panel, error, lifted, nothing, ramp, rollout, sales, spike, step

import twsf_xr as tw

SHAPES = pytest.mark.parametrize("lift", [nothing, step, ramp, spike])


def event_study(observed, starts, horizon, before=7):
    """Each donor's change in logs at each age, less that of the units untreated by then."""
    logs, lifts = np.log(observed), []
    for age in range(horizon):
        gaps = []
        for donor, start in enumerate(starts):
            change = logs[:, start + age] - logs[:, start - before : start].mean(axis=1)
            waiting = [u for u in range(len(logs)) if u >= len(starts) or starts[u] > start + age]
            gaps.append(change[donor] - change[waiting].mean())
        lifts.append(np.expm1(np.mean(gaps)))
    return np.array(lifts)


@SHAPES
def test_a_planted_effect_is_recovered_at_each_age(lift):
    found = rollout(lift).panel.twsf.effect(8, model="launch")
    assert_allclose(found.relative.mean("unit"), lift(np.arange(8)), atol=0.025)
    assert found.twsf_weight == 0


@SHAPES
def test_without_noise_it_is_recovered_closely(lift):
    case = rollout(lift, noise=0, drift=0)
    found = case.panel.twsf.effect(8, model="launch")
    assert np.abs(found.relative - lift(np.arange(8))).max() < 0.01
    assert error(found.under_reference, case.untreated) < 0.005
    assert error(found.under_state, case.treated) < 0.005


@pytest.mark.parametrize("lift", [ramp, spike])
def test_it_agrees_with_a_plain_event_study(lift):
    observed = lifted(sales(periods=100, noise=0.01, seed=3)[1], STARTS, lift)
    found = as_panel(observed, STARTS).twsf.effect(12, model="launch")
    assert_allclose(found.relative.mean("unit"), event_study(observed, STARTS, 12), atol=0.02)


def test_a_shock_to_every_unit_is_not_taken_for_the_effect():
    values, starts = sales(periods=100)[1], [50] * 5 + [52] * 5
    values[:, 51:] *= 1.5
    found = as_panel(lifted(values, starts, step), starts).twsf.effect(8, model="launch")
    assert_allclose(found.relative.mean("unit"), 0.1, atol=0.025)


def test_earlier_adopters_are_no_comparison_for_later_ones():
    """With one unit that never adopts, their growing effects would hide the later ones'."""
    case = rollout(lambda age: 0.02 * (age + 1), units=11, noise=0.005, drift=0.001)
    found = case.panel.twsf.effect(8, model="launch")
    assert_allclose(found.relative[0], 0.02 * np.arange(1, 9), atol=0.015)


def test_only_the_donors_named_give_the_effect():
    values = sales(periods=100)[1]
    panel = as_panel(lifted(values, STARTS[:5], step), STARTS)
    for donors, lift in [(panel.unit[:5], 0.1), (panel.unit[5:10], 0.0)]:
        found = panel.twsf.effect(8, model="launch", donors=donors)
        assert abs(found.relative.mean() - lift) < 0.025


def test_past_the_oldest_donor_the_effect_stays_near_its_last_and_grows_less_sure():
    found = rollout(ramp, starts=[84, 85, 86, 86]).panel.twsf.effect(60, model="launch")
    assert 0.2 < found.relative.isel(lead=-1).mean() < 0.45
    reach = (found.relative_upper - found.relative_lower).mean("unit")
    assert reach.sel(lead=60) > reach.sel(lead=5)


def test_each_arm_has_its_own_effect():
    values = sales(periods=100)[1]
    for row, start in enumerate(STARTS):
        values[row, start:] *= (1.1, 0.8)[row % 2]
    single = as_panel(values, STARTS).drop_vars(["adopted", "arm"])
    treated = single.sel(state="treated")
    odd = single.unit.isin(single.unit[1::2])
    panel = single.reindex(state=["control", "a", "b"])
    panel.loc[{"state": "a"}], panel.loc[{"state": "b"}] = treated.where(~odd), treated.where(odd)
    found = panel.twsf.effect(6, state=["a", "b"], model="launch")
    assert_allclose(found.relative.mean(["unit", "lead"]), [0.1, -0.2], atol=0.025)
    contrast = panel.twsf.effect(6, "b", state="a", model="launch")
    assert_allclose(contrast.relative.mean(), 1.1 / 0.8 - 1, atol=0.04)


@pytest.mark.parametrize("model", ["auto", "launch", "twsf"])
def test_the_donors_days_off_do_not_fall_on_the_targets_open_days(model):
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=124)
    untreated = rng.uniform(80, 160, (12, 1)) * rng.lognormal(0, 0.02, (12, 124))
    untreated *= days.day_of_week < 5
    sales = untreated[:, :110].copy()
    sales[:8, 55:] *= 1.1  # They launch on a Sunday, and the targets on a Saturday.
    array = xr.DataArray(sales, {"unit": range(12), "time": days[:110]})
    panel = tw.from_array(array, adoption=dict.fromkeys(range(8), days[55]))
    found = panel.twsf.forecast(14, model=model, interval="prediction")
    assert_allclose(found.estimate, 1.1 * untreated[8:, 110:], rtol=0.08, atol=3)
    assert (found.lower >= 0).all()
