"""The rules that say how many singular values to keep."""

import numpy as np

from twsf_xr.numerics.arrays import Floats
from twsf_xr.numerics.spectral import numerical_rank

Rank = int | float | str
"""A count, a share of the spectral energy, or the name of a rule."""
RANK_RULES = ("energy", "gavish-donoho", "universal")
ENERGY = 0.99


def noise_level(values: Floats, shape: tuple[int, int]) -> float:
    """The noise's standard deviation, from the median of all the singular values."""
    aspect = min(shape) / max(shape)
    # The median of the Marchenko-Pastur law, to within 1% at every aspect.
    typical = 1 - aspect / 3 - aspect**2 / 72
    spectrum = np.pad(values, (0, min(shape) - len(values)))
    return float(np.median(spectrum) / np.sqrt(typical * max(shape)))


def noise_edge(values: Floats, shape: tuple[int, int]) -> float:
    """The largest singular value that noise alone would give."""
    return noise_level(values, shape) * float(np.sqrt(shape).sum())


def rank_by_rule(rule: str | float, values: Floats, shape: tuple[int, int]) -> int:
    """How many of the singular values a rule keeps; a number is a share of the energy."""
    aspect = min(shape) / max(shape)
    if rule == "gavish-donoho":
        optimal = 2 * (aspect + 1) + 8 * aspect / (
            aspect + 1 + np.sqrt(aspect**2 + 14 * aspect + 1)
        )
        return int((values > np.sqrt(optimal * max(shape)) * noise_level(values, shape)).sum())
    if rule == "universal":
        return int((values > 2.02 * np.sqrt(max(shape)) * noise_level(values, shape)).sum())
    energy = np.cumsum(values**2)
    share = ENERGY if isinstance(rule, str) else rule
    return int(np.searchsorted(energy, share * energy[-1])) + 1 if len(values) else 0


def resolve_rank(rank: Rank, matrix: Floats) -> int:
    """``rank`` itself, or what that rule keeps of ``matrix``: at least one."""
    if isinstance(rank, int):
        return rank
    values = np.linalg.svd(matrix, compute_uv=False)
    values = values[: numerical_rank(values, max(matrix.shape))]
    return max(rank_by_rule(rank, values, matrix.shape), 1)
