"""Reading a result, however it was selected, chunked or stored."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import dask
import numpy as np
import xarray as xr

from twsf_xr.errors import TwsfError, listed

BOUNDS = ("estimate", "lower", "upper")
SWEEP_SCORES = ("bias", "rmse", "coverage", "length")
KINDS = (
    "forecast",
    "effect",
    "ranking",
    "impact",
    "power",
    "design",
    "tuning",
    "diagnosis",
    "backtest",
    "sweep",
)


def kind_of(result: xr.Dataset) -> str:
    """Check that ``result`` is one, and say of what."""
    if not isinstance(result, xr.Dataset):
        raise TwsfError(
            f"A result is an xarray Dataset, not a {type(result).__name__}. Pass the whole of "
            "what forecast, effect or another analysis returned."
        )
    kind = result.attrs.get("kind")
    if not isinstance(kind, str) or kind not in KINDS:
        raise TwsfError(
            f"This Dataset is not a result: attrs['kind'] is {kind!r}, not one of "
            f"{listed(KINDS, len(KINDS))}. If an operation dropped its attrs, put them back with "
            "assign_attrs(original.attrs)."
        )
    return kind


def narrowed(result: xr.Dataset, needed: Iterable[str], optional: Iterable[str] = ()) -> xr.Dataset:
    """Only these variables, so that no other is computed."""
    names = list(needed)
    if absent := [name for name in names if name not in result.variables]:
        raise TwsfError(
            f"The result has no {listed(absent)}. It holds {listed(result.data_vars, 50)}."
        )
    return result[names + [name for name in optional if name in result.variables]]


def loaded(result: xr.Dataset) -> xr.Dataset:
    """In memory, from one computation, with text as Python strings."""
    result = result.compute()
    texts = {n: v.astype(object) for n, v in result.variables.items() if v.dtype.kind == "T"}
    return result.assign(texts)


def loaded_together(parts: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """From one computation, so that what they are made from is read once, a chunk at a time."""
    parts = [part.copy() for part in parts]
    lazy = [held for part in parts for held in part.variables.values() if held.chunks is not None]
    # dask.compute fails on Datasets that share a variable, though not on their arrays.
    for held, values in zip(lazy, dask.compute(*(held.data for held in lazy)), strict=True):
        held.data = np.asarray(values)
    return list(map(loaded, parts))


def require_rows(result: xr.Dataset) -> None:
    """A short panel may leave an impact no time for placebo launches, which is no fault."""
    if empty := [dim for dim, size in result.sizes.items() if not size and dim != "placebo_lead"]:
        raise TwsfError(f"The result is empty along {listed(empty)}. Check how it was selected.")


def with_dims(result: xr.Dataset, *dims: str) -> xr.Dataset:
    """Give back those of ``dims`` that were selected down to one label, on every variable."""
    for dim in dims:
        if dim in result.coords and result[dim].ndim == 0:
            result = result.expand_dims(dim)
    return result


def target_dim(result: xr.Dataset) -> str:
    return "group" if "aggregate" in result.attrs or "group" in result.coords else "unit"


def along_targets(result: xr.Dataset) -> xr.Dataset:
    """With the targets as a dimension, even if one was selected."""
    label = target_dim(result)
    return result if label in result.dims else result.expand_dims(label)


def further_dims(values: xr.DataArray, *known: str) -> list[Hashable]:
    return [dim for dim in values.dims if dim not in known]


def states_of(result: xr.Dataset) -> list[Any]:
    held = result["state"] if "state" in result.coords else result.attrs["state"]
    return np.ravel(held).tolist()


def is_effect(result: xr.Dataset) -> bool:
    return "reference" in result.attrs


def estimand_of(result: xr.Dataset) -> str:
    estimand = result.attrs.get("estimand", "path")
    return estimand if isinstance(estimand, str) else "weighted"


def leads_of(result: xr.Dataset) -> np.ndarray:
    """A weighted sum, which has no lead, stands at the horizon."""
    return np.ravel(result.coords.get("lead", result.attrs["horizon"]))
