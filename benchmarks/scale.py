"""Panels larger than memory, from zarr to zarr, on dask's local scheduler.

Each run has a process of its own, so that the peak memory is its own.
"""

import multiprocessing
import resource
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import dask
import numpy as np
import xarray as xr
from harness import Row, quickest

import twsf_xr as tw

PERIODS, DONORS, HORIZON = 365, 50, 14
BEFORE = 300
PAPER = {"lags": 14, "unit_rank": 4, "time_rank": 4, "inference": "plugin"}
PAPER_EFFECT = PAPER | {"control_lags": 14, "control_rank": 4}


def save_stores(targets: int, store: Path) -> None:
    """Four seasonal factors and noise. The first units adopt, which lifts them by a tenth."""
    rng, units = dask.array.random.default_rng(0), DONORS + targets
    days = np.arange(PERIODS)
    factors = np.array([np.ones(PERIODS), *(np.sin(2 * np.pi * days / p) for p in (7, 30, 90))])
    loadings = rng.normal(size=(units, 4), chunks=(16384, -1)) + np.array([10, 0, 0, 0])
    outcomes = loadings @ factors + rng.normal(size=(units, PERIODS), chunks=(16384, -1))
    lifted = (dask.array.arange(units, chunks=16384) < DONORS)[:, None] & (days >= BEFORE)
    array = xr.DataArray(outcomes * (1 + lifted / 10), {"unit": np.arange(units), "time": days})
    panel = tw.from_array(array, adoption=dict.fromkeys(range(DONORS), BEFORE))
    tw.save_panel(panel.rename("sales"), store)


def analyse(name: str, settings: dict, store: Path) -> None:
    result = getattr(tw, name)(tw.open_panel(store), HORIZON, **settings)
    result.to_zarr(store.with_name("result"), mode="w", consolidated=False)


def by_xarray(store: Path) -> xr.DataArray:
    return xr.open_zarr(store)["sales"].reset_coords(drop=True)


def read(opened: Callable[[Path], xr.DataArray], periods: int, store: Path) -> None:
    """Read the chunks that hold the first ``periods`` under control, and keep nothing."""
    panel = opened(store).transpose("state", "unit", "time")
    chunks = np.searchsorted(np.cumsum(panel.chunksizes["time"]), periods) + 1
    blocks = panel.data.blocks[panel.indexes["state"].get_loc("control"), :, :chunks]
    blocks.map_blocks(lambda block: block[:, :1, :1].copy(), chunks=(1, 1, 1)).compute()


def measured(*calls: Callable[[], None], rounds: int) -> tuple[list[float], float]:
    seconds = quickest(*calls, rounds=rounds)
    unit = 1 if sys.platform == "darwin" else 1024
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30


def apart(*calls: Callable[[], None], rounds: int = 3) -> tuple[list[float], float]:
    """Each call's seconds in a new process, and that process's peak memory in GiB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measured, *calls, rounds=rounds).result()


def run() -> list[Row]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        small, medium, large = (Path(folder) / name for name in ("small", "medium", "large"))
        for targets, store in ((10_000, small), (100_000, medium), (1_000_000, large)):
            apart(partial(save_stores, targets, store), rounds=1)
        for name, settings, needed in (
            ("settings given", PAPER, BEFORE),
            ("defaults", {}, PERIODS),
        ):
            forecast = partial(analyse, "forecast", settings)
            reads = (partial(read, opened, needed, large) for opened in (by_xarray, tw.open_panel))
            (ours, plain, quick), _ = apart(partial(forecast, large), *reads)
            peak, at_medium = (apart(partial(forecast, s), rounds=1)[1] for s in (large, medium))
            rows += [
                (
                    f"1,000,000 targets × {PERIODS} periods, zarr to zarr, {name}",
                    "within 2× of reading its chunks",
                    f"{ours / plain:.1f}× `xarray.open_zarr` and {ours / quick:.1f}× `open_panel`: "
                    f"{ours:.1f} s against {plain:.1f} s and {quick:.1f} s",
                ),
                (
                    f"Peak memory there, {name}",
                    "under 2 GiB, nearly flat from 100,000",
                    f"{peak:.2f} GiB; {at_medium:.2f} GiB at 100,000",
                ),
            ]
        for name, settings in (("settings given", PAPER_EFFECT), ("defaults", {})):
            effect = partial(analyse, "effect", settings)
            ((few,), low), ((many,), high) = (apart(partial(effect, s)) for s in (small, medium))
            rows.append(
                (
                    f"`effect` on 100,000 untreated units over 10,000, {name}",
                    "12× or less, in bounded memory",
                    f"{many / few:.1f}×: {many:.1f} s in {high:.2f} GiB, "
                    f"against {few:.1f} s in {low:.2f} GiB",
                )
            )
    return rows
