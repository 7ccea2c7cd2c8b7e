"""What adopting did to a unit, measured afterwards against the units that had not yet adopted.

An adopter's twin follows the untreated units' common change, plus a ridge regression on how each of
them strayed from it, fitted on changes up to the launch. Its level is the adopter's own just before
the launch. Treating each untreated unit the same way shows what the measurement errs by.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from twsf_xr.models.past_errors import ROUNDING
from twsf_xr.models.untreated.common_path import common_steps, precisions
from twsf_xr.models.untreated.forecaster import Untreated
from twsf_xr.numerics.arrays import Bools, Floats, Ints, average, ratio, spread_out, squares
from twsf_xr.numerics.gaps import interpolate

_FITTED_PERIODS, _SIZE_HALF_LIFE = 60, 4
_RIDGE, _GROSS = 2.0, 4.0
# The peers' unsteadiness counts as this many of a unit's own changes.
_PRIOR_CHANGES = 6
# A log's offset, as a share of the unit's typical change, is half of this.
_OFFSET = 2


class Series(NamedTuple):
    """Untreated histories on the scale that they are compared on."""

    last: Floats
    """(unit, 1): the last value."""
    steps: Floats
    """With gaps bridged, and NaN outside the span in which a unit is seen."""
    sizes: Floats

    def of(self, rows: Ints) -> "Series":
        return Series(self.last[rows], self.steps[rows], self.sizes[rows])


class Measured(NamedTuple):
    """One launch, by unit and period since."""

    twins: Floats
    """What each unit would have done untreated; NaN once no other unit is left untreated."""
    noise: Floats
    """(unit, 1): the scale of each twin's error."""
    placebos: Floats
    """Untreated units' gaps from their own twins, over that scale."""
    compared: int
    """How many units were untreated."""
    common: Floats
    """Their common changes up to the launch."""
    usual: float
    """The variance of a typical unit's changes beside those."""


