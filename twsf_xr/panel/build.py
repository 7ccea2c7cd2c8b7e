"""Build a panel from a long table or from an array."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError, listed
from twsf_xr.panel.assemble import assemble
from twsf_xr.panel.axis import time_axis
from twsf_xr.panel.calendar import held_times
from twsf_xr.panel.labels import by_unit, coded, column, plain_labels
from twsf_xr.panel.limits import check_size
from twsf_xr.panel.rollout import (
    UNSTATED,
    Axes,
    Positions,
    coded_states,
    no_rollout,
    rollout_from_states,
    rollout_from_times,
    with_arms,
)
from twsf_xr.panel.times import TimeStyle

PerUnit: TypeAlias = "str | Mapping[Any, Any] | pd.Series | xr.DataArray"


def from_frame(
    df: pd.DataFrame,
    *,
    unit: Hashable,
    time: Hashable,
    outcome: Hashable | Sequence[Hashable],
    treatment: Hashable | None = None,
    adoption: "PerUnit | None" = None,
    arm: "PerUnit | None" = None,
    never: object = None,
    date_format: str | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    allow_gaps: bool = False,
) -> xr.DataArray:
    """Build a panel from a table with one row per unit and time, in any order.

    Parameters
    ----------
    df
        The table. Levels of its index count as columns.
    unit, time
        The columns of labels. Times are dates or whole numbers, or text that spells them.
    outcome
        The column of outcomes. A list of columns adds an ``outcome`` dimension.
    treatment
        A column of flags (0/1, yes/no, true/false), or of arm labels with "control" for none.
    adoption
        In place of ``treatment``, each unit's first treated time: a column, a mapping or a
        Series. A unit that is left out or empty never adopts. With neither, no unit does.
    arm
        What each adopter adopts: a column, a mapping or a Series. By default "treated".
    never
        A value of ``adoption`` that means never. Beside dates or years, 0 does already.
    date_format
        How times in text are written, for ``strptime``, if that cannot be told. Or "excel" for
        a spreadsheet's serial numbers, or "number" to keep 20210131 a number.
    dayfirst
        Whether 01/02/2021 is in February, if no other date shows it.
    timezone
        The zone that the times are in, and are to be shown in.
    allow_gaps
        Accept gaps in time so long or so uneven that they look like a mistyped date.

    Returns
    -------
    xarray.DataArray
        Over (unit, time, state), with units sorted, and the coordinates ``adopted`` and ``arm``.
        Absent rows and absent periods are NaN.

    Raises
    ------
    TwsfError
        If a unit leaves treatment, repeated rows disagree, or labels are missing or unclear.
    """
    if not isinstance(df, pd.DataFrame):
        raise TwsfError(f"from_frame takes a pandas DataFrame, not a {type(df).__name__}.")
    if treatment is not None and adoption is not None:
        raise TwsfError("`treatment` and `adoption` say the same thing. Give only one of them.")
    several = isinstance(outcome, list | tuple | pd.Index)
    names: list[Any] = list(outcome) if several else [outcome]  # type: ignore[arg-type]
    outcomes = [column(df, name, "outcome") for name in names]
    labels = [column(df, unit, "unit"), column(df, time, "time")]
    if not names or len({unit, time, *names}) < len(names) + 2:
        raise TwsfError("`unit`, `time` and each `outcome` must name a different column.")
    if not len(df):
        raise TwsfError("The table has no rows. Check how it was read or filtered.")

    unit_codes, unit_labels = coded(labels[0], "unit")
    ranks, units = pd.factorize(plain_labels(unit_labels).to_numpy(), sort=True)
    time_codes, time_labels = coded(labels[1], "time")
    style = TimeStyle(date_format, dayfirst, timezone)
    times, slots, style = time_axis(time_labels, style, "`time`", allow_gaps=allow_gaps)
    axes = Axes(pd.Index(units, dtype=units.dtype), times, style)
    owners = ranks[unit_codes]
    cells = owners * len(times) + slots[time_codes]

    def check_room(states: int) -> None:
        check_size(len(df), axes.units, len(times), states * len(names))

    def per_unit(given: object, argument: str) -> tuple[Positions, pd.Series]:
        if isinstance(given, str):
            return owners, column(df, given, argument)
        return by_unit(given, axes.units, argument)

    check_room(2)
    grids = [_grid(_numbers(values), cells, axes, np.nan, values) for values in outcomes]
    observed = np.stack(grids, axis=-1) if several else grids[0]
    if treatment is not None:
        flags, what = column(df, treatment, "treatment"), f"column {treatment!r}"
        codes, states = coded_states(flags, "`treatment`", flags=True)
        held = _grid(codes.astype(np.int8), cells, axes, UNSTATED, flags)
        seen = ~np.isnan(observed).reshape(*held.shape, -1).all(axis=-1)
        rollout = rollout_from_states(axes, held, seen, states, what)
    elif adoption is not None:
        rollout = rollout_from_times(axes, *per_unit(adoption, "adoption"), never)
    elif arm is not None:
        raise TwsfError("`arm` says what units adopt, but not when. Give `adoption` too.")
    else:
        rollout = no_rollout(axes)
    if arm is not None:
        rollout = with_arms(rollout, axes, *per_unit(arm, "arm"))
    check_room(len(rollout.states))
    array = xr.DataArray(observed, dims=("unit", "time", "outcome")[: observed.ndim])
    if several:
        array = array.assign_coords(outcome=np.array([str(name) for name in names], object))
    array.name = "outcomes" if several else str(outcome)
    return assemble(_named(array), axes, rollout)


def from_array(
    da: xr.DataArray,
    *,
    adoption: "PerUnit | None",
    arm: "PerUnit | None" = None,
    never: object = None,
    date_format: str | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    allow_gaps: bool = False,
) -> xr.DataArray:
    """Build a panel from observed outcomes over (unit, time, ...).

    A dask-backed array gives a lazy panel, and none of its values is read.

    Parameters
    ----------
    da
        The outcomes, with labels on ``unit`` and ``time``, in any order of dimensions.
    adoption
        Each unit's first treated time: a mapping, a Series, a DataArray over ``unit``, or the
        name of such a coordinate. A unit that is left out or empty never adopts.
    arm
        What each adopter adopts, in the same forms. By default "treated".
    never, date_format, dayfirst, timezone, allow_gaps
        As in `from_frame`.

    Returns
    -------
    xarray.DataArray
        Over (unit, time, state, ...), with units in the order given and absent periods as NaN.
    """
    _check_array(da)
    units = plain_labels(da.indexes["unit"])
    if not units.is_unique:
        repeated = listed(units[units.duplicated()].unique())
        raise TwsfError(f"Unit labels repeat: {repeated}. Give each unit its own label.")
    labels, zone = held_times(da)
    style = TimeStyle(date_format, dayfirst, timezone or zone)
    labels = labels.tz_localize("UTC") if zone else labels
    times, slots, style = time_axis(labels, style, "`time`", allow_gaps=allow_gaps)
    axes = Axes(units, times, style)
    if (counts := np.bincount(slots)).max() > 1:
        raise TwsfError(
            f"The time {axes.time(counts.argmax())} repeats. Keep one of each, as "
            "da.drop_duplicates('time') does."
        )

    def per_unit(given: object, argument: str) -> tuple[Positions, pd.Series]:
        if isinstance(given, str):
            if given not in da.coords:
                raise TwsfError(
                    f"There is no coordinate {given!r} for `{argument}`. The coordinates are "
                    f"{listed(da.coords)}."
                )
            given = da[given]
        return by_unit(given, units, argument)

    rollout = rollout_from_times(
        axes, *per_unit({} if adoption is None else adoption, "adoption"), never
    )
    if arm is not None:
        rollout = with_arms(rollout, axes, *per_unit(arm, "arm"))
    observed = da.transpose("unit", "time", ...)
    if not np.array_equal(slots, np.arange(len(times))):
        observed = observed.assign_coords(time=slots).reindex(time=np.arange(len(times)))
    return assemble(_named(observed), axes, rollout)


def _check_array(da: xr.DataArray) -> None:
    if not isinstance(da, xr.DataArray):
        raise TwsfError(
            f"from_array takes an xarray DataArray, not a {type(da).__name__}. Wrap it as "
            "xarray.DataArray(values, coords={'unit': ..., 'time': ...})."
        )
    if "unit" not in da.dims or "time" not in da.dims or "state" in da.dims:
        raise TwsfError(
            f"from_array needs the dimensions unit and time, and no state; these are "
            f"{listed(da.dims)}. Rename them with da.rename."
        )
    for dim in ("unit", "time"):
        if dim not in da.xindexes or not da.sizes[dim] or da.indexes[dim].to_flat_index().hasnans:
            raise TwsfError(f"Labels are missing on `{dim}`. Add them with assign_coords.")
    if da.dtype.kind not in "fiub":
        raise TwsfError(f"Outcomes must be numbers, not {da.dtype}. Use da.astype(float).")


def _named(observed: xr.DataArray) -> xr.DataArray:
    """An array that is nameless, or named like one of its coordinates, cannot be saved."""
    name = "outcome" if observed.name is None else observed.name
    taken = name in (*observed.dims, *observed.coords, "state", "adopted", "arm")
    return observed.rename(f"{name}_value" if taken else name)


def _numbers(values: pd.Series) -> NDArray[np.float64]:
    if values.dtype.kind in "fiub":
        return values.to_numpy(float, na_value=np.nan)
    objects = values.astype(object)
    numbers = pd.to_numeric(objects, errors="coerce")
    unread = (numbers.isna() & objects.notna()) | (numbers.dtype.kind == "c")
    if unread.any():
        raise TwsfError(
            f"Outcomes must be numbers, but column {values.name!r} holds "
            f"{listed(objects[unread].unique(), 3)}. Convert it, with NaN for what is unknown."
        )
    return numbers.to_numpy(float, na_value=np.nan)


def _grid(
    values: NDArray[Any], cells: Positions, axes: Axes, absent: float, source: pd.Series
) -> NDArray[Any]:
    """Each row's value at its (unit, time), provided that repeated rows agree."""
    grid = np.full(len(axes.units) * len(axes.times), absent, values.dtype)
    grid[cells] = values
    kept = grid[cells]
    clash = (kept != values) & ~(np.isnan(kept) & np.isnan(values))
    if clash.any():
        cell = cells[clash].min()
        unit, time = divmod(cell, len(axes.times))
        raise TwsfError(
            f"{axes.unit(unit)} has repeated rows at {axes.time(time)} that disagree in column "
            f"{source.name!r}: {listed(source[cells == cell].unique())}. Keep one row for each "
            "unit and time, or sum them first."
        )
    return grid.reshape(len(axes.units), len(axes.times))
