import math

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from twsf_xr.errors import TwsfError
from twsf_xr.panel.layout import layout_of
from twsf_xr.study.process import TARGETS, Latent, Process, Replication
from twsf_xr.study.simulate import simulate

A1 = np.random.default_rng(0).standard_normal((4, 8))
A0 = np.hstack([np.zeros((4, 2)), A1[:, 2:]])
EVERY_OPTION = {"autocorrelation": 0.4, "tail_dof": 5, "noise_spread": 0.5, "stagger": 9, "arms": 2}


def literal_signal(unit_factors, loadings):
    """The appendix, line by line, over (unit, t - 1, state)."""
    t_star = 150 + 8 * (150 + 10) + 10
    omega = [2 * math.pi / period for period in (8 * t_star, 12, 37, 91)]
    signal = np.empty((len(unit_factors), t_star, len(loadings)))
    for t in range(1, t_star + 1):
        angles = [omega[0] * t - math.pi / 3, omega[1] * t, omega[2] * t, omega[3] * t]
        b = [wave(x) for x in angles for wave in (math.sin, math.cos)]
        for d, a in enumerate(loadings):
            signal[:, t - 1, d] = unit_factors @ (a @ b)
    return signal * 0.8 / np.abs(signal).max()


def noise_of(n=150, **options):
    return simulate(n, **options)[0] - simulate(n, **options, sigma=0)[0]


@pytest.mark.parametrize(
    ("n", "given", "loadings"),
    [(150, 0, (A0, A1)), (25, A1, (A0, A1)), (7, (2 * A1, A1[::-1]), (2 * A1, A1[::-1]))],
)
def test_signal_is_the_papers(n, given, loadings):
    latent = Latent(Process(), seed=3, index=2)
    factors = np.vstack([latent.unit_factors(1, range(150)), latent.unit_factors(0, range(1))])
    signal = literal_signal(factors, loadings)[[*range(n), 150]]
    observed = signal[:, 1430 - n - 8 * (n + 10) : 1430].copy()
    observed[:n, :n, 1] = observed[:n, n:, 0] = observed[n, :, 1] = np.nan

    panel, truth = simulate(n, seed=3, latent=2, sigma=0, loadings=given)

    assert panel.dims == truth.dims == ("unit", "time", "state")
    assert_allclose(panel, observed, atol=1e-12)
    assert_allclose(truth, signal[:, 1430:], atol=1e-12)
    assert panel.time[-1] == 1430
    assert_array_equal(truth.time, range(1431, 1441))
    assert_array_equal(panel.adopted, [1431 - 8 * (n + 10)] * n + [np.nan])


def test_donors_are_standardised_and_targets_are_convex_in_the_first_25():
    latent = Latent(Process(targets=4000))
    donors, targets = latent.unit_factors(1, range(150)), latent.unit_factors(TARGETS, range(4000))
    assert_allclose(donors.mean(axis=0), [1, 0, 0, 0], atol=1e-12)
    assert_allclose(donors.std(axis=0), [0, 1, 1, 1], atol=1e-12)
    assert max(optimize.nnls(donors[:25].T, target)[1] for target in targets[:200]) < 1e-9
    rng = np.random.default_rng(1)
    literal = [rng.dirichlet(np.ones(8)) @ donors[rng.choice(25, 8, False)] for _ in range(4000)]
    assert stats.ks_2samp(targets[:, 1:], np.array(literal)[:, 1:]).pvalue.min() > 0.001


@pytest.mark.parametrize("options", [{}, EVERY_OPTION])
def test_sizes_targets_and_horizons_are_nested(options):
    small = simulate(48, horizon=3, targets=2, **options)
    large = simulate(50, horizon=40, targets=1100, **options)
    difference = small[0] - large[0]
    assert (difference.count(["unit", "time"]) > 1000).all()
    assert abs(difference).max() < 1e-12
    truth = large[1].sel(unit=small[1].unit.values, time=small[1].time.values)
    assert_allclose(small[1], truth, atol=1e-12)
    assert_allclose(small[1].realised, truth.realised, atol=1e-12)


def test_noise_is_independent_across_units_times_states_and_replications():
    noise = noise_of()
    treated = noise.sel(state="treated").values[:150, 150:]
    other = noise_of(replication=1).sel(state="treated").values[:150, 150:]
    cells = noise.values[np.isfinite(noise.values)]
    assert len(np.unique(cells)) == len(cells)
    assert stats.kstest(cells, stats.norm(0, 0.1).cdf).pvalue > 0.001
    for a, b in [(treated[1:], treated[:-1]), (treated[:, 1:], treated[:, :-1]), (treated, other)]:
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 0.01
    across_states = noise_of(100).sel(state="control") * noise.sel(state="treated")
    assert across_states.count() == 100 * 100
    assert abs(across_states.mean()) < 0.04 * 0.1**2


def test_a_replication_keeps_the_truth_and_a_latent_or_seed_does_not():
    panel, truth = simulate(25)
    xr.testing.assert_identical(panel, simulate(25)[0])
    assert_array_equal(truth, simulate(25, replication=1)[1])
    assert (truth != simulate(25, latent=1)[1]).all()
    assert (truth != simulate(25, seed=1)[1]).all()


