"""Stores in every released format still open. Add an archive for a new format, and replace none."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twsf_xr as tw
from twsf_xr.study import work

DAYS = pd.date_range("2024-03-29", periods=5, tz="Europe/Paris")
SWEEP = {
    "design": {"n": 25, "n_max": 25, "sigma": [0.1, 0.2]},
    "settings": {"lags": "n", "unit_rank": 4, "time_rank": 8, "inference": "plugin"},
    "n_latent": 2,
    "n_noise": 2,
}


def panel_of(days):
    rows = pd.MultiIndex.from_product([["04013", "NA", "Zürich"], DAYS], names=["shop", "day"])
    table = pd.DataFrame({"sales": np.arange(15) / 4}, rows).reset_index().drop(6)
    roll_out = {"adoption": {"NA": DAYS[2]}, "arm": {"NA": "coupon"}}
    table = table[table["day"].isin(days)]
    return tw.from_frame(table, unit="shop", time="day", outcome="sales", **roll_out)


def unpacked(name, folder):
    shutil.unpack_archive(Path(__file__).parent / "released" / f"{name}.zip", folder)
    return folder


def test_a_panel_of_format_1_opens_and_grows(tmp_path):
    store = unpacked("panel-1", tmp_path)
    assert tw.open_panel(store).identical(panel_of(DAYS[:4]))
    tw.append_panel(panel_of(DAYS[3:]), store)
    assert tw.open_panel(store).identical(panel_of(DAYS))


def test_a_sweep_of_format_1_is_read_back_by_a_later_release(tmp_path, monkeypatch):
    store, fresh = unpacked("sweep-1", tmp_path), tw.sweep(**SWEEP)
    manifest = json.loads((store / "sweep.json").read_text())
    (store / "sweep.json").write_text(json.dumps(manifest | {"twsf_version": "0.0.1"}))
    monkeypatch.setattr(work, "_score", lambda *task: pytest.fail("a task was run again"))
    with pytest.warns(tw.TwsfWarning, match=r"started by twsf_xr 0\.0\.1"):
        stored = tw.sweep(**SWEEP, store=store)
    np.testing.assert_allclose(stored["estimate"], fresh["estimate"], atol=1e-8)
