"""Ranks chosen by a rule."""

import pytest
from helpers import BOUNDS, PAPER, assert_same, small_panel

pytestmark = pytest.mark.filterwarnings("ignore:The time rule explodes")


@pytest.mark.parametrize(
    ("rule", "rank"), [("gavish-donoho", 3), ("universal", 3), ("energy", 3), (0.5, 1)]
)
def test_rank_rules(rule, rank):
    panel = small_panel([60] * 30, units=31, periods=200, noise=0.02, level=0.0)
    result = panel.twsf.forecast(2, **PAPER | {"unit_rank": rule})
    assert result.unit_rank == rank
    assert_same(result[BOUNDS], panel.twsf.forecast(2, **PAPER | {"unit_rank": rank})[BOUNDS])
