"""Plots: what they draw, and what they say that they leave out."""

import sys

import dask
import matplotlib
import numpy as np
import pytest
from helpers import PAPER
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text
from report_cases import CASES, counting, marked_up, panel_for, result_of

import twsf_xr as tw

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def no_figure_is_left():
    yield
    pyplot.close("all")


@pytest.fixture
def ax():
    return Figure().add_subplot()


def words(drawn):
    return " ".join(" ".join(text.get_text() for text in drawn.findobj(Text)).split())


def curves(ax):
    return {line.get_label(): line.get_ydata() for line in ax.lines}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", CASES)
def test_every_result_is_drawn(case):
    figure = result_of(case).twsf.plot(panel_for(case))
    assert isinstance(figure, Figure) and all(chart.has_data() for chart in figure.axes)
    assert "cannot be refitted" not in words(figure)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", CASES)
def test_given_axes_are_the_only_ones_used(case, ax):
    assert tw.plot(result_of(case), ax=ax) is ax
    assert ax.has_data() and ax.figure.axes == [ax] and not pyplot.get_fignums()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", ["zone", "ranking", "tuning", "diagnosis", "backtest", "sweep"])
def test_a_figure_renders_and_changes_no_option(case, tmp_path):
    before = dict(matplotlib.rcParams)
    tw.plot(result_of(case), panel_for(case)).savefig(tmp_path / "plot.png", dpi=30)
    assert pyplot.imread(tmp_path / "plot.png").std() > 0
    assert dict(matplotlib.rcParams) == before


def test_a_forecast_has_its_history_twin_band_and_outcome(ax):
    result, panel = result_of("one unit"), panel_for("one unit")
    drawn = curves(tw.plot(result, panel, ax=ax, history=10))
    observed = panel.sel(unit="u09", state="control")
    np.testing.assert_array_equal(drawn["forecast under 'treated'"], result.estimate)
    np.testing.assert_array_equal(drawn["observed"], observed.sel(time=slice(101, 110)))
    np.testing.assert_array_equal(drawn["what happened, untreated"], observed[111:118])
    assert np.isfinite(drawn["imputed under 'treated'"]).sum() == 10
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


@pytest.mark.parametrize(("origin", "under"), [(0, "under"), (1, "partly under")])
def test_an_adopters_outcome_is_labelled_by_its_state(origin, under, ax):
    panel = tw.example_panel()
    eve = panel.time[panel.time < panel.adopted.sel(unit="Dundee")].values[-1 - origin]
    result = panel.twsf.forecast(3, origin=eve, targets=["Dundee"])
    assert f"what happened, {under} 'treated'" in curves(tw.plot(result, panel, ax=ax))


def test_each_layer_has_its_own_history():
    first, _, third, _ = tw.plot(result_of("layers"), panel_for("layers")).axes
    assert (first.get_title("left"), third.get_title("left")) == ("u08, a", "u08, b")
    for name in ("observed", "imputed under 'treated'"):
        np.testing.assert_allclose(curves(third)[name], 100 * curves(first)[name])


def test_an_effect_is_a_difference_or_two_sides():
    effect, panel = result_of("effect").sel(unit="u09"), panel_for("effect")
    gap, sides = (curves(tw.plot(effect, given).axes[0]) for given in (None, panel))
    np.testing.assert_array_equal(gap["effect of 'treated'"], effect.estimate)
    np.testing.assert_array_equal(sides["forecast under 'control'"], effect.under_reference)


def test_a_ranking_runs_from_the_best_down(ax):
    ranking = result_of("effect").twsf.rank(ascending=True)
    tw.plot(ranking.sortby("unit"), ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == list(ranking.unit.values)
    assert ax.yaxis_inverted()


@pytest.mark.parametrize(
    ("draw", "note"),
    [
        (lambda: tw.plot(result_of("many")), "Only 12 of 10,000 units are drawn"),
        (lambda: tw.plot(result_of("many").twsf.rank()), "Only 30 of 10,000 units are drawn"),
        (lambda: tw.plot(result_of("many"), view="spread"), "all 10,000 units"),
        (lambda: tw.plot(result_of("one lead"), view="spread"), "all 4 units"),
        (lambda: tw.plot(result_of("tuned layers")), "Only outcome a is drawn, of 2"),
        (lambda: tw.plot(result_of("origins"), view="intervals"), "Only origin 110 is drawn"),
        (lambda: tw.plot(result_of("failed")), "no estimate: a gap before adoption"),
        (lambda: tw.plot(result_of("groups"), panel_for("groups")), "No history is drawn"),
        (lambda: tw.plot(result_of("sweep"), view="bias"), "No result at 2 grid points"),
    ],
)
def test_what_is_left_out_is_said(draw, note):
    assert note in words(draw())


def test_large_outcomes_are_ticked_in_full(ax):
    tw.plot((panel_for("forecast") * 1e6).twsf.forecast(3, targets=["u08"], **PAPER), ax=ax)
    assert "3,000,000" in [label.get_text() for label in ax.get_yticklabels()]


def test_times_are_ticked_in_the_panels_zone(ax):
    tw.plot(result_of("zone").isel(unit=0), ax=ax)
    assert "01:00" in [label.get_text() for label in ax.get_xticklabels()]


@pytest.mark.parametrize("view", ["paths", "intervals"])
def test_markup_stays_text(view, ax):
    panel = marked_up()
    tw.plot(panel.twsf.forecast(3, **PAPER), panel, ax=ax, view=view)
    ax.figure.draw_without_rendering()
    assert all(text in words(ax) for text in ("_hidden", r"\$\nonsense{\$", r"\x1b[31mred\nline"))


def test_a_lazy_result_is_computed_once():
    lazy, calls = panel_for("forecast").chunk(unit=6).twsf.forecast(3, **PAPER), []
    with dask.config.set(scheduler=counting(calls)):
        assert len(tw.plot(lazy).axes) == 4
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda p: {"view": "checks"}, "Use one of 'paths', 'intervals', 'spread'"),
        (lambda p: {"ax": np.array([None])}, "one matplotlib Axes"),
        (lambda p: {"history": -1}, "`history` must be"),
        (lambda p: {"panel": "sales.csv"}, "not a str"),
        (lambda p: {"panel": p.drop_sel(unit="u09")}, "no unit 'u09'"),
        (lambda p: {"panel": p.isel(time=slice(100))}, "lacks the result's origin"),
        (lambda p: {"panel": panel_for("zone")}, "The panel's times are"),
        (lambda p: {"panel": panel_for("layers")}, "dimension 'outcome'"),
    ],
)
def test_bad_input_is_refused_and_leaves_no_figure(arguments, message):
    with pytest.raises(tw.TwsfError, match=message):
        tw.plot(result_of("forecast"), **arguments(panel_for("forecast")))
    assert not pyplot.get_fignums()


def test_without_matplotlib_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        tw.plot(result_of("forecast"))
