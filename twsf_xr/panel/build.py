"""Build a panel from a table or from an array."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError, listed, warn_caller
from twsf_xr.panel.assemble import assemble
from twsf_xr.panel.axis import read_times, time_axis
from twsf_xr.panel.calendar import held_times
from twsf_xr.panel.frames import as_pandas, is_frame
from twsf_xr.panel.grid import Grid, lay_out
from twsf_xr.panel.keys import key_names
from twsf_xr.panel.labels import by_unit, plain_labels
from twsf_xr.panel.limits import check_size
from twsf_xr.panel.rollout import (
    UNSTATED,
    Axes,
    Positions,
    Reversals,
    Rollout,
    coded_states,
    cut_notice,
    no_rollout,
    rollout_from_states,
    rollout_from_times,
    with_arms,
)
from twsf_xr.panel.stamps import doubt_of_dates
from twsf_xr.panel.suspects.screen import suspicions
from twsf_xr.panel.suspects.verdicts import Kinds, Verdicts
from twsf_xr.panel.tables.schedule import schedule_of, without_arms_of
from twsf_xr.panel.tables.shapes import Records, as_list, marks_of, records_of
from twsf_xr.panel.tables.table import Table
from twsf_xr.panel.times import TimeStyle
from twsf_xr.panel.zones import show_times

PerUnit: TypeAlias = "str | Mapping[Any, Any] | pd.Series | xr.DataArray"
Layers: TypeAlias = list[NDArray[np.float64]]


def from_frame(
    df: Any,
    *,
    unit: Hashable | Sequence[Hashable] = None,
    time: Hashable | Sequence[Hashable] = None,
    outcome: Hashable | Sequence[Hashable] = None,
    treatment: Hashable | None = None,
    adoption: "PerUnit | pd.DataFrame | None" = None,
    arm: "PerUnit | None" = None,
    cumulative: bool = False,
    reversals: Reversals = "refuse",
    repair: Kinds = (),
    keep: Kinds = (),
    never: object = None,
    ignore: Hashable | Sequence[Hashable] = (),
    decimal: str | None = None,
    missing: str | float | Sequence[str | float] = (),
    date_format: str | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    allow_gaps: bool = False,
) -> xr.DataArray:
    """Build a panel from a data frame, long or wide, with its rows in any order.

    Parameters
    ----------
    df
        A DataFrame of pandas, polars, dask or another library that narwhals or Arrow can read.
        Levels of its index count as columns.
    unit, time
        The columns of labels. Times are dates or whole numbers, or text that spells them. Either
        may be a list, such as ``["state", "county"]`` or ``["year", "month"]``. For a table with a
        column per time, give only ``unit``; with a column per unit, only ``time``.
    outcome
        The column of outcomes. A list of columns adds an ``outcome`` dimension. In a wide table it
        picks among headings such as Rate_1980 and Pop_1980, or else only names the panel.
    treatment
        A column of flags (0/1, yes/no, true/false), or of arm labels with "control" for none.
    adoption
        In place of ``treatment``, each unit's first treated time: a column, a mapping or a
        Series. A unit that is left out or empty never adopts. With neither, no unit does. For
        spells, a data frame with a row for each, of its unit, start and end; or a mapping from
        unit to a (start, end) pair, or to a list of pairs. The end is the last treated time, and
        is empty while the spell runs.
    arm
        What each adopter adopts: a column, a mapping or a Series. By default "treated".
    cumulative
        The outcome is a running total: take its changes. The first period has none, and is dropped.
    reversals
        With "keep", units may switch on and off, and each outcome lies in the state that its unit
        was in then. One whose ``treatment`` is empty counts as missing, with a warning.
        With "cut", a unit that leaves treatment or changes arm is kept up to that time. A warning
        names such units, and ``attrs["cut"]`` gives each one's time.
    repair, keep
        The kinds of suspicious data to repair, and to keep as they are, without a warning:
        "totals", "spellings", "renames", "times", "zeros", "extremes", "incomplete", or "all".
    never
        A value of ``adoption`` that means never. Beside dates or years, 0 does already.
    ignore
        Columns of a wide table that hold no outcomes.
    decimal
        The decimal mark of outcomes in text, "." or ",".
    missing
        Further values that stand for an unknown outcome, such as "-" or -999.
    date_format
        How times in text are written, for ``strptime`` with %q for a quarter and %h for a half
        year, if that cannot be told. Or "excel" for a spreadsheet's serial numbers, "weeks" for
        numbered weeks that follow one another whatever ISO 8601 says, or "number" to keep 20210131
        a number.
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
        If a spell ends, ``spells`` lists each unit's. Absent rows and absent periods are NaN.

    Raises
    ------
    TwsfError
        If a unit leaves treatment, repeated rows disagree, or labels are missing or unclear.

    Warns
    -----
    TwsfWarning
        Of suspicious data that is in neither ``repair`` nor ``keep``.
    """
    several = isinstance(outcome, list | tuple | pd.Index)
    keys = [*key_names(unit), *key_names(time)]
    marks = marks_of(treatment, adoption, arm)
    wanted = [*keys, *(as_list(outcome) or [None]), *marks.values()]
    if not all(isinstance(name, Hashable) for name in wanted):
        raise TwsfError(
            "`unit`, `time`, `outcome` and `treatment` take names, not columns' values."
        )
    frame = as_pandas(df, [*wanted, *as_list(ignore)])
    frame = _one_row_of_headings(frame, [*wanted, unit, time])
    schedule = None
    if is_frame(adoption):
        schedule = Table.of(as_pandas(adoption), "`adoption`", [*key_names(unit), "unit"])
        marks = without_arms_of(schedule, marks)
    records = records_of(
        Table.of(frame, "the data frame", [*keys, unit, time]),
        unit,
        time,
        outcome,
        marks,
        ignore=ignore,
        decimal=decimal,
        missing=missing,
        date_format=date_format,
    )
    if schedule is not None:
        adoption, arm = schedule_of(
            schedule, records.units.labels, key_names(unit), None, arm, spells=reversals == "keep"
        )
    style = TimeStyle(date_format, dayfirst, timezone)
    return from_records(
        records,
        adoption,
        arm,
        style,
        Verdicts.of(repair, keep),
        several=several,
        cumulative=cumulative,
        reversals=reversals,
        never=never,
        allow_gaps=allow_gaps,
    )


def from_records(
    records: Records,
    adoption: object,
    arm: object,
    style: TimeStyle,
    verdicts: Verdicts,
    *,
    several: bool,
    cumulative: bool,
    reversals: Reversals,
    never: object,
    allow_gaps: bool,
) -> xr.DataArray:
    """The panel of a table's records, which are emptied to make room for it."""
    _check_reversals(reversals, get_args(Reversals))
    names, marks = [outcome.name for outcome in records.outcomes], records.marks
    if "treatment" in marks and adoption is not None:
        raise TwsfError("`treatment` and `adoption` say the same thing. Give only one of them.")
    rows = len(records.outcomes[0])
    grid, layers = lay_out(records, style, verdicts, allow_gaps=allow_gaps)
    axes = grid.axes

    rollout = _rollout(grid, layers, marks, adoption, arm, reversals, never)
    del grid
    check_size(rows, axes.units, len(axes.times), len(rollout.states) * len(names))

    attrs = _cut(layers, axes, rollout.ends) | (
        {"kept": sorted(verdicts.keep)} if verdicts.keep else {}
    )
    _screen(names, layers, axes, verdicts, ["extremes"])
    if cumulative:
        layers, axes = _changes(layers), replace(axes, times=axes.times[1:])
    _screen(names, layers, axes, verdicts, ["zeros", "incomplete"])
    if rollout.unknown is not None:
        _blank_unknown(
            layers, axes, rollout.unknown[:, -len(axes.times) :], marks["treatment"].name
        )
    array = xr.DataArray(layers[0], dims=("unit", "time"), name=str(names[0]))
    if several:
        labels = {"outcome": np.array([str(name) for name in names], object)}
        array = xr.DataArray(np.stack(layers, -1), labels, ("unit", "time", "outcome"), "outcomes")
    return _marked(assemble(_named(array.assign_attrs(attrs)), axes, rollout), reversals)


