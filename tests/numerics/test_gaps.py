"""Filling missing values."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from twsf_xr.numerics.gaps import complete, interpolate


def test_interpolation_agrees_with_pandas():
    rng = np.random.default_rng(0)
    rows = np.where(rng.random((30, 9)) < 0.6, np.nan, rng.standard_normal((30, 9)))
    rows[0] = np.nan
    expected = pd.DataFrame(rows).interpolate(axis=1, limit_direction="both")
    assert_allclose(interpolate(rows), expected)


def test_a_low_rank_matrix_is_completed_and_what_was_seen_is_kept():
    rng = np.random.default_rng(0)
    whole = 5 + rng.standard_normal((40, 2)) @ rng.standard_normal((2, 60))
    missing = rng.random(whole.shape) < 0.1
    filled = complete(np.where(missing, np.nan, whole))
    assert (filled[~missing] == whole[~missing]).all()
    assert np.abs(filled - whole)[missing].mean() < 0.15 * whole.std()
