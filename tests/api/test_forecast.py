"""Labels in, labels out: targets, origins, states and further dimensions."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import BOUNDS, PAPER, assert_same, outcomes, small_panel, with_values

import twsf_xr as tw

BOTH = pytest.mark.parametrize("settings", [PAPER, {}], ids=["paper", "defaults"])


def test_the_result_has_the_promised_form():
    result = small_panel().twsf.forecast(5, **PAPER)
    assert dict(result.sizes) == {"unit": 4, "lead": 5}
    assert all(result[name].dims == ("unit", "lead") for name in BOUNDS)
    assert result.lead.values.tolist() == [1, 2, 3, 4, 5]
    assert (result.lags, result.unit_rank, result.time_rank) == (8, 3, 4)
    assert (result.status == "ok").all()
    assert result.attrs["inference"] == "plugin"
    assert "lead" not in small_panel().twsf.forecast(2, estimand=[1, 1], **PAPER).dims


@pytest.mark.parametrize("frequency", ["D", "B", "W-SUN", "MS", "ME", "QS", "h"])
def test_forecast_dates_continue_the_calendar(frequency):
    dates = pd.date_range("1990-01-01", periods=124, freq=frequency)
    panel = small_panel().drop_vars(["adopted", "arm"]).assign_coords(time=dates[:120])
    assert (panel.twsf.forecast(4, **PAPER).time.values == dates[120:]).all()


@BOTH
def test_a_hand_built_array_in_any_order(settings):
    panel = small_panel()
    bare = panel.drop_vars(["adopted", "arm"]).transpose("time", "state", "unit")
    bare = bare.isel(state=[1, 0])
    assert_same(bare.twsf.forecast(3, **settings), panel.twsf.forecast(3, **settings))


@BOTH
def test_the_unobserved_state_is_never_read(settings):
    panel = small_panel([38, 40, 40, 42, 44, 47, 50, 50])
    assert_same(panel.fillna(1e9).twsf.effect(3, **settings), panel.twsf.effect(3, **settings))
    with pytest.raises(ValueError, match="more than one state"):
        panel.fillna(0).drop_vars(["adopted", "arm"]).twsf.forecast(3, **settings)


@BOTH
def test_further_dimensions_broadcast(settings):
    panels = [small_panel(seed=seed) for seed in range(3)]
    stacked = xr.concat(panels, pd.Index(["a", "b", "c"], name="outcome"))
    result = stacked.transpose("unit", "outcome", ...).twsf.forecast(3, **settings)
    assert_same(result.sel(outcome="b", drop=True), panels[1].twsf.forecast(3, **settings))


@BOTH
def test_a_list_of_origins_covers_each_origins_targets(settings):
    panel = small_panel([40] * 8 + [100])
    result = panel.twsf.forecast(3, origin=[20, 90, 119], **settings)
    assert result.estimate.dims == ("origin", "unit", "lead")
    assert result.time.sel(origin=90).values.tolist() == [91, 92, 93]
    alone = panel.twsf.forecast(3, origin=90, **settings)
    assert_same(result.sel(origin=90, unit=alone.unit), alone)
    assert "no donor" in result.status.sel(origin=20, unit="u09").item()
    late = result.sel(origin=119, unit="u08")
    assert "already treated" in late.status.item()
    assert late.estimate.isnull().all()


@BOTH
def test_each_target_can_have_its_own_origin(settings):
    panel, origins = small_panel(), {"u11": 100, "u08": 90, "u10": 100}
    result = panel.twsf.forecast(3, origin=origins, **settings)
    assert result.unit.values.tolist() == list(origins)
    for unit, origin in origins.items():
        alone = panel.twsf.forecast(3, origin=origin, **settings).sel(unit=unit)
        assert_same(result.sel(unit=unit), alone)


def test_each_arm_has_its_own_donors():
    panel = tw.example_panel(arms=["a", "b"])
    both = panel.twsf.forecast(3, state=["b", "a"], **PAPER)
    assert both.estimate.dims == ("state", "unit", "lead")
    alone = panel.twsf.forecast(3, state="a", **PAPER)
    assert_same(both.sel(state="a", drop=True), alone)
    assert set(alone.donors.item().split("; ")) == set(panel.unit[panel.arm == "a"].values)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_faulty_target_is_marked_and_the_rest_go_on(value):
    panel = small_panel()
    faulty = with_values(panel, value, unit="u09", time=7, state="control")
    result = faulty.twsf.forecast(3, **PAPER)
    assert ("gap" if np.isnan(value) else "infinity") in result.status.sel(unit="u09").item()
    assert result.estimate.sel(unit="u09").isnull().all()
    assert_same(result.drop_sel(unit="u09"), panel.twsf.forecast(3, **PAPER).drop_sel(unit="u09"))
    with pytest.raises(ValueError, match="No target can be forecast"):
        faulty.twsf.forecast(3, targets="u09", **PAPER)


@BOTH
@pytest.mark.parametrize("kind", ["zero", "constant", "copy"])
def test_degenerate_donors_do_no_harm(settings, kind):
    panel = small_panel()
    odd = {"zero": 0 * panel[0], "constant": 0 * panel[0] + 5, "copy": panel[1]}[kind]
    result = with_values(panel, odd.values, unit="u00").twsf.forecast(3, **settings)
    assert np.isfinite(result[BOUNDS].to_dataarray()).all()


def test_integers_and_single_precision_are_worked_in_double():
    values = np.round(100 * outcomes()[1])
    panel = small_panel().copy(data=values.transpose(1, 2, 0))
    for dtype in ("int32", "float32"):
        assert_same(panel.astype(dtype).twsf.forecast(3, **PAPER), panel.twsf.forecast(3, **PAPER))


@BOTH
@pytest.mark.parametrize("lazy", [False, True])
def test_a_result_saves_to_zarr_as_it_is(tmp_path, settings, lazy, recwarn):
    panel = tw.example_panel()
    result = (panel.chunk(unit=7) if lazy else panel).twsf.effect(3, **settings)
    result.to_zarr(tmp_path / "result.zarr", consolidated=False)
    reopened = xr.open_zarr(tmp_path / "result.zarr", consolidated=False, chunks=None)
    assert reopened.identical(result.compute())
    assert not recwarn.list
