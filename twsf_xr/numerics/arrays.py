"""Array types, and the small operations that all the numerical code shares."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[np.bool_]
Texts = NDArray[np.object_]
Span = tuple[int, int]
"""Half-open positions along time."""


def cut(rows: Floats, span: Span) -> Floats:
    return rows[:, span[0] : span[1]]


def from_starts(rows: Floats, starts: Ints, count: int) -> Floats:
    """``count`` values of each row from its own start, with NaN past the end."""
    times, periods = starts[:, None] + np.arange(count), rows.shape[1]
    padded = np.column_stack([rows, np.full(len(rows), np.nan)])
    return np.take_along_axis(padded, np.minimum(times, periods), axis=1)


def squares(rows: Floats) -> Floats:
    """Sum of squares along the last axis."""
    return np.vecdot(rows, rows)


def ratio(top: ArrayLike, bottom: ArrayLike, otherwise: float = 0.0) -> Floats:
    """Divide where the divisor is positive."""
    if (positive := np.greater(bottom, 0)).all():
        return np.asarray(np.divide(top, bottom, dtype=float))
    quotient = np.full(np.broadcast(top, bottom).shape, otherwise, float)
    return np.divide(top, bottom, out=quotient, where=positive)


def or_zero(values: Floats) -> Floats:
    """With zero for what is missing. Quicker than ``nan_to_num`` on small arrays."""
    return np.where(np.isnan(values), 0.0, values)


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
    columns = np.ascontiguousarray(coordinates.T)
    pairs = (columns[:, None] * columns).reshape(size * size, targets)
    return (pairs.T @ form.reshape(-1, size * size).T).reshape(targets, *form.shape[:-2])


def paired(first: Floats, second: Floats, full: bool) -> Floats:
    """The form for ``quadratic`` that gives ``products`` of ``bᵀ first`` and ``bᵀ second``.

    Both are laid out as (estimand, coordinate, term).
    """
    if full:
        return first[:, None] @ second.swapaxes(-1, -2)
    return first @ second.swapaxes(-1, -2)


def average(values: Floats, axis: int | tuple[int, ...] = -1) -> Floats:
    """The mean of what is not missing, or zero if all is."""
    missing = np.isnan(values)
    if values.size and not missing.any():
        total = values.sum(axis=axis)
        return np.asarray(total / (values.size // total.size))
    return ratio(np.where(missing, 0.0, values).sum(axis=axis), (~missing).sum(axis=axis))


def rms(rows: Floats) -> Floats:
    """Root mean square of each row, passing over what is missing."""
    return np.sqrt(average(rows**2))


def spread_out(count: int, most: int) -> Ints:
    """At most ``most`` of ``range(count)``, evenly spaced, with both ends."""
    if count <= most:
        return np.arange(count)
    return (np.arange(most) * ((count - 1) / max(most - 1, 1))).round().astype(int)


def row_scales(rows: Floats, scaling: bool) -> Floats:
    """What to divide each row by, so that the largest unit does not decide a fit alone.

    The root of its size is half-way: large units are usually the less noisy ones too.
    """
    if not scaling:
        return np.ones(len(rows))
    size = rms(rows)
    return np.sqrt(ratio(size, size.max()) + (size == 0))


def fading(ages: ArrayLike, half_life: float) -> Floats:
    """Weights that halve with every ``half_life`` of age."""
    return 0.5 ** (np.asarray(ages) / half_life)


def weighted_quantile(values: Floats, weights: Floats, share: float) -> float:
    """Passes over what is missing, and is zero if all is."""
    seen = ~np.isnan(values) & (weights > 0)
    values, weights = values[seen], np.broadcast_to(weights, seen.shape)[seen]
    if not len(values):
        return 0.0
    order = np.argsort(values)
    weights = weights[order]
    return float(np.interp(share * weights.sum(), weights.cumsum() - weights / 2, values[order]))


def by_size(rows: Floats, most: int | None = None) -> Ints:
    """The rows from the smallest to the largest, or ``most`` of them, evenly spaced.

    It goes by values alone, so names and order make no difference. Uneven weights on the periods
    keep counts from tying.
    """
    uneven = 1 + np.sin(np.arange(rows.shape[1]) ** 2 + 1.0) / 8
    sizes = np.abs(rows) @ uneven
    if (gappy := np.isnan(sizes)).any():
        sizes[gappy] = average(np.abs(rows[gappy]) * uneven) * rows.shape[1]
    return np.argsort(sizes, kind="stable")[spread_out(len(rows), most or len(rows))]
