"""The ``adopted`` and ``arm`` coordinates of a store: supplied at a save, and then kept true."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError, listed
from twsf_xr.io.stores.chunk_sizes import unit_slabs
from twsf_xr.panel.calendar import Calendar, held_times, show_times
from twsf_xr.panel.labels import as_variable
from twsf_xr.panel.layout import CONTROL, DIMS, NEVER, layout_of
from twsf_xr.panel.spells import DatedSpells, no_times

ROLLOUT = ("adopted", "arm")
SAVE_ANEW = "To change what is stored, save the whole panel with overwrite=True."
Rollout = tuple[NDArray[Any], NDArray[Any]]


class Redated(NamedTuple):
    """A unit's span of stored times that goes from one state to another, all as positions."""

    row: int
    start: int
    stop: int
    source: int
    target: int


class JoinedRollout(NamedTuple):
    """For all units, after an append or an update."""

    adopted: NDArray[Any]
    arm: NDArray[Any]
    spells: DatedSpells
    texts: NDArray[Any] | None
    """The ``spells`` coordinate, if any spell has an end."""
    redated: list[Redated]


def is_regular(times: NDArray[Any], zone: str | None) -> bool:
    """Whether a panel could have these times."""
    try:
        Calendar.of(xr.DataArray(times, {"time": ("time", times, {"timezone": zone})}, "time"))
    except TwsfError:
        return False
    return True


def with_rollout(panel: xr.DataArray) -> xr.DataArray:
    """The panel with both coordinates. If one must be inferred, the outcomes are read in slabs."""
    if all(name in panel.coords for name in ROLLOUT):
        return panel
    index, zone = held_times(panel)
    times, states = index.to_numpy(), panel["state"].to_numpy().astype(object)
    found = {}
    if "adopted" in panel.coords and len(states) == 2 and CONTROL in states:
        never = panel["adopted"].isnull().to_numpy()
        found["arm"] = states[np.where(never, *np.argsort(states != CONTROL))]
    else:
        bare = panel.drop_vars(ROLLOUT, errors="ignore")
        if not is_regular(times, zone):  # A few periods to append may not show their calendar.
            bare = bare.assign_coords(time=np.arange(len(times)))
        layouts = [layout_of(bare.isel(unit=units)) for units in unit_slabs(panel.sizes)]
        first = np.concatenate([layout.adopted for layout in layouts])
        first[first == NEVER] = -1
        found["adopted"] = pd.api.extensions.take(times, first, allow_fill=True)
        found["arm"] = states[np.concatenate([layout.arm for layout in layouts])]
    lacking = (name for name in ROLLOUT if name not in panel.coords)
    return panel.assign_coords({name: as_variable("unit", found[name], {}) for name in lacking})


def join_arms(stored: xr.DataArray, new: xr.DataArray, places: NDArray[np.int64]) -> Rollout:
    """The stored ``adopted``, and every ``arm``, with the units of ``new`` at ``places``."""
    times = stored["time"].to_numpy()
    adopted, arm = rollout_of(stored, times.dtype)
    added = max(places.max() + 1 - len(arm), 0)
    adopted = np.concatenate([adopted, no_times(adopted, added)])
    arm = np.concatenate([arm, np.full(added, CONTROL, object)])
    adopted[arm == CONTROL] = no_times(adopted, 1)
    claimed, claimed_arm = rollout_of(new, times.dtype)
    held_arm, adopts = arm[places], ~pd.isna(claimed) & (claimed_arm != CONTROL)
    if (switches := (adopted[places] <= times[-1]) & adopts & (claimed_arm != held_arm)).any():
        unit = switches.argmax()
        raise TwsfError(
            f"Unit {listed([new.indexes['unit'][unit]])} changes arm, from {held_arm[unit]!r} in "
            f"the store to {claimed_arm[unit]!r}. A unit has one arm: keep it, or leave the unit "
            f"out of the new periods. {SAVE_ANEW}"
        )
    arm[places[adopts]] = claimed_arm[adopts]
    return adopted, arm


def join_adoptions(
    stored: xr.DataArray,
    new: xr.DataArray,
    places: NDArray[np.int64],
    states: list[str],
    *,
    revising: bool,
) -> JoinedRollout:
    """The roll-out after ``new``, with its units at ``places``, where every adoption lasts."""
    times = stored["time"].to_numpy()
    adopted, arm = join_arms(stored, new, places)
    claimed, claimed_arm = rollout_of(new, times.dtype)
    held = adopted[places]
    begun, adopts = held <= times[-1], ~pd.isna(claimed) & (claimed_arm != CONTROL)
    # Built from the new periods alone, an earlier adopter seems to adopt at the first of them.
    taken = adopts & ~(begun & (claimed >= held))
    if revising:
        later = np.flatnonzero(adopts & begun & (claimed > held))
        first_treated = times[np.searchsorted(times, held[later])]
        taken[later] = _is_put_off(new.isel(unit=later), first_treated, claimed[later])
    elif (backdated := np.flatnonzero(taken & (claimed <= times[-1]))).size:
        _check_backdating(stored, places[backdated], claimed[backdated])
    adopted[places[taken]] = claimed[taken]
    adopters = np.flatnonzero(~pd.isna(adopted))
    spells = DatedSpells(adopters, adopted[adopters], no_times(adopted, len(adopters)))
    redated = _redated_units(stored, (adopted, arm), states) if revising else []
    return JoinedRollout(adopted, arm, spells, None, redated)


