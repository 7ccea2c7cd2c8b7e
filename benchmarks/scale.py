"""Panels larger than memory, from zarr to zarr, on dask's local scheduler.

Each run has a process of its own, so that the peak memory is its own.
"""

import multiprocessing
import resource
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import cloudpickle
import dask
import numpy as np
import pandas as pd
import panels
import xarray as xr
from harness import MEMORIES, TIMES, Row, Table, compared, quickest, workers

import twsf_xr as tw

PERIODS, DONORS, HORIZON, CHUNK = 365, 50, 14, 16384
SIZES = 400_000, 1_000_000, 4_000_000
SMALL_CHUNK = 4096
PAPER = {"lags": 14, "unit_rank": 4, "time_rank": 4, "inference": "plugin"}
PAPER_EFFECT = PAPER | {"control_lags": 14, "control_rank": 4}
STARTS = panels.launches(DONORS, PERIODS)


def sales(first: int, units: int, starts: np.ndarray) -> np.ndarray:
    values = panels.shop_sales(np.random.default_rng(first), units, PERIODS)
    own = starts[first : first + units, None]
    values[: len(own)] *= 1 + 0.1 * (np.arange(PERIODS) >= own)
    return values


def save_store(
    targets: int, store: Path, starts: np.ndarray = STARTS, chunk: int | None = None
) -> None:
    """The adopters come first, and adopt at ``starts``."""
    units, days = len(starts) + targets, pd.date_range("2020-01-01", periods=PERIODS)
    sizes = {first: min(CHUNK, units - first) for first in range(0, units, CHUNK)}
    blocks = [
        dask.array.from_delayed(dask.delayed(sales)(first, size, starts), (size, PERIODS), float)
        for first, size in sizes.items()
    ]
    array = xr.DataArray(dask.array.concatenate(blocks), {"unit": np.arange(units), "time": days})
    panel = tw.from_array(array, adoption=dict(enumerate(days[starts]))).rename("sales")
    tw.save_panel(panel, store, chunks=chunk and {"unit": chunk})


def analyse(settings: dict, store: Path) -> None:
    result = tw.forecast(tw.open_panel(store), HORIZON, **settings)
    result.to_zarr(store.with_name("result"), mode="w", consolidated=False)


def measure(store: Path) -> None:
    result = tw.impact(tw.open_panel(store), HORIZON)
    result.to_zarr(store.with_name("result"), mode="w", consolidated=False)


def choose(store: Path) -> None:
    tw.design(tw.open_panel(store), HORIZON, size=5)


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
    if sys.platform == "darwin":
        return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30
    # On Linux, getrusage would count the parent's peak too.
    status = Path("/proc/self/status").read_text()
    return seconds, int(status.split("VmHWM:")[1].split()[0]) / 2**20


def apart(*calls: Callable[[], None], rounds: int = 3) -> tuple[list[float], float]:
    """Each call's seconds in a new process, and that process's peak memory in GiB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measured, *calls, rounds=rounds).result()


def zarr_to_zarr(targets: int, store: Path) -> Iterator[Row]:
    for name, settings, needed in (
        ("the defaults", {}, PERIODS),
        ("the paper's estimator", PAPER, STARTS.min()),
    ):
        reads = (partial(read, opened, needed, store) for opened in (by_xarray, tw.open_panel))
        forecast = partial(analyse, settings, store)
        (ours, plain, quick), _ = apart(forecast, *reads, rounds=3 if targets < 2e6 else 1)
        work, memory = f"{targets:,} targets, {name}", apart(forecast, rounds=1)[1]
        yield *compared(work, ours, plain), f"{ours / quick:.1f}", f"{memory:.2f}"


def graphs(targets: int, store: Path) -> Iterator[Row]:
    panel = tw.open_panel(store)
    for name, analysis, settings in (
        ("a default forecast", tw.forecast, {}),
        ("a plug-in effect", tw.effect, PAPER_EFFECT),
    ):
        build = partial(analysis, panel, HORIZON, **settings)
        (seconds,), size = (
            quickest(build, rounds=2),
            len(cloudpickle.dumps(dict(build().__dask_graph__()))),
        )
        yield f"Of {name} on {targets:,} targets", f"{seconds:.2f}", f"{size / 2**20:.1f}"


def two_workers(targets: int, store: Path) -> Row:
    seconds = []
    for count in (1, 2):
        with workers(count):
            seconds += quickest(partial(analyse, {}, store), rounds=2)
    return compared(f"One worker against two, on {targets:,} targets", *seconds)


def memory_of(call: Callable[[Path], None], untreated: int, adopters: int, chunk: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        store, starts = Path(folder) / "panel", np.resize(STARTS[:10], adopters)
        save_store(untreated, store, starts, chunk)
        return apart(partial(call, store), rounds=1)[1]


def impact_memory() -> Row:
    few, many = (memory_of(measure, 1000, adopters, SMALL_CHUNK) for adopters in (10_000, 100_000))
    return compared("`impact` of 100,000 adopters, against 10,000", many, few)


def design_memory() -> Iterator[Row]:
    shapes = (10_000, SMALL_CHUNK), (100_000, SMALL_CHUNK), (100_000, 50_000)
    few, many, coarse = (memory_of(choose, units - 10, 10, chunk) for units, chunk in shapes)
    yield compared("`design` among 100,000 units, against 10,000", many, few)
    yield compared(f"The same in chunks of 50,000, against {SMALL_CHUNK:,}", coarse, many)


def run(sizes: tuple[int, ...] = SIZES) -> list[Table]:
    forecasts = [(*TIMES, "ratio to `open_panel`", "GiB")]
    spread, built = [TIMES], [("graph", "seconds", "MiB")]
    for i, targets in enumerate(sizes):
        with tempfile.TemporaryDirectory() as folder:
            store = Path(folder) / "panel"
            apart(partial(save_store, targets, store), rounds=1)
            forecasts += zarr_to_zarr(targets, store)
            spread += [two_workers(targets, store)] if i == len(sizes) // 2 else []
            built += graphs(targets, store) if targets == sizes[-1] else []
    return [forecasts, spread, built, [MEMORIES, impact_memory(), *design_memory()]]
