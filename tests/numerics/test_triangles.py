"""Sets of regression examples, joined through their triangular factors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from twsf_xr.numerics.triangles import Triangles


@pytest.mark.parametrize("sets", [1, 2, 5, 8])
def test_each_set_gets_the_whole_examples_of_all_the_others(sets):
    blocks = np.random.default_rng(sets).standard_normal((sets + 1, 6, 4))
    blocks[0, 2, 1] = np.nan
    others = Triangles.of(blocks[:-1]).others(Triangles.of(blocks[-1:]))
    for left_out, factor in enumerate(others.factors):
        rows = np.delete(blocks, left_out, axis=0).reshape(-1, 4)
        rows = rows[np.isfinite(rows).all(axis=1)]
        assert_allclose(factor.T @ factor, rows.T @ rows, atol=1e-10)
        assert others.counts[left_out] == len(rows)
