"""Find the rows of a table that are sums of other rows, from their values alone.

A sum is larger than its parts, so only the largest rows are searched, and all others enter through
their total. Among many rows some will add up by chance, so a match counts only if it is far closer
than the best that so wide a search would find anyway.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import comb, log2

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Positions = NDArray[np.intp]
Bools = NDArray[np.bool_]

_LARGEST, _MOST_TIMES, _LEAST_TIMES = 128, 96, 5
# How far a sum may be from its parts, as a share of itself.
_ERROR = 0.01
# Chance must be 2**_MARGIN times less likely than a match. One direction gives at most _MOST_BITS,
# so that rows which are exact multiples of one pattern prove nothing.
_MARGIN, _MOST_BITS = 16, 10
# Groups are at least this many times fewer than the units that they divide.
_FEWER = 3


def sums_among(observed: Floats, whole: bool) -> Positions:
    """The rows that add up others. If ``whole``, the largest is known to be the total of all."""
    counts = (~np.isnan(observed)).sum(axis=0)
    times = np.flatnonzero(counts)
    if len(times) < _LEAST_TIMES:
        return times[:0]
    # Where records start late or end early, the fullest times are the ones that add up exactly.
    if len(fullest := np.flatnonzero(counts == counts.max())) >= max(len(times) / 3, 12):
        times = fullest
    values = observed[:, times[:: -(-len(times) // _MOST_TIMES)]]
    found = np.zeros(len(values), bool)
    fillings = list(without_gaps(values))
    for filled in fillings:
        found |= _sums_of_neighbours(filled)
        sizes = np.abs(filled).sum(axis=1)
        rows = np.argpartition(-sizes, min(_LARGEST, len(sizes)) - 1)[:_LARGEST]
        rows = rows[np.argsort(-sizes[rows])]
        scale = np.abs(filled[rows]).mean(axis=0)
        scale[scale == 0] = 1
        others = ~found
        others[rows] = False
        rest = np.sum(filled, axis=0, where=others[:, None])
        largest = _Largest(
            filled[rows] / scale,
            fillings[-1][rows] / scale,
            ~np.isnan(values[rows]),
            rest / scale,
            int(others.sum()),
        )
        found[rows] = largest.sums(found[rows], whole)
    return np.flatnonzero(found)


def without_gaps(values: Floats) -> Iterator[Floats]:
    """A sum may leave out a part that is missing, or count it though it is not shown."""
    gaps = np.isnan(values)
    if not gaps.any():
        yield values
        return
    filled = np.where(gaps, 0, values)
    yield filled
    # Each gap takes its row's share of the complete rows, on a line between those at its ends.
    rows = np.flatnonzero(gaps.any(axis=1) & ~gaps.all(axis=1))
    level = np.abs(filled[~gaps.any(axis=1)]).sum(axis=0)
    level = level if level.all() else np.ones_like(level)
    shares, steps, last = filled[rows] / level, np.arange(len(level)), len(level) - 1
    before = np.maximum.accumulate(np.where(gaps[rows], -1, steps), axis=1)
    after = last - np.maximum.accumulate(np.where(gaps[rows, ::-1], -1, steps), axis=1)[:, ::-1]
    before, after = np.where(before < 0, after, before), np.where(after > last, before, after)
    low, high = (np.take_along_axis(shares, ends, axis=1) for ends in (before, after))
    filled = filled.copy()
    filled[rows] = level * (low + (high - low) * (steps - before) / np.maximum(after - before, 1))
    yield filled


@dataclass(frozen=True)
class _Largest:
    values: Floats
    """(row, time), the largest first."""
    bridged: Floats
    """The same with gaps filled smoothly, which shows how much the rows differ."""
    seen: Bools
    rest: Floats
    """The sum of all other rows."""
    others: int
    """How many those are."""

    def sums(self, known: Bools, whole: bool) -> Bools:
        found, rows = known.copy(), np.arange(len(known))
        parts_of = {}
        for row in rows[::-1]:
            if not found[row] and len(parts := self._parts(row, rows[(rows > row) & ~found])):
                found[row], parts_of[row] = True, parts
        found[0] |= whole
        if found[0] or len(self._parts(0, rows[1:])):
            found[0] = True
            found[self._groups(found, parts_of, whole)] = True
        if self.others + len(rows) > min(len(self.rest), _LARGEST):
            found[self._counted_again(found)] = True
        if self.seen[0].sum() >= _LEAST_TIMES <= np.count_nonzero(self.values[0]):
            found[: self._leading_groups(whole)] = True
        return found

    def _parts(self, row: int, pool: Positions) -> Positions:
        """The rows of ``pool`` that add up to ``row``, if any do."""
        times = self.seen[row]
        for _ in range(2):
            target, values = self.values[row, times], self.values[np.ix_(pool, times)]
            # A few small counts add up exactly by chance, and any of the rows might.
            enough = np.count_nonzero(target) >= _LEAST_TIMES * (2 if row else 1)
            if len(pool) < 2 or not enough or not _is_spanned(target, values):
                break
            weights = _weights(target, values)
            chosen = _rounded(weights, target, values)
            if _is_beyond_chance(target, values, self.bridged[np.ix_(pool, times)], chosen):
                return pool[chosen]
            # Sums have gaps too.
            if (complete := times & self.seen[pool[weights > 0.3]].all(axis=0))[times].all():
                break
            times = complete
        return pool[:0]

    def _groups(self, found: Bools, parts_of: dict[int, Positions], whole: bool) -> Positions:
        """Sets that each add up to the largest row, where many more rows make it up once again.

        Those may fall short of it, as when a table has all regions and only some countries.
        """
        pool, divisions = np.arange(1, len(found)), []
        while len(parts := self._parts(0, pool)):
            pool = np.setdiff1d(pool, parts)
            for row, own in parts_of.items():
                if row and np.isin(own, parts).all():  # A region, and not its few countries.
                    parts = np.append(np.setdiff1d(parts, own), row)
            divisions.append(parts)
        groups = np.concatenate([pool[:0], *divisions])
        left = ~found
        left[groups] = False
        share = self._share(self.rest + left @ self.values)
        many = self.others + left.sum() >= _FEWER * max(map(len, divisions), default=0)
        if many and (share > 0.2 if whole or len(divisions) > 1 else abs(share - 1) < 0.1):
            return groups
        return np.concatenate([pool[:0], *sorted(divisions, key=len)[:-1]])

    def _counted_again(self, found: Bools) -> Positions:
        """Rows without which the rest add up to the whole just once. They may overlap."""
        pool = np.flatnonzero(~found[1:]) + 1
        times = self.seen[0]
        left = self.rest + self.values[pool].sum(axis=0)
        trials = [(left - self.values[0], pool)]
        if not found[0]:  # There may be no row for the whole, but one, two or three divisions.
            trials += [((left + self.values[0]) * k / (k + 1), np.r_[0, pool]) for k in (1, 2, 3)]
        for target, rows in trials:
            target, values = target[times], self.values[np.ix_(rows, times)]
            if np.abs(target).sum() < _ERROR * np.abs(self.values[0]).sum():
                continue
            for chosen in _guesses(target, values):
                few = _FEWER * chosen.sum() <= self.others + len(rows) - chosen.sum()
                if few and _is_beyond_chance(
                    target, values, self.bridged[np.ix_(rows, times)], chosen
                ):
                    return np.r_[0, rows[chosen]] if rows is pool else rows[chosen]
        return pool[:0]

    def _leading_groups(self, whole: bool) -> int:
        """How many of the largest rows are the whole and its divisions, if the rest are its units.

        Rounding can hide the detail that rules out chance, but here nothing was searched for.
        """
        times = self.seen[0] & (self.values[0] != 0)
        reached = self.values[:, times].cumsum(axis=0) / self.values[0, times]
        left = self.rest[times] / self.values[0, times] + reached[-1] - reached
        misses = np.abs(reached - np.round(np.median(reached, axis=1, keepdims=True)))
        fits = np.median(misses, axis=1) < _ERROR / 2
        fits &= np.median(np.abs(left - 1), axis=1) < _ERROR * (5 if whole else 1)
        counts = np.arange(1, len(fits) + 1)
        fits &= (reached[:, 0] > 1.5) & (_FEWER**2 * counts <= self.others + len(fits) - counts)
        # Units follow groups at a distance, or one more of them would fit as well.
        fits[:-1] &= self.values[:-1].sum(axis=1) > 1.5 * self.values[1:].sum(axis=1)
        return int(counts[fits].min()) if fits.any() else 0

    def _share(self, total: Floats) -> float:
        largest = self.values[0] * self.seen[0]
        return float(total @ largest / (largest @ largest))


def _is_spanned(target: Floats, values: Floats) -> bool:
    """Whether any weights at all come close. Most rows fail this, and it is quick."""
    if len(values) < len(target):
        basis = np.linalg.qr(values.T)[0]
        return _is_close(target, target - basis @ (target @ basis))
    return bool(np.abs(values).sum() > (1 - _ERROR) * np.abs(target).sum())


def _is_close(target: Floats, miss: Floats) -> bool:
    return bool(np.linalg.norm(miss) < _ERROR * np.linalg.norm(target))


def _weights(target: Floats, values: Floats, *, capped: bool = False) -> Floats:
    """By least squares, from 0, and up to 1 if ``capped``."""
    from scipy.optimize import nnls  # Slow to import, and many panels never come this far.

    system, count = values.T, len(values)
    if capped:  # Each weight and its own slack must add up to 1.
        firm = np.abs(values).max() * np.eye(count)
        system = np.block([[system, np.zeros_like(system)], [firm, firm]])
        target = np.r_[target, firm.diagonal()]
    try:
        return np.asarray(nnls(system, target, maxiter=10 * system.shape[1])[0][:count])
    except (RuntimeError, np.linalg.LinAlgError):  # It went round in circles among equal rows.
        return np.zeros(count)


def _guesses(target: Floats, values: Floats) -> Iterator[Bools]:
    """Sets that may add up to ``target``: the largest rows, and then sets among ever more rows."""
    reach = np.abs(values).sum(axis=1).cumsum() / np.abs(target).sum()
    if not len(values) or reach[-1] < 1 - _ERROR:
        return
    yield _rounded(-np.arange(len(values), dtype=float), target, values)
    for count in sorted({min(count, len(values)) for count in (16, 32, 64, _LARGEST)}):
        if reach[count - 1] > 1 - _ERROR and count <= 4 * len(target):
            weights = _weights(target, values[:count], capped=True)
            yield _rounded(np.r_[weights, np.zeros(len(values) - count)], target, values)


def _rounded(weights: Floats, target: Floats, values: Floats) -> Bools:
    """As many of the rows with most weight as come closest."""
    order = np.argsort(-weights, kind="stable")
    count = np.abs(values[order].cumsum(axis=0) - target).sum(axis=1).argmin() + 1
    return np.isin(np.arange(len(values)), order[:count])


def _is_beyond_chance(target: Floats, values: Floats, bridged: Floats, chosen: Bools) -> bool:
    """Sums of random sets spread along the rows' singular directions. Few land this close."""
    miss, count = target - chosen @ values, int(chosen.sum())
    if count < 2 or not _is_close(target, miss):
        return False
    distance = max(float(np.linalg.norm(miss)), 1e-12 * float(np.linalg.norm(target)))
    # Steady rows can match by level alone, however wild the others are.
    if distance > np.linalg.norm(np.linalg.svd(bridged[chosen], compute_uv=False)[1:]) / 3:
        return False
    reached = int(np.flatnonzero(chosen)[-1]) + 1
    nearby = bridged[: reached + 8]
    share = count / (len(nearby) + 1)
    variances = share * (1 - share) * np.linalg.svd(nearby, compute_uv=False) ** 2
    # Chernoff's bound on the chance that a normal vector is this short.
    tilts = np.arange(1, len(variances) + 1)
    gains = np.log2(1 + np.outer(tilts, variances) / distance**2).clip(max=2 * _MOST_BITS)
    bits = (gains.sum(axis=1) - tilts / np.log(2)).max() / 2
    return bool(bits > log2(comb(reached, count) * len(values)) + _MARGIN)


