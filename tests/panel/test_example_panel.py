import numpy as np
import pytest
import xarray as xr

from twsf_xr.panel.example import example_panel, example_truth
from twsf_xr.panel.layout import layout_of


@pytest.mark.parametrize("arms", [("treated",), ("small", "large")])
def test_the_example_leads_into_its_truth(arms):
    panel, truth = example_panel(seed=3, arms=arms), example_truth(7, seed=3, arms=arms)
    xr.testing.assert_identical(panel, example_panel(seed=3, arms=arms))
    assert np.bincount(layout_of(panel).arm).tolist() == [18] + [12] * len(arms)
    assert truth["time"][0] == layout_of(panel).calendar.extended(1)[-1]
    last_week = panel.isel(time=slice(-7, None)).mean("time")
    assert abs(last_week / truth.mean("time") - 1).max() < 0.05
    assert (truth.diff("state") > 0).all()
