"""The user's own coordinates of a store, carried through an append or an update."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError, listed
from twsf_xr.io.stores.adoptions import ROLLOUT, SAVE_ANEW
from twsf_xr.io.stores.stored_array import corner


def join_other_coordinates(
    stored: xr.DataArray,
    new: xr.DataArray,
    places: Mapping[str, NDArray[np.int64]],
    sizes: Mapping[Hashable, int],
    *,
    revising: bool,
) -> dict[str, NDArray[Any]]:
    """The values of those that ``new`` may change, with its units and times at ``places``."""
    joined = {}
    open_dims = {"unit", "time"} if revising else {"time"}
    for name, held in stored.coords.variables.items():
        given = new.coords.variables.get(name)
        if name in (*stored.dims, *ROLLOUT):
            continue
        if "state" in held.dims and sizes["state"] > stored.sizes["state"]:
            raise TwsfError(f"The coordinate {name!r} has no value for a new arm. {SAVE_ANEW}")
        if open_dims.isdisjoint(held.dims):
            shared = held.isel(unit=places["unit"], missing_dims="ignore")
            if given is not None and not given.broadcast_equals(shared):
                raise TwsfError(
                    f"The coordinate {name!r} differs from the store's. Drop it with drop_vars to "
                    f"keep the store's. {SAVE_ANEW}"
                )
        elif new.sizes["time"]:
            if not revising if given is None else not set(given.dims) <= set(held.dims):
                raise TwsfError(
                    f"The store has the coordinate {name!r} along {listed(held.dims)}, and the new "
                    "periods do not. Add it with assign_coords."
                )
            if given is not None:
                given = given.set_dims({dim: new.sizes[dim] for dim in held.dims})
            at = [places.get(str(dim), np.arange(sizes[dim])) for dim in held.dims]
            shape = [sizes[dim] for dim in held.dims]
            joined[str(name)] = _overlaid(name, held.values, shape, given, np.ix_(*at))
    return joined


def _overlaid(
    name: Hashable, held: NDArray[Any], shape: list[int], given: xr.Variable | None, at: Any
) -> NDArray[Any]:
    """``held`` grown to ``shape``, with what is not missing in ``given`` put ``at`` its places."""
    stated = np.False_ if given is None else ~pd.isna(given.values)
    later = held.flat[:1] if given is None or not stated.any() else given.values
    if _kind(later.dtype) != _kind(held.dtype):
        raise TwsfError(
            f"The coordinate {name!r} is {held.dtype} in the store and {later.dtype} in the new "
            "periods. Convert it with astype."
        )
    dtype = object if _kind(held.dtype) == "text" else np.result_type(held, later)
    values, known = np.zeros(shape, dtype), np.zeros(shape, bool)
    values[corner(held.shape)], known[corner(held.shape)] = held, True
    values[at] = np.where(stated, later, values[at])
    known[at] |= stated
    if known.all():
        return values
    if held.dtype == bool:
        raise TwsfError(
            f"The coordinate {name!r} holds true or false, so none can be missing. Give it for "
            "every new unit and time, with assign_coords."
        )
    return np.where(known, values, np.array("NaT", dtype) if held.dtype.kind in "Mm" else np.nan)


def _kind(dtype: np.dtype[Any]) -> str:
    return "number" if dtype.kind in "iuf" else "text" if dtype.kind in "OUT" else dtype.kind
