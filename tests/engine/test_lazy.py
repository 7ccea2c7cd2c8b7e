"""A dask-backed panel gives the same result, later."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import PAPER, assert_same, nothing_computed, small_panel
from threadpoolctl import threadpool_info, threadpool_limits

import twsf_xr as tw
from twsf_xr.engine import apply as targets
from twsf_xr.engine import runner

CONTROL = {"control_lags": 6, "control_rank": 4}
GROUPS = {"west": ["u19", "u10", "u12"], "east": {"u09": 2.0, "u18": -1.0}}
CALLS = {
    "paper": lambda p: p.twsf.forecast(4, **PAPER),
    "defaults": lambda p: p.twsf.forecast(4, targets=["u19", "u09", "u14", "u10"]),
    "origins": lambda p: p.twsf.forecast(2, origin=np.arange(30, 120, 4), **PAPER),
    "own origins": lambda p: p.twsf.effect(2, origin={"u17": 90, "u09": 99}, **PAPER, **CONTROL),
    "effect": lambda p: p.twsf.effect(
        3, method="direct", controls=p.unit[9:16], **PAPER, **CONTROL
    ),
    "states": lambda p: p.twsf.forecast(3, state=["control", "treated"], simultaneous=True),
    "groups": lambda p: p.twsf.effect(3, groups=GROUPS, covariance=True),
    "paper groups": lambda p: p.twsf.effect(3, groups=GROUPS, origin=[90, 115], **PAPER),
    "tune": lambda p: p.twsf.tune(3),
    "diagnose": lambda p: p.twsf.diagnose(3),
    "backtest": lambda p: p.twsf.backtest(3, n_origins=1, **PAPER),
}


@pytest.fixture(scope="module")
def panel():
    return small_panel([38, 40, 40, 42, 44, 47, 50, 50, 95], units=20)


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.parametrize("chunks", [{}, {"unit": 6, "time": 25, "state": 1}], ids=str)
def test_nothing_is_computed_and_chunks_do_not_matter(panel, call, chunks):
    with nothing_computed():
        lazy = call(panel.chunk(chunks))
    assert all(variable.chunks is not None for variable in lazy.data_vars.values())
    assert_same(lazy, call(panel))


@pytest.mark.parametrize("name", ["paper", "defaults", "effect", "paper groups"])
def test_small_batches_and_held_back_reads_change_nothing(panel, name, monkeypatch):
    expected = CALLS[name](panel)
    monkeypatch.setattr(runner, "_CELLS_TO_HOLD", 0)
    monkeypatch.setattr(targets, "_BATCH_CELLS", 150)
    assert_same(CALLS[name](panel), expected)
    assert_same(CALLS[name](panel.chunk(unit=6, time=50)), expected)


def test_on_a_cluster_from_zarr_to_zarr(panel, client, tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "_CELLS_TO_HOLD", 0)
    tw.save_panel(panel, tmp_path / "panel.zarr", chunks={"unit": 6, "time": 50})
    stored = tw.open_panel(tmp_path / "panel.zarr")
    CALLS["defaults"](stored).to_zarr(tmp_path / "result", consolidated=False)
    assert_same(xr.open_zarr(tmp_path / "result", consolidated=False), CALLS["defaults"](panel))
    for name in ("effect", "groups"):
        assert_same(CALLS[name](stored), CALLS[name](panel))
    assert_same(CALLS["paper"](panel.chunk(unit=6).persist()), CALLS["paper"](panel))
    assert any(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_one_fit_for_each_origin_and_replication(panel):
    stacked = xr.concat([panel, panel + 1], pd.Index([0, 1], name="replication"))
    lazy = stacked.chunk(unit=2, replication=2).twsf.forecast(3, origin=[90, 100, 110], **PAPER)
    steps = Counter(dask.utils.key_split(key) for key in lazy.estimate.data.dask)
    assert steps["fit_case"] == 6
    assert_same(lazy, stacked.twsf.forecast(3, origin=[90, 100, 110], **PAPER))


def test_only_the_chunks_that_are_needed_are_read(panel):
    read = []

    def note(block, block_id=None):
        read.append(block_id)
        return block

    lazy = panel.chunk(unit=10, time=40, state=1)
    lazy = lazy.copy(data=lazy.data.map_blocks(note, meta=lazy.data._meta))
    lazy.twsf.forecast(3, origin=79, targets="u15", **PAPER).compute()
    # As (unit, time, state): the donors before and after adoption, and the target before.
    assert sorted(read) == [(0, 0, 0), (0, 1, 1), (1, 0, 0)]


def test_blas_runs_on_one_thread_inside_a_task_and_is_restored(panel, monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def set_threads(count):
        # From a thread that then ends, as a limit that is still held would not be overridden.
        with ThreadPoolExecutor(1) as passing:
            passing.submit(threadpool_limits, count)

    seen, blank_arrays = set(), targets.blank_arrays
    monkeypatch.setattr(
        targets, "blank_arrays", lambda *a: seen.update(threads()) or blank_arrays(*a)
    )
    before = max(threads())
    set_threads(2)
    try:
        panel.chunk(unit=2).twsf.forecast(3, **PAPER).compute(scheduler="threads")
        assert (seen, threads()) == ({1}, {2})
    finally:
        set_threads(before)
