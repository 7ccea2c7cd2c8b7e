"""What the archives in released/ hold. Add one for each new format, and replace none.

Run with the release of that format first on PYTHONPATH, this file writes those that are not there.
"""

import os
import shutil
import tempfile
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr

import twsf_xr as tw

ARCHIVES = Path(__file__).parent / "released"
DAYS = pd.date_range("2024-03-29", periods=6, tz="Europe/Paris")
SWEEP = {
    "design": {"n": 25, "n_max": 25, "sigma": [0.1, 0.2]},
    "settings": {"lags": "n", "unit_rank": 4, "time_rank": 8, "inference": "plugin"},
    "n_latent": 2,
    "n_noise": 2,
}
SHIFT = SimpleNamespace(by=5)


def panel_of(days):
    rows = pd.MultiIndex.from_product([["04013", "NA", "Zürich"], DAYS], names=["shop", "day"])
    sales = np.add.outer(np.arange(0, 15, 5), np.arange(6)).ravel() / 4
    table = pd.DataFrame({"sales": sales}, rows).reset_index().drop(7)
    roll_out = {"adoption": {"NA": DAYS[2]}, "arm": {"NA": "coupon"}}
    table = table[table["day"].isin(days)]
    return tw.from_frame(table, unit="shop", time="day", outcome="sales", **roll_out)


def numbered(periods, adoption=None, **options):
    """Format 1 has no file for its blank coordinates, `adopted` among them if nobody adopts."""
    values = np.arange(50, dtype="float32").reshape(5, 10)[:, :periods]
    outcomes = xr.DataArray(values, {"unit": range(5), "time": range(periods)})
    panel = tw.from_array(outcomes, adoption=adoption or {}, **options)
    return panel.rename("sales").assign_coords(rural=("unit", [False] * 5), note="")


def shifted(**arguments):
    panel, truth = tw.simulate(**arguments)
    return panel + SHIFT.by, truth + SHIFT.by


def unpacked(name, folder):
    shutil.unpack_archive(ARCHIVES / f"{name}.zip", folder)
    return folder


def write_interrupted_panel(store):
    """Seven periods, and the leavings of an append of other values that died before its commit."""
    tw.save_panel(numbered(4), store, chunks={"unit": 2, "time": 4})
    tw.append_panel(numbered(7), store)
    replace = Path.replace

    def dying(draft, target):
        if target == Path(store, "zarr.json"):
            shutil.copytree(store, f"{store}-dead")
        return replace(draft, target)

    with mock.patch.object(Path, "replace", dying):
        tw.append_panel(-numbered(10)[:, 7:], store)
    shutil.rmtree(store)
    os.rename(f"{store}-dead", store)
    os.remove(f"{store}/.twsf/writer")  # It names the machine.


def write_numbered_panel(store):
    tw.save_panel(numbered(7, {1: 3}), store)


def write_panel_with_an_unfinished_update(store):
    """Format 2, from a writer that died after its commit, with its chunks still drafts."""
    tw.save_panel(-numbered(4, {1: 3}), store, chunks={"unit": 2, "time": 4})
    replace = os.replace

    def dying(draft, target):
        if "/sales/" in target and not os.path.exists(f"{store}-dead"):
            shutil.copytree(store, f"{store}-dead")
        return replace(draft, target)

    with mock.patch.object(os, "replace", dying):
        tw.update_panel(numbered(7, {1: 3}), store)
    shutil.rmtree(store)
    os.rename(f"{store}-dead", store)
    os.remove(f"{store}/.twsf/writer")


def write_half_a_sweep(store):
    tw.sweep(**SWEEP, process=shifted, store=store)
    for part in Path(store).glob("parts/*-1-0-2.npz"):
        part.unlink()


if __name__ == "__main__":
    writers = {
        "panel-1-interrupted": write_interrupted_panel,
        "panel-1-numbered": write_numbered_panel,
        "panel-2-numbered": write_numbered_panel,
        "panel-2-unfinished": write_panel_with_an_unfinished_update,
        "sweep-1-reach": write_half_a_sweep,
        "sweep-1-half": write_half_a_sweep,
    }
    for name, writer in writers.items():
        if not (ARCHIVES / f"{name}.zip").exists():
            with tempfile.TemporaryDirectory() as scratch:
                writer(f"{scratch}/store")
                shutil.make_archive(ARCHIVES / name, "zip", f"{scratch}/store")
