"""Effects, contrasts between arms, joint launches, bands and rankings."""

import literal
import numpy as np
import pytest
from helpers import (
    BOUNDS,
    PAPER,
    assert_same,
    nothing_computed,
    outcomes,
    panel_of,
    small_panel,
    with_values,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import twsf_xr as tw

pytestmark = pytest.mark.filterwarnings("ignore:The time rule explodes")
EXACT = PAPER | {"control_lags": 6, "control_rank": 4}
BOTH = pytest.mark.parametrize("settings", [EXACT, {}], ids=["paper", "defaults"])


@pytest.mark.parametrize("method", ["recursive", "direct"])
# At a high level it is the transcription's explicit inverse that loses digits.
@pytest.mark.parametrize(("level", "rtol"), [(3.0, 1e-8), (1e5, 3e-6)])
@given(seed=st.integers(0, 10**6), pooled=st.booleans())
def test_the_effect_agrees_with_the_transcription(method, level, rtol, seed, pooled):
    rng = np.random.default_rng(seed)
    controls, before, lags, horizon = (int(n) for n in rng.integers([1, 9, 4, 1], [9, 40, 10, 5]))
    values = outcomes(8 + controls, before + 100, seed=seed, level=level)[1]
    eta, target = rng.standard_normal(horizon), int(rng.integers(8, 8 + controls))
    call = EXACT | {"control_lags": lags, "method": method, "estimand": eta}
    panel = panel_of(values, [before] * 8)
    ours, wider = (
        panel.twsf.effect(horizon, pool_residuals=pooled, interval=kind, **call).isel(
            unit=target - 8
        )
        for kind in ("confidence", "prediction")
    )

    data = values[0, :8, :before], values[0, target, :before], values[1, :8, before:]
    one = literal.treated(*data, eta, 8, 3, 4, method)
    others = np.delete(values[0, 8:], target - 8, axis=0)
    zero = literal.control(values[0, target], others, before, eta, lags, 4, method)
    sigma2 = (one.rss + pooled * zero.rss) / (one.dof + pooled * zero.dof)
    assert_allclose(ours.under_reference, zero.estimate, rtol=rtol)
    assert_allclose(ours.estimate, one.estimate - zero.estimate, rtol=rtol, atol=1e-10 * level)
    assert_allclose(ours.std_error, np.sqrt(sigma2 * (one.upsilon + zero.upsilon)), rtol=rtol)
    assert_allclose(wider.std_error**2, ours.std_error**2 + 2 * sigma2 * eta @ eta, rtol=rtol)

    alone = panel.twsf.forecast(horizon, state="control", **call).isel(unit=target - 8)
    assert_allclose(alone.estimate, zero.estimate, rtol=rtol)
    assert_allclose(alone.std_error, np.sqrt(zero.rss / zero.dof * zero.upsilon), rtol=rtol)


def test_a_target_outside_the_controls_learns_from_all_of_them():
    values = outcomes()[1]
    result = panel_of(values, [40] * 8).twsf.effect(1, controls=["u09", "u10"], **EXACT)
    zero = literal.control(values[0, 8], values[0, 9:11], 40, [1.0], 6, 4, "recursive")
    assert_allclose(result.under_reference.sel(unit="u08"), zero.estimate, rtol=1e-9)


def test_without_noise_the_effect_is_exact():
    expected = outcomes(periods=126, noise=0)[0]
    panel = panel_of(expected[..., :120], [40] * 8)
    result = panel.twsf.effect(6, **EXACT | {"time_rank": 5, "control_rank": 5})
    assert_allclose(result.estimate, (expected[1] - expected[0])[8:, 120:], atol=1e-8)


@BOTH
def test_the_treated_side_is_the_forecast(settings):
    panel = small_panel(level=20.0)
    effect = panel.twsf.effect(4, **settings)
    assert_allclose(effect.under_state_upper, panel.twsf.forecast(4, **settings).upper)
    assert_allclose(effect.estimate, effect.under_state - effect.under_reference)
    assert_allclose(effect.relative, effect.under_state / effect.under_reference - 1)
    assert (
        (effect.relative_lower < effect.relative) & (effect.relative < effect.relative_upper)
    ).all()
    assert small_panel(level=-20.0).twsf.effect(4, **settings).relative.isnull().all()


@BOTH
def test_a_gap_in_one_control_marks_that_target_at_most(settings):
    panel = with_values(small_panel(), np.nan, unit="u10", time=slice(110, None), state="control")
    result = panel.twsf.effect(3, **settings)
    assert (result.status != "ok").values.tolist() == [False, False, True, False]
    assert result.estimate.drop_sel(unit="u10").notnull().all()


def test_a_control_forecast_needs_no_donor():
    expected, values = outcomes(periods=125)
    result = panel_of(values[..., :120], []).twsf.forecast(5, state="control")
    assert np.abs(result.estimate - expected[0, :, 120:]).max() < 0.2


def test_a_contrast_of_arms_counts_the_targets_noise_once():
    panel, _ = tw.simulate(25, arms=["a", "b"])
    call = {"lags": 25, "unit_rank": 4, "time_rank": 8, "inference": "plugin"}
    ours = panel.twsf.effect(1, state="a", reference="b", **call).squeeze()
    control, sides = panel.sel(state="control").values, []
    for arm in "ab":
        donors = (panel.arm == arm).values
        post = panel.sel(state=arm).values[donors, 25:]
        data = control[donors, :25], control[-1, :25], post
        sides.append(literal.treated(*data, np.ones(1), 25, 4, 8, "recursive"))
    a, b = sides
    shared = np.sqrt(a.rss / a.dof * b.rss / b.dof) * a.q_beta @ b.q_beta
    assert_allclose(ours.estimate, a.estimate - b.estimate, rtol=1e-8)
    assert_allclose(ours.std_error**2, a.std_error**2 + b.std_error**2 - 2 * shared, rtol=1e-8)


@BOTH
def test_groups_add_estimates_but_not_variances(settings):
    panel = small_panel(units=40)
    members = panel.unit.values[8:].tolist()
    groups = {"all": members, "one": ["u09"], "mix": {"u08": 2.0, "u11": -0.5}}
    each, joint = (panel.twsf.effect(4, groups=g, **settings) for g in (None, groups))
    assert_allclose(joint.estimate.sel(group="all"), each.estimate.sum("unit"))
    mixed = 2 * each.estimate.sel(unit="u08") - 0.5 * each.estimate.sel(unit="u11")
    assert_allclose(joint.estimate.sel(group="mix"), mixed)
    assert_same(joint[BOUNDS].sel(group="one", drop=True), each[BOUNDS].sel(unit="u09", drop=True))
    error, errors = joint.under_state_std_error.sel(group="all"), each.under_state_std_error
    assert (error > 1.5 * np.sqrt((errors**2).sum("unit"))).all()
    assert (error < errors.sum("unit")).all()
    mean = panel.twsf.effect(4, groups=groups, aggregate="mean", **settings)
    assert_allclose(mean.upper.sel(group="all"), joint.upper.sel(group="all") / len(members))


def test_a_group_with_a_faulty_or_treated_member_is_marked():
    panel = with_values(small_panel([40] * 8 + [101]), np.inf, unit="u11", time=3, state="control")
    groups = {"late": ["u08", "u09"], "faulty": ["u09", "u11"], "sound": ["u09", "u10"]}
    result = panel.twsf.forecast(2, groups=groups, origin=[100, 119], **PAPER)
    assert result.estimate.notnull().all("lead").values.tolist() == [[1, 0, 1], [0, 0, 1]]
    assert "already treated" in result.status.sel(origin=119, group="late").item()


@BOTH
def test_a_band_holds_the_whole_path(settings):
    panel = small_panel()
    band = panel.twsf.effect(8, simultaneous=True, covariance=True, **settings).isel(unit=0)
    pointwise = panel.twsf.effect(8, **settings).isel(unit=0)
    assert_allclose(np.diag(band.covariance), pointwise.std_error**2)
    assert (band.upper > pointwise.upper).all()
    paths = np.random.default_rng(0).multivariate_normal(np.zeros(8), band.covariance, 40_000)
    held = (np.abs(paths) <= (band.upper - band.estimate).values).all(axis=1).mean()
    assert 0.89 < held < (0.91 if settings else 0.96)  # the calibrated band has heavier tails


@BOTH
def test_a_ranking(settings):
    effect = small_panel().twsf.effect(4, estimand="cumulative", **settings)
    last = effect.isel(lead=-1)
    threshold = float(last.lower[0])
    ranking = effect.twsf.rank(threshold)
    assert ranking.unit.values.tolist() == last.sortby(-last.estimate).unit.values.tolist()
    assert ranking.position.values.tolist() == [1, 2, 3, 4]
    assert_allclose(ranking.probability.sel(unit="u08"), 0.95)
    expected = stats.t.sf((threshold - ranking.estimate) / ranking.std_error, float(effect.dof))
    assert_allclose(ranking.probability, expected)
    lowest = effect.twsf.rank(threshold, ascending=True)
    assert_allclose(lowest.probability[::-1], 1 - ranking.probability, atol=1e-12)
    with nothing_computed():
        lazy = effect.chunk(unit=2).twsf.rank(threshold)
    assert_same(lazy.sel(unit=ranking.unit), ranking)
    with pytest.raises(ValueError, match="leads run from 1 to 4"):
        effect.twsf.rank(lead=9)
