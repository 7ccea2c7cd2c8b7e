"""The twin's quick formulas against slow, plain ones, and what each part of it is there for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import as_panel, held, sales

from twsf_xr.models.twin.ridge import Ridge
from twsf_xr.models.twin.variogram import Variogram, fill_by_kriging, shared_path, time_weights

MIXED = Variogram((0.3, 0.2, 0.3, 0.1, 0.1), (4,))


def kriged(variogram, known, wanted, periods):
    """Ordinary kriging as textbooks set it out, with a Lagrange multiplier."""
    table, ones = variogram.matrix(periods), np.ones((len(known), 1))
    system = np.block([[table[np.ix_(known, known)], ones], [ones.T, np.zeros((1, 1))]])
    sides = np.vstack([table[np.ix_(known, wanted)], np.ones(len(wanted))])
    return np.linalg.solve(system, sides)[:-1].T


def least_penalised(controls, variances, penalty, own):
    """Weights that sum to one, and minimise the misfit plus penalty × Σ variance × weight²."""
    ones = np.ones((len(controls), 1))
    system = np.block([[controls @ controls.T + penalty * np.diag(variances), ones], [ones.T, 0]])
    return np.linalg.solve(system, np.append(controls @ own, 1))[:-1]


def test_the_weights_on_the_past_are_those_of_kriging():
    found = time_weights(MIXED, 12, 5)
    assert_allclose(found.ahead, kriged(MIXED, range(12), range(12, 17), 17), atol=1e-10)
    assert_allclose(MIXED.covariance(found.whitener, found.whitener), np.eye(11), atol=1e-10)


def test_so_are_those_that_fill_a_gap():
    gaps = np.random.default_rng(0).normal(size=(1, 12))
    missing, known = [0, 5, 11], [1, 2, 3, 4, 6, 7, 8, 9, 10]
    gaps[0, missing] = np.nan
    filled, added = fill_by_kriging(gaps, time_weights(MIXED, 12, 1))
    assert_allclose(filled[0, missing], kriged(MIXED, known, missing, 12) @ gaps[0, known])
    errors = np.zeros((2, 13))
    errors[:, 12] = -1
    errors[0, :12], errors[1, known] = (kriged(MIXED, k, [12], 13) for k in (range(12), known))
    assert_allclose(added, np.diff(np.diag(MIXED.covariance(errors, errors))))


@pytest.mark.parametrize("shape", [(6, 20), (20, 6)])
def test_the_weights_on_the_controls_are_a_ridge_fit_with_any_left_out(shape):
    rng = np.random.default_rng(0)
    controls, variances = rng.normal(size=shape), rng.uniform(0.5, 2, shape[0])
    own, later = rng.normal(size=(1, shape[1])), rng.normal(size=(shape[0], 3))
    ridge = Ridge(controls, variances, 0.7)
    penalty = 0.7 * (ridge.standard**2).sum() / min(shape)
    assert_allclose(ridge.weights(own)[0], least_penalised(controls, variances, penalty, own[0]))

    rest = np.arange(shape[0]) != 2
    without = least_penalised(controls[rest], variances[rest], penalty, controls[2])
    assert_allclose(ridge.left_out(later)[2], without @ later[rest])
    rest[4] = False
    found = ridge.weights_without(ridge.weights(own), ~rest[None])[0]
    assert_allclose(found[rest], least_penalised(controls[rest], variances[rest], penalty, own[0]))
    assert_allclose(found[~rest], 0, atol=1e-12)


def markets(seed, units, periods, noise=0.0, walk=0.0, lasting=0.0):
    rng = np.random.default_rng(seed)
    own = rng.normal(0, noise, (units, periods))
    for t in range(1, periods):
        own[:, t] = lasting * own[:, t - 1] + np.sqrt(1 - lasting**2) * own[:, t]
    own += rng.normal(0, walk, (units, periods)).cumsum(axis=1)
    return rng.lognormal(6, 0.2, (units, 1)) * np.exp(rng.normal(0, 0.01, periods).cumsum() + own)


def error_in_lift(made, horizon, seeds=range(8)):
    errors = []
    for seed in seeds:
        values = made(seed)
        found = as_panel(values, [values.shape[1] - horizon]).twsf.impact(horizon)
        errors.append(found.overall_relative.item())
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.parametrize(("units", "lasting"), [(2, 0.0), (30, 0.5)])
def test_where_gaps_revert_a_long_test_leans_on_the_whole_past(units, lasting):
    assert error_in_lift(lambda s: markets(s, units, 300, 0.05, lasting=lasting), 90) < 0.02


def test_where_gaps_wander_it_leans_on_the_last_periods():
    assert error_in_lift(lambda s: markets(s, 20, 100, walk=0.02), 1) < 0.03


def test_a_unit_is_matched_with_the_controls_that_move_like_it():
    def made(seed):
        values = markets(seed, 24, 80, 0.005)
        values[::3] *= np.exp(np.random.default_rng(seed).normal(0, 0.05, 80).cumsum())
        return values

    assert error_in_lift(made, 8) < 0.02
    weights = as_panel(made(0), [72]).twsf.impact(8, weights=True).weight[0]
    assert weights.sum() == pytest.approx(1)
    assert weights[3::3].sum() > 0.9


def test_one_controls_accident_stays_out_of_the_twin():
    values = markets(0, 20, 60, 0.02)
    values[7, 52:] *= 30
    assert abs(as_panel(values, [52]).twsf.impact(8).overall_relative) < 0.03


@pytest.mark.parametrize("adds", [False, True])
def test_logs_or_levels_go_by_the_placebos(adds):
    rng = np.random.default_rng(0)
    sizes, common = rng.uniform(5, 50, (20, 1)), np.arange(40) >= 32
    values = sizes + 3 * common if adds else sizes * np.exp(0.3 * common)
    found = as_panel(values + rng.normal(0, 0.05, (20, 40)), [32]).twsf.impact(8)
    assert found.transform == ("none" if adds else "log")


@pytest.mark.slow
def test_many_adopters_that_share_few_controls_are_covered():
    hits = []
    for seed in range(30):
        starts = np.random.default_rng(seed).integers(40, 46, 120)
        found = as_panel(markets(seed, 132, 56, 0.01, 0.01), starts).twsf.impact(10)
        hits.append(held(found, 0, "overall_"))
    assert np.mean(hits) >= 0.8


def test_adopters_that_move_together_get_a_wider_interval():
    values, reaches = markets(0, 30, 100, 0.01), []
    shocks = np.exp(np.random.default_rng(1).normal(0, 0.05, (6, 100)))
    for own in (shocks, shocks[:1]):
        seen = np.vstack([values[:6] * own, values[6:]])
        reaches.append(as_panel(seen, [92] * 6).twsf.impact(8).total_std_error)
    assert 1.8 < reaches[1] / reaches[0] < 3


def test_a_short_panel_with_absent_rows_gets_an_interval():
    hits = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        starts = rng.choice([1, 3, 4], 90)
        values = rng.normal(5, 1.4, (90, 1)) + rng.normal(0, 0.1, (90, 5))
        values += 0.3 * (np.arange(5) >= starts[:, None])
        values[rng.random(values.shape) < 0.1] = np.nan
        found = as_panel(values, starts).twsf.impact(3)
        assert 0.15 < found.overall_lower < found.overall_upper < 0.45
        hits.append(held(found, 0.3, "overall_"))
    assert sum(hits) >= 4


@pytest.mark.parametrize(
    "noisy",
    [
        lambda rng, means: rng.poisson(means / 200),
        lambda rng, means: rng.poisson(means / 10),
        lambda rng, means: means * rng.lognormal(0, 0.2, means.shape),
    ],
    ids=["sparse", "counts", "lognormal"],
)
def test_noise_alone_is_no_lift_however_many_adopt(noisy):
    scores = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        means = rng.lognormal(4.6, 0.5, (600, 1)) * np.exp(0.3 * np.sin(np.arange(50)))
        found = as_panel(noisy(rng, means), [30] * 300).twsf.impact(20)
        scores.append(found.total / found.total_std_error)
    assert abs(np.mean(scores)) < 1.2


@pytest.mark.parametrize(("time", "factor"), [(51, 1000), (51, 0), (10, 1000)])
def test_one_wrong_value_in_an_adopters_past_changes_little(time, factor):
    values = markets(0, 20, 60, 0.02)
    spoilt = values.copy()
    spoilt[0, time] *= factor
    clean, found = (as_panel(each, [52]).twsf.impact(8) for each in (values, spoilt))
    assert abs(found.total_upper - clean.total_upper) < clean.total_std_error
    clean, found = (as_panel(each[:, :52]).twsf.power(8).detectable for each in (values, spoilt))
    assert_allclose(found, clean, rtol=0.15)


def test_a_short_or_interrupted_past_widens_the_interval():
    values = markets(0, 20, 80, walk=0.02)
    silent = values.copy()
    silent[:5, 52:72] = np.nan
    whole, found = (as_panel(each, [72] * 5).twsf.impact(8) for each in (values, silent))
    assert 2 < found.total_std_error / whole.total_std_error < 3.6  # a walk gives 2.7
    values = markets(0, 20, 80, 0.03)
    values[4, :77] = np.nan
    assert as_panel(values).twsf.power(4).detectable.idxmax() == "u04"


def lift_and_reach(values, adopters=1):
    """Of the last ten periods, in which nothing happened."""
    found = as_panel(values, [values.shape[1] - 10] * adopters).twsf.impact(10)
    return found.overall_relative.item(), (
        found.overall_relative_upper - found.overall_relative
    ).item()


@pytest.mark.parametrize("factor", [0, 2])
def test_the_past_before_an_opening_or_a_merger_is_not_read(factor):
    values = sales(25, 100, drift=0)[1]
    lift, reach = lift_and_reach(values)
    values[0, :30] *= factor
    assert_allclose(lift_and_reach(values), (lift, reach), atol=0.005)


def test_a_region_that_wanders_alone_starts_from_its_latest_periods():
    found = []
    for seed in range(16):
        values = sales(24, 100, seed, noise=0.03, drift=0)[1]
        values[:4] *= np.exp(np.random.default_rng(seed + 99).normal(0, 0.012, 100).cumsum())
        found.append(lift_and_reach(values, 4))
    lifts, reaches = np.abs(found).T
    assert np.sqrt(np.mean(lifts**2)) < 0.035 and np.mean(lifts < reaches) > 0.7


def test_controls_that_are_copies_count_once():
    values = sales(15, 60)[1]
    values[-1] = 0
    assert_allclose(
        lift_and_reach(values[[*range(15), *[14] * 9]]), lift_and_reach(values), rtol=0.15
    )


def test_the_shared_path_does_not_drift_where_half_the_values_are_missing():
    rng = np.random.default_rng(0)
    path = rng.normal(size=200).cumsum()
    values = path + rng.normal(size=(20, 1)) + rng.normal(0, 0.1, (20, 200))
    values[rng.random(values.shape) < 0.5] = np.nan
    assert np.std(shared_path(values, Variogram((1, 0, 0, 0, 0), ())) - path) < 0.1