def test_autocorrelated_noise_keeps_its_variance_and_runs_on_into_the_future():
    options = {"autocorrelation": 0.6, "targets": 3000}
    past = noise_of(25, **options).sel(state="control").values[25:]
    truth = simulate(25, **options)[1]
    future = (truth.realised - truth).values[25:]
    assert_allclose(past.std(axis=0), 0.1, rtol=0.06)
    assert_allclose(future.std(axis=0), 0.1, rtol=0.06)
    assert np.mean(past[:, 1:] * past[:, :-1]) == pytest.approx(0.006, rel=0.02)
    assert np.mean(past[:, -1] * future[:, 0, 0]) == pytest.approx(0.006, rel=0.1)


def test_heavy_tails_keep_the_variance():
    cells = noise_of(tail_dof=5).sel(state="treated").values[:150, 150:].ravel()
    assert stats.kstest(cells, stats.t(5, 0, 0.1 * math.sqrt(3 / 5)).cdf).pvalue > 0.001


def test_unequal_noise_keeps_the_mean_variance_and_belongs_to_the_latent_panel():
    first, second = (
        noise_of(25, noise_spread=0.4, targets=3000, replication=r).std(["time", "state"])
        for r in (0, 1)
    )
    assert np.log(first).std() == pytest.approx(0.4, rel=0.05)
    assert (first**2).mean() == pytest.approx(0.01, rel=0.05)
    assert xr.corr(first, second) > 0.98


def test_staggered_arms_agree_with_their_pattern_of_gaps():
    panel, truth = simulate(30, stagger=20, arms=["mail", "call"], targets=3, sigma=0)
    stated, seen = layout_of(panel), layout_of(panel.drop_vars(["adopted", "arm"]))
    assert stated.states == ("control", "mail", "call")
    assert_array_equal(stated.adopted, seen.adopted)
    assert_array_equal(stated.arm, [1] * 30 + [2] * 30 + [0] * 3)
    assert_array_equal(stated.arm, seen.arm)
    assert (stated.adopted[:60].min(), stated.adopted[:60].max()) == (30, 50)
    assert len(set(stated.adopted)) > 10
    assert (panel.count("state") == 1).all()
    assert (truth.sel(state="mail") != truth.sel(state="call")).all()


@pytest.mark.parametrize("options", [{}, EVERY_OPTION])
def test_the_array_level_gives_the_labelled_numbers(options):
    latent = Latent(Process(targets=2, **options), seed=1, index=2)
    draw, state = Replication(latent, 3), options.get("arms", 1)
    for n in (150, 25, 60):
        panel, truth = simulate(n, seed=1, latent=2, replication=3, targets=2, **options)
        sample, donors = draw.sample(n, state), slice((state - 1) * n, state * n)
        last = n + options.get("stagger", 0)
        assert_allclose(sample.donors_pre, panel[donors, :n, 0], atol=1e-12)
        assert_allclose(sample.targets_pre, panel[-2:, :n, 0], atol=1e-12)
        assert_allclose(sample.donors_post, panel[donors, last:, state], atol=1e-12)
        assert_allclose(latent.truth(10, state), truth[-2:, :, state], atol=1e-12)
        assert_allclose(draw.realised(10, state), truth.realised[-2:, :, state], atol=1e-12)


def test_chunks_are_lazy_and_change_no_number():
    options = {"targets": 1500, **EVERY_OPTION}
    lazy = simulate(5, chunks=700, **options)
    for chunked, eager in zip(lazy, simulate(5, **options), strict=True):
        assert chunked.chunksizes["unit"] == (5, 5, 700, 700, 100)
        xr.testing.assert_allclose(chunked.compute(), eager, atol=1e-12)
    other = simulate(5, chunks=700, replication=1, **options)[0]
    assert abs(lazy[0] - other).max() > 0.1


def test_sizes_above_the_papers_nest_under_a_common_n_max():
    largest, smaller = simulate(160)[0], simulate(155, n_max=160)[0]
    assert dict(largest.sizes) == {"unit": 161, "time": 160 + 8 * 170, "state": 2}
    assert abs(largest - smaller).max() < 1e-12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 3}, "`n`.*at least 4"),
        ({"n": 50.0}, "`n`"),
        ({"n": 60, "n_max": 50}, "Raise `n_max`"),
        ({"horizon": 0}, "`horizon`"),
        ({"seed": -1}, "`seed`"),
        ({"replication": None}, "`replication`"),
        ({"sigma": -1}, "`sigma`"),
        ({"sigma": np.nan}, "`sigma`"),
        ({"autocorrelation": 1}, "between -1 and 1"),
        ({"tail_dof": 2}, "above 2"),
        ({"stagger": 480}, "at most 479"),
        ({"targets": 0}, "`targets`"),
        ({"chunks": 0}, "`chunks`"),
        ({"arms": ["a", "a"]}, "distinct"),
        ({"arms": ["control"]}, "distinct"),
        ({"loadings": A1.T}, "4 x 8"),
        ({"loadings": 0 * A1}, "not all zero"),
        ({"loadings": "paper"}, "4 x 8"),
        ({"loadings": A1, "arms": 2}, "3 arrays"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(TwsfError, match=message):
        simulate(**options)
