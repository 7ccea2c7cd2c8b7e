"""The paper's forecast under control, and its differences."""

import literal
import numpy as np
import pytest
from helpers import (
    PAPER_EFFECT,
    outcomes,
    panel_of,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import twsf_xr as tw

pytestmark = pytest.mark.filterwarnings("ignore:The time rule explodes")


@pytest.mark.parametrize("method", ["recursive", "direct"])
# At a high level it is the transcription's explicit inverse that loses digits.
@pytest.mark.parametrize(("level", "rtol"), [(3.0, 1e-8), (1e5, 3e-6)])
@given(seed=st.integers(0, 10**6), pooled=st.booleans())
def test_the_effect_agrees_with_the_transcription(method, level, rtol, seed, pooled):
    rng = np.random.default_rng(seed)
    controls, before, lags, horizon = (int(n) for n in rng.integers([1, 9, 4, 1], [9, 40, 10, 5]))
    values = outcomes(8 + controls, before + 100, seed=seed, level=level)[1]
    eta, target = rng.standard_normal(horizon), int(rng.integers(8, 8 + controls))
    call = PAPER_EFFECT | {"control_lags": lags, "method": method, "estimand": eta}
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
    assert_allclose(ours.estimate, one.estimate - zero.estimate, rtol=rtol, atol=1e-9 * level)
    assert_allclose(ours.std_error, np.sqrt(sigma2 * (one.upsilon + zero.upsilon)), rtol=rtol)
    assert_allclose(wider.std_error**2, ours.std_error**2 + 2 * sigma2 * eta @ eta, rtol=rtol)

    alone = panel.twsf.forecast(horizon, state="control", **call).isel(unit=target - 8)
    assert_allclose(alone.estimate, zero.estimate, rtol=rtol)
    assert_allclose(alone.std_error, np.sqrt(zero.rss / zero.dof * zero.upsilon), rtol=rtol)


def test_a_target_outside_the_controls_learns_from_all_of_them():
    values = outcomes()[1]
    result = panel_of(values, [40] * 8).twsf.effect(1, controls=["u09", "u10"], **PAPER_EFFECT)
    zero = literal.control(values[0, 8], values[0, 9:11], 40, [1.0], 6, 4, "recursive")
    assert_allclose(result.under_reference.sel(unit="u08"), zero.estimate, rtol=1e-9)


def test_without_noise_the_effect_is_exact():
    expected = outcomes(periods=126, noise=0)[0]
    panel = panel_of(expected[..., :120], [40] * 8)
    result = panel.twsf.effect(6, **PAPER_EFFECT | {"time_rank": 5, "control_rank": 5})
    assert_allclose(result.estimate, (expected[1] - expected[0])[8:, 120:], atol=1e-8)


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
