"""What a report costs: its time beside the forecast's, and its memory on a lazy result."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import panels
import xarray as xr
from harness import Row, quickest
from scale import HORIZON, PERIODS, apart, save_store

import twsf_xr as tw

UNITS, ADOPTERS = 1000, 20
SIZES = 100_000, 400_000


def in_memory(folder: Path) -> Iterator[Row]:
    days, starts = pd.date_range("2023-01-01", periods=PERIODS), panels.launches(ADOPTERS, PERIODS)
    values = panels.shop_sales(np.random.default_rng(0), UNITS, PERIODS)
    values[:ADOPTERS] *= 1 + 0.1 * (np.arange(PERIODS) >= starts[:, None])
    array = xr.DataArray(values, {"unit": np.arange(UNITS), "time": days}, name="sales")
    panel = tw.from_array(array, adoption=dict(enumerate(days[starts])))
    forecast = partial(tw.forecast, panel, HORIZON)
    report = partial(tw.save_report, forecast(), panel, folder / "report.html")
    one, whole, bare = quickest(forecast, report, partial(report, backtest=False), rounds=3)
    for work, seconds in {"": whole, ", without its backtest": bare}.items():
        yield (
            f"The report of a default forecast on {UNITS:,} units × {PERIODS} days{work}",
            f"{seconds / one:.0f}× the forecast ({seconds:.2f} s)",
        )


def loaded(store: Path) -> None:
    tw.effect(tw.open_panel(store), HORIZON).compute()


def reported(store: Path) -> None:
    panel = tw.open_panel(store)
    tw.save_report(tw.effect(panel, HORIZON), panel, store.with_suffix(".html"))


def lazily(folder: Path, targets: int) -> Row:
    store = folder / f"panel{targets}"
    apart(partial(save_store, targets, store), rounds=1)
    ours, whole = (apart(partial(call, store), rounds=1)[1] for call in (reported, loaded))
    return (
        f"The peak memory of the report of a lazy effect on {targets:,} targets",
        f"{ours / whole:.2f} of that of loading the effect ({ours:.2f} GiB)",
    )


def run(sizes: tuple[int, ...] = SIZES) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        return [*in_memory(Path(folder)), *(lazily(Path(folder), size) for size in sizes)]
