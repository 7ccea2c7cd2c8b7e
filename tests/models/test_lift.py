"""Each part of the lift, by what would go wrong without it."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same
from numpy.testing import assert_allclose
from planted import STARTS, as_panel, held, labels, lifted, nothing, rollout, sales, step

import twsf_xr as tw
from twsf_xr.models.lift import shrinkage
from twsf_xr.models.lift.variation import fit_variation


def mean_effect(panel, **options):
    return panel.twsf.effect(8, estimand="mean", **{"model": "launch"} | options).isel(lead=-1)


def test_a_curve_is_the_posterior_that_plain_algebra_gives():
    seen, errors = np.array([1.0, 2.5, np.nan, 3.0, np.nan]), 0.5 + np.eye(5) / 2
    known, walk = [0, 1, 3], np.minimum.outer(range(5), range(5)) / 5
    sizes, made = shrinkage._SIZES[:14], []
    priors = shrinkage.half_cauchy(shrinkage._SIZES, shrinkage.PRIOR_SCALE)
    for i, j in np.ndindex(14, 14):
        prior = sizes[i] ** 2 + sizes[j] ** 2 * walk
        total = (prior + errors)[np.ix_(known, known)]
        gain, misfit = prior[:, known] @ np.linalg.inv(total), np.linalg.solve(total, seen[known])
        evidence = priors[i] + priors[j] - (np.linalg.slogdet(total)[1] + seen[known] @ misfit) / 2
        mean = gain @ seen[known]
        made.append((np.exp(evidence), mean, prior - gain @ prior[known] + np.outer(mean, mean)))
    weights, means, squares = zip(*made, strict=True)
    mean, square = (np.average(each, 0, weights) for each in (means, squares))
    curve, covariance = shrinkage.shrunk_curve(seen, errors)
    assert_allclose(curve, mean, rtol=1e-3)
    assert_allclose(covariance, square - np.outer(mean, mean), rtol=0.1)


def test_an_unclear_lift_is_shrunk_but_never_to_zero():
    shares = []
    for seed in range(6):
        panel = rollout(nothing, seed=seed).panel
        foretold = mean_effect(panel).relative.mean()
        assert foretold != 0
        shares.append([foretold, panel.twsf.impact(8).overall_relative])
    foretold, measured = np.abs(shares).mean(axis=0)
    assert foretold < 0.75 * measured


def test_the_spread_of_the_donors_own_parts_is_estimated():
    rng = np.random.default_rng(0)
    for spread in (0.0, 0.02, 0.2):
        lifts = 0.1 + rng.normal(0, np.hypot(spread, 0.02), 200)
        found = fit_variation(lifts, np.full(200, 0.02**2), np.zeros((200, 0)), 0.1)
        assert found.spread == pytest.approx(spread, abs=0.009, rel=0.15)


def test_donors_that_differ_widen_a_targets_interval():
    values, reaches = sales(periods=100)[1], []
    for lifts in ([0.2] * 10, [0.05, 0.35] * 5):
        seen = values.copy()
        for row, (start, lift) in enumerate(zip(STARTS, lifts, strict=True)):
            seen[row, start:] *= 1 + lift
        found = mean_effect(as_panel(seen, STARTS))
        reaches.append((found.std_error / found.under_reference).mean())
    assert reaches[0] < 0.04 and 0.12 < reaches[1] < 0.22


def test_the_error_that_targets_share_does_not_average_out_in_a_group():
    panel = rollout(step, STARTS[:3], units=200).panel
    found = mean_effect(panel, groups={"all": labels(200)[3:]})
    assert found.std_error / found.under_reference > 0.004


def test_nor_do_the_few_controls_that_many_donors_share():
    hits = []
    for seed in range(12):
        values = lifted(sales(63, 40, seed, noise=0.002, drift=0.02)[1], [30] * 60, step)
        found = mean_effect(as_panel(values, [30] * 60), groups={"all": labels(63)[60:]})
        hits.append(held(found, 0.1, "relative_"))
        assert found.total_shared_error > 0.01 * 8 * found.under_reference
    assert np.mean(hits) >= 0.75


def test_one_donors_accident_is_not_the_lift():
    values = lifted(sales(periods=100)[1], STARTS, step)
    values[4, STARTS[4] :] *= 6
    assert_allclose(mean_effect(as_panel(values, STARTS)).relative, 0.1, atol=0.02)


@pytest.mark.parametrize("adds", [False, True])
def test_the_donors_say_whether_the_effect_adds_or_multiplies(adds):
    values = sales(periods=100, noise=0.01)[1]
    for row, start in enumerate(STARTS):
        values[row, start:] += 30 if adds else 0.3 * values[row, start:]
    assert mean_effect(as_panel(values, STARTS)).transform == ("none" if adds else "log")


def with_traits(by_size=0.05, by_format=0.05, seed=0):
    """Twenty donors, the traits of all forty units, and the others' true lifts."""
    rng, starts = np.random.default_rng(seed), [40 + 2 * i for i in range(20)]
    columns = {"size": rng.normal(500, 100, 40), "format": ["mall", "street"] * 20}
    traits = pd.DataFrame(columns | {"idle": rng.normal(size=40)}, labels(40))
    lifts = 0.1 + by_size * (traits["size"] - 500) / 100 + by_format * (traits.format == "street")
    values = sales(40, 100, seed)[1]
    for row, start in enumerate(starts):
        values[row, start:] *= 1 + lifts.iloc[row]
    return as_panel(values, starts), traits, lifts.to_numpy()[20:]


