"""Outcomes of some units under one state, in the blocks that they were read in."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twsf_xr.core.arrays import Floats, Ints, Span


@dataclass(frozen=True)
class Slab:
    blocks: list[tuple[int, NDArray[Any]]]
    """The first time of each (unit, time) block, in order. Times not needed may be absent."""
    units: int | Ints = 0
    """The first unit held, if they run on from it; else all of them, sorted."""

    def take(self, units: Ints, span: Span) -> Floats:
        """A float copy of these units' outcomes over ``span``."""
        start, stop = span
        taken, rows, copied = np.empty((len(units), stop - start)), self._rows(units), 0
        for first, block in self.blocks:
            low, high = max(start, first), min(stop, first + block.shape[1])
            if low < high:
                taken[:, low - start : high - start] = block[rows, low - first : high - first]
                copied += high - low
        assert copied == stop - start, "the plan did not ask for these times"
        return taken

    def _rows(self, units: Ints) -> Ints | slice:
        rows = units - self.units if isinstance(self.units, int) else self.units.searchsorted(units)
        if len(rows) and (np.diff(rows) == 1).all():
            return slice(rows[0], rows[-1] + 1)
        return rows
