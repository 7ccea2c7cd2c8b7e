"""What the defaults promise: invariance, honesty, and a forecast from poor data."""

import numpy as np
import pytest
from helpers import BOUNDS, PAPER, assert_same, outcomes, panel_of, small_panel, with_values
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import twsf_xr as tw
from twsf_xr.prepare.evidence import MOST_CONTROLS as POOL_SIZE
from twsf_xr.prepare.settings import STEPS

few = settings(max_examples=6)
seeds = given(seed=st.integers(0, 10**6))
ANALYSES = pytest.mark.parametrize("analysis", [tw.forecast, tw.effect])


def ragged_panel(seed):
    """Staggered, drifting, of unequal sizes, and with scattered gaps."""
    rng = np.random.default_rng(seed)
    values = outcomes(16, 90, noise=0.3, seed=seed, level=10.0)[1]
    values = (values + 0.1 * rng.standard_normal((16, 90)).cumsum(axis=1)) * rng.lognormal(
        size=(16, 1)
    )
    values[:, rng.random((16, 90)) < 0.03] = np.nan
    return panel_of(values, rng.integers(25, 70, 7).tolist())


@ANALYSES
@pytest.mark.parametrize("options", [{}, {"inference": "plugin"}])
@pytest.mark.filterwarnings("ignore:The time rule explodes")
@few
@seeds
def test_nothing_after_the_origin_is_read(analysis, options, seed):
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


def test_nor_does_order_when_the_pool_is_a_sample():
    panel = small_panel(units=POOL_SIZE + 40)
    reversed_units = panel.isel(unit=slice(None, None, -1))
    assert_same(reversed_units.twsf.effect(3, targets="u99"), panel.twsf.effect(3, targets="u99"))


@ANALYSES
@pytest.mark.parametrize("factor", [1e-9, 1e9])
@few
@seeds
def test_the_unit_of_measure_does_not_matter(analysis, factor, seed):
    panel = ragged_panel(seed)
    plain, scaled = analysis(panel, 5), analysis(panel * factor, 5)
    assert_same(scaled[BOUNDS] / factor, plain[BOUNDS], 1e-6)
    assert_same(scaled[["lags", "unit_rank", "flags"]], plain[["lags", "unit_rank", "flags"]])


@pytest.mark.parametrize("method", ["recursive", "direct"])
def test_without_noise_the_defaults_are_exact(method):
    expected = outcomes(periods=170, noise=0)[0]
    result = panel_of(expected[..., :160], [40] * 8).twsf.forecast(10, method=method)
    assert_allclose(result.estimate, expected[1, 8:, 160:], atol=1e-6)
    assert result.std_error.max() < 1e-5


def test_a_high_level_does_not_hide_the_signal():
    expected, values = outcomes(periods=170, level=1e6)
    result = panel_of(values[..., :160], [40] * 8).twsf.forecast(10)
    assert np.abs(result.estimate - expected[1, 8:, 160:]).mean() < 0.15


@ANALYSES
@pytest.mark.parametrize("horizon", [1, 7, 30])
@pytest.mark.parametrize("donors", [1, 3])
@pytest.mark.parametrize("targets", [1, 4])
def test_very_little_data_gives_a_finite_answer_and_says_so(analysis, horizon, donors, targets):
    panel = small_panel([5] * donors, units=donors + targets, periods=12, level=10.0)
    result = analysis(panel, horizon)
    assert np.isfinite(result[BOUNDS].to_dataarray()).all()
    assert (result.std_error > 0.05).all()
    assert all("few placebos" in flags for flags in result["flags"].values)


def test_intervals_cover_at_each_targets_own_scale():
    covered, ratios = [], []
    for seed in range(20):
        expected, values = outcomes(26, 167, seed=seed)
        sizes = np.r_[np.ones(20), [1, 1, 1, 100, 100, 100]][:, None]
        panel = panel_of((sizes * values)[..., :160], [60] * 20)
        mean, real = (panel.twsf.forecast(7, interval=i) for i in ("confidence", "prediction"))
        for result, truth in ((mean, expected), (real, values)):
            truth = (sizes * truth)[1, 20:, 160:]
            covered.append(((result.lower < truth) & (truth < result.upper)).mean().item())
        ratios.append(real.std_error[3:].mean() / real.std_error[:3].mean())
    assert 0.85 < np.mean(covered[::2]) < 0.99
    assert 0.85 < np.mean(covered[1::2]) < 0.96
    assert 80 < np.mean(ratios) < 125


