"""The panel that the tests of stores share, and ways to look into a store."""

import fsspec
import numpy as np
import pandas as pd
import xarray as xr
from numpy.testing import assert_array_equal

import twsf_xr as tw

DAYS = pd.date_range("2021-01-01", periods=12, unit="s")


def make_panel(times=DAYS, adoption=(3, 5, 9, None, None), arms=None, seed=0):
    """Written cell by cell. ``adoption`` gives positions in ``times``."""
    arms = arms or ["treated"] * len(adoption)
    states = ["control", *dict.fromkeys(arms)]
    times, rng = np.asarray(times), np.random.default_rng(seed)
    values = np.full((len(adoption), len(times), len(states)), np.nan)
    adopted = np.full(len(adoption), None, times.dtype if times.dtype.kind == "M" else float)
    for unit, (start, arm) in enumerate(zip(adoption, arms, strict=True)):
        for time in range(len(times)):
            treated = start is not None and time >= start
            values[unit, time, states.index(arm) if treated else 0] = rng.normal()
        if start is not None:
            adopted[unit] = times[start]
    held = ["control" if start is None else arm for start, arm in zip(adoption, arms, strict=True)]
    coords = {
        "unit": [f"u{i}" for i in range(len(adoption))],
        "time": times,
        "state": states,
        "adopted": ("unit", adopted),
        "arm": ("unit", held),
    }
    return xr.DataArray(values, coords, ("unit", "time", "state"), "sales", {"units": "dollars"})


def bare(panel):
    """With adoption known only from the periods that it holds."""
    return panel.drop_vars(["adopted", "arm"])


def _uncached(store):
    return {"use_listings_cache": False} if str(store).startswith("s3://") else None


def files_of(store):
    fs, root = fsspec.url_to_fs(str(store), **_uncached(store) or {})
    return {path.removeprefix(f"{root}/"): fs.cat_file(path) for path in fs.find(root)}


def by_xarray(store, **options):
    opened = xr.open_zarr(store, chunks=None, storage_options=_uncached(store), **options)
    (outcomes,) = opened.data_vars.values()
    return outcomes


def assert_holds(store, expected):
    """To ``open_panel``, and to xarray alone with and without consolidated metadata."""
    xr.testing.assert_identical(tw.open_panel(store).compute(), expected)
    for consolidated in (None, False):
        plain = by_xarray(store, consolidated=consolidated)
        assert set(plain.coords) == set(expected.coords)
        for name in ("unit", "time", "state", "adopted", "arm"):
            assert_array_equal(plain[name].values, expected[name].values)
        assert_array_equal(plain, expected)


def assert_tidy(store):
    work = {name for name in files_of(store) if name.startswith(".twsf/")}
    assert work <= {".twsf/zarr.json", ".twsf/lock"}
