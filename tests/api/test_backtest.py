"""Forecasts from earlier origins, against what then happened."""

import literal
import numpy as np
import pytest
from helpers import PAPER, outcomes, panel_of, small_panel
from numpy.testing import assert_allclose


def test_a_backtest_case_is_a_forecast_from_its_origin():
    values = outcomes()[1]
    panel = panel_of(values, [40] * 8 + [100])
    backtest = panel.twsf.backtest(4, n_origins=2)
    assert set(backtest.origin[backtest.role == "donor"].values) == {111, 115}
    case = backtest.isel(case=np.flatnonzero(backtest.role == "adopter")).squeeze("case")
    assert (case.unit, case.origin) == ("u08", 99)
    alone = panel.twsf.forecast(4, origin=99, targets="u08", interval="prediction").squeeze()
    assert_allclose([case.lower, case.upper], [alone.lower, alone.upper])
    assert_allclose(case.actual, values[1, 8, 100:104])
    assert_allclose(case.own_mean, values[0, 8, 93:100].mean())
    singular = np.linalg.svd(values[0, :8, :40], compute_uv=False)
    rank = np.argmax(np.cumsum(singular**2) >= 0.99 * (singular**2).sum()) + 1
    beta = literal.truncated_inverse(values[0, :8, :40], rank).T @ values[0, 8, :40]
    assert_allclose(case.twin_mean, (beta @ values[1, :8, 93:100]).mean())


def test_a_held_out_donor_is_not_its_own_donor():
    values = outcomes()[1]
    case = panel_of(values, [40] * 8).twsf.backtest(2, origin=[110], targets="u00", **PAPER)
    data = values[0, 1:8, :40], values[0, 0, :40], values[1, 1:8, 40:111]
    paper = literal.treated(*data, np.eye(2)[1], 8, 3, 4, "recursive")
    assert_allclose(case.estimate[0, 1], paper.estimate)


def test_backtest_scores():
    backtest = small_panel().twsf.backtest(3, estimand="cumulative", level=0.8, **PAPER)
    actual, lower, upper = (backtest[name].values for name in ("actual", "lower", "upper"))
    outside = np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0)
    assert_allclose(backtest.coverage, (outside == 0).mean(axis=0))
    assert_allclose(backtest.interval_score, (upper - lower + 10 * outside).mean(axis=0))
    assert_allclose(
        backtest.mae.sel(forecaster="twsf"), abs(backtest.estimate - actual).mean("case")
    )
    with pytest.raises(ValueError, match="No backtest is feasible"):
        small_panel([118] * 8).twsf.backtest(3, **PAPER)
