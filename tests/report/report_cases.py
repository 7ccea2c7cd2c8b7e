"""Results of every kind and shape, for the tests of summaries, tables and plots."""

from functools import cache

import dask
import numpy as np
import pandas as pd
import xarray as xr
from helpers import PAPER, small_panel, with_values
from planted import rollout
from report import report_builders as build

import twsf_xr as tw

MARKUP = ["<b>bold</b> & <i>", "\x1b[31mred\nline", r"$\nonsense{$", "_hidden"]
NEIGHBOURS = {"u0": ["u3"], "u1": ["u4"]}
_SIMULATED = {"lags": "n", "unit_rank": 4, "time_rank": 8, "inference": "plugin"}


def marked_up():
    panel = small_panel().rename("$<b>^$")
    return panel.assign_coords(unit=[f"<i>{i}" for i in range(8)] + MARKUP)


def hourly():
    times = pd.date_range("2024-03-01", periods=120, freq="h", tz="Asia/Tokyo")
    values = small_panel().sum("state").drop_vars(["adopted", "arm"])
    adoption = dict.fromkeys(values.unit.values[:8], times[40])
    return tw.from_array(values.assign_coords(time=times), adoption=adoption)


def counting(calls):
    def schedule(*args, **kwargs):
        calls.append(args)
        return dask.get(*args, **kwargs)

    return schedule


def _campaign():
    """Three units gain 20 for five periods and then lose 10 for three. Two others lose 5."""
    values = 100 + np.random.default_rng(0).normal(size=(16, 70))
    values[:3, 50:55] += 20
    values[:3, 55:58] -= 10
    values[3:5, 50:58] -= 5
    array = xr.DataArray(values, {"unit": [f"u{i}" for i in range(16)], "time": range(70)})
    spells = dict.fromkeys(["u0", "u1", "u2"], (50, 54))
    return tw.from_array(array, adoption=spells, reversals="keep").rename("sales")


