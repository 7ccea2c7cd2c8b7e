"""Ranking the candidates."""

import pytest
from helpers import (
    EITHER_INFERENCE,
    assert_same,
    nothing_computed,
    small_panel,
)
from numpy.testing import assert_allclose
from scipy import stats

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
