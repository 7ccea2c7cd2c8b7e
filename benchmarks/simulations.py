"""The defaults on simulations: their error, and whether their intervals cover."""

import warnings
from collections.abc import Callable

import dask
import numpy as np
from harness import Table, paper, workers
from scipy.stats import t

import twsf_xr as tw

LOADINGS, DRAWS, HORIZON = 12, 30, 10
NOISES = {
    "independent": {},
    "AR(1) at 0.5": {"autocorrelation": 0.5},
    "heavy-tailed": {"tail_dof": 4},
    "unequal": {"noise_spread": 0.5},
}
# The first lead, the last, and the horizon's mean.
SUMMARIES = np.vstack([np.eye(HORIZON)[[0, -1]], np.full(HORIZON, 1 / HORIZON)])
NAMES = "lead 1", "lead 10", "the mean"


def trial(n: int, draw: int, design: dict) -> np.ndarray:
    """(defaults or the paper's, error or half-width, summary)."""
    panel, truth = tw.simulate(n, latent=draw, **design)
    expected = truth.sel(unit="target_0", state="treated").values
    found = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tw.TwsfWarning)
        for settings in ({}, paper(n)):
            path = panel.twsf.forecast(HORIZON, covariance=True, **settings).isel(unit=0)
            error = np.sqrt(np.diag(SUMMARIES @ path.covariance.values @ SUMMARIES.T))
            reach = t.ppf(0.95, path.dof.item()) * error
            found.append([SUMMARIES @ (path.estimate.values - expected), reach])
    return np.array(found)


def batch(function: Callable[..., np.ndarray], cases: list[tuple]) -> np.ndarray:
    tasks = [dask.delayed(function)(*case) for case in cases]
    return np.array(dask.compute(*tasks))


def random_loadings(draws: int = DRAWS) -> Table:
    rows = [("noise", "figure", "coverage", "the worst", "width", "the paper's coverage")]
    for name, noise in NOISES.items():
        cases = [
            (50, seed * draws + draw, {"loadings": seed + 1, **noise})
            for seed in range(LOADINGS)
            for draw in range(draws)
        ]
        trials = batch(trial, cases).reshape(LOADINGS, draws, 2, 2, -1)
        error, reach = trials[..., 0, :], trials[..., 1, :]
        covered = (np.abs(error) <= reach).mean(axis=1)
        width = np.median(reach.mean(axis=1) / (1.645 * np.sqrt((error**2).mean(axis=1))), axis=0)
        mean, worst = covered.mean(axis=0), covered.min(axis=0)
        for i, figure in enumerate(NAMES):
            shown = f"{mean[0, i]:.0%}", f"{worst[0, i]:.0%}", f"{width[0, i]:.2f}"
            rows.append((name, figure, *shown, f"{mean[1, i]:.0%}"))
    return rows


def papers_design(draws: int = 100) -> Table:
    rows = [("n", *NAMES)]
    for n in (25, 50, 150):
        errors = batch(trial, [(n, draw, {}) for draw in range(draws)])[:, :, 0]
        auto, true_ranks = np.sqrt((errors**2).mean(axis=0))
        rows.append((str(n), *(f"{ratio:.2f}" for ratio in auto / true_ranks)))
    return rows


def run() -> list[Table]:
    with workers():
        return [random_loadings(), papers_design()]
