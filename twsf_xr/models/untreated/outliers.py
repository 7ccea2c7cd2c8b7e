"""Single values that lie far off a unit's path, and that no forecast should follow."""

from typing import NamedTuple

import numpy as np

from twsf_xr.models.untreated.scales import Scale
from twsf_xr.numerics.arrays import Bools, Floats, Ints, ratio

# A value is wrong if the steps to it and back are this many times the unit's other steps.
FAR = 8.0
# Where such steps are common, they must also be this many times the largest in nine units of ten.
BEYOND_PEERS = 2.0
# A unit's steps count as at least this share of the usual, or a still unit could never move.
STILL = 0.5
# Fewer steps than these do not show what is usual.
_LEAST_STEPS = 6
# The past before a break is given up only if so many values follow it.
_LEAST_AFTER_BREAK = 12


class Outliers(NamedTuple):
    """Values are judged on the working scale, beside the path that all units share."""

    common: Floats
    """Its step to each period after the first."""
    least: float
    limit: float

    @classmethod
    def of(cls, values: Floats) -> "Outliers":
        steps = np.diff(values)
        seen = ~np.isnan(steps)
        # The median is a path that one wrong value cannot move. Two units have none.
        ranked, counts = np.sort(steps, axis=0), seen.sum(axis=0)
        middle = np.take_along_axis(ranked, np.array([(counts - 1) // 2, counts // 2]), axis=0)
        common = np.where(counts > 2, np.nan_to_num(middle.mean(axis=0)), 0.0)
        largest, rest = _largest_and_rest(steps - common)
        least = STILL * float(np.median(rest) or rest.mean()) + 1e-9 * np.nanmax(np.abs(values))
        peers = np.sort(ratio(largest, np.maximum(rest, least)))[int(0.9 * (len(rest) - 1))]
        return cls(common, least, max(FAR, BEYOND_PEERS * float(peers)))

    def mended(
        self, outcomes: Floats, values: Floats, first: int, scale: Scale
    ) -> tuple[Ints, Floats]:
        """The rows that have a wrong value, and their outcomes with a likely one in its place.

        ``values`` are the ``outcomes`` on the working scale. They begin at the period ``first``.
        """
        common = self.common[first : first + values.shape[1] - 1]
        suspects = self._suspects(values, common)[0]
        if not suspects.size:
            return suspects, outcomes[suspects]
        sizes = typical_sizes(outcomes := outcomes[suspects], scale)
        rows, excess = self._excess(values := scale.forward(outcomes, sizes), common)
        likely = scale.back(values[rows] - excess, sizes[rows])[0]
        return suspects[rows], np.where(excess == 0, outcomes[rows], likely)

    def before_a_break(self, values: Floats, first: int) -> Bools:
        """Which ``values`` lie before a unit's last lasting step, such as an opening or a merger.

        They have no single wrong value left, and begin at the period ``first``.
        """
        common = self.common[first : first + values.shape[1] - 1]
        (rows, limits), outdated = self._suspects(values, common), np.zeros(values.shape, bool)
        if rows.size:
            following = np.isfinite(values[rows, :0:-1]).cumsum(axis=1)[:, ::-1]
            breaks = np.abs(np.diff(values[rows]) - common) > limits[rows, None]
            breaks &= following >= _LEAST_AFTER_BREAK
            outdated[rows, :-1] = breaks[:, ::-1].cumsum(axis=1)[:, ::-1] > 0
        return outdated

    def _suspects(self, values: Floats, common: Floats) -> tuple[Ints, Floats]:
        steps = np.diff(values)
        steps -= common
        largest, rest = _largest_and_rest(steps)
        limits = self.limit * np.maximum(rest, self.least)
        return np.flatnonzero(largest > limits), limits

    def _excess(self, values: Floats, common: Floats) -> tuple[Ints, Floats]:
        rows, limits = self._suspects(values, common)
        found, path = np.zeros((len(rows), values.shape[1])), np.append(0.0, common.cumsum())
        for excess, gaps, limit in zip(found, values[rows] - path, limits[rows], strict=True):
            seen = np.flatnonzero(~np.isnan(gaps))
            around = np.pad(gaps[seen], 1, mode="reflect")
            rise, fall = gaps[seen] - around[:-2], gaps[seen] - around[2:]
            wrong = (rise * fall > 0) & (np.minimum(np.abs(rise), np.abs(fall)) > limit)
            wrong[[0, -1]] &= ~wrong[[1, -2]]  # An end is not wrong for lying beside a wrong value.
            excess[seen] = wrong * (rise + fall) / 2
        return rows[found.any(axis=1)], found[found.any(axis=1)]


def mend(outcomes: Floats, launches: Ints, scale: Scale) -> tuple[Floats, Bools]:
    """A table of controls and donors with its wrong values replaced, and where those were.

    What several donors do at one date or one age is an effect, and so is a donor's only value
    since its launch. Those are left.
    """
    values, wrong = (
        scale.forward(outcomes, typical_sizes(outcomes, scale)),
        np.zeros(outcomes.shape, bool),
    )
    rows, likely = Outliers.of(values).mended(outcomes, values, 0, scale)
    wrong[rows] = np.abs(likely - outcomes[rows]) > 0
    unit, time = np.nonzero(wrong & (np.arange(outcomes.shape[1]) >= launches[:, None]))
    ages, donors = time - launches[unit], (launches < outcomes.shape[1]).sum()
    shared = (np.bincount(time)[time] > 1) | (np.bincount(ages)[ages] > 1)
    since_launch = np.isfinite(outcomes[unit]) & (
        np.arange(values.shape[1]) >= launches[unit, None]
    )
    wrong[unit, time] = ~shared & (since_launch.sum(axis=1) > 1) & (donors > 2)
    if not wrong.any():
        return outcomes, wrong
    mended = outcomes.copy()
    mended[rows] = np.where(wrong[rows], likely, outcomes[rows])
    return mended, wrong


def typical_sizes(outcomes: Floats, scale: Scale) -> Floats:
    """Sizes that one wrong value cannot decide, since the largest counts as the second."""
    amounts = np.abs(outcomes)
    second = np.sort(np.nan_to_num(amounts), axis=1)[:, -2:][:, :1]
    return scale.sizes(np.minimum(amounts, second))


def _largest_and_rest(steps: Floats) -> tuple[Floats, Floats]:
    """Each row's largest step, and the mean of those that one wrong value would not explain."""
    sizes = np.abs(steps, out=steps)
    totals, counts = sizes @ np.ones(sizes.shape[1]), np.full(len(sizes), sizes.shape[1])
    if (gappy := np.isnan(totals)).any():
        counts[gappy] = np.isfinite(sizes[gappy]).sum(axis=1)
        sizes[gappy] = np.nan_to_num(sizes[gappy])
        totals[gappy] = sizes[gappy].sum(axis=1)
    largest = sizes.max(axis=1, initial=0) * (counts >= _LEAST_STEPS)
    return largest, ratio(np.maximum(totals - 2 * largest, 0), counts - 2)
