"""Splitting a result along its origins, its arms and the panel's further dimensions."""

from itertools import islice

import numpy as np
import xarray as xr

from twsf_xr.report.results import further_dims, target_dim
from twsf_xr.report.wording import shown

_MOST_LAYERS = 4


def first_layers(
    result: xr.Dataset, variable: str = "estimate"
) -> tuple[list[tuple[str, xr.Dataset]], list[str]]:
    """The first few layers at the latest origin, each with its name, and notes on the rest."""
    notes = []
    if (origins := result.sizes.get("origin", 1)) > 1:
        notes.append(
            f"This is the latest of {origins:,} forecasts; select another `origin` to see it."
        )
    if "origin" in result.dims:
        result = result.isel(result["origin"].argmax(...))
    dims = further_dims(result[variable], target_dim(result), "lead", "lift")
    shape = [result.sizes[dim] for dim in dims]
    if (count := int(np.prod(shape))) > _MOST_LAYERS:
        along = " and ".join(map(str, dims))
        notes.append(f"These are the first {_MOST_LAYERS} of {count:,} along {along}.")
    layers = []
    for at in islice(np.ndindex(*shape), _MOST_LAYERS):
        where = dict(zip(dims, at, strict=True))
        name = ", ".join(f"{dim} {shown(result[dim][i], result)[0]}" for dim, i in where.items())
        name = name.replace("state ", "arm ", 1) if dims[:1] == ["state"] else name
        layers.append((name, result.isel(where)))
    return layers, notes