def _sums_of_neighbours(values: Floats) -> Bools:
    """Rows that head their parts or follow them, level by level, as codes of places sort."""
    found = np.zeros(len(values), bool)
    sizes = np.abs(values).sum(axis=1)
    for order in (np.arange(len(values)), np.arange(len(values))[::-1]):
        while True:
            rows = order[~found[order]]
            reached = np.r_[0, sizes[rows].cumsum()]
            heads, ends = np.arange(len(rows)), reached[1:] + sizes[rows]
            stops = np.searchsorted((reached[1:] + reached[:-1]) / 2, ends)
            close = np.abs(reached[stops] - ends) < _ERROR / 5 * sizes[rows]
            heads = heads[close & (stops > heads + 2)]
            for column in values.T:
                # They cover much of the table, or they are chance.
                if len(heads) < 3 or sizes[rows[heads]].sum() < 0.1 * reached[-1]:
                    break
                running, own = np.r_[0, column[rows].cumsum()], column[rows[heads]]
                miss = running[stops[heads]] - running[heads + 1] - own
                heads = heads[np.abs(miss) <= _ERROR / 5 * np.abs(own)]
            else:
                heads = heads[np.ptp(values[rows[heads]], axis=1) > 0]
                found[rows[heads]] = True
                if len(heads):
                    continue
            break
    return found
