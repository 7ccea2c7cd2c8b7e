"""Ranking the candidates."""

import pytest
import xarray as xr
from helpers import (
    EITHER_INFERENCE,
    PAPER,
    assert_same,
    nothing_computed,
    small_panel,
)
from numpy.testing import assert_allclose
from report.report_builders import as_released, known_effect, known_forecast
from scipy import stats

import twsf_xr as tw

pytestmark = pytest.mark.filterwarnings("ignore:The time rule explodes")


@EITHER_INFERENCE
def test_a_ranking(settings):
    effect = small_panel().twsf.effect(4, estimand="cumulative", **settings)
    last = effect.isel(lead=-1)
    threshold = float(last.lower[0])
    ranking = effect.twsf.rank(threshold)
    assert ranking.unit.values.tolist() == last.sortby(-last.estimate).unit.values.tolist()
    assert ranking.position.values.tolist() == [1, 2, 3, 4]
    assert_allclose(ranking.probability.sel(unit="u08"), 0.95)
    expected = stats.t.sf((threshold - ranking.estimate) / ranking.std_error, float(effect.dof))
    assert_allclose(ranking.probability, expected)
    lowest = effect.twsf.rank(threshold, ascending=True)
    assert_allclose(lowest.probability[::-1], 1 - ranking.probability, atol=1e-12)
    with nothing_computed():
        lazy = effect.chunk(unit=2).twsf.rank(threshold)
    assert_same(lazy.sel(unit=ranking.unit), ranking)
    with pytest.raises(ValueError, match="leads run from 1 to 4"):
        effect.twsf.rank(lead=9)


@pytest.mark.parametrize("analysis", [tw.effect, tw.forecast])
@pytest.mark.parametrize(
    "made", [{}, {"estimand": "mean"}, PAPER | {"covariance": True, "control_lags": 8}]
)
def test_by_total_is_the_ranking_of_the_cumulative_estimand(analysis, made):
    result = analysis(small_panel(), 4, **made)
    totals = analysis(small_panel(), 4, **made | {"estimand": "cumulative"})
    threshold = float(totals.estimate.isel(lead=-1).median())
    found, expected = result.twsf.rank(threshold, by="total"), totals.twsf.rank(threshold)
    assert found.unit.values.tolist() == expected.unit.values.tolist()
    for name in ("estimate", "std_error", "lower", "upper", "probability"):
        assert_allclose(found[name], expected[name], 1e-6, 1e-9, err_msg=name)
    with nothing_computed():
        lazy = result.chunk(unit=2).twsf.rank(threshold, by="total")
    assert_same(lazy.sel(unit=found.unit), found)


def test_by_relative_sorts_by_the_lift_and_takes_a_share_as_threshold():
    effect = known_effect()
    lift = xr.DataArray([0.2, 0.3, 0.1], {"unit": effect.unit}) + 0 * effect.relative
    effect = effect.assign(relative=lift, relative_lower=lift - 0.05, relative_upper=lift + 0.05)
    ranking = effect.twsf.rank(0.15, by="relative")
    assert ranking.unit.values.tolist() == ["b", "a", "c"]
    assert_allclose(ranking.probability[1:], [0.95, 0.05])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: known_effect().twsf.rank(by="size"), "`by` must be one of"),
        (lambda: known_forecast().twsf.rank(by="relative"), "Only an effect"),
        (lambda: known_effect().sel(lead=[2, 3]).twsf.rank(by="total"), "every period"),
        (lambda: known_forecast().twsf.rank(by="total", lead=2), "estimand='cumulative'"),
        (lambda: as_released(known_effect()).twsf.rank(by="total"), "estimand='cumulative'"),
    ],
)
def test_an_order_that_cannot_be_given_is_refused(call, message):
    with pytest.raises(tw.TwsfError, match=message):
        call()
