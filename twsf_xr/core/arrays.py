"""Array types, and the small operations that every part of the core shares."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[np.bool_]
Texts = NDArray[np.object_]
Span = tuple[int, int]
"""Half-open positions along time."""


def squares(rows: Floats) -> Floats:
    """Sum of squares along the last axis."""
    return np.vecdot(rows, rows)


def ratio(top: ArrayLike, bottom: ArrayLike, otherwise: float = 0.0) -> Floats:
    """Divide where the divisor is positive."""
    quotient = np.full(np.broadcast(top, bottom).shape, otherwise)
    return np.divide(top, bottom, out=quotient, where=np.greater(bottom, 0))


def products(first: Floats, second: Floats, full: bool) -> Floats:
    """Inner products between rows: every pair if ``full``, else each row with its like."""
    return first @ second.swapaxes(-1, -2) if full else np.vecdot(first, second)


def diagonal(covariance: Floats, full: bool = False) -> Floats:
    """The variances in ``covariance``, or all of it if ``full``."""
    return covariance if full else np.diagonal(covariance, axis1=-2, axis2=-1)


def per_target(values: Floats, full: bool) -> Floats:
    """Shape one number for each target so that it scales its variances or covariances."""
    return values[:, None, None] if full else values[:, None]


def quadratic(form: Floats, coordinates: Floats) -> Floats:
    """``bᵀ Q b`` for each target's coordinates ``b`` and each matrix ``Q`` stacked in ``form``."""
    targets, size = coordinates.shape
    turned = (coordinates @ form.reshape(-1, size).T).reshape(targets, -1, size)
    return (turned @ coordinates[:, :, None]).reshape(targets, *form.shape[:-2])


def paired(first: Floats, second: Floats, full: bool) -> Floats:
    """The form for ``quadratic`` that gives ``products`` of ``bᵀ first`` and ``bᵀ second``.

    Both are laid out as (estimand, coordinate, term).
    """
    if full:
        return first[:, None] @ second.swapaxes(-1, -2)
    return first @ second.swapaxes(-1, -2)


def average(values: Floats, axis: int | tuple[int, ...] = -1) -> Floats:
    """The mean of what is not missing, or zero if all is."""
    seen = ~np.isnan(values)
    return ratio(np.where(seen, values, 0.0).sum(axis=axis), seen.sum(axis=axis))


def rms(rows: Floats) -> Floats:
    """Root mean square of each row, passing over what is missing."""
    return np.sqrt(average(rows**2))


def spread_out(count: int, most: int) -> Ints:
    """At most ``most`` of ``range(count)``, evenly spaced, with both ends."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def row_scales(rows: Floats, scaling: bool) -> Floats:
    """What to divide each row by, so that the largest unit does not decide a fit alone.

    The root of its size is half-way: large units are usually the less noisy ones too.
    """
    if not scaling:
        return np.ones(len(rows))
    size = rms(rows)
    return np.sqrt(ratio(size, size.max()) + (size == 0))
