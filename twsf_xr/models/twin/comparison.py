"""Twins from one launch time, made of one set of controls.

A twin is the weighted controls, plus the weighted past of the unit's gap from them.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from twsf_xr.models.twin.ridge import Ridge
from twsf_xr.models.twin.variogram import time_weights
from twsf_xr.models.twin.window import Past, TwinSettings, Window
from twsf_xr.numerics.arrays import Floats, Ints, fading, or_zero, ratio, squares

# Units change how they move together, so an innovation's weight halves in this many periods.
HALF_LIFE = 30
# The variance usual for a unit's size counts as this many of its own innovations, and never for
# less than this share, since a unit that has been steady may have been lucky, or picked for it.
PRIOR_INNOVATIONS, LEAST_PRIOR = 6, 0.25
# A control's move counts for at most this many times what nine in ten of them stay within.
GROSS = 2.0
# A unit wanders if the slow part of its record, over the quick part, is this many times what nine
# controls in ten stay within. Fewer periods than these cannot show that.
WANDERS, _LEAST_PERIODS = 1.3, 12


class Footprint(NamedTuple):
    """Each twin's error as a vector: the inner product of two is their errors' covariance."""

    seen: Floats
    """(unit, 2, period): how it missed before the launch, period by period and over a horizon."""
    own: Floats
    """What is assumed of the unit's own noise."""
    shared: Floats
    """(unit, control): what is assumed of the controls' noise, through the weights."""

    @property
    def variance(self) -> Floats:
        return squares(self.seen).sum(axis=1) + self.own**2 + squares(self.shared)


class Twin(NamedTuple):
    outcomes: Floats
    """(unit, lead)."""
    slopes: Floats
    """(unit, lead): takes an error on the working scale to the outcome's own units."""
    weights: Floats
    footprint: Footprint
    mended: Ints
    """How many single wrong values in each unit's past were replaced."""


