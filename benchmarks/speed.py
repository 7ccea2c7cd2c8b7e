"""Forecasts of panels in memory, on one thread."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import panels
import xarray as xr
from baseline import literal_forecast
from harness import Row, paper, quickest
from threadpoolctl import threadpool_limits

import twsf_xr as tw

N, HORIZON = 150, 10


def literal_call(panel: xr.DataArray) -> Callable[[], tuple[float, float]]:
    """The baseline for the first target's last lead, with its arrays cut out beforehand."""
    control, treated = (
        panel.sel(state=state).transpose("unit", "time").to_numpy() for state in panel["state"]
    )
    arrays = map(np.ascontiguousarray, (control[:N, :N], control[N, :N], treated[:N, N:]))
    return partial(literal_forecast, *arrays, np.eye(HORIZON)[-1], N, 4, 8, "recursive")


def against_the_baseline(targets: int, target: str) -> Row:
    panel = tw.simulate(N, targets=targets)[0]
    ours, theirs = partial(panel.twsf.forecast, HORIZON, **paper(N)), literal_call(panel)
    last = ours().isel(unit=0, lead=-1)
    np.testing.assert_allclose([last.estimate, last.std_error], theirs(), rtol=1e-8)
    fast, slow = quickest(ours, theirs, rounds=40)
    return (
        f"{targets:,} target{'s' * (targets > 1)}, n = {N}, horizon {HORIZON}, by the accessor",
        f"{target} the baseline",
        f"{slow * targets / fast:,.{int(targets == 1)}f}×: {1e3 * fast:.1f} ms, "
        f"against {1e3 * slow:.1f} ms a target",
    )


def cost_of_defaults(n: int) -> Row:
    forecast = partial(tw.simulate(n, targets=100_000)[0].twsf.forecast, HORIZON)
    default, given = quickest(forecast, partial(forecast, **paper(n)))
    return (
        f"100,000 targets, n = {n}: defaults, over settings given and plug-in",
        "5× or less",
        f"{default / given:.1f}×: {default:.2f} s against {given:.2f} s",
    )


def many_origins(name: str, settings: dict[str, object], rounds: int) -> Row:
    panel = tw.simulate(75, targets=20)[0]
    origins = panel.indexes["time"][-500:]
    build = partial(panel.chunk(time=64).twsf.forecast, HORIZON, origin=origins, **settings)
    graph, whole = quickest(build, lambda: build().compute(), rounds=rounds)
    return (
        f"500 origins, n = 75, {name}: building the graph",
        "under 10% of the run",
        f"{graph / whole:.1%}: {graph:.2f} s of {whole:.1f} s",
    )


def nfl() -> Iterator[Row]:
    if panels.DATA.is_dir():
        panel = dict(panels.real_rollouts())["NFL"][-1].panel()
        (seconds,) = quickest(partial(panel.twsf.forecast, 14))
        yield "A default NFL forecast of every closed market", "about 1 s", f"{seconds:.2f} s"


def run() -> list[Row]:
    with threadpool_limits(1):
        return [
            against_the_baseline(1, "3×"),
            against_the_baseline(10_000, "2,000×"),
            *map(cost_of_defaults, (50, N)),
            many_origins("settings given", paper(25), rounds=5),
            many_origins("defaults", {}, rounds=1),
            *nfl(),
        ]
