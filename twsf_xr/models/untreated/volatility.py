"""How large each unit's errors are beside its peers'. Past errors then set the level for all."""

from dataclasses import dataclass

import numpy as np

from twsf_xr.numerics.arrays import Bools, Floats, Ints, average, fading, ratio

WINDOW = 24
"""How many of a unit's latest one-step misses count."""
# Calm and turmoil come in stretches, so a miss's weight halves in this many periods.
_HALF_LIFE = 2
# So many periods are filtered at once, which bounds the matrix that does it.
_BLOCK = 256
# Misses this small are rounding.
_STILL = 1e-7
# What units of its size miss by counts as this many of a unit's own misses.
_PRIOR = 3


@dataclass(frozen=True)
class Volatility:
    slope: float
    """Misses go as a unit's size to this power."""
    usual: Floats
    """The peers' mean miss before each time, for a unit of size one."""

    @classmethod
    def of(cls, misses: Floats, seen: Bools, sizes: Floats, slope: float) -> "Volatility":
        """From absolute one-step ``misses``. ``slope`` is what the scale leads one to expect."""
        means = average(np.where(seen, misses, np.nan)[:, -4 * WINDOW :])
        if (moving := means > _STILL * sizes[:, 0] ** (2 * slope)).sum() > 2:
            x, y = np.log(sizes[moving, 0]), np.log(means[moving])
            x -= x.mean()
            slope = float(np.clip((x @ y + 2 * slope) / (x @ x + 2), -1, 1))
        scaled = np.where(seen, misses / sizes**slope, 0.0)
        # One unit's accident must not set the level for all.
        if scaled.any():
            scaled = np.minimum(
                scaled, 20 * np.quantile(scaled[scaled > _STILL * scaled.max()], 0.9)
            )
        kernel = _weights(WINDOW)[::-1]
        totals, counts = (
            np.append(0.0, np.convolve(part.sum(axis=0), kernel)[: seen.shape[1]])
            for part in (scaled, seen)
        )
        overall = float(ratio(scaled.sum(), seen.sum())) or 1e-100
        return cls(slope, np.maximum(ratio(totals, counts, overall), overall / 100))

    def measure(self, misses: Floats, seen: Bools | None, sizes: Floats, origin: int) -> Floats:
        """Each unit's scale, as a column, from its absolute misses just before ``origin``."""
        weights = _weights(misses.shape[1])
        count = weights.sum() if seen is None else seen @ weights
        total = (misses if seen is None else misses * seen) @ weights
        expected = self.usual[origin] * sizes[:, 0] ** self.slope
        own = (total + _PRIOR * expected) / (count + _PRIOR)
        return own[:, None] * (self.usual[-1] / self.usual[origin])

    def relative_at(self, times: Ints) -> Floats:
        """What to divide errors at these times by, since everyone's were then larger or smaller."""
        return self.usual[np.minimum(times, len(self.usual) - 1)] / self.usual[-1]


def _weights(count: int) -> Floats:
    return fading(np.arange(count)[::-1], _HALF_LIFE)


def miss_matrix(one_step: Floats, periods: int, count: int) -> Floats:
    """(period, miss): takes a series to its last ``count`` misses. Its past is held flat."""
    times = np.arange(periods - count, periods)
    lags = np.arange(len(one_step))[::-1] + 1
    cells = np.maximum(times - lags[:, None], 0) * count + np.arange(count)
    matrix = np.bincount(cells.ravel(), np.repeat(-one_step, count), periods * count)
    matrix = matrix.reshape(periods, count)
    matrix[times, np.arange(count)] += 1
    return matrix


def every_miss(values: Floats, one_step: Floats) -> Floats:
    """The one-step miss at every time, a block of times at once."""
    misses, periods = np.empty_like(values), values.shape[1]
    for start in range(0, periods, _BLOCK):
        first, stop = max(start - len(one_step), 0), min(start + _BLOCK, periods)
        matrix = miss_matrix(one_step, stop - first, stop - start)
        misses[:, start:stop] = values[:, first:stop] @ matrix
    return misses