def _with_missing(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return dtype if dtype.kind == "M" else np.dtype(float)


def _is_put_off(
    new: xr.DataArray, first_treated: NDArray[Any], claimed: NDArray[Any]
) -> NDArray[np.bool_]:
    """Whether ``new`` shows each unit untreated at the time of its stored adoption."""
    times = held_times(new)[0].to_numpy()
    shown = np.isin(first_treated, times)
    if shown.any():
        units = xr.Variable("cell", np.flatnonzero(shown))
        steps = xr.Variable("cell", np.searchsorted(times, first_treated[shown]))
        cells = new.sel(state=CONTROL).variable.isel(unit=units, time=steps)
        shown[units.values] = cells.notnull().any(set(cells.dims) - {"cell"}).to_numpy()
    # A date that is none of the new times was stated, and did not come from where they start.
    if (unproven := ~shown & ~np.isin(claimed, times)).any():
        unit = unproven.argmax()
        was, now = show_times([first_treated[unit], claimed[unit]], held_times(new)[1])
        raise TwsfError(
            f"Unit {listed([new.indexes['unit'][unit]])} is treated from {was} in the store, and "
            f"from {now} in the update. To put its adoption off, give its outcome at {was} too, "
            "as untreated. Otherwise correct its adoption."
        )
    return shown


def _redated_units(stored: xr.DataArray, rollout: Rollout, states: list[str]) -> list[Redated]:
    """The stored outcomes that are under another state by the new ``rollout``."""
    times = stored["time"].to_numpy()
    (held, held_arm), (adopted, arm) = rollout_of(stored, times.dtype), rollout
    rows = np.flatnonzero(arm[: len(held)] != CONTROL)
    # A missing time sorts last.
    before = np.where(held_arm[rows] == CONTROL, len(times), np.searchsorted(times, held[rows]))
    after, control = np.searchsorted(times, adopted[rows]), states.index(CONTROL)
    differ = before != after
    return [
        Redated(row, now, was, control, states.index(arm[row]))
        if now < was
        else Redated(row, was, now, states.index(arm[row]), control)
        for row, was, now in zip(rows[differ], before[differ], after[differ], strict=True)
        if arm[row] in states
    ]


def rollout_of(panel: xr.DataArray, time_dtype: np.dtype[Any]) -> Rollout:
    """Copies of the two coordinates, in types that can hold any adoption, or none."""
    dated = time_dtype.kind == "M"
    adopted, arm = (panel.coords.variables[name] for name in ROLLOUT)
    never = np.all(pd.isna(adopted.values))
    fits = never or adopted.dtype.kind in ("M" if dated else "fiu")
    if not fits or {adopted.dims, arm.dims} != {("unit",)}:
        raise TwsfError(
            "`adopted` and `arm` must lie along unit alone, and `adopted` hold times like the "
            f"store's ({time_dtype}), with NaT or NaN for never. Correct them, or drop both."
        )
    dtype = _with_missing(time_dtype)
    if never:
        return np.full(adopted.size, None, dtype), arm.values.astype(object)
    exact = np.array_equal(adopted.values.astype(dtype), adopted.values, equal_nan=True)
    return adopted.values.astype(dtype if exact else adopted.dtype), arm.values.astype(object)


def _check_backdating(stored: xr.DataArray, places: NDArray[np.int64], since: NDArray[Any]) -> None:
    """An adoption may fall among stored times only if the unit went unobserved from then on."""
    control = stored.sel(state=CONTROL, time=slice(since.min(), None))
    for units in unit_slabs({**control.sizes, "unit": len(places)}):
        rows = control.isel(unit=places[units])
        clash = rows.notnull() & (rows["time"] >= xr.Variable("unit", since[units]))
        if (cells := clash.transpose(*rows.dims).to_numpy()).any():
            raise TwsfError(
                f"The store has {name_cell(rows, cells)} as untreated, and the new periods say "
                "that it had adopted by then. Correct its adoption, or use update_panel to "
                "record it after the fact."
            )


def check_states(block: xr.DataArray, treated: NDArray[np.bool_], arm: NDArray[Any]) -> None:
    """Refuse new outcomes under another state than ``treated``, over (unit, time), gives."""
    block = block.transpose(*DIMS, ...)
    seen = ~np.isnan(block.to_numpy()).all(axis=tuple(range(len(DIMS), block.ndim)))
    times, states = block["time"].to_numpy(), block.indexes["state"]

    # A simulation may fill several states; its coordinates then say which one counts.
    claimed, _ = rollout_of(block, times.dtype)
    untreated = seen[..., states.get_loc(CONTROL)] & ~(times >= claimed[:, None])
    if (leaves := treated & untreated).any():
        raise TwsfError(
            f"A unit leaves treatment: the new periods have {name_cell(block, leaves)} as "
            "untreated, after its adoption in the store. If its policy has ended, build the new "
            "periods with reversals='keep'. If not, state its adoption in them too, or set those "
            "outcomes to NaN, or if it has yet to adopt, give it a later adoption."
        )
    astray = seen.any(axis=-1)
    for position, state in enumerate(states):
        held = ~treated if state == CONTROL else treated & (arm == state)[:, None]
        astray &= ~(held & seen[..., position])
    if astray.any():
        raise TwsfError(
            f"The outcome of {name_cell(block, astray)} is under another state than its adoption "
            "and arm give: it leaves treatment, changes arm, or adopts unrecorded. Correct the "
            "`adopted` and `arm` coordinates, or set that outcome to NaN."
        )


def name_cell(panel: xr.DataArray, cells: NDArray[np.bool_]) -> str:
    """The unit and time of the first of ``cells``, which lie along the panel's first dimensions."""
    place = dict(zip(panel.dims, np.unravel_index(cells.argmax(), cells.shape), strict=False))
    times, zone = held_times(panel)
    time = show_times(times.to_numpy()[[place["time"]]], zone)[0]
    return f"unit {listed([panel.indexes['unit'][place['unit']]])} at {time}"
