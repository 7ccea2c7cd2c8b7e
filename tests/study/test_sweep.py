"""What a sweep measures: each replication against a direct call, and the summaries by hand."""

import io
import sys
import warnings
from itertools import product

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import twsf_xr as tw
from twsf_xr.study import unlabelled as quick

PAPER = {"lags": "n", "unit_rank": 4, "time_rank": 8, "inference": "plugin"}
SMALL = {"n": 25, "n_max": 25}
GIVEN = PAPER | {"lags": 25}
CONTROL = {"control_lags": 25, "control_rank": 6}
FIELDS = ["estimate", "std_error", "lower", "upper"]
FEW = {"n_latent": 2, "n_noise": 2}


def labelled(**arguments):
    """``simulate`` as a user's process, which takes the general path."""
    return tw.simulate(**arguments)


def assert_fields_match(swept, direct):
    for name in FIELDS:
        np.testing.assert_allclose(swept[name], direct[name].squeeze(), rtol=0, atol=1e-8)


@pytest.fixture
def only_the_quick_path(monkeypatch):
    def refuse(*_):
        raise AssertionError("The general path was taken.")

    monkeypatch.setattr(quick, "score_labelled", refuse)
    monkeypatch.setattr("twsf_xr.study.work.score_labelled", refuse)


@pytest.mark.usefixtures("only_the_quick_path")
def test_the_papers_grid_is_forecast_on_simulate():
    axes = {"horizon": [1, 5], "method": ["direct", "recursive"]}
    axes["estimand"] = ["average", "terminal", "total"]
    study = tw.sweep({"n": [25, 40]}, PAPER | axes, seed=3, **FEW)
    assert study.rmse.dims == ("n", "horizon", "method", "estimand")
    assert (study.status == "ok").all()
    for n in (25, 40):
        panel, truth = tw.simulate(n, seed=3, latent=1, replication=1)
        path = truth.sel(unit="target_0", state="treated").values
        for h, method, estimand in product(*axes.values()):
            etas = {"average": np.ones(h) / h, "terminal": np.eye(h)[-1], "total": np.ones(h)}
            eta, given = etas[estimand], PAPER | {"lags": n}
            point = {"n": n, "horizon": h, "method": method, "estimand": estimand}
            swept = study.sel(point).sel(latent=1, replication=1)
            assert_fields_match(swept, tw.forecast(panel, h, estimand=eta, method=method, **given))
            assert swept.truth.item() == pytest.approx(eta @ path[:h], abs=1e-12)


@pytest.mark.parametrize(
    ("design", "settings"),
    [
        ({"targets": 3}, {"estimand": ["path", "cumulative", "mean", "total"], "horizon": [2, 4]}),
        ({"targets": 2}, {"interval": ["confidence", "prediction"], "level": [0.5, 0.99]}),
        ({"stagger": 9, "noise_spread": 0.5}, {"estimand": (1, -2, 0), "horizon": 3}),
        ({"autocorrelation": 0.5, "tail_dof": 4}, {"lags": [9, 30], "unit_rank": [1, 25]}),
        ({"sigma": 0.0, "loadings": 2}, {"time_rank": [6, 20], "unit_rank": [4, 5]}),
    ],
)
def test_the_quick_path_agrees_with_the_general_one(design, settings):
    arguments = SMALL | design, GIVEN | settings | {"method": ["direct", "recursive"]}
    quickly = tw.sweep(*arguments, n_latent=1, n_noise=2)
    slowly = tw.sweep(*arguments, n_latent=1, n_noise=2, process=labelled)
    assert (quickly.status == "ok").any()
    assert quickly.status.equals(slowly.status)
    compared = [*FIELDS, "truth", "rmse"]
    xr.testing.assert_allclose(quickly[compared], slowly[compared], rtol=0, atol=1e-8)


