"""Every analysis works with every model, and gives the same numbers lazily."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_same, nothing_computed
from planted import MODELS, error, held, rollout, step

import twsf_xr as tw
from twsf_xr.models import registry
from twsf_xr.models.interface import Model

GROUPS = {"west": ["u15", "u10", "u12"], "east": {"u11": 2.0, "u14": -1.0}}
CALLS = {
    "forecast": lambda p, **o: p.twsf.forecast(4, simultaneous=True, **o),
    "effect": lambda p, **o: p.twsf.effect(4, estimand=[1, 2, 0, 1], **o),
    "groups": lambda p, **o: p.twsf.effect(4, groups=GROUPS, covariance=True, **o),
    "tune": lambda p, **o: p.twsf.tune(4, **o),
    "diagnose": lambda p, **o: p.twsf.diagnose(4, **o),
    "backtest": lambda p, **o: p.twsf.backtest(4, n_origins=1, targets=["u01", "u08"], **o),
}
HINDSIGHT = {
    "impact": lambda p: p.twsf.impact(4),
    "power": lambda p: p.twsf.power(4, lift=[0.02, 0.05]),
    "group power": lambda p: p.twsf.power(4, lift=0.02, groups={"west": GROUPS["west"]}),
}


@pytest.fixture(scope="module")
def case():
    return rollout(step, units=16, horizon=4)


def check_lazily(call, panel, **options):
    with nothing_computed():
        lazy = call(panel.chunk(unit=5, time=40, state=1), **options)
    assert all(variable.chunks is not None for variable in lazy.data_vars.values())
    found = call(panel, **options)
    assert_same(lazy, found)
    return found


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", CALLS)
def test_in_memory_and_lazily(case, name, model):
    found = check_lazily(CALLS[name], case.panel, model=model)
    assert found.attrs["model"] == model
    if name == "tune":
        assert found.model_weight.sum() == pytest.approx(1)
    else:
        assert (found.status == "ok").all()
    if "estimate" in found:
        assert ((found.lower < found.estimate) & (found.estimate < found.upper)).all()


@pytest.mark.parametrize("name", HINDSIGHT)
def test_impact_and_power_in_memory_and_lazily(case, name):
    assert (check_lazily(HINDSIGHT[name], case.panel).status == "ok").all()


@pytest.mark.parametrize("name", HINDSIGHT)
def test_impact_and_power_take_each_layer_by_itself(case, name):
    other = rollout(units=16, seed=1).panel
    found = HINDSIGHT[name](xr.concat([case.panel, other], pd.Index(["a", "b"], name="outcome")))
    assert_same(found.sel(outcome="b", drop=True), HINDSIGHT[name](other))


class TenthMore(Model):
    def predict(self, targets):
        return 1.1 * targets.untreated.mean


@pytest.mark.parametrize("name", CALLS)
def test_a_registered_model_needs_only_to_predict(case, name, monkeypatch):
    monkeypatch.setitem(registry.MODELS, "tenth", TenthMore)
    found = check_lazily(CALLS[name], case.panel, model="tenth")
    assert "nan" not in str(tw.summary(found)).split()
    if name == "forecast":
        assert error(found.estimate, case.treated) < 0.025
        seen = case.panel.twsf.forecast(4, model="tenth", interval="prediction")
        assert np.mean(held(seen, case.seen)) > 0.7
