"""The untreated histories that twins are made of, and which of them can serve when."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twsf_xr.numerics.arrays import Bools, Floats, Ints, or_zero, spread_out

# Where more than this share of the steps are zero, units may be alike by chance.
_MOSTLY_STILL = 0.25


@dataclass(frozen=True)
class Pool:
    outcomes: Floats
    """(unit, time), with NaN wherever an untreated outcome is not known."""
    clean: Bools
    """(unit, time): whether it was free of the policy, of its washout and of treated neighbours."""
    allowed: Bools
    """Which units may be controls. The others only show how twins err."""

    @property
    def periods(self) -> int:
        return self.outcomes.shape[1]

    @cached_property
    def _seen_so_far(self) -> Ints:
        return np.isfinite(self.outcomes).cumsum(axis=1)

    def thinned(self, controls: int, most: int) -> "Pool":
        """With only so many of its first ``controls`` units still in use, evenly spaced."""
        if controls <= most:
            return self
        kept = np.arange(len(self.allowed)) >= controls
        kept[spread_out(controls, most)] = True
        return Pool(self.outcomes, self.clean & kept[:, None], self.allowed)

    def without_copies(self) -> "Pool":
        """Of units with the same outcomes, such as those that are always zero, one stays in use.

        Copies would be one another's perfect twins. Among sparse counts they are chance, and stay.
        """
        marks = or_zero(self.outcomes) @ np.sin(np.arange(self.periods) ** 2 + 1.0)
        keys = marks + self.allowed * 1j + np.isfinite(self.outcomes).sum(axis=1) * 2j
        kept = np.unique(keys, return_index=True)[1]
        if not 2 < len(kept) < len(keys):
            return self
        steps = np.abs(np.diff(self.outcomes[kept]))
        if (steps == 0).sum() > _MOSTLY_STILL * np.isfinite(steps).sum():
            return self
        return Pool(
            self.outcomes, self.clean & np.isin(np.arange(len(keys)), kept)[:, None], self.allowed
        )

    def serves_until(self, first: int, launch: int) -> Ints:
        """The first time at which each unit is no control, with a past read from ``first``."""
        seen = self._seen_so_far
        has_past = seen[:, launch - 1] > (seen[:, first - 1] if first else 0)
        if launch == self.periods:  # A launch to come needs only a clean past.
            return launch + (has_past & self.clean[:, -1]).astype(int)
        barred = ~self.clean[:, launch:]
        until = np.where(barred.any(axis=1), launch + barred.argmax(axis=1), self.periods)
        # A unit is of no use after its last outcome.
        last = (seen < seen[np.arange(len(seen)), until - 1, None]).sum(axis=1)
        return np.where(has_past, np.maximum(last + 1, launch), launch)

    def stages(self, first: int, launch: int, stop: int) -> list[tuple[Ints, int]]:
        """The controls of a launch, and the time until which they serve, for each run of leads.

        A run has the units that last through it, and ends before half of them would be lost.
        """
        until = np.minimum(self.serves_until(first, launch), stop)
        stages, begin = [], launch
        while len(left := np.sort(until[self.allowed & (until > begin)])):
            begin = int(left[len(left) // 2])
            stages.append((np.flatnonzero(self.allowed & (until >= begin)), begin))
        return stages