@pytest.mark.parametrize("process", [None, labelled], ids=["quick", "general"])
def test_numbers_depend_on_neither_batches_nor_scheduler(process):
    def study(scheduler, batch_size, **options):
        settings = GIVEN | {"method": ["direct", "recursive"]}
        with dask.config.set(scheduler=scheduler, **options):
            draws = {"n_latent": 2, "n_noise": 3, "batch_size": batch_size}
            return tw.sweep(SMALL, settings, process=process, **draws)

    whole = study("sync", 10)
    assert len(np.unique(whole.estimate)) == whole.estimate.size
    assert study("sync", 1).identical(whole)
    assert study("threads", 2, num_workers=3).identical(whole)


def test_a_larger_sweep_holds_the_smaller_and_a_seed_changes_it():
    small = tw.sweep({"n": 25}, PAPER, **FEW)
    large = tw.sweep({"n": [30, 25]}, PAPER, n_latent=3, n_noise=4)
    part = large.estimate.sel(n=25, latent=[0, 1], replication=[0, 1])
    np.testing.assert_array_equal(part, small.estimate)
    assert (tw.sweep({"n": 25}, PAPER, seed=1, **FEW).estimate != small.estimate).all()


def test_summaries_are_clustered_by_latent_panel():
    study = tw.sweep(SMALL | {"targets": 2}, GIVEN | {"level": 0.6}, n_latent=6, n_noise=3)
    assert study.estimate.dims == ("latent", "replication", "target")
    error = (study.estimate - study.truth).values
    covered = ((study.lower <= study.truth) & (study.truth <= study.upper)).values
    assert 0 < covered.mean() < 1
    np.testing.assert_array_equal(study.error, error)
    np.testing.assert_array_equal(study.covered, covered)

    def mean_and_error(values):
        means = values.mean(axis=(1, 2))
        return means.mean(), means.std(ddof=1) / np.sqrt(len(means))

    mse, mse_error = mean_and_error(error**2)
    expected = {
        "bias": mean_and_error(error),
        "rmse": (np.sqrt(mse), mse_error / (2 * np.sqrt(mse))),
        "coverage": mean_and_error(covered),
        "length": mean_and_error((study.upper - study.lower).values),
    }
    for name, pair in expected.items():
        assert (study[name].item(), study[f"{name}_se"].item()) == pytest.approx(pair, rel=1e-12)
    assert study.n_scored == 18


def test_one_latent_panel_gives_no_standard_error():
    study = tw.sweep(SMALL, GIVEN, n_latent=1, n_noise=3)
    assert study.rmse > 0
    assert all(study[f"{name}_se"].isnull() for name in ("bias", "rmse", "coverage", "length"))


def test_failed_replications_are_counted_and_left_out():
    def patchy(*, latent, replication, **draw):
        if latent == 0 or (latent, replication) == (1, 0):
            raise tw.InfeasibleError("No donor adopted.")
        return tw.simulate(**SMALL, latent=latent, replication=replication, **draw)

    study = tw.sweep(None, GIVEN, process=patchy, n_latent=4, n_noise=2)
    assert study.status.item() == "In 3 of 8 replications: No donor adopted."
    assert study.n_scored == 5
    clusters = [row[~np.isnan(row)] for row in study.error.values[1:]]
    mean = np.concatenate(clusters).mean()
    variance = 3 / 2 * sum((cluster - mean).sum() ** 2 for cluster in clusters) / 5**2
    assert (study.bias.item(), study.bias_se.item()) == pytest.approx((mean, np.sqrt(variance)))


@pytest.mark.parametrize("process", [None, labelled], ids=["quick", "general"])
def test_an_infeasible_point_is_marked_and_the_rest_go_on(process):
    settings = PAPER | {"lags": [25, 500], "unit_rank": [4, 26]}
    study = tw.sweep({"n": [25, 30], "n_max": 25}, settings, process=process, **FEW)
    good = study.sel(n=25, lags=25, unit_rank=4)
    assert good.status == "ok"
    assert good.rmse.item() == pytest.approx(tw.sweep(SMALL, GIVEN, **FEW).rmse.item())
    assert study.rmse.count() == 1
    assert study.n_scored.sum() == 4
    assert "lags" in study.status.sel(n=25, lags=500, unit_rank=4).item()
    assert "unit_rank" in study.status.sel(n=25, lags=25, unit_rank=26).item()
    assert "n_max" in study.status.sel(n=30, lags=25, unit_rank=4).item()


