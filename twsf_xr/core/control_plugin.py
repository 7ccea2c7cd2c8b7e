"""The paper's forecast under control, whose Page matrix differs a little for each target.

A regression depends on its examples only through their triangular factor, and the factors of two
sets join by one small QR. So every target gets the factor of all the *other* units from a binary
tree, at linear cost in all, and with none of the cancellation that subtracting its own would bring.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from twsf_xr.core import checks
from twsf_xr.core.arrays import Bools, Floats, Ints, diagonal, products, ratio
from twsf_xr.core.blocks import page_blocks
from twsf_xr.core.features import Features, mark
from twsf_xr.core.gaps import mend_recent
from twsf_xr.core.rules import TimeFit, regress
from twsf_xr.core.settings import Settings
from twsf_xr.core.spectral import numerical_rank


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


@dataclass(frozen=True)
class PluginControl:
    settings: Settings
    lags: int
    rank: int
    begin: int
    """Where a target's own blocks start."""
    full: bool
    record: dict[str, Any]

    @property
    def lengths(self) -> list[int]:
        """Of the blocks: the rule's, and the one-step fit's if that is another."""
        return sorted({self.lags + self.settings.steps, self.lags + 1}, reverse=True)

    def pooled(self, history: Floats) -> list[Triangles]:
        """All these units' whole histories as one set, for each length."""
        return [Triangles.of(page_blocks(history, n, 0).reshape(1, -1, n)) for n in self.lengths]

    def measure(self, history: Floats, member: Bools, outside: list[Triangles]) -> Features:
        """``member`` marks the targets that are controls; ``outside`` holds all the others."""
        recent, status, filled = mend_recent(
            history[:, -self.lags :], self.lags, self.settings.fill_gaps
        )
        fits = []
        for length, rest in zip(self.lengths, outside, strict=True):
            whole = page_blocks(np.where(member[:, None], history, np.nan), length, 0)
            own = Triangles.of(page_blocks(history[:, self.begin :], length))
            fit, short = self._fit(Triangles.of(whole).others(rest) + own)
            mark(status, short, "control_rank is above the numerical rank of its matrix; lower it")
            fits.append(fit)
        rule, eta = fits[0], self.settings.eta
        weights = rule.weights(self.settings.horizon)
        dual, innovation = rule.errors(weights, eta, recent[:, None])
        path, summed = np.vecdot(weights, recent[:, None]), eta @ weights
        # Back among the lags, the dual weights of different targets can be added.
        basis = ratio(rule.whitener, np.linalg.norm(rule.whitener, axis=1, keepdims=True))
        linear = {"estimate": path @ eta.T, "dual": dual[:, :, 0] @ basis.swapaxes(1, 2)}
        squared = {
            "count": np.ones(len(history)),
            "state": products(summed, summed, self.full),
            "innovation": diagonal(innovation, self.full),
            "rss": fits[-1].rss,
            "dof": fits[-1].dof,
        }
        found = checks.own_growth(path, history)
        return Features(linear, squared, status, filled, checks.flag_bits(found), found)

    def _fit(self, examples: Triangles) -> tuple[TimeFit, Bools]:
        left, values, right = np.linalg.svd(examples.factors[..., : self.lags], full_matrices=False)
        short = numerical_rank(values, np.maximum(examples.counts, self.lags)[:, None]) < self.rank
        values = np.where(short[:, None], np.inf, values[:, : self.rank])
        kept = left[..., : self.rank], values, right[:, : self.rank].swapaxes(1, 2)
        return regress(examples.factors, *kept, examples.counts.astype(float)), short

    def residuals(self, features: Features) -> tuple[Floats, Floats]:
        """The sum of squares behind σ̂₀², and its degrees of freedom."""
        return features["rss"] / features["count"], features["dof"] / features["count"]

    def factor(self, features: Features, full: bool) -> Floats:
        """The variance over σ²."""
        innovation = (features["innovation"].T / features["count"]).T
        return features["state"] + products(features["dual"], features["dual"], full) * innovation
