"""A target's history, forecast and outcomes along time."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from report.report_builders import known_effect
from report.report_cases import panel_for, result_of
from report.report_helpers import (
    curves,
    figures_closed,  # noqa: F401
    new_axes,
)

import twsf_xr as tw

pytestmark = pytest.mark.usefixtures("figures_closed")


@pytest.fixture
def ax():
    return new_axes()


def test_a_forecast_has_its_history_twin_band_and_outcome(ax):
    result, panel = result_of("one unit").assign(twsf_weight=1.0), panel_for("one unit")
    drawn = curves(tw.plot(result, panel, ax=ax, history=10))
    observed = panel.sel(unit="u09", state="control")
    np.testing.assert_array_equal(drawn["forecast with the policy"], result.estimate)
    np.testing.assert_array_equal(drawn["observed"], observed.sel(time=slice(101, 110)))
    np.testing.assert_array_equal(drawn["what happened, without the policy"], observed[111:118])
    assert np.isfinite(drawn["twin with the policy"]).sum() == 10
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == (result.lower.min(), result.upper.max())


@pytest.mark.parametrize(
    ("case", "weights"),
    [
        ("cumulative", np.tri(3)),
        ("mean", np.tri(3) / [[1], [2], [3]]),
        ("vector", np.array([[1, 2, 0]])),
    ],
)
def test_what_happened_is_summed_as_the_estimand_is(case, weights, ax):
    panel = panel_for(case)
    drawn = tw.plot(result_of(case).sel(unit="u09"), panel, ax=ax)
    (line,) = (line for line in drawn.lines if line.get_label().startswith("what happened"))
    values = line.get_xdata() if case == "vector" else line.get_ydata()
    np.testing.assert_allclose(
        values, weights @ panel.sel(unit="u09", state="control")[111:114].data
    )


@pytest.mark.parametrize(("origin", "under"), [(0, "with"), (1, "partly with")])
def test_an_adopters_outcome_is_labelled_by_its_state(origin, under, ax):
    panel = tw.example_panel()
    eve = panel.time[panel.time < panel.adopted.sel(unit="Dundee")].values[-1 - origin]
    result = panel.twsf.forecast(3, origin=eve, targets=["Dundee"])
    assert f"what happened, {under} the policy" in curves(tw.plot(result, panel, ax=ax))


def test_each_layer_has_its_own_history():
    first, _, third, _ = tw.plot(result_of("layers"), panel_for("layers")).axes
    assert (first.get_title("left"), third.get_title("left")) == ("u08, a", "u08, b")
    for name in ("observed", "twin with the policy"):
        np.testing.assert_allclose(curves(third)[name], 100 * curves(first)[name])


def test_an_effect_on_given_axes_is_a_difference_or_two_forecasts():
    effect, panel = result_of("effect").sel(unit="u09"), panel_for("effect")
    gap, both = (curves(tw.plot(effect, given, ax=new_axes())) for given in (None, panel))
    np.testing.assert_array_equal(gap["effect of the policy"], effect.estimate)
    np.testing.assert_array_equal(both["forecast without the policy"], effect.under_reference)


def test_no_line_of_a_running_total_falls_back_at_the_origin(ax):
    panel = panel_for("cumulative")
    tw.plot(result_of("cumulative").sel(unit="u09"), panel, ax=ax)
    assert all(list(line.get_xdata()) == [111, 112, 113] for line in ax.lines)
    earlier = panel.sel(unit="u09", state="control")[108:111].cumsum()
    np.testing.assert_allclose(curves(ax)["observed in the 3 periods before"], earlier)


def test_a_launch_is_marked_if_it_falls_within_the_horizon():
    charts = tw.plot(result_of("scheduled"), view="difference").axes
    marks = [[x.get_xdata()[0] for x in ax.lines if x.get_label() == "launch"] for ax in charts]
    assert marks == [[120], [122], [122], []]


@pytest.mark.parametrize(("step", "count", "horizon"), [("7D", 120, 4), ("D", 400, 7)])
def test_the_same_dates_a_year_before_are_drawn(step, count, horizon, ax):
    times = pd.date_range(end="2024-12-20", periods=count, freq=step)
    christmas = times[times.searchsorted("2023-12-25")]
    values = np.where(times == christmas, 999.0, 100.0)[None]
    panel = tw.from_array(xr.DataArray(values, {"unit": ["a"], "time": times}), adoption={})
    ahead = pd.date_range(times[-1], periods=horizon + 1, freq=step)[1:]
    effect = known_effect(horizon=horizon, units=["a"])
    tw.plot(effect.assign_coords(origin=times[-1], time=("lead", ahead)), panel, ax=ax)
    assert 999 in curves(ax)["observed" if step == "7D" else "a year before"]
