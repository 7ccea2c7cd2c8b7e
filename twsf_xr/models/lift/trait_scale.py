"""Traits on the donors' own scale. A category is a column of zeros and ones."""

from typing import NamedTuple

import numpy as np

from twsf_xr.numerics.arrays import Bools, Floats, average, ratio

# A trait is followed this share of the donors' range beyond it. Further out, a target is flagged.
_REACH = 0.5


class TraitScale(NamedTuple):
    means: Floats
    spreads: Floats
    low: Floats
    high: Floats
    donors: Floats
    """(donor, trait), standardised, with zero for what is missing."""

    @classmethod
    def of(cls, traits: Floats | None, count: int) -> "TraitScale":
        traits = np.zeros((count, 0)) if traits is None else traits
        means = average(traits, axis=0)
        filled = np.where(np.isnan(traits), means, traits)
        low, high = filled.min(axis=0), filled.max(axis=0)
        spreads = np.sqrt(average((traits - means) ** 2, axis=0)) * (high > low)
        reach = _REACH * (high - low)
        return cls(means, spreads, low - reach, high + reach, ratio(filled - means, spreads))

    def standard(self, traits: Floats) -> tuple[Floats, Bools]:
        """With a missing one at the donors' mean; and which those are."""
        standard = ratio(np.clip(traits, self.low, self.high) - self.means, self.spreads)
        return np.nan_to_num(standard), np.isnan(traits)

    def beyond(self, traits: Floats) -> Bools:
        """Which units have a trait that the donors say nothing of."""
        slack = 1e-9 * np.abs(self.means)
        return np.count_nonzero((traits < self.low - slack) | (traits > self.high + slack), 1) > 0
