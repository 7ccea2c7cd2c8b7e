"""A forecast depends on neither names, order, the unit of measure nor the future."""

import numpy as np
import pytest
from helpers import (
    BOUNDS,
    assert_same,
    outcomes,
    panel_of,
    ragged_panel,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from planted import MODELS, labels, rollout

import twsf_xr as tw
from twsf_xr.prepare.evidence import MOST_CONTROLS

few = settings(max_examples=3)
seeds = given(seed=st.integers(0, 10**6))
ANALYSES = pytest.mark.parametrize("analysis", [tw.forecast, tw.effect])


@ANALYSES
@pytest.mark.parametrize("options", [{}, {"inference": "plugin"}])
@pytest.mark.filterwarnings("ignore:The time rule explodes")
@few
@seeds
def test_nothing_after_the_origin_of_a_ragged_panel_is_read(analysis, options, seed):
    panel = ragged_panel(seed)
    past = panel.sel(time=slice(65)).drop_vars(["adopted", "arm"])
    past = past.assign_coords(adopted=panel.adopted.where(panel.adopted <= 65))
    spoilt = panel.where(panel.time <= 65, np.inf)
    assert_same(analysis(spoilt, 5, origin=65, **options), analysis(past, 5, **options))


@ANALYSES
@few
@seeds
def test_other_targets_and_the_order_of_units_do_not_matter(analysis, seed):
    panel = ragged_panel(seed)
    shuffled = panel.isel(unit=np.random.default_rng(seed).permutation(16))
    asked = ["u12", "u09"]
    assert_same(analysis(shuffled, 5, targets=asked), analysis(panel, 5).sel(unit=asked), 1e-7)


@pytest.mark.parametrize(
    ("analysis", "options"),
    [(tw.effect, {"model": model}) for model in MODELS]
    + [(tw.impact, {}), (tw.power, {"lift": 0.03})],
)
def test_nor_do_names_when_the_controls_are_too_many_to_use_all(analysis, options):
    count = MOST_CONTROLS + 100
    panel, rng = rollout(units=count).panel, np.random.default_rng(0)
    names = dict(zip(labels(count), (f"z{i}" for i in rng.permutation(count)), strict=True))
    renamed = panel.assign_coords(unit=list(names.values())).sortby("unit")
    first, second = (analysis(p, 3, **options) for p in (panel, renamed))
    second = second.sel(unit=[names[unit] for unit in first.unit.values])
    for name in ("power",) if analysis is tw.power else BOUNDS:
        assert_allclose(second[name], first[name], rtol=1e-6, atol=1e-9)


@ANALYSES
@pytest.mark.parametrize("factor", [1e-9, 1e9])
@few
@seeds
def test_the_unit_of_measure_does_not_matter(analysis, factor, seed):
    panel = ragged_panel(seed)
    plain, scaled = analysis(panel, 5), analysis(panel * factor, 5)
    assert_same(scaled[BOUNDS] / factor, plain[BOUNDS], 1e-6)
    assert_same(scaled[["lags", "unit_rank", "flags"]], plain[["lags", "unit_rank", "flags"]])


def test_a_late_donor_does_not_shorten_the_rule():
    expected, values = outcomes(periods=205)
    panel = panel_of(values[..., :200], [40] * 7 + [190])
    result = panel.twsf.forecast(5, donors=panel.unit[:8])
    assert result.n_donors == 8
    assert result.lags > 10
    assert np.abs(result.estimate - expected[1, 8:, 200:]).mean() < 0.08


@settings(max_examples=10)
@seeds
def test_ties_in_counts_are_not_broken_by_the_order_of_units(seed):
    counts = np.random.default_rng(seed).poisson(0.6, (7, 33)).astype(float)
    panel = panel_of(np.stack([counts] * 2), [8] * 3)
    backwards = panel.isel(unit=slice(None, None, -1))
    assert_same(panel.twsf.forecast(3), backwards.twsf.forecast(3).sortby("unit"))
