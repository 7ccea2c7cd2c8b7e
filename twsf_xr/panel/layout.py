"""Who was in which state, and when: all that a plan needs to know of a panel."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from dask import is_dask_collection
from numpy.typing import NDArray

from twsf_xr.errors import TwsfError, listed
from twsf_xr.panel.calendar import Calendar
from twsf_xr.panel.spells import NEVER, DatedSpells, Spells

__all__ = ["CONTROL", "DIMS", "NEVER", "Layout", "Spells", "layout_of"]

DIMS = ("unit", "time", "state")
CONTROL = "control"


@dataclass(frozen=True)
class Layout:
    """A panel's labels, with each unit's adoption as positions along them."""

    units: pd.Index
    calendar: Calendar
    states: tuple[str, ...]
    adopted: NDArray[np.int64]
    """Position of each unit's first treated time; ``NEVER`` if it is not in the panel."""
    arm: NDArray[np.int64]
    """Position in ``states`` of what each unit adopts; that of control if it never does."""
    spells: Spells
    """Every spell that holds a time of the panel. Each unit's first starts at ``adopted``."""

    @property
    def has_ends(self) -> bool:
        """Whether some unit is untreated again within the panel."""
        return bool((self.spells.stop != NEVER).any())

    @property
    def control(self) -> int:
        return self.states.index(CONTROL)

    def sort_keys(self, units: NDArray[np.int64]) -> NDArray[Any]:
        """The labels of these units, in a form that can be put in order."""
        labels = np.asarray(self.units)[units]
        mixed = labels.dtype == object and self.units.inferred_type != "string"
        return labels.astype(str) if mixed else labels


def layout_of(panel: xr.DataArray) -> Layout:
    """Check that ``panel`` is one, and describe it.

    Outcomes are read only if the ``adopted`` and ``arm`` coordinates cannot tell.
    """
    _check_form(panel)
    indexes = panel.indexes
    units, calendar = indexes["unit"], Calendar.of(panel)
    states = tuple(indexes["state"].tolist())
    if not units.is_unique:
        repeated = listed(units[units.duplicated()].unique())
        raise TwsfError(f"Unit labels repeat: {repeated}. Give each unit its own label.")
    if CONTROL not in states or len(set(states)) < len(states):
        raise TwsfError(
            f"`state` must hold 'control' and the arms, each once; it holds {listed(states)}."
        )
    if "adopted" in panel.coords and ("arm" in panel.coords or len(states) <= 2):
        adopted = _adoption_positions(panel, calendar)
        arm = _arm_positions(panel, states, adopted)
    else:
        adopted, arm = _infer_adoption(panel, states)
        if "adopted" in panel.coords:
            adopted = np.where(adopted == NEVER, NEVER, _adoption_positions(panel, calendar))
    if "spells" not in panel.coords:
        return Layout(units, calendar, states, adopted, arm, Spells.lasting(adopted))
    spells = _spell_positions(panel, calendar, adopted)
    adopted = spells.first_starts(len(units))
    arm = np.where(adopted == NEVER, states.index(CONTROL), arm)
    return Layout(units, calendar, states, adopted, arm, spells)


def _check_form(panel: xr.DataArray) -> None:
    if not isinstance(panel, xr.DataArray):
        raise TwsfError(
            f"A panel is an xarray DataArray, not a {type(panel).__name__}. Build one with "
            "from_frame, from_array or read_panel, or pick one variable of a Dataset."
        )
    if absent := [dim for dim in DIMS if dim not in panel.dims]:
        raise TwsfError(
            f"A panel has the dimensions unit, time and state; this one lacks {listed(absent)} "
            f"(it has {listed(panel.dims)}). Rename them, or use from_array(da, adoption=...)."
        )
    if bare := [dim for dim in DIMS if dim not in panel.xindexes]:
        raise TwsfError(f"The panel has no labels on {listed(bare)}. Add them with assign_coords.")
    if empty := [dim for dim, size in panel.sizes.items() if size == 0]:
        raise TwsfError(f"The panel is empty along {listed(empty)}. Check how it was selected.")
    if panel.dtype.kind not in "fiu":
        raise TwsfError(f"Outcomes must be numbers, not {panel.dtype}. Use panel.astype(float).")


