"""What a task is given of the panel, whether it fits or works on one chunk."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twsf_xr.intervals.protocol import design_of
from twsf_xr.numerics.arrays import Floats, Ints, Span


@dataclass(frozen=True)
class Slab:
    """Some units under one state, in the blocks that they were read in."""

    blocks: list[tuple[int, NDArray[Any]]]
    """The first time of each (unit, time) block, in order. Times not needed may be absent."""
    units: int | Ints = 0
    """The first unit held, if they run on from it; else all of them, sorted."""

    def take(self, units: Ints, span: Span) -> Floats:
        """These units' outcomes over ``span``, as floats. It may be a read-only view."""
        (start, stop), rows = span, self._rows(units)
        for first, block in self.blocks:
            ready = block.dtype == float and block.strides[1] == block.itemsize
            if ready and first <= start and stop <= first + block.shape[1]:
                view = block[rows, start - first : stop - first]
                view.flags.writeable = False
                return view
        taken, copied = np.empty((len(units), stop - start)), 0
        for first, block in self.blocks:
            low, high = max(start, first), min(stop, first + block.shape[1])
            if low < high:
                taken[:, low - start : high - start] = block[rows, low - first : high - first]
                copied += high - low
        assert copied == stop - start, "the plan did not ask for these times"
        return taken

    def _rows(self, units: Ints) -> Ints | slice:
        rows = units - self.units if isinstance(self.units, int) else self.units.searchsorted(units)
        if len(rows) and (rows[1:] - rows[:-1] == 1).all():
            return slice(rows[0], rows[-1] + 1)
        return rows


@dataclass(frozen=True)
class Outcomes:
    """All that was read of some units, in one layer of a panel."""

    slabs: Mapping[int, Slab]
    """By state."""
    control: int
    shared_regressors: Floats | None = None
    own_regressors: tuple[Ints, Floats] | None = None
    """Sorted units, and their (unit, time, regressor) covariates."""

    def take(self, units: Ints, span: Span, state: int | None = None) -> Floats:
        """By default, under control. It may be a read-only view."""
        return self.slabs[self.control if state is None else state].take(units, span)

    def untreated(self, units: Ints, end: int) -> Floats:
        return self.take(units, (0, end)) if len(units) else np.zeros((0, end))

    def observed(self, units: Ints, adopted: Ints, state: int, end: int) -> Floats:
        """Untreated until each unit adopts, and under ``state`` from then on."""
        first, last = int(adopted.min(initial=end)), min(int(adopted.max(initial=0)), end)
        found = np.full((len(units), end), np.nan)
        if len(units):
            found[:, :last] = self.take(units, (0, last))
        if first < end:
            treated = self.take(units, (first, end), state)
            np.copyto(found[:, first:], treated, where=np.arange(first, end) >= adopted[:, None])
        return found

    def design(self, units: Ints) -> Floats | None:
        if self.shared_regressors is None:
            return None
        own = self.own_regressors
        return design_of(self.shared_regressors, own and own[1][own[0].searchsorted(units)])
