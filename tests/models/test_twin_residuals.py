"""A twin's residual sums are found without its residuals, and must equal the plain sums."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from twsf_xr.models.twsf.twins import fit_twins


@pytest.mark.parametrize("scaling", [False, True])
def test_the_sums_hold_for_loose_fits_and_for_nearly_exact_ones(scaling):
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(3, 40)).cumsum(axis=1)
    twins = fit_twins(rng.lognormal(size=(12, 3)) @ factors, 3, scaling)
    noise = np.geomspace(1e-7, 10, 9)[:, None] * rng.normal(size=(9, 40))
    targets = rng.normal(size=(9, 3)) @ factors + noise

    _, rss, lagged = twins.match(targets, twins.moments(targets))

    left = targets - np.linalg.lstsq(factors.T, targets.T)[0].T @ factors
    assert_allclose(rss, (left**2).sum(axis=1), rtol=1e-6)
    assert_allclose(lagged, (left[:, 1:] * left[:, :-1]).sum(axis=1), rtol=1e-5)
