"""The donors' effects, as their twins measure them.

An effect is a *gap* from the twin. It is a *lift* times a *base*, which is the twin's outcome if
effects multiply, and one if they add.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from twsf_xr.models.interface import Evidence
from twsf_xr.models.twin.launches import Launch, TwinModel, TwinPaths
from twsf_xr.models.twin.summed_errors import Total, total_of
from twsf_xr.numerics.arrays import Floats, Ints, average, from_starts, or_zero

# A twin at zero would make any gap a boundless lift, so it counts as this share of the unit's size.
LEAST_BASE = 0.25
# A lift is an average of many twins, so a longer past or more controls would only add time.
_MEMORY, _CONTROLS = 60, 64


class Errors(NamedTuple):
    """Of the donors' twins over some leads: for each cohort, its donors and what was measured."""

    model: TwinModel
    rows: Ints
    cohorts: list[tuple[Ints, Launch, TwinPaths]]

    def variances(self, cells: Floats) -> Floats:
        """Of each donor's gaps, summed with these (donor, lead) weights."""
        found = np.zeros(len(cells))
        for donors, launch, made in self.cohorts:
            weighted = or_zero(cells[donors] * made.scales)
            found[donors] = np.vecdot(weighted @ launch.kernel, weighted)
        return found

    def covariance(self, cells: Floats) -> Floats:
        """Across leads, of their sum over the donors, which share their controls."""
        total, size = Total.empty(cells.shape[1]), len(self.model.pool.outcomes)
        for key, (donors, launch, made) in enumerate(self.cohorts):
            total += total_of(key, launch, made, made.twins, cells[donors], self.rows[donors], size)
        return total.covariance(
            {i: each[1] for i, each in enumerate(self.cohorts)}, self.model.variogram
        )


class Aligned(NamedTuple):
    """By donor and column, over each donor's mean base. Both are zero where no gap is known."""

    gaps: Floats
    bases: Floats
    levels: Floats
    """(donor, 1): those mean bases."""

    @classmethod
    def of(cls, gaps: Floats, bases: Floats, levels: Floats) -> "Aligned":
        known = np.isfinite(gaps)
        return cls(
            np.where(known, gaps, 0.0) / levels, np.where(known, bases, 0.0) / levels, levels
        )


class DonorEffects:
    def __init__(self, evidence: Evidence) -> None:
        self.evidence, end = evidence, evidence.periods
        settings, adopted = evidence.untreated.settings, evidence.adopted
        pool = evidence.pool.thinned(len(evidence.controls), max(_CONTROLS, 2 * len(adopted)))
        self.model = TwinModel(
            pool, adopted, evidence.leads, settings.seasons, settings.transform, _MEMORY
        )
        before = evidence.before
        self.sizes = evidence.untreated.scale.sizes(before)[:, 0]
        self.twins, self._cohorts = np.full(before.shape, np.nan), []
        for launch, donors in evidence.cohorts():
            stages = self.model.stages(launch, end)
            made = [stage.twins(before[donors]) for stage in stages]
            self._cohorts.append((donors, stages, made))
            for twin in reversed(made):  # An earlier stage has more controls.
                self.twins[donors, launch : launch + twin.outcomes.shape[1]] = twin.outcomes
        self.gaps = evidence.donors - self.twins
        self.running = np.arange(end) < evidence.stops[:, None]

    @cached_property
    def at_launch(self) -> Errors:
        return self._errors(self.evidence.adopted)

    @cached_property
    def after_the_end(self) -> Errors:
        return self._errors(self.evidence.stops)

    def aligned(self, multiplies: bool) -> tuple[Aligned, Aligned, Aligned]:
        """While the policy ran, by date and by age; and by time since it ended."""
        evidence, bases = self.evidence, np.ones_like(self.twins)
        if multiplies:
            bases = np.maximum(self.twins, 0.0)
            first = average(evidence.since_launch(bases))
            bases += np.maximum(LEAST_BASE * self.sizes - first, 0)[:, None]
        levels = average(evidence.since_launch(bases))[:, None]
        levels[~(levels > 0)] = 1
        during = np.where(self.running, self.gaps, np.nan)

        def since(starts: Ints, gaps: Floats) -> Aligned:
            gaps, own = (from_starts(each, starts, evidence.leads) for each in (gaps, bases))
            return Aligned.of(gaps, own, levels)

        by_date = Aligned.of(during, bases, levels)
        return by_date, since(evidence.adopted, during), since(evidence.stops, self.gaps)

    def _errors(self, starts: Ints) -> Errors:
        cohorts = []
        for donors, stages, made in self._cohorts:
            for start in np.unique(starts[donors]).tolist():
                if stages and start < stages[-1].window.stop:
                    some, seen = starts[donors] == start, self.model.seen_from(stages, start)
                    cohorts.append((donors[some], seen, seen.joined(made).of(np.flatnonzero(some))))
        return Errors(self.model, self.evidence.rows, cohorts)
