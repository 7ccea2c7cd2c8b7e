"""Outcomes of some units under one state, in the blocks that they were read in."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twsf_xr.numerics.arrays import Floats, Ints, Span


@dataclass(frozen=True)
class Slab:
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
