"""Forecast many targets from one zarr store into another, without holding them in memory.

    python examples/many_targets.py [--scheduler tcp://HOST:8786] [--targets 100000]

Every worker must see the folder `--out` at the same path.
"""

import argparse
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import xarray as xr
from distributed import Client

import twsf_xr as tw

DONORS, HORIZON = 32, 10
# Without an address, Client starts a LocalCluster with these settings, and closes it after.
LOCAL = {"host": "127.0.0.1", "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}


@contextmanager
def timed(step: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    print(f"{step}: {time.perf_counter() - start:.1f} s")


def main(arguments: Sequence[str] | None = None) -> xr.Dataset:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scheduler", help="its address; without one, workers are started here")
    parser.add_argument("--out", type=Path, default="many_targets", help="folder for both stores")
    parser.add_argument("--targets", type=int, default=100_000, help="untreated units")
    parser.add_argument("--chunk", type=int, default=16_384, help="units in a chunk")
    given = parser.parse_args(arguments)
    # Workers have working directories of their own.
    source, sink = given.out.resolve() / "panel.zarr", given.out.resolve() / "forecast.zarr"

    with Client(**LOCAL) if given.scheduler is None else Client(given.scheduler):
        drawn, truth = tw.simulate(
            DONORS, horizon=HORIZON, targets=given.targets, chunks=given.chunk
        )
        with timed(f"Simulating and saving {given.targets:,} targets × {drawn.time.size} periods"):
            tw.save_panel(drawn, source, overwrite=True, chunks={"unit": given.chunk})

        # The donors are fitted once. The targets then pass through a chunk at a time.
        with timed("Forecasting, from store to store"):
            lazy = tw.open_panel(source).twsf.forecast(HORIZON)
            lazy.to_zarr(sink, mode="w", consolidated=False)

        result = xr.open_zarr(sink, consolidated=False)
        true = truth.isel(unit=slice(DONORS, None)).sel(state="treated").data
        scores = xr.Dataset(
            {
                "squared": ((result["estimate"] - true) ** 2).mean(),
                "covered": ((result["lower"] <= true) & (result["upper"] >= true)).mean(),
            }
        ).compute()
    # All targets share one set of donors, so these vary from panel to panel however many there are.
    print(f"RMSE {scores['squared'].item() ** 0.5:.3f}", end="; ")
    print(f"the 90% intervals hold {scores['covered'].item():.0%} of this panel's true values")
    print(f"Wrote {sink}")
    return result


if __name__ == "__main__":
    main()
