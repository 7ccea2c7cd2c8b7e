"""Leading singular vectors, quickly."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from twsf_xr.errors import InfeasibleError
from twsf_xr.numerics.arrays import Floats, Ints

# The Gram route errs by about eps over the eigengap, relative to the top eigenvalue.
_SAFE_GAP = 1e-6
# Below this size a full eigendecomposition is as quick as a partial one.
_PARTIAL_FROM = 24
_BY_INDEX = 2


class Factors(NamedTuple):
    """``matrix ≈ left @ diag(values) @ right.T``."""

    left: Floats
    values: Floats
    right: Floats


def top_eigenpairs(gram: Floats, count: int) -> tuple[Floats, Floats]:
    """The ``count`` largest eigenvalues of a symmetric matrix, falling, with their vectors."""
    size = len(gram)
    count = min(count, size)
    if size >= _PARTIAL_FROM and 4 * count <= size:
        # dsyevr takes these steps too, but for part of a spectrum it bisects, which is slower.
        reflectors, middle, beside, scales, _ = lapack.dsytrd(gram.T, lower=1, lwork=8 * size)
        found, values, vectors, failed = lapack.dstemr(
            middle, np.append(beside, 0.0), _BY_INDEX, 0.0, 0.0, size - count + 1, size
        )
        if not failed and found == count:
            vectors = vectors[:, :count].copy("F")
            turned = lapack.dormqr("L", "N", reflectors[1:, :-1], scales, vectors[1:], count)
            vectors[1:] = turned[0]
            return values[:count][::-1], vectors[:, ::-1]
    values, vectors = np.linalg.eigh(gram)
    return values[::-1][:count], vectors[:, ::-1][:, :count]


def all_factors(matrix: Floats) -> Factors:
    """The thin SVD, without the directions that are only rounding error."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    kept = numerical_rank(values, max(matrix.shape))
    return Factors(left[:, :kept], values[:kept], right[:kept].T)


def top_factors(matrix: Floats, rank: int, argument: str | None = None) -> Factors:
    """The ``rank`` leading factors, through the Gram matrix where that loses no accuracy.

    If the matrix has fewer, that is an error in the ``argument`` named; with none, it gives those.
    """
    flipped = matrix.shape[0] > matrix.shape[1]
    wide = matrix.T if flipped else matrix
    energies, vectors = top_eigenpairs(wide @ wide.T, rank + 1)
    following = max(energies[rank], 0.0) if rank < len(energies) else 0.0
    if energies[rank - 1] - following > _SAFE_GAP * energies[0]:
        values, short = np.sqrt(energies[:rank]), np.ascontiguousarray(vectors[:, :rank])
        long = ((short / values).T @ wide).T
        return Factors(long, values, short) if flipped else Factors(short, values, long)
    left, values, right = all_factors(matrix)
    if argument and rank > len(values):
        raise InfeasibleError(rank_fault(argument, rank, len(values)))
    return Factors(left[:, :rank], values[:rank], right[:, :rank])


def rank_fault(argument: str, rank: int, found: int) -> str:
    way_out = f"Use {argument}={found} or less." if found else "Check the data: it is all zero."
    return f"{argument}={rank} is above the numerical rank of its matrix, {found}. {way_out}"


def numerical_rank(values: Floats, longer_side: int | Ints) -> Ints:
    return (values > values[..., :1] * longer_side * np.finfo(float).eps).sum(axis=-1)