class Comparison:
    """Untreated histories, ready to be compared with from any launch."""

    def __init__(self, untreated: Untreated) -> None:
        self.scale = untreated.scale
        self.smoothing = untreated.filters.smoothings[1]
        """Carries a unit's distance from its twin across the launch."""
        self.own = self.series(untreated.history)
        steps = self.own.steps
        self._known, self._steps = 1.0 - np.isnan(steps), np.nan_to_num(steps)
        self._weights, common = precisions(steps), common_steps(steps)
        strays = (self._steps - common) * self._known
        rounding = (ROUNDING * average(np.abs(self.own.last.ravel()))) ** 2 + 1e-200
        # A lone unit is the common path itself, and its own changes have to stand in.
        alone = self._known.sum(axis=0).max(initial=0) < 2
        self._usual = max(
            _usual_variance(self._steps if alone else strays, self._known), float(rounding)
        )
        self._widest = np.ptp(self._steps.cumsum(axis=1), axis=1).max() + 1 if steps.size else 1
        """No twin moves further in logs than this, which is more than any unit has."""
        # One unit's accident must not pass into every twin.
        unsteady = _unsteadiness(strays, self._known, self._usual)
        restless = ratio(np.abs(strays / unsteady).sum(axis=0), self._known.sum(axis=0))
        limit = _GROSS * unsteady * np.maximum(restless, 1)
        self._tamed = (np.clip(strays, -limit, limit) + common) * self._known

    def measure(
        self, own: Series, others: Ints, launch: int, leads: int, stop: int, tries: int = 32
    ) -> Measured:
        """Twins from ``launch`` to ``stop`` for the units ``own``, untreated until then.

        ``others`` are the rows to compare with, and so many of them are tried as placebos. Past
        ``leads``, a twin has no season of its own.
        """
        first = max(launch - self.smoothing.memory, 0)
        count, before, times = len(own.last), launch - 1 - first, slice(first, stop - 1)
        others = others[self._known[others, min(launch, self._known.shape[1]) - 1] > 0]
        weights = np.bincount(others, self._weights[others], len(self._weights))
        heard = weights @ self._known[:, times]
        common = ratio(weights @ self._steps[:, times], heard)

        # The rows are the units to measure, and then the untreated ones that are tried.
        tried = spread_out(len(others), tries if len(others) > 2 else 0)
        steps, known = np.zeros((2, count + len(tried), len(common)))
        steps[:count, :before] = own.steps[:, first : launch - 1]
        known[:count, :before] = ~np.isnan(steps[:count, :before])
        steps[count:], known[count:] = (x[others[tried], times] for x in (self._steps, self._known))
        strays = np.where(known, steps - common, 0.0)

        fitted = slice(max(before - _FITTED_PERIODS, 0), before)
        seen = self._known[others, first + fitted.start : launch - 1]
        x = (self._steps[others, first + fitted.start : launch - 1] - common[fitted]) * seen
        usual = _usual_variance(x, seen)
        usual = usual if usual > self._usual / 1000 else self._usual
        unsteady = _unsteadiness(strays[:, fitted], known[:, fitted], usual)
        mix = np.zeros((len(strays), len(weights)))
        mix[:, others] = _ridge_weights(x, _unsteadiness(x, seen, usual), strays[:, fitted], tried)
        strays -= mix @ self._tamed[:, times] - (mix @ self._known[:, times]) * common

        # A distance is a sum of changes, so a filter on distances is one on changes.
        on_changes = self.smoothing.filter(before + 1, leads).cumsum(axis=1)[:, :-1]
        expected = -strays[:, :before] @ on_changes.T
        gaps = strays[:, before:].cumsum(axis=1)
        gaps[:, :leads] -= expected[:, : stop - launch]
        gaps[:, leads:] -= expected.mean(axis=1, keepdims=True)

        unheard = (1 - known[:count, :before])[:, ::-1].cumprod(axis=1)[:, ::-1] @ common[:before]
        moves = common[before:].cumsum() + unheard[:, None] - gaps[:count]
        if self.scale.kind == "log":
            moves = moves.clip(-self._widest, self._widest)
        twins, slopes = self.scale.back(own.last + moves, own.sizes)
        twins[:, heard[before:] == 0] = np.nan
        placebos = np.full((len(tried), leads), np.nan)
        placebos[:, : stop - launch] = np.where(known[count:, before:], gaps[count:], np.nan)[
            :, :leads
        ]
        # Each of them is part of the common change, which an adopter is not.
        placebos *= (len(others) + 1) / max(len(others) - 1, 1) / unsteady[count:]
        noise = (
            unsteady[:count]
            * ratio(slopes[:, :leads].sum(axis=1), min(slopes.shape[1], leads))[:, None]
        )
        return Measured(twins, noise, placebos, len(others), common[fitted], usual)

    def noise_and_level(self, own: Floats, launch: Measured) -> tuple[Floats, Floats]:
        """What ``measure`` would make of more units at that launch, without fitting their twins."""
        series = self.series(own)
        strays = series.steps[:, series.steps.shape[1] - len(launch.common) :] - launch.common
        level = self.scale._replace(least=0.0).sizes(own, _SIZE_HALF_LIFE)
        slopes = self.scale.back(self.scale.forward(level, series.sizes), series.sizes)[1]
        return slopes * _unsteadiness(np.nan_to_num(strays), ~np.isnan(strays), launch.usual), level

    def series(self, untreated: Floats) -> Series:
        """A log's offset is the unit's own noise: next to nothing, unless it is a sparse count."""
        levels, seen = interpolate(untreated), ~np.isnan(untreated)
        sizes = self.scale.sizes(untreated)
        if self.scale.kind == "log":
            noise = average(np.abs(np.diff(untreated)))[:, None]
            zeros = self.scale.least * (untreated == 0).any(axis=1, keepdims=True)
            sizes = _OFFSET * np.minimum(noise, sizes) + zeros + sizes / 1000
        values = self.scale.forward(levels, sizes)
        return Series(values[:, -1:], np.where(_inside(seen), np.diff(values), np.nan), sizes)


def _inside(seen: Bools) -> Bools:
    """The changes that lie between a unit's first outcome and its last."""
    count = seen.cumsum(axis=1)
    return (count[:, :-1] > 0) & (count[:, :-1] < count[:, -1:])


def _unsteadiness(strays: Floats, known: Floats | Bools, usual: float) -> Floats:
    """The size of each unit's changes beside the common ones, drawn towards the ``usual``."""
    totals, counts = squares(strays), known.sum(axis=1)
    return np.sqrt((totals + _PRIOR_CHANGES * usual) / (counts + _PRIOR_CHANGES))[:, None]


def _usual_variance(strays: Floats, known: Floats) -> float:
    variances = ratio(squares(strays), known.sum(axis=1))
    if not variances.any():
        return 0.0
    # The median would be next to nothing where most units lie at zero.
    return float(
        np.minimum(variances, np.sort(variances)[int(0.8 * (len(variances) - 1))]).mean()
        or variances.mean()
    )


def _ridge_weights(x: Floats, unsteady: Floats, rows: Floats, tried: Ints) -> Floats:
    """(row, unit of ``x``): each row's ridge fit. The last rows are ``tried``, each left out."""
    if len(x) < 3 or not (np.abs(x) > 1e-5 * unsteady).any():
        return np.zeros((len(rows), len(x)))
    x = x / unsteady
    gram = x.T @ x
    gram.flat[:: len(gram) + 1] += _RIDGE * gram.trace() / min(x.shape)
    weights = lapack.dposv(gram, rows.T, lower=1)[1].T @ x.T / unsteady.T
    own = len(rows) - len(tried) + np.arange(len(tried))
    weights[own] /= 1 - weights[own, tried, None]
    weights[own, tried] = 0
    return weights