def waves(size, noise=0.05, *, horizon, seed, latent, replication):
    """Shops on a calendar, whose sales move in a weekly wave that adoption doubles."""
    levels = np.random.default_rng([seed, latent]).uniform(1, 2, (size + 1, 1))
    days = pd.date_range("2024-01-01", periods=120 + horizon)
    coords = {"unit": [f"shop {i}" for i in range(size + 1)], "time": days}
    control = xr.DataArray(levels * np.sin(2 * np.pi * np.arange(len(days)) / 7), coords)
    truth = xr.concat([control, 2 * control], pd.Index(["control", "treated"], name="state"))
    observed = control[:, :120].copy()
    observed[:size, 30:] *= 2
    observed += np.random.default_rng([seed, latent, replication]).normal(0, noise, observed.shape)
    return tw.from_array(observed, adoption=dict.fromkeys(coords["unit"][:size], days[30])), truth


WAVES = {"horizon": 3, "lags": 7, "unit_rank": 1, "time_rank": 2, "inference": "plugin"}


def test_a_users_own_process():
    study = tw.sweep({"size": 8, "noise": [0.0, 0.05]}, WAVES, process=waves, seed=5, **FEW)
    assert study.rmse.sel(noise=0.0) < 1e-9 < study.rmse.sel(noise=0.05) < 0.1
    assert (study.attrs["process"], study.attrs["size"]) == ("waves", 8)
    panel, _ = waves(8, horizon=3, seed=5, latent=1, replication=0)
    direct = tw.forecast(panel, estimand=np.ones(3) / 3, **WAVES)
    assert_fields_match(study.sel(noise=0.05, latent=1, replication=0), direct)


def test_the_truth_is_matched_by_label_from_any_origin():
    def reversed_and_zoned(**draw):
        zoned = [
            part.assign_coords(time=part.get_index("time").tz_localize("Asia/Kolkata"))
            for part in waves(8, 0.0, **draw)
        ]
        panel = zoned[0].drop_vars(["adopted", "arm"])
        return panel, zoned[1][::-1, ::-1, ::-1]

    settings = WAVES | {"origin": ["2024-04-10", "2024-04-29"], "estimand": ["path", "terminal"]}
    study = tw.sweep(None, settings, process=reversed_and_zoned, n_latent=1, n_noise=1)
    assert (study.rmse.sel(lead=3) < 1e-9).all()
    assert (study.truth.sel(lead=3).diff("origin") != 0).all()


def test_a_lazy_process_gives_the_same():
    lazy, eager = (tw.sweep(SMALL | more, GIVEN, **FEW) for more in ({"chunks": 1}, {}))
    xr.testing.assert_allclose(lazy.estimate, eager.estimate, atol=1e-8)


def test_the_defaults_can_be_studied():
    study = tw.sweep(SMALL, {"horizon": 2, "estimand": "path"}, n_latent=1, n_noise=1)
    with warnings.catch_warnings(action="ignore"):
        direct = tw.forecast(tw.simulate(**SMALL)[0], 2)
    assert_fields_match(study.sel(latent=0, replication=0), direct)
    assert study.attrs["inference"] == "calibrated"


ARMS = SMALL | {"arms": ("a", "b"), "targets": 8}
TARGETS = [f"target_{i}" for i in range(8)]


