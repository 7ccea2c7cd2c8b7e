"""Searching for the sets of units whose twin would err least, from one shared covariance."""

from typing import NamedTuple

import numpy as np

from twsf_xr.models.twin.prospect import Prospect
from twsf_xr.numerics.arrays import Bools, Floats, Ints, ratio

# So many of the best sets of each size are grown into the next.
BEAM = 32
# In so many of the best, each member is then swapped for the best other unit.
_SWAPPED = 4
# The search believes this share of how two units were seen to move together. The rest is luck,
# which would not come again.
BELIEVED = 0.5


class Limits(NamedTuple):
    """By unit, apart from the budget."""

    included: Bools
    eligible: Bools
    costs: Floats
    budget: float
    neighbours: Bools
    """(unit, unit)."""


class Candidates:
    """Units that may be tested or compared with. A set's error takes a few small solves."""

    def __init__(self, prospect: Prospect, units: dict[str, Floats], places: Ints) -> None:
        """``units`` are as ``describe`` gives them. Each has a place among the controls, or -1."""
        now, inside = prospect.now, np.flatnonzero(places >= 0)
        self.prospect, self.units, self.is_control = prospect, units, places >= 0
        self.weights = now.ridge.weights(units["innovations"])
        self._contrasts = np.eye(len(places)) - self.weights[:, places] * self.is_control
        seen, own, shared = now.footprint(
            units["innovations"], units["seen"], self.weights, units["shape"]
        )
        shared[inside, places[inside]] += own[inside]
        seen = seen.reshape(len(seen), -1)
        recorded, assumed = seen @ seen.T, shared @ shared.T + np.diag(own**2 * ~self.is_control)
        self.covariance = recorded + assumed
        """Of the units' footprints, as ``impact`` would take them."""
        spreads = np.sqrt(np.diag(assumed))
        own = np.sqrt(np.diag(recorded))
        unrelated = assumed / np.outer(spreads, spreads) * np.outer(own, own)
        self.believed = BELIEVED * recorded + (1 - BELIEVED) * unrelated + assumed

    def best(self, size: int, top: int, limits: Limits) -> Ints:
        """(set, member). A beam grows the sets, and then each member in turn is swapped."""
        sets, width = np.flatnonzero(limits.included)[None], max(BEAM, 2 * top)
        while len(sets) and sets.shape[1] < size:
            sets = self._grown(sets, size, width, limits)
        if len(sets) and size > limits.included.sum():
            free = ~limits.included[sets[:_SWAPPED]]
            kept = [np.delete(sets[i], j) for i, j in zip(*np.nonzero(free), strict=True)]
            swapped = self._grown(np.unique(kept, axis=0).astype(int), size, width, limits)
            sets = np.unique(np.vstack([sets, swapped]), axis=0)
        errors = self.errors(sets, limits.neighbours, self.believed)
        return sets[np.argsort(errors, kind="stable")[: min(top, np.isfinite(errors).sum())]]

    def promised(self, sets: Ints, neighbours: Bools) -> Floats:
        """The larger of the error that ``impact`` will state, and the one that is believed."""
        return np.maximum(
            self.errors(sets, neighbours, self.covariance),
            self.errors(sets, neighbours, self.believed),
        )

    def errors(self, sets: Ints, neighbours: Bools, covariance: Floats) -> Floats:
        """The standard error of each set's total, over its size."""
        amounts = self.amounts(sets, neighbours)
        spread = np.sqrt(np.vecdot(amounts @ covariance, amounts))
        return self.prospect.error * spread / self.units["level"][sets].sum(axis=1)

    def amounts(self, sets: Ints, neighbours: Bools) -> Floats:
        """(set, unit): the units' contrasts that add up to a set less a twin of the others.

        The twin has no member in it, nor any neighbour of one. NaN if too few controls are left.
        """
        found = np.full((len(sets), len(self.is_control)), np.nan)
        for row, members in enumerate(sets):
            gone = np.union1d(members, np.flatnonzero(neighbours[members].any(axis=0)))
            if self.is_control.sum() - self.is_control[gone].sum() >= least_controls(len(members)):
                slopes = self.units["slope"][gone] * np.isin(gone, members)
                found[row] = 0
                found[row, gone] = np.linalg.solve(self._contrasts[np.ix_(gone, gone)].T, slopes)
        return found

    def _grown(self, sets: Ints, size: int, width: int, limits: Limits) -> Ints:
        """The best sets of one more unit. Adding one borders the system that a set has solved."""
        contrasts, covariance, slopes = self._contrasts, self.believed, self.units["slope"]
        among = sets[:, :, None], sets[:, None, :]
        inverse = np.linalg.inv(contrasts[among].mT)
        amounts, passed = inverse @ slopes[sets][..., None], inverse @ contrasts.T[sets]
        left = np.diag(contrasts) - (contrasts[sets] * passed).sum(axis=1)
        added = ratio(slopes - (contrasts[sets] * amounts).sum(axis=1), left, np.nan)
        amounts = amounts - passed * added[:, None]
        variances = (
            amounts * (covariance[among] @ amounts + 2 * covariance[sets] * added[:, None])
        ).sum(axis=1)
        variances += added**2 * np.diag(covariance)
        levels = self.units["level"][sets].sum(axis=1, keepdims=True) + self.units["level"]
        scores = ratio(variances, levels**2, np.nan)
        scores[~self._may_join(sets, size, limits)] = np.nan
        count = min(width * (sets.shape[1] + 1), int(np.isfinite(scores).sum()))
        least = np.argpartition(scores, max(count - 1, 0), axis=None)[:count]
        which, unit = np.divmod(least[np.argsort(scores.flat[least], kind="stable")], len(slopes))
        grown = np.sort(np.column_stack([sets[which], unit]), axis=1)
        return grown[np.sort(np.unique(grown, axis=0, return_index=True)[1])[:width]]

    def _may_join(self, sets: Ints, size: int, limits: Limits) -> Bools:
        """(set, unit): whether a set with that unit could still be finished within the limits."""
        inside = np.zeros((len(sets), len(self.is_control)), bool)
        np.put_along_axis(inside, sets, True, axis=1)
        # Neighbours in one test would each bear the other's spill-over.
        apart = ~inside & ~limits.neighbours[sets].any(axis=1)
        free, more = limits.eligible & apart, size - sets.shape[1]
        if np.isfinite(limits.budget):
            cheapest = np.sort(np.where(free, limits.costs, np.inf), axis=1)[:, :more]
            least = inside @ limits.costs + cheapest[:, :-1].sum(axis=1)
            free &= least[:, None] + np.maximum(limits.costs, cheapest[:, -1:]) <= limits.budget
        if limits.neighbours.any():
            left = self.is_control & apart
            lost = left @ (limits.neighbours + np.eye(len(inside.T)))
            free &= left.sum(axis=1, keepdims=True) - lost >= least_controls(size)
        return free


def least_controls(size: int) -> int:
    """A test must leave two controls, which make a placebo, and half as many as it takes."""
    return max(2, (size + 1) // 2)