def _unit_coordinate(panel: xr.DataArray, name: str) -> NDArray[Any]:
    variable = panel.coords.variables[name]
    if variable.dims != ("unit",):
        raise TwsfError(
            f"The `{name}` coordinate must lie along unit alone, not {listed(variable.dims)}. "
            "Forecast panels with different roll-outs one by one."
        )
    values = variable.data
    if is_dask_collection(values):
        from distributed import futures_of

        # `.chunk()` makes labels lazy too. They are small, so no scheduler is troubled for them.
        values = values.compute(scheduler=None if futures_of(values) else "synchronous")
    return np.asarray(values)


def _adoption_positions(panel: xr.DataArray, calendar: Calendar) -> NDArray[np.int64]:
    adopted, times = _unit_coordinate(panel, "adopted"), calendar.times.to_numpy()
    known = np.flatnonzero(~pd.isna(adopted))
    positions = np.full(len(adopted), NEVER)
    if known.size:
        if adopted.dtype.kind not in ("M" if times.dtype.kind == "M" else "fiu"):
            raise TwsfError(
                f"`adopted` is {adopted.dtype} but time is {times.dtype}. Give each unit's first "
                "treated time in the type of the time axis, with NaT or NaN for never."
            )
        found = np.searchsorted(times, adopted[known])
        positions[known] = np.where(found < len(times), found, NEVER)
    return positions


def _spell_positions(panel: xr.DataArray, calendar: Calendar, adopted: NDArray[np.int64]) -> Spells:
    times = calendar.times.to_numpy()
    dated = DatedSpells.from_text(_unit_coordinate(panel, "spells"), times)
    units, firsts = np.unique(dated.unit, return_index=True)
    differs = np.searchsorted(times, dated.start[firsts]) != np.minimum(adopted[units], len(times))
    if differs.any():
        raise TwsfError(
            f"The first of the `spells` of {listed(panel.indexes['unit'][units[differs]])} does "
            "not start at `adopted`. To change a roll-out, build the panel again with from_array."
        )
    # Joined to a panel that has the coordinate, the units of one that lacks it are left empty.
    lasting = Spells.lasting(np.where(np.isin(np.arange(len(adopted)), units), NEVER, adopted))
    spells = np.concatenate([dated.positions(times), lasting], axis=1)
    return Spells(*spells[:, np.argsort(spells[0], kind="stable")])


def _arm_positions(
    panel: xr.DataArray, states: tuple[str, ...], adopted: NDArray[np.int64]
) -> NDArray[np.int64]:
    control = states.index(CONTROL)
    arm = np.full(len(adopted), control)
    adopters = np.flatnonzero(adopted != NEVER)
    if "arm" not in panel.coords:
        arm[adopters] = len(states) - 1 - control
        return arm
    # An arm that was selected away leaves its units treated, but under no state that is held.
    position = {state: i for i, state in enumerate(states)}
    names = _unit_coordinate(panel, "arm")[adopters].tolist()
    arm[adopters] = [position.get(name, -1) for name in names]
    return arm


def _infer_adoption(
    panel: xr.DataArray, states: tuple[str, ...]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    further = [dim for dim in panel.dims if dim not in DIMS]
    seen = panel.variable.notnull().any(further).transpose("state", "unit", "time").to_numpy()
    units, times, control = panel.indexes["unit"], panel.indexes["time"], states.index(CONTROL)

    def refuse(cells: NDArray[np.bool_], fault: str) -> None:
        if cells.any():
            unit, time = np.argwhere(cells)[0]
            raise TwsfError(fault.format(unit=listed([units[unit]]), time=times[time]))

    refuse(
        seen.sum(axis=0, dtype=np.int16) > 1,
        "Unit {unit} has outcomes under more than one state at {time}, so which was observed is "
        "unknown. Add the `adopted` and `arm` coordinates, or set the other states to NaN.",
    )
    under_control = seen[control].copy()
    seen[control] = False
    treated = seen.any(axis=0)
    adopts, first = treated.any(axis=1), treated.argmax(axis=1)
    adopted = np.where(adopts, first, NEVER)
    arm = np.where(adopts, seen[:, np.arange(len(units)), first].argmax(axis=0), control)
    refuse(
        (under_control & (np.arange(len(times)) > adopted[:, None]))
        | (treated & ~seen[arm, np.arange(len(units))]),
        "Unit {unit} leaves treatment, or changes arm, at {time}. If its policy ended, build the "
        "panel with from_frame or from_array and reversals='keep'. Or drop the unit, or set its "
        "outcomes from then on to NaN.",
    )
    return adopted, arm