@pytest.mark.parametrize(("reference", "more"), [("control", CONTROL), ("b", {})])
def test_effects_and_contrasts_are_scored_against_the_true_difference(reference, more):
    settings = GIVEN | more | {"horizon": 4, "state": "a", "reference": reference}
    settings["estimand"] = "cumulative"
    swept = tw.sweep(ARMS, settings, n_latent=1, n_noise=1).sel(latent=0, replication=0)
    panel, truth = tw.simulate(**ARMS, horizon=4)
    assert_fields_match(swept, tw.effect(panel, **settings))
    difference = (truth.sel(state="a") - truth.sel(state=reference)).sel(unit=TARGETS)
    np.testing.assert_allclose(swept.truth, difference.cumsum("time"), atol=1e-12)


@pytest.mark.parametrize("aggregate", ["total", "mean"])
def test_groups_are_scored_against_their_true_sums(aggregate):
    groups = {"pair": TARGETS[:2], "weighted": {"target_5": 3.0, "target_2": 1.0}}
    settings = GIVEN | {"horizon": 3, "state": "b", "estimand": "path"}
    settings |= {"groups": groups, "aggregate": aggregate}
    swept = tw.sweep(ARMS, settings, n_latent=1, n_noise=1).sel(latent=0, replication=0)
    panel, truth = tw.simulate(**ARMS, horizon=3)
    assert_fields_match(swept, tw.forecast(panel, **settings))
    true = truth.sel(state="b", unit=TARGETS).values
    sums = np.array([true[0] + true[1], 3 * true[5] + true[2]])
    np.testing.assert_allclose(swept.truth, sums / [[2], [4]] if aggregate == "mean" else sums)


def test_a_band_is_scored_on_the_whole_path():
    settings = GIVEN | {"horizon": 6, "simultaneous": [False, True], "level": 0.7}
    study = tw.sweep(SMALL | {"targets": 4}, settings, n_latent=4, n_noise=2)
    whole = (study.covered == 1).all("lead").mean(["latent", "replication", "target"])
    np.testing.assert_allclose(study.path_coverage, whole)
    assert study.path_coverage[0] < study.path_coverage[1]
    assert (study.length[0] < study.length[1]).all()


def test_a_prediction_interval_is_scored_against_the_realised_outcome():
    settings = GIVEN | {"interval": "prediction", "estimand": "path"}
    study = tw.sweep(SMALL, settings, **FEW)
    truth = tw.simulate(**SMALL, latent=1, replication=1)[1].sel(unit="target_0", state="treated")
    np.testing.assert_allclose(study.truth.sel(latent=1, replication=1), truth.realised)


def test_beside_paths_a_summary_stands_at_its_last_lead():
    study = tw.sweep(SMALL, GIVEN | {"horizon": [2, 4], "estimand": ["cumulative", "total"]}, **FEW)
    np.testing.assert_array_equal(
        study.rmse.notnull(), [[[1, 1, 0, 0], [0, 1, 0, 0]], [[1, 1, 1, 1], [0, 0, 0, 1]]]
    )
    last = study.estimate.sel(horizon=2, lead=2)
    np.testing.assert_allclose(last.sel(estimand="total"), last.sel(estimand="cumulative"))


