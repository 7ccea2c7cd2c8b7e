"""Bad input gets a ValueError that says what to change, with the numbers."""

import numpy as np
import pytest
import xarray as xr
from helpers import PAPER, small_panel, with_values

import twsf_xr as tw


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"lags": 45},
            r"lags=45 needs 92 treated periods.* only 80.* largest `lags` that fits is 39",
        ),
        ({"lags": 38, "method": "direct"}, r"direct method is infeasible.*'recursive' is feasible"),
        ({"unit_rank": 9}, r"unit_rank=9 is above its bound of 8"),
        ({"time_rank": 9}, r"time_rank=9 is above its bound of 8"),
        ({"origin": 30}, r"no donor .* first adopts on 40"),
        ({"origin": 500}, r"out of range.* from 0 to 119"),
        ({"origin": [100, 100]}, r"More than one `origin`"),
        ({"origin": [10, 20]}, r"no donor"),
        ({"origin": {"u00": 100}}, r"'u00' are already treated"),
        ({"origin": {"u09": 100}, "targets": ["u10"]}, r"no time for the targets 'u10'"),
        ({"targets": ["u01"]}, r"'u01' are already treated.* adopted on 40"),
        ({"targets": ["nowhere"]}, r"lacks: 'nowhere'"),
        ({"targets": []}, r"`targets` is empty"),
        ({"targets": ["u09", "u09"]}, r"repeats 'u09'"),
        ({"donors": ["u00", "u10"]}, r"'u10' are never in state 'treated'"),
        ({"controls": ["u00"]}, r"controls 'u00' have adopted"),
        ({"state": "promo"}, r"no state 'promo'.* 'control', 'treated'"),
        ({"pre": slice(0, 50)}, r"untreated, but .* End `pre` by 39"),
        ({"post": slice(30, None)}, r"`post` starts on 30.* Start it on 40"),
        ({"post": slice(40, 110), "origin": 100}, r"nothing after the origin"),
        ({"pre": (0, 15, 30)}, r"`pre` must be"),
        ({"estimand": [1, 1]}, r"5 finite weights"),
        ({"estimand": [0] * 5}, r"not all zero"),
        ({"estimand": "total"}, r"'cumulative'"),
        ({"level": 90}, r"between 0 and 1"),
        ({"lags": 2.5}, r"`lags` must be a whole number"),
        ({"lags": True}, r"`lags` must be a whole number"),
        ({"unit_rank": "elbow"}, r"'gavish-donoho'"),
        ({"method": "best"}, r"'recursive', 'direct'"),
        ({"damping": "yes"}, r"`damping` must be True or False"),
        ({"groups": ["u09"]}, r"`groups` must map"),
        ({"groups": {"g": {"u09": "much"}}}, r"weights of group 'g'"),
        ({"groups": {"g": ["u09"]}, "targets": "u09"}, r"Leave out `targets`"),
        ({"horizon": 0}, r"`horizon` must be a whole number"),
        ({"horizon": 10**6}, r"limit is 2000"),
    ],
)
@pytest.mark.parametrize("lazy", [False, True])
def test_seen_from_labels_and_arguments(change, message, lazy):
    panel = small_panel().chunk(unit=5) if lazy else small_panel()
    with pytest.raises(ValueError, match=message):
        panel.twsf.forecast(**{"horizon": 5} | PAPER | change)


def test_the_largest_lags_named_does_fit():
    assert small_panel().twsf.forecast(1, **PAPER | {"lags": 39}).estimate.notnull().all()


@pytest.mark.parametrize(("argument", "rank"), [("unit_rank", 3), ("time_rank", 5)])
def test_a_rank_above_the_numerical_rank(argument, rank):
    with pytest.raises(ValueError, match=rf"numerical rank of its matrix, {rank}"):
        small_panel(noise=0).twsf.forecast(3, **PAPER | {argument: 7})


