"""How large a lift a test could show."""

import numpy as np
import pytest
from helpers import with_values
from numpy.testing import assert_allclose
from planted import as_panel, held, labels, rollout, sales

import twsf_xr as tw


@pytest.fixture(scope="module")
def panel():
    return as_panel(sales(periods=100)[1])


def detected(values, units, lift):
    """Whether ``impact`` finds a lift that the first units get in the last 8 periods."""
    values = values.copy()
    values[:units, -8:] *= 1 + lift
    found = as_panel(values, [values.shape[1] - 8] * units).twsf.impact(8, estimand="cumulative")
    return not held(found.isel(lead=-1), 0, "average_")


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_it_needs_no_adopter_and_rises_from_the_level_with_the_lift(panel, level):
    found = panel.twsf.power(8, lift=[0, 0.01, 0.03, 0.3], level=level)
    assert found.power.sizes == {"unit": 30, "lift": 4}
    assert_allclose(found.power.sel(lift=0), 1 - level, atol=0.005)
    assert (found.power.diff("lift") > 0).all()
    assert (found.power.sel(lift=0.3) > 0.99).all()


def test_the_detectable_lift_has_80_percent_power(panel):
    least = panel.twsf.power(8, lift=0.05, targets="u03").detectable.item()
    assert panel.twsf.power(8, lift=least, targets="u03").power.item() == pytest.approx(
        0.8, abs=0.01
    )


def test_a_noisy_market_needs_a_larger_lift_and_a_group_a_smaller(panel):
    noisy = panel.copy(deep=True)
    noisy.loc[{"unit": "u03"}] *= np.random.default_rng(1).lognormal(0, 0.1, (100, 1))
    each = noisy.twsf.power(8, lift=0.05).detectable
    assert each.sel(unit="u03") > 2 * each.drop_sel(unit="u03").max()
    groups = {"one": ["u10"], "six": labels(16)[10:]}
    joint = noisy.twsf.power(8, lift=0.05, groups=groups).detectable
    assert_allclose(joint.sel(group="one"), each.sel(unit="u10"), rtol=0.02)
    assert joint.sel(group="six") < 0.7 * each[10:16].mean()


def test_adopters_are_no_candidates():
    panel = rollout().panel
    assert panel.twsf.power(8, lift=0.05).unit.values.tolist() == labels(30)[10:]
    with pytest.raises(tw.TwsfError, match="already treated"):
        panel.twsf.power(8, lift=0.05, targets=["u00"])


def test_a_market_without_outcomes_gets_a_reason(panel):
    found = with_values(panel, np.nan, unit="u03").twsf.power(8, lift=0.05)
    assert found.unit[found.status != "ok"].values.tolist() == ["u03"]
    assert found.power.count() == 29


@pytest.mark.slow
@pytest.mark.parametrize(("units", "lift"), [(1, 0.0), (1, 0.03), (5, 0.015)])
def test_it_agrees_with_how_often_impact_detects_the_lift(units, lift):
    promised, found = [], []
    for seed in range(60):
        values = sales(periods=68, seed=seed)[1]
        found.append(detected(values, units, lift))
        if seed < 10:
            groups = {"test": labels(units)}
            promised.append(as_panel(values[:, :60]).twsf.power(8, lift=lift, groups=groups).power)
    assert abs(np.mean(promised) - np.mean(found)) < (0.15 if lift else 0.08)


@pytest.mark.parametrize("lift", [[], "much", [0.1, 0.1], np.nan, [[0.1]]], ids=str)
def test_a_lift_that_makes_no_sense_is_refused(panel, lift):
    with pytest.raises(tw.TwsfError, match="`lift` must be a share"):
        panel.twsf.power(8, lift=lift)
