"""Charts of a power analysis."""

import numpy as np
import pytest
from report import report_builders as build
from report.report_helpers import (
    curves,
    figures_closed,  # noqa: F401
)

import twsf_xr as tw

pytestmark = pytest.mark.usefixtures("figures_closed")


def test_the_best_markets_come_first_with_their_curves():
    result = build.known_power().sel(lift=[0.1, 0.02])
    bars, lines = tw.plot(result).axes
    assert [label.get_text() for label in bars.get_yticklabels()] == ["m1", "m3", "m0", "m2"]
    assert [bar.get_width() for bar in bars.patches[:3]] == pytest.approx([0.025, 0.05, 0.1])
    low, high = result.power.sel(unit="m3", lift=[0.02, 0.1]).values
    np.testing.assert_array_equal(curves(lines)["m3"], [low, 0.8, high])
    assert lines.lines[1].get_xdata().tolist() == [0.02, 0.05, 0.1]


def test_curves_end_where_all_are_sure():
    result = build.known_power(errors=(0.002, 0.004))
    assert 0.02 < tw.plot(result, view="curves").axes[0].get_xlim()[1] < 0.05
