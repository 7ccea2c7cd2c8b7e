"""What a report costs: its time beside the forecast's, and its memory on a lazy result."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import panels
import xarray as xr
from harness import MEMORIES, TIMES, Row, Table, compared, quickest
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
    yield compared(
        f"The report of a forecast on {UNITS:,} units × {PERIODS}, against it", whole, one
    )
    yield compared("The same without its backtest", bare, one)


def loaded(store: Path) -> None:
    tw.effect(tw.open_panel(store), HORIZON).compute()


def reported(store: Path) -> None:
    panel = tw.open_panel(store)
    tw.save_report(tw.effect(panel, HORIZON), panel, store.with_suffix(".html"))


def lazily(folder: Path, targets: int) -> Row:
    store = folder / f"panel{targets}"
    apart(partial(save_store, targets, store), rounds=1)
    ours, whole = (apart(partial(call, store), rounds=1)[1] for call in (reported, loaded))
    work = f"The report of a lazy effect on {targets:,} targets, against loading the effect"
    return compared(work, ours, whole)


def run(sizes: tuple[int, ...] = SIZES) -> list[Table]:
    with tempfile.TemporaryDirectory() as folder:
        return [
            [TIMES, *in_memory(Path(folder))],
            [MEMORIES, *(lazily(Path(folder), size) for size in sizes)],
        ]
