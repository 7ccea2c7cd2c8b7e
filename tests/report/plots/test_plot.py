"""What holds of every plot, and what a plot says that it leaves out."""

import shutil
import subprocess
import sys
from itertools import pairwise

import dask
import matplotlib
import numpy as np
import pytest
from helpers import PAPER
from matplotlib import pyplot
from matplotlib.figure import Figure
from report.report_builders import known_effect
from report.report_cases import CASES, counting, marked_up, panel_for, result_of
from report.report_helpers import (
    figures_closed,  # noqa: F401
    new_axes,
    words,
)

import twsf_xr as tw

pytestmark = pytest.mark.usefixtures("figures_closed")
RENDERED = ("zone", "ranking", "tuning", "diagnosis", "backtest", "sweep", "group effect")
LEFT_OUT = {
    "many": "Only 12 of 10,000 units are drawn",
    "tuned layers": "Only outcome a is drawn, of 2",
    "failed": "no estimate: a gap before adoption",
    "groups": "No history is drawn",
}


@pytest.fixture
def ax():
    return new_axes()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", CASES)
def test_every_result_is_drawn_and_no_option_changes(case, tmp_path):
    before = dict(matplotlib.rcParams)
    figure = result_of(case).twsf.plot(panel_for(case))
    assert isinstance(figure, Figure) and all(chart.has_data() for chart in figure.axes)
    said = words(figure)
    assert "cannot be refitted" not in said and LEFT_OUT.get(case, "") in said
    if case in RENDERED:
        figure.savefig(tmp_path / "plot.png", dpi=30)
        assert pyplot.imread(tmp_path / "plot.png").std() > 0
    assert dict(matplotlib.rcParams) == before


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", list(CASES)[::2])
def test_given_axes_are_the_only_ones_used(case, ax):
    assert tw.plot(result_of(case), ax=ax) is ax
    assert ax.has_data() and ax.figure.axes == [ax] and not pyplot.get_fignums()


def test_a_ranking_runs_from_the_best_down(ax):
    ranking = result_of("effect").twsf.rank(ascending=True)
    tw.plot(ranking.sortby("unit"), ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == list(ranking.unit.values)
    assert ax.yaxis_inverted()


@pytest.mark.parametrize(
    ("draw", "note"),
    [
        (lambda: tw.plot(result_of("many").twsf.rank()), "Only 30 of 10,000 units are drawn"),
        (lambda: tw.plot(result_of("many"), view="spread"), "all 10,000 units"),
        (lambda: tw.plot(result_of("one lead"), view="spread"), "all 4 units"),
        (lambda: tw.plot(result_of("origins"), view="intervals"), "Only origin 110 is drawn"),
        (lambda: tw.plot(result_of("sweep"), view="bias"), "No result at 2 grid points"),
    ],
)
def test_what_is_left_out_is_said(draw, note):
    assert note in words(draw())


def test_large_outcomes_are_ticked_in_millions(ax):
    tw.plot((panel_for("forecast") * 1e6).twsf.forecast(3, targets=["u08"], **PAPER), ax=ax)
    assert "3M" in [label.get_text() for label in ax.get_yticklabels()]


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


def colliding(figure):
    """The tick labels that lie on their neighbours."""
    figure.draw_without_rendering()
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        low, high = sorted(axis.get_view_interval())
        ticks = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=False)
        labels = [label for at, label in ticks if low <= at <= high]
        for one, other in pairwise(labels):
            if one.get_window_extent().overlaps(other.get_window_extent()):
                yield one.get_text()


def test_no_tick_labels_collide():
    effect = known_effect(units=[f"{'a long name ' * 6}{i}" for i in range(30)])
    millions = effect.assign({name: effect[name] * 1e5 for name in ("estimate", "lower", "upper")})
    narrow = Figure((4, 6), layout="constrained").add_subplot()
    assert not list(colliding(tw.plot(millions.twsf.rank(), ax=narrow).figure))
    assert not list(colliding(tw.plot(result_of("blended tuning"))))


@pytest.mark.filterwarnings("error:Glyph")
@pytest.mark.parametrize(("name", "language"), [("北京", "zh"), ("दिल्ली", "hi")])
def test_a_name_is_drawn_in_an_installed_font_that_has_it(name, language):
    asked = ["fc-list", f":lang={language}"]
    if not (shutil.which("fc-list") and subprocess.check_output(asked)):
        pytest.skip("no font for this script is installed")
    figure = tw.plot(known_effect(units=[name, "b"]).twsf.rank())
    figure.draw_without_rendering()
    assert name in words(figure)


def test_a_threshold_is_named_and_is_not_taken_for_zero(ax):
    tw.plot(known_effect().twsf.rank(15), ax=ax)
    assert {line.get_xdata()[0] for line in ax.lines} == {0, 15} and "threshold" in words(ax)
