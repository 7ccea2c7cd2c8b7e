"""The examples that run on a cluster, at a small size."""

import runpy
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.image import imread

import twsf_xr as tw

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def test_the_papers_study_on_a_given_scheduler(cluster, tmp_path):
    example = runpy.run_path(str(EXAMPLES / "paper_study.py"))
    arguments = ["--scheduler", cluster.scheduler_address, "--out", str(tmp_path)]
    study = example["main"]([*arguments, "--latents", "2", "--noises", "1"])
    assert "sweep" in cluster.scheduler.task_prefixes
    assert dict(study.rmse.sizes) == {"n": 6, "horizon": 3, "method": 2, "estimand": 2}
    assert (study.n_scored == 2).all()
    assert study.length.sel(n=150).mean() < study.length.sel(n=25).mean()

    table = pd.read_csv(tmp_path / "summary.csv", index_col=list(study.rmse.dims))
    np.testing.assert_allclose(table["rmse"], study.rmse.values.ravel())
    assert all(imread(tmp_path / name).std() > 0 for name in ("average.png", "terminal.png"))
    average = study.sel(estimand="average")
    drawn = {
        line.get_label(): line.get_ydata() for line in example["figure"](average, "").axes[5].lines
    }
    np.testing.assert_array_equal(
        drawn["direct"], average.rmse.sel({"horizon": 10, "method": "direct"})
    )


def test_many_targets_starts_its_own_cluster(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    example = runpy.run_path(str(EXAMPLES / "many_targets.py"))
    # Threads, since processes are slow to start; and a port that no other test has.
    example["LOCAL"].update(processes=False, protocol="tcp://")
    example["main"](["--targets", "300", "--chunk", "128"])
    assert "300 targets × 368 periods" in capsys.readouterr().out

    stored = xr.open_zarr(tmp_path / "many_targets" / "forecast.zarr", consolidated=False)
    assert stored["estimate"].data.numblocks == (3, 1)
    with warnings.catch_warnings(action="ignore", category=tw.TwsfWarning):
        direct = tw.forecast(tw.simulate(32, targets=300)[0], 10)
    for name in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(stored[name], direct[name], atol=1e-8)