def test_a_target_that_has_drifted_is_anchored():
    rng = np.random.default_rng(0)
    values = outcomes(40, 125)[1] + 0.3 * rng.standard_normal((40, 125)).cumsum(axis=1)
    panel = panel_of(values[..., :120], [40] * 20)
    errors = [
        np.abs(panel.twsf.forecast(5, anchoring=on).estimate - values[1, 20:, 120:]).mean()
        for on in (True, False)
    ]
    assert errors[0] < 0.75 * errors[1]


def test_donors_are_chosen_and_the_rest_reported():
    panel = small_panel([0, 3, 40, 41, 44, 50, 55, 60, 117], units=14)
    panel = with_values(panel, np.nan, unit="u04", time=slice(50, 110), state="treated")
    result = panel.twsf.forecast(5)
    assert result.donors.item() == "u02; u03; u05; u06; u07"
    assert result.left_out.item() == (
        "u00 (always treated); u01 (adopted too early); u04 (too many gaps); u08 (too recent)"
    )
    assert result.time_window.item() == "40 to 119"


def test_a_late_donor_does_not_shorten_the_rule():
    expected, values = outcomes(periods=205)
    panel = panel_of(values[..., :200], [40] * 7 + [190])
    result = panel.twsf.forecast(5, donors=panel.unit[:8])
    assert result.n_donors == 8
    assert result.lags > 10
    assert np.abs(result.estimate - expected[1, 8:, 200:]).mean() < 0.08


@pytest.mark.parametrize("settings", [{}, PAPER | {"time_rank": 5, "fill_gaps": True}])
def test_gaps_are_filled_from_the_other_units_and_reported(settings):
    whole = small_panel(units=20, adopted=[50] * 15, noise=0.02, level=50.0)
    holes = np.random.default_rng(0).random(whole.shape) < 0.05
    holes[:, 70], holes[16, :20], holes[2, :12] = True, True, True
    gappy = whole.where(~holes)
    result = gappy.twsf.forecast(5, **settings)
    assert np.abs(result.estimate - whole.twsf.forecast(5, **settings).estimate).max() < 0.25
    assert result.filled.values.tolist() == holes[15:, :50, 0].sum(axis=1).tolist()
    assert result.donors_filled == holes[:15, :50, 0].sum() + holes[:15, 50:, 1].sum()


@ANALYSES
def test_empty_periods_at_either_end_move_the_windows(analysis):
    whole = small_panel()
    result = analysis(whole.where((whole.time >= 10) & (whole.time <= 116)), 4)
    earlier = analysis(whole.sel(time=slice(10, 116)), 7).isel(lead=slice(3, None))
    assert (result.stale, result.unit_window) == (3, "10 to 39")
    assert result.time.values.tolist() == earlier.time.values.tolist()
    assert np.abs(result.estimate.values - earlier.estimate.values).max() < 0.05
    with pytest.raises(ValueError, match="Set `origin` to 80"):
        analysis(whole.where(whole.time <= 80), 4)


def test_an_empty_target_gets_a_reason():
    result = with_values(small_panel(), np.nan, unit="u10").twsf.forecast(3)
    assert result.status.values.tolist() == ["ok", "ok", "too few outcomes before adoption", "ok"]


def test_an_all_zero_target_still_gets_an_interval():
    result = with_values(small_panel(), 0.0, unit="u10", state="control").twsf.forecast(3)
    assert (result.std_error.sel(unit="u10") > 0).all()


def test_with_settings_given_calibration_changes_only_the_interval():
    plugin, calibrated = (
        small_panel().twsf.forecast(5, **PAPER | {"inference": kind})
        for kind in ("plugin", "calibrated")
    )
    assert_allclose(calibrated.estimate, plugin.estimate)
    assert not np.allclose(calibrated.std_error, plugin.std_error)


def test_tuned_with_plugin_inference_is_the_papers_estimator_at_the_choice():
    panel = small_panel()
    tuned = panel.twsf.forecast(5, inference="plugin")
    chosen = {name: int(tuned[name]) for name in ("lags", "unit_rank", "time_rank")}
    assert tuned.windows == "page"
    assert_same(tuned, panel.twsf.forecast(5, inference="plugin", **chosen))


