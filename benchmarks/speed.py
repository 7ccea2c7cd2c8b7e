"""Forecasts of panels in memory, on one thread, in CPU time."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import harness
import numpy as np
import panels
import xarray as xr
from harness import TIMES, Row, Table, compared, paper
from threadpoolctl import threadpool_limits
from transcription import literal_forecast, page_matrix, truncated_svd

import twsf_xr as tw

N, HORIZON, SAMPLE = 150, 10, 12
quickest = partial(harness.quickest, clock=time.process_time)


def literal_call(panel: xr.DataArray) -> Callable[[], tuple[float, float]]:
    """The transcription for the first target's last lead, with its arrays cut out beforehand."""
    control, treated = (
        panel.sel(state=state).transpose("unit", "time").to_numpy() for state in panel["state"]
    )
    arrays = map(np.ascontiguousarray, (control[:N, :N], control[N, :N], treated[:N, N:]))
    return partial(literal_forecast, *arrays, np.eye(HORIZON)[-1], N, 4, 8, "recursive")


def one_fit() -> Row:
    panel = tw.simulate(N)[0]
    ours, theirs = partial(tw.forecast, panel, HORIZON, **paper(N)), literal_call(panel)
    last = ours().isel(unit=0, lead=-1)
    np.testing.assert_allclose([last.estimate, last.std_error], theirs(), rtol=1e-8)
    fast, slow = quickest(ours, theirs, rounds=60)
    return compared("A literal transcription, against our paper's path, on one target", slow, fast)


def plain_numpy(control: np.ndarray, treated: np.ndarray) -> np.ndarray:
    """Every target's path from one fit, with no interval."""
    u_y, s_y, v_y = truncated_svd(control[:N, :N], 4)
    page = page_matrix(treated[:N, N:], N + 1)
    u_z, s_z, v_z = truncated_svd(page[:N], 8)
    alpha, series = u_z @ (v_z.T @ page[N] / s_z), treated[:N, -N:]
    for _ in range(HORIZON):
        series = np.column_stack([series, series[:, -N:] @ alpha])
    return (control[N:, :N] @ v_y / s_y) @ (u_y.T @ series[:, N:])


def many_targets() -> Row:
    panel = tw.simulate(N, targets=10_000)[0]
    ours = partial(tw.forecast, panel, HORIZON, **paper(N))
    theirs = partial(plain_numpy, *panel.transpose("state", "unit", "time").to_numpy())
    np.testing.assert_allclose(ours().estimate, theirs(), atol=1e-8)
    fast, slow = quickest(ours, theirs, rounds=40)
    return compared("NumPy with no intervals, against the same, on 10,000 targets", slow, fast)


def against_statsforecast() -> Row:
    work = "Seasonal AutoETS, against the defaults, on 2,000 daily targets × 365"
    try:
        from statsforecast.models import AutoETS
    except ImportError:
        return work, "not run: statsforecast is not installed", "", ""
    panel, model = panels.shops(2000), AutoETS(season_length=7)
    sample = panel.sel(state="control").transpose("unit", "time").to_numpy()[-SAMPLE:]
    fast, slow = quickest(
        lambda: [tw.forecast(panel, 14) for _ in range(SAMPLE)],
        lambda: [model.forecast(series, 14, level=[90]) for series in sample],
        rounds=3,
    )
    return compared(work, slow / SAMPLE * 2000, fast / SAMPLE)


def backtest() -> Row:
    panel = panels.shops(980, donors=20)
    one, many = quickest(partial(tw.forecast, panel, 14), partial(tw.backtest, panel, 14), rounds=3)
    work = "A default backtest on 1,000 units × 365 with 20 adopters, against one forecast"
    return compared(work, many, one)


def peak(call: Callable[[], object]) -> float:
    """MiB allocated at once, beside the panel."""
    tracemalloc.start()
    call()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most / 2**20


def growth(work: str, small: Callable[[], object], large: Callable[[], object]) -> Row:
    few, many = quickest(small, large, rounds=3)
    return *compared(work, many, few), f"{peak(large):.0f}", f"{peak(small):.0f}"


def run() -> list[Table]:
    def defaults(horizon: int = 14, **sizes: int) -> Callable[[], object]:
        return partial(tw.forecast, panels.shops(2000, **sizes), horizon)

    with threadpool_limits(1):
        return [
            [TIMES, against_statsforecast(), one_fit(), many_targets(), backtest()],
            [
                (*TIMES, "MiB", "against"),
                growth("5,000 donors, against 500", defaults(donors=500), defaults(donors=5000)),
                growth("3,650 periods, against 365", defaults(), defaults(periods=3650)),
                growth("A horizon of 140, against 14", defaults(), defaults(140)),
            ],
        ]
