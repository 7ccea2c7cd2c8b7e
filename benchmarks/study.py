"""The paper's whole study: its speed, how it scales, and its agreement with a replication."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import xarray as xr
from distributed import Client
from harness import TIMES, Row, Table, compared, workers
from transcription import literal_forecast

import twsf_xr as tw
from twsf_xr.study.process import Latent, Process, Replication

SIZES, HORIZONS, METHODS = [25, 50, 75, 100, 125, 150], [1, 5, 10], ["direct", "recursive"]
SETTINGS = {"horizon": HORIZONS, "method": METHODS, "estimand": ["average", "terminal"]}
SETTINGS |= {"lags": "n", "unit_rank": 4, "time_rank": 8, "inference": "plugin"}
LATENTS, NOISES = 100, 10
BASELINE_LATENTS = 6
# mlsynth's independent replication: recursive, horizon average, at horizons 1, 5 and 10.
REPLICATION = {
    ("rmse", 50): (0.0195, 0.0242, 0.0265),
    ("rmse", 150): (0.0103, 0.0131, 0.0131),
    ("coverage", 50): (0.936, 0.914, 0.921),
    ("coverage", 150): (0.908, 0.885, 0.892),
}


def study(n_latent: int = LATENTS, n_noise: int = NOISES, batch_size: int = NOISES) -> xr.Dataset:
    draws = {"n_latent": n_latent, "n_noise": n_noise, "batch_size": batch_size}
    return tw.sweep({"n": SIZES}, SETTINGS, progress=False, **draws)


def literal_study(latent: int, n_noise: int = NOISES) -> np.ndarray:
    """One latent panel's estimates and standard errors, over (replication, size, call, 2).

    It shares draws as the sweep does, and at horizon 1, where the methods and the estimands
    coincide, it makes one call and not four.
    """
    etas = [eta for h in HORIZONS[1:] for eta in (np.full(h, 1 / h), np.eye(h)[-1])]
    calls = [(np.ones(1), "recursive")] + [(eta, method) for method in METHODS for eta in etas]
    factors, found = Latent(Process(), index=latent), []
    for replication in range(n_noise):
        draw = Replication(factors, replication)
        for n in SIZES:
            pre, targets, post = draw.sample(n)
            found += [literal_forecast(pre, targets[0], post, e, n, 4, 8, m) for e, m in calls]
    return np.reshape(found, (n_noise, len(SIZES), len(calls), 2))


@contextmanager
def warm_workers(count: int) -> Iterator[Client]:
    """With their imports done."""
    with workers(count) as client:
        client.run(literal_study, 0, 1)
        study(n_latent=2 * count, n_noise=1)
        yield client


@contextmanager
def clocks(client: Client) -> Iterator[dict[str, float]]:
    """Seconds on the wall, of the workers' CPUs, and of this process, which has the scheduler."""

    def read() -> dict[str, float]:
        busy = sum(client.run(time.process_time).values())
        return {"wall": time.perf_counter(), "workers": busy, "here": time.process_time()}

    spent, before = {}, read()
    yield spent
    spent |= {name: now - before[name] for name, now in read().items()}


def agreement(result: xr.Dataset) -> Iterator[Row]:
    chosen = result.sel({"method": "recursive", "estimand": "average"})
    for (measure, n), theirs in REPLICATION.items():
        ours, errors = (chosen[name].sel(n=n).to_numpy() for name in (measure, f"{measure}_se"))
        # The replication's own Monte Carlo error is taken to be as large as ours.
        apart = np.abs(ours - theirs) / (np.sqrt(2) * errors)
        digits, name = (4, "RMSE") if measure == "rmse" else (3, "coverage")
        for i, horizon in enumerate(HORIZONS):
            figures = (f"{x[i]:.{digits}f}" for x in (ours, errors, theirs))
            yield f"{name}, n = {n}, h = {horizon}", *figures, f"{apart[i]:.1f}"


def run() -> list[Table]:
    with warm_workers(1) as client, clocks(client) as one:
        study()
    with warm_workers(2) as client:
        with clocks(client) as two:
            result = study()
        with clocks(client) as part:
            literal = np.array(client.gather(client.map(literal_study, range(BASELINE_LATENTS))))
        tasks = LATENTS * 4
        with clocks(client) as fine:
            study(n_noise=4, batch_size=1)
        with clocks(client) as idle:
            time.sleep(10)

    last = result.sel({"horizon": 10, "method": "recursive", "estimand": "terminal"})
    last = last.isel(latent=slice(BASELINE_LATENTS)).transpose("latent", "replication", "n")
    np.testing.assert_allclose(literal[..., -1, 0], last.estimate, atol=1e-8)
    np.testing.assert_allclose(literal[..., -1, 1], last.std_error, atol=1e-8)

    baseline = {name: seconds * LATENTS / BASELINE_LATENTS for name, seconds in part.items()}
    per_task = (fine["here"] - idle["here"] * fine["wall"] / idle["wall"]) / tasks
    replication = two["workers"] / (LATENTS * NOISES)
    return [
        [
            TIMES,
            compared("The literal transcription against ours", baseline["wall"], two["wall"]),
            compared("One worker against two", one["wall"], two["wall"]),
            compared(
                "A worker's CPU for a replication, against the scheduler's for a task",
                replication,
                per_task,
            ),
        ],
        [("figure", "ours", "its standard error", "mlsynth's", "errors apart"), *agreement(result)],
    ]