@pytest.mark.parametrize(("value", "fault"), [(np.nan, "a gap"), (np.inf, "an infinity")])
def test_a_fault_in_a_donor_is_raised_when_computed(value, fault):
    panel = with_values(small_panel(), value, unit="u03", time=77, state="treated")
    lazy = panel.chunk(time=30).twsf.forecast(3, **PAPER)
    with pytest.raises(ValueError, match=f"Donor 'u03' has {fault} at 77"):
        lazy.compute()
    several = panel.twsf.forecast(3, origin=[70, 119], **PAPER)
    assert several.status.sel(origin=70).values.tolist() == ["ok"] * 4
    assert fault in several.status.sel(origin=119, unit="u08").item()


def test_a_gap_outside_the_windows_is_no_fault():
    panel = with_values(small_panel(), np.nan, unit="u03", time=2, state="control")
    assert panel.twsf.forecast(3, pre=slice(3, None), **PAPER).estimate.notnull().all()


def test_what_is_not_a_panel():
    panel = small_panel()
    leaver = panel.drop_vars(["adopted", "arm"]).copy(deep=True)
    leaver.loc["u02", 100] = [1.0, np.nan]
    for broken, message in [
        (leaver, "'u02' leaves treatment.* at 100"),
        (panel.sel(state="control"), "lacks 'state'"),
        (panel.assign_coords(state=["a", "b"]), "must hold 'control'"),
        (panel.assign_coords(unit=["same"] * 12), "Unit labels repeat"),
        (panel.to_dataset(name="y"), "not a Dataset"),
        (panel.isel(unit=slice(8)), "there is no target"),
    ]:
        with pytest.raises(ValueError, match=message):
            tw.forecast(broken, 3)


def test_arguments_that_make_no_sense_to_an_analysis():
    panel = small_panel()
    with pytest.raises(ValueError, match="must differ"):
        panel.twsf.effect(3, reference="treated")
    with pytest.raises(ValueError, match="inference='plugin'"):
        panel.twsf.effect(3, pool_residuals=True)
    with pytest.raises(ValueError, match="one fit"):
        panel.twsf.tune(3, origin=[100, 110])
    with pytest.raises(ValueError, match="no use for 'groups'"):
        panel.twsf.backtest(3, groups={"g": ["u09"]})
    with pytest.raises(TypeError, match="'lag'"):
        panel.twsf.diagnose(lag=3)


@pytest.mark.parametrize("change", [{"windows": "overlapping"}, {"anchoring": True}])
def test_the_plugin_variance_warns_of_what_it_ignores(change):
    with pytest.warns(tw.TwsfWarning, match="plug-in variance") as caught:
        small_panel().twsf.forecast(3, **PAPER, **change)
    assert caught[0].filename == __file__


def test_one_bad_layer_is_marked_and_the_rest_go_on():
    panel = small_panel()
    result = xr.concat([panel, panel.where(panel.time < 80)], "outcome").twsf.forecast(3)
    assert (result.status[0] == "ok").all()
    assert "last 40 periods" in result.status[1, 0].item()
    np.testing.assert_allclose(result.estimate[0], panel.twsf.forecast(3).estimate)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda panel: tw.forecast(panel, 3, targets=[["u09"]]), "flat list"),
        (lambda panel: tw.forecast(panel, 3, state="control", donors=["x"]), "panel lacks"),
        (lambda panel: tw.tune(panel, 3, targets=["x"]), "panel lacks"),
        (lambda panel: tw.backtest(panel, 3, targets=["u09"]), "None of the `targets` adopts"),
        (lambda panel: tw.forecast(panel.expand_dims(lead=2), 3), "Rename that dimension"),
        (lambda panel: tw.diagnose(panel.expand_dims(check=2), 3), "Rename that dimension"),
    ],
)
def test_a_mistaken_label_or_dimension_is_named(call, message):
    with pytest.raises(tw.TwsfError, match=message):
        call(small_panel())


def test_lags_for_an_arm_are_not_silently_ignored_under_control():
    with pytest.warns(tw.TwsfWarning, match="control_lags"):
        small_panel().twsf.forecast(3, state="control", lags=3)
