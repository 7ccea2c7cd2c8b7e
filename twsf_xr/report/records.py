"""The variables in which a result records its fit. Older results hold only some of them."""

import re

import numpy as np
import xarray as xr

PREFIXES = ("", "reference_")
_OF_AN_ARM = (
    *("lags", "unit_rank", "time_rank", "windows", "unit_window", "time_window"),
    *("n_donors", "donors", "left_out", "donors_filled", "stale", "last_reported"),
    *("twsf_weight", "weighed_on", "launch_donors", "transform", "floor", "ceiling"),
    "n_stopped",
)
RECORDS = (
    *(prefix + name for prefix in PREFIXES for name in _OF_AN_ARM),
    *("control_lags", "control_rank", "control_units", "dof", "n_mended"),
)
_LEFT_OUT = re.compile(r"(.*?) \(([a-z ]+)\)(?:; |$)", re.DOTALL)


def recorded(result: xr.Dataset, name: str) -> np.ndarray:
    """A record's values over every fit and both arms; none if the result lacks it."""
    held = [np.ravel(result[prefix + name]) for prefix in PREFIXES if prefix + name in result]
    return np.concatenate(held) if held else np.array([])


def units_and_reasons(left_out: object) -> list[tuple[str, str]]:
    return _LEFT_OUT.findall(left_out) if isinstance(left_out, str) else []