def test_traits_say_where_the_policy_will_do_most():
    panel, traits, truth = with_traits()
    plain, told = (mean_effect(panel, model="auto", traits=given) for given in (None, traits))
    assert abs(told.relative - truth).mean() < 0.3 * abs(plain.relative - truth).mean()
    assert held(told, truth, "relative_").mean() >= 0.8
    assert told.trait.values.tolist() == ["size", "format: street", "idle"]
    assert told.trait_base.values.tolist() == ["", "mall", ""]
    assert_allclose(told.trait_step[0], traits["size"][:20].std(ddof=0))
    assert_allclose(told.trait_effect, [0.05 * told.trait_step[0] / 100, 0.05, 0], atol=0.012)
    assert (told.trait_effect_lower > 0).values.tolist() == [True, True, False]


def test_idle_traits_cost_little():
    spreads = []
    for seed in range(4):
        panel, traits, _ = with_traits(0, 0, seed)
        spreads.append(mean_effect(panel, traits=traits).relative.std())
    assert np.mean(spreads) < 0.003


def test_every_form_of_traits_is_the_same_and_so_is_a_lazy_panel():
    panel, traits, _ = with_traits()
    expected = mean_effect(panel, traits=traits)
    as_dataset = traits.rename_axis("unit").to_xarray()
    assert_same(mean_effect(panel.chunk(unit=9), traits=as_dataset), expected)
    assert_same(mean_effect(panel, traits=traits[::-1]), expected)
    assert_same(*(mean_effect(panel, traits=each["size"]) for each in (traits, as_dataset)))


def test_a_target_that_the_donors_say_nothing_of_is_flagged():
    panel, traits, _ = with_traits()
    traits.loc["u30", "size"], traits.loc["u31", "size"] = np.nan, 1e6
    traits.loc["u32", "format"] = "airport"
    found = mean_effect(panel, traits=traits, targets=["u30", "u31", "u32", "u33"])
    assert found.flags.values.tolist() == ["missing trait", "unusual trait", "unusual trait", ""]
    errors = found.std_error / found.under_reference
    assert errors[0] > 2 * errors[3] and found.relative[1] < 0.5


def test_a_backtest_uses_them():
    panel, traits, _ = with_traits(0.1)
    asked = {"n_origins": 1, "targets": ["u16", "u17", "u18"], "model": "launch"}
    errors = [panel.twsf.backtest(4, traits=t, **asked).mae[0].mean() for t in (None, traits)]
    assert errors[1] < 0.7 * errors[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda traits: traits.reset_index(drop=True), "Index it by unit"),
        (lambda traits: pd.concat([traits, traits[:1]]), "more than one row for 'u00'"),
        (lambda traits: traits.assign(size=np.inf), "infinite"),
        (lambda traits: traits[20:], "No adopter has"),
        (lambda traits: [1, 2], "must be a Series"),
    ],
)
def test_bad_traits_are_refused(change, message):
    panel, traits, _ = with_traits()
    with pytest.raises(tw.TwsfError, match=message):
        panel.twsf.effect(4, traits=change(traits))


def test_one_donors_clear_lift_is_kept_with_a_wide_interval():
    found = mean_effect(rollout(step, [60], noise=0.002, drift=0).panel)
    assert_allclose(found.relative, 0.1, atol=0.005)
    assert (found.relative_upper > 0.15).all()


def test_a_unit_that_lies_below_zero_gets_an_effect_too():
    values = sales(60, 60)[1]
    values[-1] -= 1.1 * values[-1].mean()
    found = as_panel(lifted(values, [40] * 8, step), [40] * 8).twsf.effect(4, targets=["u59"])
    assert (found.lower < found.upper).all() and (found.estimate > 0).all()


def test_the_donors_own_ups_and_downs_widen_each_lead():
    steady = lifted(sales(30, 60, noise=0.005, drift=0)[1], [50] * 12, step)
    swinging = steady.copy()
    swinging[:12, 50:] *= 1 + 0.05 * np.outer([1, -1] * 6, np.cos(np.pi * np.arange(0.5, 10) / 2))
    calm, wide = (
        as_panel(values, [50] * 12).twsf.effect(8, model="launch").std_error[:, 0]
        for values in (steady, swinging)
    )
    assert (wide > 3 * calm).all()


def test_a_day_when_the_donors_are_all_but_shut_shows_no_lift():
    values = lifted(sales(30, 63, noise=0.005, drift=0)[1], [54] * 6, step)
    values[:20, 0::7] *= 0.01
    values[:6, 56] *= 2
    found = as_panel(values, [54] * 6).twsf.effect(7, model="launch", targets=["u25"])
    assert (np.abs(found.relative - 0.1) < 0.05).all()