def _traits(panel):
    count = panel.sizes["unit"]
    columns = {"area": np.arange(count) % 5, "format": ["large", "small"] * (count // 2)}
    return pd.DataFrame(columns, panel.unit.values)


def _layers():
    panel = small_panel()
    return xr.concat([panel, 100 * panel], pd.Index(["a", "b"], name="outcome"))


def _paper(panel, **options):
    return panel.twsf.forecast(3, **PAPER, **options)


def _masked(result):
    by_unit = result[[name for name in result if "unit" in result[name].dims]]
    return result.assign(by_unit.where(result.unit != "u09"))


def _sweep(**settings):
    return tw.sweep({"n": [5, 12]}, _SIMULATED | settings, n_latent=2, n_noise=1)


_PANELS = {
    "plain": small_panel,
    "rollout": lambda: rollout(units=14).panel,
    "campaign": _campaign,
    "layers": _layers,
    "hourly": hourly,
    "arms": lambda: tw.example_panel(arms=["a", "b"]),
    "many": lambda: small_panel(units=10_008),
    "gappy": lambda: with_values(small_panel(), np.nan, unit="u08", time=[3]),
}
_GIVEN = PAPER | {"control_lags": 8, "control_rank": 4}
CASES = {
    "forecast": ("plain", lambda p: p.twsf.forecast(7, origin=110)),
    "one unit": ("plain", lambda p: result_of("forecast").sel(unit="u09")),
    "one lead": ("plain", lambda p: result_of("forecast").sel(lead=2)),
    "one value": ("plain", lambda p: result_of("forecast").sel(unit="u09", lead=2)),
    "no labels": ("plain", lambda p: result_of("forecast").sel(unit="u09", lead=2, drop=True)),
    "masked": ("plain", lambda p: _masked(result_of("forecast"))),
    "one period": ("plain", lambda p: p.twsf.forecast(1, **PAPER)),
    "long": ("plain", lambda p: p.twsf.forecast(60, targets=["u08"], **PAPER)),
    "cumulative": ("plain", lambda p: _paper(p, origin=110, estimand="cumulative")),
    "mean": ("plain", lambda p: _paper(p, origin=110, estimand="mean")),
    "vector": ("plain", lambda p: _paper(p, origin=110, estimand=[1, 2, 0])),
    "covariance": ("plain", lambda p: _paper(p, covariance=True, simultaneous=True)),
    "control": ("plain", lambda p: p.twsf.forecast(3, state="control", **_GIVEN)),
    "origins": ("plain", lambda p: _paper(p, origin=[110, 100])),
    "infeasible origin": ("plain", lambda p: _paper(p, origin=[41, 110])),
    "own origins": ("plain", lambda p: _paper(p, origin={"u08": 100, "u09": 110})),
    "groups": ("plain", lambda p: _paper(p, groups={"g": ["u08", "u09"], "h": ["u10"]})),
    "failed": ("gappy", _paper),
    "only failed": ("gappy", lambda p: result_of("failed").sel(unit="u08")),
    "layers": ("layers", lambda p: _paper(p, targets=["u08", "u09"])),
    "zone": ("hourly", _paper),
    "many": ("many", _paper),
    "effect": ("plain", lambda p: p.twsf.effect(7, **_GIVEN)),
    "arms": ("arms", lambda p: p.twsf.effect(3, state=["a", "b"], targets=["Dover"], **_GIVEN)),
    "one arm": ("arms", lambda p: result_of("arms").sel(state="b")),
    "contrast": ("arms", lambda p: p.twsf.effect(3, "a", state="b", targets=["Dover"], **PAPER)),
    "ranking": ("plain", lambda p: result_of("effect").twsf.rank(0.1)),
    "ranked arms": ("arms", lambda p: result_of("arms").twsf.rank()),
    "ranked origins": ("plain", lambda p: result_of("infeasible origin").twsf.rank()),
    "tuning": ("plain", lambda p: p.twsf.tune(3)),
    "tuned layers": ("layers", lambda p: p.twsf.tune(3, lags=8, unit_rank="energy")),
    "diagnosis": ("gappy", lambda p: p.twsf.diagnose(3, **PAPER)),
    "one diagnosis": ("plain", lambda p: result_of("diagnosis").sel(unit="u09", check="fit")),
    "diagnosed layers": ("layers", lambda p: p.twsf.diagnose(2, estimand=[1, 1], **PAPER)),
    "backtest": ("plain", lambda p: p.twsf.backtest(3, n_origins=1, **PAPER)),
    "one case": ("plain", lambda p: result_of("backtest").sel(case=0, lead=1)),
    "backtested layers": (
        "layers",
        lambda p: p.twsf.backtest(2, n_origins=1, estimand=[1, 1], **PAPER),
    ),
    "launch forecast": ("plain", lambda p: p.twsf.forecast(7, origin=110, model="launch")),
    "launch tuning": ("plain", lambda p: p.twsf.tune(3, model="launch")),
    "blended tuning": ("rollout", lambda p: p.twsf.tune(3)),
    "launch diagnosis": ("rollout", lambda p: p.twsf.diagnose(3, model="launch")),
    "released effect": ("plain", lambda p: build.as_released(result_of("effect"))),
    "released backtest": ("plain", lambda p: build.as_released(result_of("backtest"))),
    "running effect": ("plain", lambda p: p.twsf.effect(3, estimand="cumulative", **_GIVEN)),
    "group effect": ("plain", lambda p: p.twsf.effect(3, groups={"g": ["u08", "u09"]}, **_GIVEN)),
    "scheduled": (
        "plain",
        lambda p: p.twsf.effect(7, schedule={"u08": 120, "u09": 122, "u10": 122, "u11": 200}),
    ),
    "traits": ("rollout", lambda p: p.twsf.effect(3, traits=_traits(p), model="launch")),
    "short campaign": (
        "campaign",
        lambda p: p.twsf.effect(
            8, duration=5, neighbours=NEIGHBOURS | {"u8": ["u9"]}, targets=["u8"]
        ),
    ),
    "stopping": (
        "rollout",
        lambda p: p.twsf.effect(3, "treated", state="control", targets=["u01"]),
    ),
    "impact": ("rollout", lambda p: p.twsf.impact(4)),
    "running impact": ("rollout", lambda p: p.twsf.impact(30, estimand="cumulative")),
    "one adopter": ("rollout", lambda p: result_of("impact").sel(unit="u01")),
    "one age": ("rollout", lambda p: result_of("impact").sel(lead=3)),
    "no placebo": ("rollout", lambda p: result_of("impact").isel(placebo_lead=[])),
    "cohorts": ("rollout", lambda p: p.twsf.impact(4, groups="cohort", estimand="mean")),
    "campaign": ("campaign", lambda p: p.twsf.impact(8, neighbours=NEIGHBOURS, cost=50)),
    "designs": ("campaign", lambda p: p.twsf.design([4, 8], size=[1, 2], cost=5, lift=0.05, top=2)),
    "one design": ("campaign", lambda p: result_of("designs").sel(design=2)),
    "power": ("rollout", lambda p: p.twsf.power(8, lift=[0, 0.02, 0.05])),
    "group power": (
        "rollout",
        lambda p: p.twsf.power(8, lift=0.05, groups={"g": ["u10", "u11"]}).sel(lift=0.05),
    ),
    "one market": ("rollout", lambda p: result_of("power").sel(unit="u11")),
    "sweep": ("plain", lambda p: _sweep(method=["recursive", "direct"], horizon=2)),
    "swept paths": ("plain", lambda p: _sweep(horizon=[2, 3], estimand="path", level=[0.8, 0.9])),
    "one point": ("plain", lambda p: result_of("sweep").sel({"n": 12, "method": "direct"})),
}


@cache
def _panel(name):
    return _PANELS[name]()


def panel_for(case):
    return _panel(CASES[case][0])


@cache
def result_of(case):
    return CASES[case][1](panel_for(case))
