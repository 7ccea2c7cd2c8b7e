"""Put each observed outcome under the state that its unit was in."""

from typing import Any

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError
from twsf_xr.panel.layout import DIMS
from twsf_xr.panel.rollout import Axes, Rollout


def assemble(observed: xr.DataArray, axes: Axes, rollout: Rollout) -> xr.DataArray:
    """The panel of ``observed``, which lies over (unit, time, ...) in the order of ``axes``."""
    arguments = (observed.data, _switches(axes, rollout), rollout.arm, np.arange(len(axes.times)))
    if observed.chunks:
        values = _spread_lazily(*arguments, len(rollout.states))
    else:
        check_finite(observed.to_numpy(), axes)
        values = _spread(*arguments, len(rollout.states))
    zone = {"timezone": axes.style.zone} if axes.style.zone else {}
    states = np.array(rollout.states, object)
    further = {
        name: _storable(coordinate)
        for name, coordinate in observed.coords.variables.items()
        if name not in (*DIMS, "adopted", "arm", "spells")
    }
    coords = {
        "unit": axes.units.rename("unit"),
        "time": ("time", axes.times, zone),
        "state": states,
        "adopted": ("unit", rollout.adopted),
        "arm": ("unit", states[rollout.arm]),
    }
    if rollout.spells is not None:
        coords["spells"] = ("unit", rollout.spells.text(len(axes.units)))
    dims = (*DIMS, *observed.dims[2:])
    return xr.DataArray(values, coords | further, dims, observed.name, observed.attrs | zone)


def _switches(axes: Axes, rollout: Rollout) -> NDArray[np.int64]:
    """A row for each unit, of the positions at which it goes on or off. Some lie past the end."""
    if rollout.spells is None:
        return np.searchsorted(axes.times, rollout.adopted)[:, None]  # NaT and NaN sort last
    unit, start, stop = rollout.spells.positions(axes.times)
    place = np.arange(len(unit)) - np.searchsorted(unit, unit)
    switches = np.full((len(axes.units), place.max(initial=0) + 1, 2), len(axes.times))
    switches[unit, place] = np.stack([start, stop], axis=1)
    return switches.reshape(len(switches), -1)


def _storable(coordinate: xr.Variable) -> xr.Variable:
    """Text as objects, which zarr stores without complaint."""
    if coordinate.dtype.kind not in "OU":
        return coordinate
    values = np.asarray(coordinate.values, object)
    return xr.Variable(coordinate.dims, values, coordinate.attrs)


def check_finite(observed: NDArray[Any], axes: Axes) -> None:
    if (infinite := np.isinf(observed)).any():
        unit, time, *_ = np.unravel_index(infinite.argmax(), observed.shape)
        raise TwsfError(
            f"{axes.unit(unit)} has an infinite outcome at {axes.time(time)}. Correct it, or set "
            "it to NaN if it is unknown."
        )


def _spread(
    observed: NDArray[Any],
    switches: NDArray[Any],
    arm: NDArray[Any],
    times: NDArray[Any],
    states: int,
) -> NDArray[np.float64]:
    values = np.full((*observed.shape[:2], states, *observed.shape[2:]), np.nan)
    flips = np.zeros((len(observed), len(times) + 1), bool)
    for column in np.searchsorted(times, switches).T:
        flips[np.arange(len(flips)), column] ^= True
    treated = np.logical_xor.accumulate(flips[:, :-1], axis=1)
    further = tuple(range(2, observed.ndim))
    for state in range(states):
        held = treated & (arm == state)[:, None] if state else ~treated
        np.copyto(values[:, :, state], observed, where=np.expand_dims(held, further))
    return values


def _spread_lazily(
    observed: Any, switches: NDArray[Any], arm: NDArray[Any], times: NDArray[Any], states: int
) -> Any:
    index = tuple(range(observed.ndim))
    own = observed.ndim + 1
    along = [dask.array.from_array(switches, chunks=(observed.chunks[0], -1)), (0, own)]
    for values, axis in ((arm, 0), (times, 1)):
        along += [dask.array.from_array(values, chunks=(observed.chunks[axis],)), (axis,)]
    return dask.array.blockwise(
        _spread,
        (0, 1, observed.ndim, *index[2:]),
        observed,
        index,
        *along,
        states=states,
        concatenate=True,
        new_axes={observed.ndim: states},
        meta=np.empty((0,) * (observed.ndim + 1)),
        dtype=float,
    )
