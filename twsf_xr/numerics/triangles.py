"""Sets of regression examples, held as their triangular factors.

A regression depends on its examples only through that factor, and the factors of two sets join by
one small QR. So every set gets the factor of all the *others* from a binary tree, at linear cost in
all, and with none of the cancellation that subtracting its own would bring.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from twsf_xr.numerics.arrays import Bools, Floats, Ints


def _triangle(blocks: Floats) -> Any:
    return np.linalg.qr(blocks, mode="r")


@dataclass(frozen=True)
class Triangles:
    """Sets of examples, each as its triangular factor and how many it stands for."""

    factors: Floats
    """(set, length, length)."""
    counts: Ints

    @classmethod
    def of(cls, blocks: Floats) -> "Triangles":
        """From (set, example, length). An example with a gap is left out."""
        whole: Bools = np.isfinite(blocks.sum(axis=-1))
        blocks = np.where(whole[..., None], blocks, 0.0)
        sets, examples, length = blocks.shape
        if examples > length:
            return cls(_triangle(blocks), whole.sum(axis=-1))
        padding = np.zeros((sets, length - examples, length))
        return cls(np.concatenate([blocks, padding], axis=1), whole.sum(axis=-1))

    @classmethod
    def stack(cls, parts: "list[Triangles]") -> "Triangles":
        factors = np.concatenate([part.factors for part in parts])
        return cls(factors, np.concatenate([part.counts for part in parts]))

    def __getitem__(self, which: Any) -> "Triangles":
        return Triangles(self.factors[which], self.counts[which])

    def __add__(self, other: "Triangles") -> "Triangles":
        both = np.concatenate([self.factors, other.factors], axis=1)
        return Triangles(_triangle(both), self.counts + other.counts)

    def total(self) -> "Triangles":
        whole = Triangles.of(self.factors.reshape(1, -1, self.factors.shape[-1]))
        return Triangles(whole.factors, self.counts.sum(keepdims=True))

    def others(self, outside: "Triangles") -> "Triangles":
        """For each set, all the other sets joined with the one in ``outside``."""
        count = len(self.counts)
        if count == 1:
            return outside
        even = self
        if count % 2:
            even = Triangles.stack([self, Triangles(0 * outside.factors, 0 * outside.counts)])
        above = (even[::2] + even[1::2]).others(outside)
        positions = np.arange(count)
        return above[positions // 2] + even[positions ^ 1]
