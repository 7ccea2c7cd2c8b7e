"""What a panel knows of a result's targets: their past, their twins' past, and what happened."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from twsf_xr.api.imputed_history import imputed_history
from twsf_xr.errors import TwsfError, listed
from twsf_xr.intervals.features import OK
from twsf_xr.numerics.arrays import Floats, Ints
from twsf_xr.panel.layout import CONTROL, DIMS, Layout, layout_of
from twsf_xr.report.results import estimand_of, further_dims
from twsf_xr.report.wording import under

# Whole weeks, so that the days of the week line up.
_YEAR = np.timedelta64(364, "D")


class Record(NamedTuple):
    """One unit's outcomes, under whichever state it was in."""

    times: np.ndarray
    outcomes: Floats
    treated: NDArray[np.bool_]
    arm: str

    def position(self, origin: Any) -> int:
        at = int(self.times.searchsorted(origin))
        if at == len(self.times) or self.times[at] != origin:
            raise TwsfError(
                f"The panel lacks the result's origin, {origin}. Pass the panel that the result "
                "was made from, or a later one."
            )
        return at

    def year_before(self, at: int) -> int | None:
        """How many periods make the year up to ``at``; None if the dates do not reach so far."""
        if self.times.dtype.kind != "M" or self.times[at] - _YEAR < self.times[0]:
            return None
        return at - int(self.times.searchsorted(self.times[at] - _YEAR, "right")) + 1

    def happened(self, result: xr.Dataset) -> tuple[Floats, str]:
        """What came of the one series in ``result``, at its leads, and under which state."""
        start = self.position(result["origin"].to_numpy()) + 1
        ahead = np.full(result.attrs["horizon"], np.nan)
        known = self.outcomes[start : start + len(ahead)]
        ahead[: len(known)] = known
        if estimand_of(result) == "weighted":
            weights = np.ravel(result.attrs["estimand"])
            values = ahead[weights != 0] @ weights[weights != 0]
        else:
            values = running(ahead, estimand_of(result))[result["lead"].to_numpy() - 1]
        treated = self.treated[start : start + len(known)]
        if not treated.any():
            return values, under(CONTROL)
        return values, "partly " * (not treated.all()) + under(self.arm)


def running(values: Floats, estimand: str) -> Floats:
    if estimand == "path":
        return values
    return values.cumsum() / (np.arange(1, len(values) + 1) if estimand == "mean" else 1)


def matching(panel: xr.DataArray, result: xr.Dataset) -> xr.DataArray:
    """The layer of ``panel`` that ``result``, itself of one layer, was made from."""
    for dim in further_dims(panel, *DIMS):
        label = result[dim].to_numpy()[()] if dim in result.coords else None
        if label is None or label not in panel.get_index(dim):
            raise TwsfError(
                f"The panel has a dimension {dim!r}, and none of its labels is the result's. "
                "Select the layer that the result was made from, with panel.sel or panel.isel."
            )
        panel = panel.isel({dim: panel.get_index(dim).get_loc(label)})
    return panel


def _located(panel: xr.DataArray, result: xr.Dataset) -> tuple[Layout, Ints, np.ndarray]:
    """The panel's layout, the positions in it of the result's units, and its times."""
    layout, units = layout_of(panel), np.ravel(result["unit"])
    rows: Ints = layout.units.get_indexer(units)
    if (rows < 0).any():
        raise TwsfError(
            f"The panel has no unit {listed(units[rows < 0])}. Pass the panel that the result was "
            "made from, or a later one."
        )
    times = layout.calendar.times.to_numpy()
    if (times.dtype.kind == "M") != (result["origin"].dtype.kind == "M"):
        raise TwsfError(
            f"The panel's times are {times.dtype} and the result's are {result['origin'].dtype}. "
            "Pass the panel that the result was made from."
        )
    return layout, rows, times


def summed(panel: xr.DataArray, result: xr.Dataset) -> Record:
    """The total of the units of ``result``, at the times when all are heard."""
    layout, rows, times = _located(panel, result)
    # A mask, since picking many units out of a lazy panel would shuffle its chunks.
    member = xr.Variable("unit", np.isin(np.arange(panel.sizes["unit"]), rows))
    member = member.chunk(unit=panel.chunksizes["unit"]) if panel.chunks else member
    seen = panel.variable.sum("state", min_count=1).where(member, 0)
    total = seen.sum("unit", skipna=False).to_numpy()
    arm = _arm(layout, layout.arm[rows][np.argmin(layout.adopted[rows])])
    return Record(times, np.where(np.isinf(total), np.nan, total), _treated(layout, rows), arm)


def records(panel: xr.DataArray, result: xr.Dataset) -> list[Record]:
    """Those of the units of ``result``, read at once from a panel of one layer."""
    layout, rows, times = _located(panel, result)
    values = panel.isel(unit=rows).transpose("unit", "state", "time").to_numpy()
    found = []
    for states, row in zip(values, rows, strict=True):
        on, arm = _treated(layout, row), layout.arm[row]
        outcomes = np.where(on, states[arm] if arm >= 0 else np.nan, states[layout.control])
        outcomes = np.where(np.isinf(outcomes), np.nan, outcomes)
        found.append(Record(times, outcomes, on, _arm(layout, arm)))
    return found


def _arm(layout: Layout, position: int) -> str:
    return layout.states[position] if position >= 0 else "?"


def _treated(layout: Layout, rows: Ints) -> NDArray[np.bool_]:
    """Whether any of these units has the policy, at each time."""
    units, starts, stops = layout.spells
    at, own = np.arange(len(layout.calendar.times)), np.isin(units, rows)
    return np.sort(starts[own]).searchsorted(at, "right") > np.sort(stops[own]).searchsorted(
        at, "right"
    )


def twins(panel: xr.DataArray, result: xr.Dataset) -> Floats | None:
    """The imputed history, as (unit, time), for a result of one state, origin and layer."""
    if "donors" not in result or not (result["status"] == OK).any():
        return None
    imputed = imputed_history(result, panel)
    return None if imputed is None else imputed.to_numpy()
