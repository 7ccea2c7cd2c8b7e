"""A backtest's scores over the cases that it holds now: some may have been dropped."""

import numpy as np
import xarray as xr

from twsf_xr.api.backtest_scores import OURS, with_scores
from twsf_xr.report.results import BOUNDS, loaded, narrowed, with_dims

# In the order in which they are shown.
_NAMES = {
    OURS: "forecast",
    "last_value": "last value",
    "untreated": "untreated forecast",
    "own_mean": "own mean",
    "twin_mean": "twin mean",
}


def forecaster_name(label: str) -> str:
    return _NAMES.get(label, label.replace("_", " "))


def rescored(backtest: xr.Dataset) -> xr.Dataset:
    """In memory, with our forecast first along ``forecaster``, and no baseline that is all NaN."""
    held = np.ravel(backtest.coords.get("forecaster", [])).tolist()
    baselines = [name for name in dict.fromkeys([*_NAMES, *held]) if name in backtest.data_vars]
    cases = narrowed(backtest, (*BOUNDS, "actual", "status", "flags"), baselines)
    cases = with_dims(loaded(cases), "case").drop_vars("forecaster", errors="ignore")
    baselines = [name for name in baselines if cases[name].notnull().any()]
    return with_scores(cases.assign_coords(forecaster=np.array([OURS, *baselines], object)))