def from_array(
    da: xr.DataArray,
    *,
    adoption: "PerUnit | pd.DataFrame | None",
    arm: "PerUnit | None" = None,
    reversals: Literal["refuse", "keep"] = "refuse",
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
        name of such a coordinate. A unit that is left out or empty never adopts. Spells are given
        as in `from_frame`.
    arm
        What each adopter adopts, in the same forms. By default "treated".
    reversals
        With "keep", the spells in ``adoption`` may end.
    never, date_format, dayfirst, timezone, allow_gaps
        As in `from_frame`.

    Returns
    -------
    xarray.DataArray
        Over (unit, time, state, ...), with units in the order given and absent periods as NaN.
    """
    _check_array(da)
    _check_reversals(reversals, ("refuse", "keep"))
    units = plain_labels(da.indexes["unit"])
    if not units.is_unique:
        repeated = listed(units[units.duplicated()].unique())
        raise TwsfError(f"Unit labels repeat: {repeated}. Give each unit its own label.")
    labels, zone = held_times(da)
    style = TimeStyle(date_format, dayfirst, timezone or zone)
    labels = labels.tz_localize("UTC") if zone else labels
    parsed, style = read_times(labels, style, "`time`", allow_gaps=allow_gaps)
    observed = da.transpose("unit", "time", ...)
    searched = not observed.chunks and not allow_gaps
    if searched and (doubt := doubt_of_dates(units, parsed, observed.to_numpy(), style.zone)):
        warn_caller(f"{doubt} If they are different periods, pass allow_gaps=True.")
    times, slots = time_axis(parsed, style, "`time`", allow_gaps=allow_gaps)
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

    if is_frame(adoption):
        schedule = Table.of(as_pandas(adoption), "`adoption`", ["unit"])
        adoption, arm = schedule_of(
            schedule, units, ["unit"], None, arm, spells=reversals == "keep"
        )
    rollout = rollout_from_times(
        axes, *per_unit({} if adoption is None else adoption, "adoption"), never, reversals
    )
    if arm is not None:
        rollout = with_arms(rollout, axes, *per_unit(arm, "arm"))
    if not np.array_equal(slots, np.arange(len(times))):
        observed = observed.assign_coords(time=slots).reindex(time=np.arange(len(times)))
    return _marked(assemble(_named(observed), axes, rollout), reversals)


def _marked(panel: xr.DataArray, reversals: str) -> xr.DataArray:
    """So that a store lets periods in which every unit is off end its running spells."""
    if reversals == "keep":
        panel.coords.variables["adopted"].encoding["reversals"] = reversals
    return panel


def _rollout(
    grid: Grid,
    layers: Layers,
    marks: dict[str, pd.Series],
    adoption: object,
    arm: object,
    reversals: Reversals,
    never: object,
) -> Rollout:
    axes = grid.axes

    def per_unit(given: object, argument: str) -> tuple[Positions, pd.Series]:
        if argument in marks:
            return grid.owners, marks[argument].iloc[grid.rows]
        return by_unit(given, axes.units, argument)

    if (flags := marks.get("treatment")) is not None:
        what = f"column {flags.name!r}"
        codes, states = coded_states(flags.iloc[grid.rows], f"`treatment` ({what})", flags=True)
        held = grid.spread(codes, UNSTATED, flags)
        seen = np.any([~np.isnan(layer) for layer in layers], axis=0)
        rollout = rollout_from_states(axes, held, seen, states, what, reversals)
    elif adoption is not None:
        rollout = rollout_from_times(axes, *per_unit(adoption, "adoption"), never, reversals)
    elif arm is not None:
        raise TwsfError("`arm` says what units adopt, but not when. Give `adoption` too.")
    else:
        rollout = no_rollout(axes)
    return rollout if arm is None else with_arms(rollout, axes, *per_unit(arm, "arm"))


def _one_row_of_headings(frame: pd.DataFrame, names: list[Any]) -> pd.DataFrame:
    """Pivoting without `values` leaves the outcomes' names above the units or the times."""
    columns = frame.columns
    if columns.nlevels != 2 or any(isinstance(name, tuple) for name in names):
        return frame
    tops = columns.get_level_values(0)[columns.get_level_values(1) != ""].unique()
    chosen = tops if len(tops) == 1 else [top for top in tops if top in names]
    if not len(tops) or sum((name, "") in columns for name in names) > 2:  # a long table
        return frame
    if len(chosen) != 1:
        raise TwsfError(f"The headings have two levels. Name one of {listed(tops)} as `outcome`.")
    kept = [(top, low) for top, low in columns if low == "" or top == chosen[0]]
    return frame[kept].set_axis([top if low == "" else low for top, low in kept], axis=1)


def _check_reversals(reversals: object, choices: tuple[str, ...]) -> None:
    if reversals not in choices:
        raise TwsfError(f"`reversals` must be one of {listed(choices)}, not {reversals!r}.")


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
        raise TwsfError(
            f"Outcomes must be numbers, not {da.dtype}. Use da.astype(float). For text such as "
            "'<1' or '1,200', pass da.to_dataframe('y') to from_frame."
        )


def _named(observed: xr.DataArray) -> xr.DataArray:
    """An array that is nameless, or named like one of its coordinates, cannot be saved."""
    name = "outcome" if observed.name is None else observed.name
    taken = name in (*observed.dims, *observed.coords, "state", "adopted", "arm", "spells")
    return observed.rename(f"{name}_value" if taken else name)


def _cut(layers: Layers, axes: Axes, ends: dict[int, int]) -> dict[str, Any]:
    """Blank each unit from its end on, and give the attribute that records it."""
    if not ends:
        return {}
    units, times = list(ends), np.array(list(ends.values()))
    for layer in layers:
        layer[units] = np.where(np.arange(len(axes.times)) < times[:, None], layer[units], np.nan)
    shown = show_times(axes.times[times], axes.style.zone)
    cut = dict(zip(map(str, axes.units[units]), shown, strict=True))
    warn_caller(cut_notice(cut))
    return {"cut": cut}


def _blank_unknown(layers: Layers, axes: Axes, unknown: NDArray[np.bool_], name: object) -> None:
    for layer in layers:
        layer[unknown] = np.nan
    if count := int(unknown.sum()):
        unit, time = np.unravel_index(unknown.argmax(), unknown.shape)
        warn_caller(
            f"The state of {count:,} outcome(s) in {unknown.any(axis=1).sum():,} unit(s) is "
            f"unknown, since column {name!r} is empty there, so they count as missing. The first "
            f"is of {listed([axes.units[unit]])} at {axes.time(time)}. Fill it in to use them."
        )


def _screen(
    names: list[Any], layers: Layers, axes: Axes, verdicts: Verdicts, kinds: list[str]
) -> None:
    asked = [kind for kind in kinds if kind not in verdicts.keep]
    for layer, suspicion in suspicions(list(zip(names, layers, strict=True)), axes, asked):
        if verdicts.repairs(suspicion):
            layer[suspicion.where] = np.nan


def _changes(totals: Layers) -> Layers:
    if totals[0].shape[1] < 2:
        raise TwsfError("`cumulative` needs two periods or more to take a difference.")
    return [np.diff(layer, axis=1) for layer in totals]
