"""Writers killed at random moments, and how many of their stores are whole afterwards.

python benchmarks/kills.py [KILLS]
"""

import multiprocessing
import shutil
import statistics
import sys
import tempfile
import time
from collections import Counter
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
import xarray as xr
from harness import Table

import twsf_xr as tw

KILLS = 1000
CHUNKS = {"unit": 100, "time": 32}


def sales(units: int, periods: int, adoption: dict[int, int], seed: int = 0) -> xr.DataArray:
    values = np.random.default_rng(seed).normal(size=(250, 100))[:units, :periods]
    outcomes = xr.DataArray(values, {"unit": range(units), "time": range(periods)}, name="sales")
    return tw.from_array(outcomes, adoption=adoption)


OLD = sales(200, 80, {0: 40})
AFTER = {
    "save": OLD,
    "overwrite": sales(250, 60, {1: 30}, seed=1),
    "append": sales(200, 100, {0: 40, 150: 90}),
    "update": sales(250, 100, {0: 40, 150: 50}, seed=2),
}


def write(kind: str, store: Path) -> None:
    if kind == "append":
        tw.append_panel(AFTER[kind][:, 80:], store)
    elif kind == "update":
        tw.update_panel(AFTER[kind], store)
    else:
        tw.save_panel(AFTER[kind], store, overwrite=True, chunks=CHUNKS)


def write_and_tell(kind: str, store: Path, pipe: Connection) -> None:
    # Blosc makes a semaphore, and only under this method does a kill not leak it.
    multiprocessing.set_start_method("fork", force=True)
    pipe.send("begun")
    write(kind, store)
    pipe.send("returned")


def attempt(kind: str, store: Path, delay: float | None) -> float | None:
    """Kill a writer after ``delay``. Returns the seconds it took, if its call returned first."""
    ours, theirs = multiprocessing.Pipe()
    context = multiprocessing.get_context("forkserver")
    writer = context.Process(target=write_and_tell, args=(kind, store, theirs))
    writer.start()
    theirs.close()
    ours.recv()
    start = time.perf_counter()
    ours.poll(delay)
    seconds = time.perf_counter() - start
    writer.kill()
    writer.join()
    try:
        return ours.recv() and seconds
    except EOFError:
        if writer.exitcode > 0:
            raise RuntimeError(f"The {kind} failed by itself.") from None
        return None


def version_in(store: Path, kind: str) -> str:
    try:
        found = tw.open_panel(store).compute()
    except tw.TwsfError as error:
        absent = "has not finished" in str(error) or "no panel store" in str(error)
        return "old" if kind == "save" and absent else "broken"
    return "new" if found.identical(AFTER[kind]) else "old" if found.identical(OLD) else "broken"


def seen_by_xarray(store: Path) -> str:
    try:
        plain = xr.open_zarr(store, chunks=None)["sales"].variable.load()
    except (ValueError, KeyError):
        return "refused"
    return "same" if plain.equals(tw.open_panel(store).variable) else "different"


def run(kills: int = KILLS) -> list[Table]:
    multiprocessing.set_forkserver_preload(["distributed", "twsf_xr", __name__])
    rng, counts = np.random.default_rng(0), Counter[str]()
    with tempfile.TemporaryDirectory() as folder:
        original, store = Path(folder) / "original", Path(folder) / "store"
        tw.save_panel(OLD, original, chunks=CHUNKS)

        def anew(kind: str, delay: float | None) -> float | None:
            shutil.rmtree(store, ignore_errors=True)
            if kind != "save":
                shutil.copytree(original, store)
            return attempt(kind, store, delay)

        usual = {kind: statistics.median(anew(kind, None) for _ in range(5)) for kind in AFTER}
        for number in range(kills):
            kind = list(AFTER)[number % len(AFTER)]
            while anew(kind, rng.uniform(0, usual[kind])) is not None:
                pass  # It finished first, which is no kill.
            counts[version := version_in(store, kind)] += 1
            if version != "broken" and (store / "zarr.json").exists():
                counts[seen_by_xarray(store)] += 1
            write(kind, store)
            counts["finished"] += version_in(store, kind) == "new"
    names = {
        "old": "Whole, as before the call",
        "new": "Whole, as after it",
        "broken": "Broken",
        "finished": "Finished by a repeat of the call",
        "same": "`xarray.open_zarr` reads the same values",
        "refused": "It refuses until the call is repeated",
        "different": "It reads other values",
    }
    rows = [(words, f"{counts[name]:,}") for name, words in names.items()]
    return [[(f"after {kills:,} kills", "stores"), *rows]]


if __name__ == "__main__":
    for row in run(*map(int, sys.argv[1:]))[0]:
        print(" | ".join(row))