def test_labels_and_settings_that_follow_the_design():
    design = {"n": range(25, 31, 5), "sigma": pd.Series({"low": 0.01, "high": 0.2})}
    study = tw.sweep(design, PAPER | {"lags": lambda design: design["n"] // 2}, **FEW)
    assert study.sigma.values.tolist() == ["low", "high"]
    alone = tw.sweep({"n": 30, "sigma": 0.2}, PAPER | {"lags": 15}, **FEW)
    np.testing.assert_array_equal(study.estimate.sel(n=30, sigma="high"), alone.estimate)


def test_a_result_survives_zarr(tmp_path):
    settings = GIVEN | {"method": ["direct", "recursive"], "lags": [25, 500], "level": [0.8, 0.9]}
    study = tw.sweep(SMALL, settings, **FEW)
    study.to_zarr(tmp_path / "study.zarr", consolidated=False)
    reopened = xr.load_dataset(tmp_path / "study.zarr", engine="zarr", consolidated=False)
    xr.testing.assert_identical(reopened, study)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "notebook", "progress", "shown"),
    [
        (Terminal, False, None, True),
        (Terminal, False, False, False),
        (io.StringIO, False, None, False),
        (io.StringIO, False, True, True),
        (io.StringIO, True, None, True),
    ],
)
def test_progress_shows_where_someone_is_watching(stream, notebook, progress, shown, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    if not notebook:
        monkeypatch.delitem(sys.modules, "ipykernel")
    tw.sweep(SMALL, GIVEN, progress=progress, n_latent=3, n_noise=2)
    printed = sys.stderr.getvalue()
    assert "6/6" in printed if shown else printed == ""


def test_a_warning_about_the_settings_comes_once():
    settings = GIVEN | {"windows": "overlapping", "horizon": [1, 2]}
    with pytest.warns(tw.TwsfWarning, match="disjoint blocks") as caught:
        tw.sweep(SMALL, settings, **FEW)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_latent": 0}, "`n_latent` must be a whole number"),
        ({"n_noise": 1.5}, "`n_noise` must be a whole number"),
        ({"batch_size": 0}, "`batch_size` must be a whole number"),
        ({"seed": -1}, "`seed` must be a whole number"),
        ({"design": [25, 50]}, "`design` must map"),
        ({"design": {"size": 25}}, "cannot be called with `design`"),
        ({"design": {"horizon": 5}}, "Put `horizon` in `settings`"),
        ({"design": {"n": []}}, "`n` is an empty list"),
        ({"design": {"n": [25, 25]}}, "`n` repeats 25"),
        ({"design": {"n": (25, 50)}}, "`n` must be a whole number"),
        ({"design": {"n": "many"}}, "`n` must be a whole number"),
        ({"design": {"sigma": [0.1, -1]}}, "`sigma` must be"),
        ({"settings": {"n": 25}}, "go in `design`"),
        ({"settings": {"method": ["direct", "best"]}}, "`method` must be one of"),
        ({"settings": {"estimand": "median"}}, "`estimand` must be one of"),
        ({"settings": {"horizon": 0}}, "`horizon` must be a whole number"),
        ({"settings": {"lags": "size"}}, "`lags` must be a whole number"),
        ({"settings": {"lags": lambda design: design["m"]}}, "The function for `lags` failed"),
        ({"settings": {"pool_residuals": True}}, "Set `reference`"),
        ({"design": {"targets": [2, 3]}, "settings": {"targets": ["target_0"]}}, "in both"),
        ({"design": ARMS, "settings": GIVEN | {"state": ("a", "b")}}, "vary over 'state'"),
        ({"process": "simulate"}, "`process` must be a function"),
        ({"process": lambda **draw: None}, "must return \\(panel, truth\\)"),
        ({"process": labelled, "design": {"bias": [0, 1]}}, "has its own 'bias'"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(tw.TwsfError, match=message):
        tw.sweep(**{"settings": GIVEN} | FEW | arguments)


@pytest.mark.parametrize(
    ("spoil", "settings", "message"),
    [
        (lambda truth: truth, {"interval": "prediction"}, "coordinate `realised`"),
        (lambda truth: truth.sel(state="treated"), {}, "must be over \\(unit, time, state\\)"),
        (lambda truth: truth.isel(unit=[0]), {}, "has no unit 'shop 8'"),
        (lambda truth: truth.isel(time=slice(-1)), {}, "has no time"),
        (lambda truth: truth.drop_isel(time=-2), {}, "has no time"),
        (lambda truth: truth.drop_vars("time"), {}, "distinct labels along 'time'"),
        (lambda truth: truth.isel(unit=[8, 8]), {}, "distinct labels along 'unit'"),
        (lambda truth: truth * np.nan, {}, "has gaps"),
    ],
)
def test_an_unfit_truth_is_refused(spoil, settings, message):
    def process(**draw):
        panel, truth = waves(8, **draw)
        return panel, spoil(truth)

    with pytest.raises(tw.TwsfError, match=message):
        tw.sweep(None, WAVES | settings, process=process, **FEW)