class Comparison:
    def __init__(self, window: Window, settings: TwinSettings) -> None:
        self.window, self.settings, count = window, settings, len(window.controls)
        self.time = time_weights(settings.variogram, window.before, window.leads)
        self._recency = fading(np.arange(window.before - 1)[::-1], HALF_LIFE)
        self._whitener = self.time.whitener.T * np.sqrt(self._recency)
        self._innovations = window.past @ self._whitener
        self._shape = settings.usual.shape(window.sizes)

        centre = (1 / self._shape) @ self._innovations / (1 / self._shape).sum()
        self._counted = counted = window.seen[:, 1 : window.before] @ self._recency
        own = ratio(squares(self._innovations - centre), counted) * count / max(count - 1, 1)
        prior = prior_share(counted)
        self._variances = (1 - prior) * own + prior * self._usual_level(own, counted) * self._shape
        self.ridge = Ridge(self._innovations, self._variances, settings.penalty)

        self._expected = window.past @ self.time.ahead.T
        self._moves = _without_accidents(window.after - self._expected, self.ridge.spreads)

    def twins(self, outcomes: Floats) -> Twin:
        """Of units that are not among the controls, from their untreated (unit, time) outcomes."""
        past = self.window.read(outcomes)
        made = self._twins(past)
        if (rows := np.flatnonzero(_slowness(made.footprint.seen) > self._most_slowness)).size:
            # The controls have peers that share their drift, and a whole region that adopts has
            # none. Its twin must start from its latest periods, and will err more.
            comparison, stretch = self._for_wanderers
            other = comparison._twins(Past(*(part[rows] for part in past)))  # noqa: SLF001
            parts = *other[:3], *(stretch * part for part in other.footprint)
            for whole, part in zip((*made[:3], *made.footprint), parts, strict=True):
                whole[rows] = part
        return made

    def _twins(self, past: Past) -> Twin:
        window, seen = self.window, ~np.isnan(past.outcomes[:, 1:])
        innovations = or_zero(self.innovations(past.values))  # A unit with no past has no twin.
        weights = self.ridge.weights(innovations)
        values = past.values @ self.time.ahead.T + weights @ self._moves
        values[:, ~window.seen[:, window.before :].any(axis=0)] = np.nan
        footprint = self.footprint(
            innovations, seen, weights, self.settings.usual.shape(past.sizes)
        )
        twins, slopes = window.scale.back(values, past.sizes)
        twins = twins + slopes * self._convexity * footprint.variance[:, None]
        footprint = Footprint(*((part.T * past.stretch).T for part in footprint))
        return Twin(twins, slopes * np.ones_like(twins), weights, footprint, past.mended)

    @cached_property
    def _most_slowness(self) -> float:
        if self.window.before < _LEAST_PERIODS or len(self.window.controls) < 2:
            return np.inf
        usual = np.sort(_slowness(self._controls_record[0]))
        return WANDERS * max(float(usual[int(0.9 * (len(usual) - 1))]), 1.0)

    @cached_property
    def _for_wanderers(self) -> tuple["Comparison", float]:
        """With more of a random walk; and its error over the leads, in units of this one's."""
        variogram = self.settings.variogram.wandering()
        other = Comparison(self.window, replace(self.settings, variogram=variogram))
        expected, theirs = (
            each.settings.variogram.of_the_mean(each.time) for each in (self, other)
        )
        # What the placebos err beyond the variogram is in every interval already.
        seen = float(np.mean(self.placebos.mean(axis=1) ** 2))
        return other, float(np.sqrt(theirs / max(expected, seen)))

    def innovations(self, past: Floats) -> Floats:
        return past @ self._whitener

    def footprint(
        self, innovations: Floats, seen: Floats, weights: Floats, shape: Floats
    ) -> Footprint:
        misses = (innovations - weights @ self._innovations) / self.ridge.unfitted
        record, prior = self._record(misses, seen)
        assumed = np.sqrt(prior * self._level)
        shared = -weights * np.sqrt(self._shape) * assumed[:, None]
        return Footprint(record, assumed * np.sqrt(shape), shared)

    @cached_property
    def placebo_values(self) -> Floats:
        """Each control's twin among the others, on the working scale."""
        return self._expected + self.ridge.left_out(self._moves)

    @cached_property
    def placebos(self) -> Floats:
        """(control, lead): each control's miss, over the standard deviation of its footprint."""
        window, count = self.window, len(self.window.controls)
        if count < 2:
            return np.zeros((0, window.leads))
        twins, slopes = window.scale.back(self.placebo_values, window.sizes)
        misses = (window.scale.back(window.after, window.sizes)[0] - twins) / slopes
        variances = self._controls_variances[:, None]
        return (misses - self._convexity * variances) / np.sqrt(variances)

    @property
    def shortfall(self) -> float:
        """The share by which a typical twin would fall short, were it not raised for that."""
        return float(np.mean(self._convexity) * self._controls_variances.mean())

    @cached_property
    def _convexity(self) -> Floats:
        """What to add at each lead for a footprint of variance one, since a mean of logs is low."""
        count = len(self.window.controls)
        if self.window.scale.kind != "log" or count < 2:
            return np.zeros(self.window.leads)
        misses = self._moves + self._expected - self.placebo_values
        excess = (np.expm1(misses) - misses).sum(axis=0) / self._controls_variances.sum()
        # The noise in a twin raises it by as much as the same noise raises an outcome.
        return excess * self.time.unforeseen * (count - 1) / (count + 1)

    @cached_property
    def _controls_variances(self) -> Floats:
        (record, prior), count = self._controls_record, len(self.window.controls)
        assumed = prior * self._level * self._shape * count / max(count - 1, 1)
        return squares(record).sum(axis=1) + assumed

    @cached_property
    def _controls_record(self) -> tuple[Floats, Floats]:
        misses = self._innovations - self.ridge.left_out(self._innovations)
        misses = or_zero(misses) / self.ridge.unfitted_without_each()
        return self._record(misses, self.window.seen[:, 1 : self.window.before])

    @cached_property
    def _level(self) -> float:
        """The usual variance of what a twin leaves unexplained."""
        (record, prior), count = self._controls_record, len(self.window.controls)
        own = ratio(squares(record).sum(axis=1), 1 - prior) * (count - 1) / count
        return self._usual_level(own, self._counted)

    def _record(self, misses: Floats, seen: Floats) -> tuple[Floats, Floats]:
        """Weighted innovations as a footprint, and the share that is left to the usual variance."""
        counted = seen @ self._recency
        prior = prior_share(counted)
        misses = misses * seen * np.sqrt(ratio(1 - prior, counted))[:, None]
        span = max(min(self.settings.horizon, misses.shape[1] // 4), 1)
        sums = misses.cumsum(axis=1)
        sums[:, span:] -= sums[:, :-span].copy()
        slow = sums / np.sqrt(np.minimum(np.arange(misses.shape[1]) + 1, span))
        return np.stack([misses, slow], axis=1) / np.sqrt(2), prior

    def _usual_level(self, own: Floats, counted: Floats) -> float:
        usual = self.settings.usual.level
        if len(own) < 2 or not counted.any():
            return usual
        # In a short past the controls may all have lain still by chance.
        seen = typical((own / self._shape)[counted > 0])
        return float(seen + (usual - seen) / (1 + counted.sum()))


def _slowness(record: Floats) -> Floats:
    """It is near one where a twin's innovations are as unforeseeable as its variogram says."""
    return ratio(squares(record[:, 1]), squares(record[:, 0]))


def prior_share(counted: Floats) -> Floats:
    return np.maximum(PRIOR_INNOVATIONS / (PRIOR_INNOVATIONS + counted), LEAST_PRIOR)


def typical(variances: Floats) -> float:
    """A mean that the largest do not decide. The median is zero where most units lie still."""
    limit = np.sort(variances)[int(0.8 * (len(variances) - 1) + 0.5)]
    return float(np.minimum(variances, limit).mean() or variances.mean())


def _without_accidents(moves: Floats, spreads: Floats) -> Floats:
    """One control's accident must not pass into every twin."""
    if len(moves) < 5 or not moves.size:
        return moves
    middle = np.sort(moves, axis=0)[[(len(moves) - 1) // 2, len(moves) // 2]].mean(axis=0)
    apart = np.sort(np.abs(moves - middle) / spreads[:, None], axis=0)
    limit = GROSS * apart[int(0.9 * (len(moves) - 1))] * spreads[:, None]
    limit = np.where(limit > 0, limit, np.inf)
    return np.clip(moves, middle - limit, middle + limit)
