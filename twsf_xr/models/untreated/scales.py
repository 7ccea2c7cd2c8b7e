"""The scale that forecasts are made on: the outcome itself, its ratio to a size, or its log."""

from typing import Literal, NamedTuple

import numpy as np

from twsf_xr.numerics.arrays import Floats, average, fading, ratio, weighted_quantile

Kind = Literal["plain", "ratio", "log"]
# A unit's size is its recent mean, in which a period's weight halves in this many.
_SIZE_HALF_LIFE = 12
# The log is of the outcome plus this share of the unit's size, so that zeros are ordinary.
_OFFSET = 0.5
# Beyond this, an exponential would only overflow what follows.
_LARGEST_LOG = 30.0
# A few negative values, such as corrections to a count, do not make an outcome signed.
_STRAY_NEGATIVES = 0.02
# Shocks are taken to add only if that explains the common changes this much better.
_CLEARLY_BETTER = 0.9


class Scale(NamedTuple):
    kind: Kind
    least: float
    """What a zero counts as in a unit's size, since a unit at zero may not stay there."""

    def sizes(self, history: Floats, half_life: float = _SIZE_HALF_LIFE) -> Floats:
        """Each unit's recent mean absolute outcome, as a column."""
        weights = fading(np.arange(history.shape[1])[::-1], half_life) + 1e-6
        if not history.min(initial=np.inf) > 0:
            history = np.where(history == 0, self.least, np.abs(history))
        sizes = history @ (weights / weights.sum())
        if (gappy := np.isnan(sizes)).any():
            rows = history[gappy]
            sizes[gappy] = ratio(
                np.nan_to_num(rows) @ weights, ~np.isnan(rows) @ weights, self.least
            )
        return sizes[:, None]

    def forward(self, outcomes: Floats, sizes: Floats) -> Floats:
        if self.kind == "plain":
            return outcomes
        values = outcomes * (1 / (_OFFSET * sizes))
        if self.kind == "ratio":
            return values
        if (values < 0).any():
            return np.copysign(np.log(np.abs(values) + 1), values)
        values += 1
        return np.log(values, out=values)

    def back(self, values: Floats, sizes: Floats) -> tuple[Floats, Floats]:
        """The outcomes, and how much they change for a small change in ``values``."""
        if self.kind != "log":
            slopes = np.ones_like(sizes) if self.kind == "plain" else _OFFSET * sizes
            return values * slopes, slopes
        slopes = np.exp(np.minimum(np.abs(values), _LARGEST_LOG)) * (_OFFSET * sizes)
        return np.copysign(slopes - _OFFSET * sizes, values), slopes


def choose_scale(history: Floats, transform: str | None, for_sums: bool = False) -> Scale:
    """``history`` holds untreated outcomes, and ``transform`` is the user's argument."""
    sizes = average(np.abs(history))
    least = least_size(history)
    if transform is None or (transform == "auto" and not _multiplies(history, sizes)):
        return Scale("plain", least)
    logs = Scale("log", least)
    return Scale("ratio", least) if for_sums and _falls_short(logs, history) else logs


def least_size(history: Floats) -> float:
    """What the units that have zeros are when they are not zero."""
    sizes = average(np.abs(history))
    zeros = ratio((history == 0).sum(axis=1), np.isfinite(history).sum(axis=1))
    if (some := (zeros > 0) & (sizes > 0)).any():
        return weighted_quantile(sizes[some] / (1 - zeros[some]), zeros[some], 0.5)
    return float(np.quantile(sizes[sizes > 0], 0.1)) / 10 if sizes.any() else 1e-100


def is_signed(history: Floats) -> bool:
    """Negative values are common, or some unit lies below zero for much of its time."""
    negatives, counts = (history < 0).sum(axis=1), np.isfinite(history).sum(axis=1)
    lasting = (negatives > np.maximum(counts / 4, 1)).any()
    return bool(lasting or negatives.sum() > _STRAY_NEGATIVES * counts.sum())


def _multiplies(history: Floats, sizes: Floats) -> bool:
    if is_signed(history):
        return False
    steps = ratio(np.diff(history), sizes[:, None], np.nan)
    left = []
    for loadings in (ratio(1.0, sizes)[:, None], np.ones((len(sizes), 1))):
        common = ratio(np.nansum(steps * loadings, axis=0), (loadings**2).T @ ~np.isnan(steps))
        left.append(np.nansum(np.abs(steps - loadings * common)))
    return bool(left[0] >= _CLEARLY_BETTER * left[1])


def _falls_short(logs: Scale, history: Floats) -> bool:
    """Whether a mean of logs lies well below the mean, as it does for sparse counts.

    That suits one period, whose likeliest value it is nearer to. It would bias a total.
    """
    sizes = logs.sizes(history)
    steps = np.diff(logs.forward(history, sizes))
    return bool(average(steps.ravel() ** 2) / 4 > 0.02)