@pytest.mark.parametrize("step", [s for s in STEPS if s not in ("fill_gaps", "damping")])
def test_each_step_has_its_own_switch_and_is_recorded(step):
    panel = ragged_panel(1)
    on, off = panel.twsf.forecast(5), panel.twsf.forecast(5, **{step: False})
    assert step in on.attrs["steps"]
    assert step not in off.attrs["steps"]
    assert not np.allclose(on.estimate, off.estimate, rtol=1e-6)


def test_an_explosive_rule_warns_and_damping_holds_it():
    values = outcomes(periods=56, noise=0.01)[1]
    values[1, :, 40:] *= 1.3 ** np.arange(16)
    panel, call = panel_of(values, [40] * 8), PAPER | {"lags": 3, "time_rank": 1}
    with pytest.warns(tw.TwsfWarning, match="explodes"):
        wild = panel.twsf.forecast(40, **call)
    assert all("explosive rule" in flags for flags in wild["flags"].values)
    with pytest.warns(tw.TwsfWarning):
        held = panel.twsf.forecast(40, damping=True, **call)
    assert abs(held.estimate).max() < 0.2 * abs(wild.estimate).max()


@ANALYSES
def test_a_pool_that_has_lain_at_zero_does_not_blow_up_an_interval(analysis):
    counts = np.random.default_rng(2).poisson(0.2, (11, 120)).astype(float)
    counts[:10, 60:] = 0
    result = analysis(panel_of(np.stack([counts] * 2), [80] * 8), 6, interval="prediction")
    assert 0 < result.std_error.sel(unit="u10").min() <= result.std_error.max() < counts.max()


@pytest.mark.parametrize("jumping", [0, 4], ids=["a donor", "an untreated unit"])
def test_a_constant_unit_that_jumps_does_not_blow_up_an_interval(jumping):
    prices = np.outer(np.arange(1.0, 8), np.ones(80))
    prices[jumping, 70] *= 2
    prices[6, 10] *= 1.1
    result = panel_of(np.stack([prices] * 2), [50] * 4).twsf.forecast(6, interval="prediction")
    assert result.std_error.max() < prices.max()


@ANALYSES
def test_an_outcome_that_was_zero_before_the_policy_is_refused(analysis):
    values = outcomes()[1]
    values[0] = 0
    with pytest.raises(tw.InfeasibleError, match="zero before adoption"):
        analysis(panel_of(values, [40] * 8), 3)


@ANALYSES
def test_untreated_units_that_are_all_zero_are_forecast(analysis):
    values = outcomes()[1]
    values[:, 8:] = 0
    result = analysis(panel_of(values, [40] * 8), 3)
    assert_allclose(result.estimate, 0, atol=1e-9)
    assert np.isfinite(result.std_error).all()


@pytest.mark.parametrize(("times", "factor"), [(slice(-10, -9), 1000), (slice(-20, None), 0)])
def test_one_untreated_units_accident_leaves_the_others_alone(times, factor):
    panel = tw.example_panel()
    spoilt = panel.copy(deep=True)
    spoilt.loc[{"unit": "Ashford", "time": panel.time[times]}] *= factor
    clean, result = (p.twsf.forecast(14).drop_sel(unit="Ashford") for p in (panel, spoilt))
    assert (abs(result.estimate - clean.estimate) < clean.std_error).all()
    assert (result.std_error < 1.5 * clean.std_error).all()


@ANALYSES
def test_a_few_early_reports_do_not_stand_in_for_the_rest(analysis):
    panel = small_panel()
    late = with_values(panel, np.nan, unit=panel.unit[1:8], time=slice(110, None))
    result = analysis(late, 4)
    assert result.stale == 10
    assert_same(result, analysis(with_values(late, np.nan, unit="u00", time=slice(110, None)), 4))


def test_a_donor_that_has_ceased_is_left_out():
    result = with_values(small_panel(), np.nan, unit="u02", time=slice(90, None)).twsf.forecast(4)
    assert (result.left_out, result.stale) == ("u02 (too many gaps)", 0)


@seeds
def test_ties_in_counts_are_not_broken_by_the_order_of_units(seed):
    counts = np.random.default_rng(seed).poisson(0.6, (7, 33)).astype(float)
    panel = panel_of(np.stack([counts] * 2), [8] * 3)
    backwards = panel.isel(unit=slice(None, None, -1))
    assert_same(panel.twsf.forecast(3), backwards.twsf.forecast(3).sortby("unit"))


def test_a_short_unit_window_is_flagged():
    assert "few placebos" in small_panel([2] * 8).twsf.forecast(3)["flags"][0].item()
