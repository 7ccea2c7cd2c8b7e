"""Sums of measured effects over many units, and the covariance of their errors across leads.

Sums add up over chunks of units. A twin is linear, so shared controls and adopters that move
together both show as inner products of footprints, and overlapping periods through the variogram.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from twsf_xr.models.twin.launches import Launch, TwinPaths
from twsf_xr.models.twin.variogram import Variogram
from twsf_xr.numerics.arrays import Floats, Ints, ratio


class Cohort(NamedTuple):
    """What the units of one launch add to a sum. The first axis is the launch's stage."""

    profile: Floats
    """(stage, lead): how their errors are spread over the leads."""
    seen: Floats
    pool: Floats
    """Their footprints summed: over the past, and over the units of the pool."""
    own: Floats
    """(stage, stage): the part of those sums' inner products that pairs a unit with itself."""


@dataclass
class Total:
    """By lead."""

    observed: Floats
    twins: Floats
    count: Floats
    own: Floats
    """(lead, lead): the covariance that the sum would have if units erred independently."""
    cohorts: dict[int, Cohort] = field(default_factory=dict)

    @classmethod
    def empty(cls, leads: int) -> "Total":
        return cls(np.zeros(leads), np.zeros(leads), np.zeros(leads), np.zeros((leads, leads)))

    def __add__(self, other: "Total") -> "Total":
        cohorts = self.cohorts | other.cohorts
        for key in self.cohorts.keys() & other.cohorts.keys():
            cohorts[key] = Cohort(*map(np.add, self.cohorts[key], other.cohorts[key]))
        observed, twins = self.observed + other.observed, self.twins + other.twins
        return Total(observed, twins, self.count + other.count, self.own + other.own, cohorts)

    def covariance(self, launches: Mapping[int, Launch], variogram: Variogram) -> Floats:
        """Of the sum's errors, across leads."""
        if not self.cohorts:
            return self.own
        leads, keys = len(self.own), sorted(self.cohorts)
        first = min(launches[key].first for key in keys)
        periods = max(launches[key].first + launches[key].errors.shape[1] for key in keys) - first
        edges = np.cumsum([0] + [len(self.cohorts[key].own) for key in keys])
        weights, seen = np.zeros((edges[-1], leads, periods)), np.zeros((edges[-1], 2, periods))
        pairs = np.zeros((edges[-1], edges[-1]))
        for key, start, stop in zip(keys, edges, edges[1:], strict=False):
            cohort, errors, at = (
                self.cohorts[key],
                launches[key].errors,
                launches[key].first - first,
            )
            profile = ratio(cohort.profile, cohort.profile.sum(axis=1, keepdims=True))
            weights[start:stop, : len(errors), at : at + errors.shape[1]] = (
                profile[:, : len(errors), None] * errors
            )
            seen[start:stop, :, at : at + cohort.seen.shape[2]] = cohort.seen
            pairs[start:stop, start:stop] = -cohort.own
        pool = np.vstack([self.cohorts[key].pool for key in keys])
        footprints = np.hstack([seen.reshape(len(seen), -1), pool])
        pairs += footprints @ footprints.T
        mixed = np.tensordot(pairs, weights, 1) @ variogram.matrix(periods)
        return self.own - np.tensordot(weights, mixed, ((0, 2), (0, 2)))


def total_of(
    key: int,
    launch: Launch,
    made: TwinPaths,
    observed: Floats,
    cells: Floats,
    pool: Ints,
    size: int,
) -> Total:
    """Of units from one launch, with the weights ``cells`` on each unit and lead.

    ``pool`` says where each lies among the ``size`` units of the pool, or is -1.
    """
    cells = np.where(np.isfinite(observed - made.twins), cells, 0.0)
    counted = cells != 0
    observed, twins, slopes, scales = (
        np.where(counted, values, 0.0) * cells
        for values in (observed, made.twins, made.slopes, made.scales)
    )
    own = scales.T @ scales * launch.kernel
    total = Total(observed.sum(axis=0), twins.sum(axis=0), counted.sum(axis=0) * 1.0, own)
    if not counted.any():
        return total

    stages, inside = len(launch.stages), pool >= 0
    profile, on_pool = np.zeros((stages, launch.leads)), np.zeros((stages, size))
    amounts = [slopes[:, run].sum(axis=1) for run in launch.runs]
    pairs = np.zeros((stages, stages))
    for i, (stage, run, one) in enumerate(
        zip(launch.stages, launch.runs, made.footprints, strict=True)
    ):
        profile[i, run] = np.abs(slopes[:, run]).sum(axis=0)
        on_pool[i, stage.window.controls] = amounts[i] @ one.shared
        on_pool[i, pool[inside]] += (amounts[i] * one.own)[inside]
        for j, other in enumerate(made.footprints[: i + 1]):
            # A later stage's controls are among an earlier one's.
            common = launch.stages[j].window.controls.searchsorted(stage.window.controls)
            inner = np.vecdot(one.seen, other.seen).sum(axis=1) + one.own * other.own * inside
            inner += np.vecdot(one.shared, other.shared[:, common])
            pairs[i, j] = pairs[j, i] = (amounts[i] * amounts[j]) @ inner
    seen = np.array(
        [np.tensordot(a, f.seen, 1) for a, f in zip(amounts, made.footprints, strict=True)]
    )
    total.cohorts[key] = Cohort(profile, seen, on_pool, pairs)
    return total
