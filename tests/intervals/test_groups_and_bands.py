"""Joint launches and simultaneous bands."""

import numpy as np
import pytest
from helpers import (
    BOUNDS,
    EITHER_INFERENCE,
    PAPER,
    assert_same,
    small_panel,
    with_values,
)
from numpy.testing import assert_allclose

pytestmark = pytest.mark.filterwarnings("ignore:The time rule explodes")


@EITHER_INFERENCE
def test_groups_add_estimates_but_not_variances(settings):
    panel = small_panel(units=40)
    members = panel.unit.values[8:].tolist()
    groups = {"all": members, "one": ["u09"], "mix": {"u08": 2.0, "u11": -0.5}}
    each, joint = (panel.twsf.effect(4, groups=g, **settings) for g in (None, groups))
    assert_allclose(joint.estimate.sel(group="all"), each.estimate.sum("unit"))
    mixed = 2 * each.estimate.sel(unit="u08") - 0.5 * each.estimate.sel(unit="u11")
    assert_allclose(joint.estimate.sel(group="mix"), mixed)
    assert_same(joint[BOUNDS].sel(group="one", drop=True), each[BOUNDS].sel(unit="u09", drop=True))
    error, errors = joint.under_state_std_error.sel(group="all"), each.under_state_std_error
    assert (error > 1.5 * np.sqrt((errors**2).sum("unit"))).all()
    assert (error < errors.sum("unit")).all()
    mean = panel.twsf.effect(4, groups=groups, aggregate="mean", **settings)
    assert_allclose(mean.upper.sel(group="all"), joint.upper.sel(group="all") / len(members))


def test_a_group_with_a_faulty_or_treated_member_is_marked():
    panel = with_values(small_panel([40] * 8 + [101]), np.inf, unit="u11", time=3, state="control")
    groups = {"late": ["u08", "u09"], "faulty": ["u09", "u11"], "sound": ["u09", "u10"]}
    result = panel.twsf.forecast(2, groups=groups, origin=[100, 119], **PAPER)
    assert result.estimate.notnull().all("lead").values.tolist() == [[1, 0, 1], [0, 0, 1]]
    assert "already treated" in result.status.sel(origin=119, group="late").item()


@EITHER_INFERENCE
def test_a_band_holds_the_whole_path(settings):
    panel = small_panel()
    band = panel.twsf.effect(8, simultaneous=True, covariance=True, **settings).isel(unit=0)
    pointwise = panel.twsf.effect(8, **settings).isel(unit=0)
    assert_allclose(np.diag(band.covariance), pointwise.std_error**2)
    assert (band.upper > pointwise.upper).all()
    paths = np.random.default_rng(0).multivariate_normal(np.zeros(8), band.covariance, 40_000)
    held = (np.abs(paths) <= (band.upper - band.estimate).values).all(axis=1).mean()
    assert 0.89 < held < (0.91 if settings else 0.96)  # the calibrated band has heavier tails
