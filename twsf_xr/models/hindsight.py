"""What adopting did to a unit, measured afterwards against the units that had not yet adopted.

An adopter's twin follows the untreated units' common change, plus a ridge regression on how each of
them strayed from it, fitted on changes up to the launch. Its level is the adopter's own just before
the launch. Treating each untreated unit the same way shows what the measurement errs by.
"""

from typing import NamedTuple

import numpy as np

from twsf_xr.models.untreated.common_path import common_steps
from twsf_xr.models.untreated.forecaster import Untreated
from twsf_xr.numerics.arrays import Bools, Floats, Ints, average, ratio, spread_out, squares
from twsf_xr.numerics.gaps import interpolate

_FITTED_PERIODS, _SIZE_HALF_LIFE = 60, 4
_RIDGE, _GROSS = 2.0, 4.0
# The peers' unsteadiness counts as this many of a unit's own changes.
_PRIOR_CHANGES = 6
_PLACEBOS = 32
_OFF = 2


class Series(NamedTuple):
    """Untreated histories on the scale that they are compared on."""

    last: Floats
    """(unit, 1): the last value."""
    steps: Floats
    """With gaps bridged, and NaN outside the span in which a unit is seen."""
    sizes: Floats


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
        self.steps = self._series(untreated.history).steps
        strays = self.steps - common_steps(self.steps)
        self._usual = _usual_variance(np.nan_to_num(strays), ~np.isnan(strays)) or 1.0

    def measure(self, own: Floats, others: Ints, launch: int, leads: int, stop: int) -> Measured:
        """Twins from ``launch`` to ``stop`` for units whose earlier outcomes are ``own``.

        ``others`` are the rows to compare with. Past ``leads``, a twin has no season of its own.
        """
        count, first = len(own), max(launch - self.smoothing.memory, 0)
        before, after = launch - 1 - first, stop - launch
        others = others[~np.isnan(self.steps[others, min(launch, self.steps.shape[1]) - 1])]
        series = self._series(own[:, first - launch :])
        strays = np.full((count + len(others), before + after), np.nan)
        strays[:count, :before], strays[count:] = series.steps, self.steps[others, first : stop - 1]
        missing, common = np.isnan(strays), common_steps(strays[count:], before or None)
        strays -= common
        strays[missing] = 0

        fitted = slice(max(before - _FITTED_PERIODS, 0), before)
        usual = _usual_variance(strays[:, fitted], ~missing[:, fitted]) or self._usual
        unsteady = _unsteadiness(strays[:, fitted], ~missing[:, fitted], usual)
        tried = count + spread_out(len(others), _PLACEBOS if len(others) > 2 else 0)
        strays /= unsteady
        rows = np.append(np.arange(count), tried)
        left = _unexplained(strays, rows, count, fitted) * unsteady[rows]

        # A distance is a sum of changes, so a filter on distances is one on changes.
        on_changes = self.smoothing.filter(before + 1, leads).cumsum(axis=1)[:, :-1]
        expected = -left[:, :before] @ on_changes.T
        gaps = left[:, before:].cumsum(axis=1)
        gaps[:, :leads] -= expected[:, :after]
        gaps[:, leads:] -= expected.mean(axis=1, keepdims=True)

        unheard = missing[:count, :before][:, ::-1].cumprod(axis=1)[:, ::-1] @ common[:before]
        moves = common[before:].cumsum() + unheard[:, None] - gaps[:count]
        twins, slopes = self.scale.back(series.last + moves, series.sizes)
        noise = unsteady[:count] * average(slopes[:, :leads])[:, None]
        twins[:, missing[count:, before:].all(axis=0)] = np.nan
        placebos = np.full((len(tried), leads), np.nan)
        placebos[:, :after] = np.where(missing[tried, before:], np.nan, gaps[count:])[:, :leads]
        # Each of them is part of the common change, which an adopter is not.
        placebos *= (len(others) + 1) / max(len(others) - 1, 1) / unsteady[tried]
        return Measured(twins, noise, placebos, len(others), common[fitted], usual)

    def noise_and_level(self, own: Floats, launch: Measured) -> tuple[Floats, Floats]:
        """What ``measure`` would make of more units at that launch, without fitting their twins."""
        series = self._series(own)
        strays = series.steps[:, series.steps.shape[1] - len(launch.common) :] - launch.common
        level = self.scale._replace(least=0.0).sizes(own, _SIZE_HALF_LIFE)
        slopes = self.scale.back(self.scale.forward(level, series.sizes), series.sizes)[1]
        return slopes * _unsteadiness(np.nan_to_num(strays), ~np.isnan(strays), launch.usual), level

    def _series(self, untreated: Floats) -> Series:
        """A log's offset is the unit's own noise: next to nothing, unless it is a sparse count."""
        levels, seen = interpolate(untreated), ~np.isnan(untreated)
        sizes = self.scale.sizes(untreated)
        if self.scale.kind == "log":
            noise = average(np.abs(np.diff(untreated)))[:, None]
            zeros = self.scale.least * (untreated == 0).any(axis=1, keepdims=True)
            sizes = _OFF * np.minimum(noise, sizes) + zeros + sizes / 1000
        values = self.scale.forward(levels, sizes)
        return Series(values[:, -1:], np.where(_inside(seen), np.diff(values), np.nan), sizes)


def _inside(seen: Bools) -> Bools:
    """The changes that lie between a unit's first outcome and its last."""
    count = seen.cumsum(axis=1)
    return (count[:, :-1] > 0) & (count[:, :-1] < count[:, -1:])


def _unsteadiness(strays: Floats, known: Bools, usual: float) -> Floats:
    """The size of each unit's changes beside the common ones, drawn towards the ``usual``."""
    totals, counts = squares(strays), known.sum(axis=1)
    return np.sqrt((totals + _PRIOR_CHANGES * usual) / (counts + _PRIOR_CHANGES))[:, None]


def _usual_variance(strays: Floats, known: Bools) -> float:
    variances = ratio(squares(strays), known.sum(axis=1))
    if not variances.any():
        return 0.0
    # The median would be next to nothing where most units lie at zero.
    return float(np.minimum(variances, np.quantile(variances, 0.8)).mean() or variances.mean())


def _unexplained(strays: Floats, rows: Ints, count: int, fitted: slice) -> Floats:
    """These rows less their ridge fit on all those after the first ``count``, each itself left out."""
    others, own = strays[count:], strays[rows]
    x = others[:, fitted]
    if len(x) < 3 or not x.any():
        return own
    ridge = _RIDGE * squares(x).sum() / min(x.shape)
    solved = np.linalg.solve(x.T @ x + ridge * np.eye(x.shape[1]), own[:, fitted].T).T
    leverage = np.vecdot(solved, own[:, fitted]) * (rows >= count)
    # One control's accident must not pass into every twin.
    limit = _GROSS * np.maximum(np.abs(others).mean(axis=0), 1)
    explained = solved @ x.T @ np.minimum(np.maximum(others, -limit), limit)
    explained -= leverage[:, None] * np.minimum(np.maximum(own, -limit), limit)
    return own - explained / (1 - leverage[:, None])
