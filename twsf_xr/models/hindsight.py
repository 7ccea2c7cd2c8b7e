"""What adopting did to a unit, measured afterwards against the units that had not yet adopted.

An adopter's twin follows the untreated units' common change, plus a ridge regression on how each of
them strayed from it, fitted on changes up to the launch. Its level is the adopter's own just before
the launch. Treating each untreated unit the same way shows what the measurement errs by.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twsf_xr.models.untreated.common_path import common_steps
from twsf_xr.models.untreated.forecaster import Untreated
from twsf_xr.models.untreated.smoothers import Smoothing
from twsf_xr.numerics.arrays import Floats, Ints, fading, ratio, spread_out, squares
from twsf_xr.numerics.gaps import interpolate

_FITTED_PERIODS, _SIZE_HALF_LIFE = 60, 4
_RIDGE = 2.0
# The peers' unsteadiness counts as this many of a unit's own changes.
_PRIOR_CHANGES = 6
_PLACEBOS = 32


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


@dataclass(frozen=True)
class Comparison:
    """Untreated histories, ready to be compared from any launch."""

    levels: Floats
    """With straight lines across gaps."""
    steps: Floats
    """NaN outside the span in which a unit is seen untreated."""
    multiplies: bool
    """Whether common shocks are in proportion to a unit's size."""
    least: float
    """The size of a unit that has only ever been zero."""
    smoothing: Smoothing
    """Carries a unit's distance from its twin across the launch."""

    @classmethod
    def of(cls, untreated: Untreated) -> "Comparison":
        multiplies = untreated.scale.kind != "plain"
        return cls(
            *bridged(untreated.history),
            multiplies,
            untreated.scale.least,
            untreated.filters.smoothings[1],
        )

    def measure(self, own: Floats, others: Ints, launch: int, leads: int, stop: int) -> Measured:
        """Twins from ``launch`` to ``stop`` for units whose earlier outcomes are ``own``.

        ``others`` are the rows to compare with. Past ``leads``, a twin has no season of its own.
        """
        count, first = len(own), max(launch - self.smoothing.memory, 0)
        before, after = launch - 1 - first, stop - launch
        others = others[~np.isnan(self.steps[others, min(launch - 1, self.steps.shape[1] - 1)])]
        own_levels, own_steps = bridged(own[:, first - launch :])
        levels = np.vstack([own_levels, self.levels[others, first:launch]])
        sizes = self.sizes(levels)
        steps = np.full((len(levels), before + after), np.nan)
        steps[:count, :before] = own_steps
        known = self.steps[others, first : stop - 1]
        steps[count:, : known.shape[1]] = known
        steps /= sizes
        missing = np.isnan(steps)
        common = common_steps(steps[count:], before or None)
        strays = np.where(missing, 0.0, steps - common)

        fitted = slice(max(before - _FITTED_PERIODS, 0), before)
        usual = _usual_variance(strays[:, fitted], ~missing[:, fitted])
        unsteady = _unsteadiness(strays[:, fitted], ~missing[:, fitted], usual)
        strays /= unsteady
        strays -= _explained(strays, count, fitted)
        strays *= unsteady

        # A distance is a sum of changes, so a filter on distances is one on changes.
        on_changes = self.smoothing.filter(before + 1, leads).cumsum(axis=1)[:, :-1]
        expected = -strays[:, :before] @ on_changes.T
        gaps = strays[:, before:].cumsum(axis=1)
        gaps[:, :leads] -= expected[:, :after]
        gaps[:, leads:] -= expected.mean(axis=1, keepdims=True)

        unheard = missing[:count, :before][:, ::-1].cumprod(axis=1)[:, ::-1] @ common[:before]
        moves = common[before:].cumsum() + unheard[:, None] - gaps[:count]
        twins = own_levels[:, -1:] + sizes[:count] * moves
        twins[:, missing[count:, before:].all(axis=0)] = np.nan
        tried = count + spread_out(len(others), _PLACEBOS) if len(others) > 2 else others[:0]
        placebos = np.full((len(tried), leads), np.nan)
        placebos[:, :after] = np.where(missing[tried, before:], np.nan, gaps[tried])[:, :leads]
        # Each of them is part of the common change, which an adopter is not.
        placebos *= (len(others) + 1) / max(len(others) - 1, 1) / unsteady[tried]
        return Measured(
            twins, (sizes * unsteady)[:count], placebos, len(others), common[fitted], usual
        )

    def noise_and_size(self, own: Floats, launch: Measured) -> tuple[Floats, Floats]:
        """What ``measure`` would make of more units at that launch, without fitting their twins."""
        levels, steps = bridged(own[:, -self.smoothing.memory :])
        sizes, count = self.sizes(levels), len(launch.common)
        strays = steps[:, steps.shape[1] - count :] / sizes - launch.common
        noise = sizes * _unsteadiness(np.nan_to_num(strays), ~np.isnan(strays), launch.usual)
        return noise, _recent_size(levels)

    def sizes(self, levels: Floats) -> Floats:
        """What each unit's changes are divided by, as a column."""
        if not self.multiplies:
            return np.ones((len(levels), 1))
        sizes = _recent_size(levels)
        return np.where(sizes > 0, sizes, self.least)


def _recent_size(levels: Floats) -> Floats:
    weights = fading(np.arange(levels.shape[1])[::-1], _SIZE_HALF_LIFE) + 0.001
    return np.nan_to_num(np.abs(levels) @ (weights / weights.sum()))[:, None]


def bridged(untreated: Floats) -> tuple[Floats, Floats]:
    """The series with gaps bridged, and their changes within the span that each is seen in."""
    seen = ~np.isnan(untreated)
    if seen.all():
        return untreated, np.diff(untreated)
    levels, count = interpolate(untreated), seen.cumsum(axis=1)
    inside = (count[:, :-1] > 0) & (count[:, :-1] < count[:, -1:])
    return levels, np.where(inside, np.diff(levels), np.nan)


def _unsteadiness(strays: Floats, known: Floats, usual: float) -> Floats:
    """The size of each unit's changes beside the common ones, drawn towards the ``usual``."""
    totals, counts = squares(strays), known.sum(axis=1)
    return np.sqrt((totals + _PRIOR_CHANGES * usual) / (counts + _PRIOR_CHANGES))[:, None]


def _usual_variance(strays: Floats, known: Floats) -> float:
    variances = ratio(squares(strays), known.sum(axis=1))
    return float(np.median(variances[variances > 0])) if variances.any() else 1.0


def _explained(strays: Floats, count: int, fitted: slice) -> Floats:
    """Each row's ridge fit on the rows after the first ``count``, itself left out."""
    others = strays[count:]
    x = others[:, fitted]
    if len(x) < 3 or not x.any():
        return np.zeros_like(strays)
    ridge = _RIDGE * squares(x).sum() / min(x.shape)
    solved = np.linalg.solve(x.T @ x + ridge * np.eye(x.shape[1]), strays[:, fitted].T).T
    explained = np.linalg.multi_dot([solved, x.T, others])
    leverage = np.vecdot(solved[count:], x)[:, None]
    explained[count:] = (explained[count:] - leverage * others) / (1 - leverage)
    return explained
