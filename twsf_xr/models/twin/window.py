"""The past that a twin reads: on the working scale, without wrong values, breaks or gaps."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from twsf_xr.models.twin.pool import Pool
from twsf_xr.models.twin.variogram import (
    TimeWeights,
    Variogram,
    fill_by_kriging,
    shared_path,
    time_weights,
)
from twsf_xr.models.untreated.outliers import Outliers
from twsf_xr.models.untreated.scales import Scale
from twsf_xr.numerics.arrays import Floats, Ints
from twsf_xr.numerics.gaps import interpolate


class UsualVariance(NamedTuple):
    """Of an innovation, by a unit's size."""

    level: float
    power: float
    middle: float
    """The size at which it is ``level``."""

    def shape(self, sizes: Floats) -> Floats:
        return (0.9 * sizes[:, 0] / self.middle + 0.1) ** self.power


@dataclass(frozen=True)
class TwinSettings:
    """What ``tuning`` chooses, once for all launches."""

    scale: Scale
    variogram: Variogram
    penalty: float
    usual: UsualVariance
    outliers: Outliers
    memory: int
    """How many periods before a launch are read."""
    horizon: int


class Past(NamedTuple):
    """Some units before a launch."""

    outcomes: Floats
    """With likely values in place of single wrong ones, and NaN before a break."""
    mended: Ints
    sizes: Floats
    values: Floats
    """On the working scale, with gaps filled."""
    stretch: Floats
    """By what factor filling the gaps widens the error over the horizon."""


class Window:
    """The controls around a launch, on the working scale and with their gaps filled."""

    def __init__(
        self, pool: Pool, settings: TwinSettings, controls: Ints, launch: int, stop: int
    ) -> None:
        self.controls, self.launch, self.stop = controls, launch, stop
        self.first, self.scale = max(launch - settings.memory, 0), settings.scale
        self.before, self.leads = launch - self.first, stop - launch
        self._settings = settings
        outcomes = pool.outcomes[controls, self.first : stop]
        self.actual = outcomes[:, self.before :]
        _, self.sizes, past = self._mended(outcomes[:, : self.before])
        self._values = values = np.hstack([past, self.scale.forward(self.actual, self.sizes)])
        self.seen = ~np.isnan(values)
        if not self.seen.all():
            gaps = values - self._common
            past = fill_by_kriging(gaps[:, : self.before], self._time)[0]
            values = interpolate(np.hstack([past, gaps[:, self.before :]])) + self._common
        self.past, self.after = values[:, : self.before], values[:, self.before :]

    def read(self, outcomes: Floats) -> Past:
        """From other units' untreated (unit, time) outcomes."""
        outcomes, sizes, values = self._mended(seen := outcomes[:, self.first : self.launch])
        mended, stretch = (np.abs(outcomes - seen) > 0).sum(axis=1), np.ones(len(seen))
        if np.isnan(values).any():
            common = self._common[: self.before]
            gaps, added = fill_by_kriging(values - common, self._time)
            added /= self._settings.variogram.of_the_mean(self._time)
            values, stretch = gaps + common, np.sqrt(1 + added)
        return Past(outcomes, mended, sizes, values, stretch)

    @cached_property
    def _common(self) -> Floats:
        return shared_path(self._values, self._settings.variogram)

    @property
    def _time(self) -> TimeWeights:
        return time_weights(self._settings.variogram, self.before, self._settings.horizon)

    def _mended(self, past: Floats) -> tuple[Floats, Floats, Floats]:
        """The outcomes as in ``Past``, their sizes, and them on the working scale."""
        values = self.scale.forward(past, sizes := self.scale.sizes(past))
        rows, likely = self._settings.outliers.mended(past, values, self.first, self.scale)
        if rows.size:
            past = past.copy()
            past[rows] = likely
            values = self.scale.forward(past, sizes := self.scale.sizes(past))
        if (outdated := self._settings.outliers.before_a_break(values, self.first)).any():
            past = np.where(outdated, np.nan, past)
            values = self.scale.forward(past, sizes := self.scale.sizes(past))
        return past, sizes, values
