import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from panel.sample_tables import WEEKS, build, shops, warned

import twsf_xr as tw

CLEAN = shops()
CLOSED = CLEAN.assign(y=CLEAN.y.mask((CLEAN.u == "Bath") & (CLEAN.t >= WEEKS[40]), 0))


@pytest.fixture(autouse=True)
def no_window():
    matplotlib.use("agg")
    yield
    pyplot.close("all")


def test_a_summary_says_what_was_understood():
    summary = build(CLEAN).twsf.summary()
    assert summary.title == "Panel of y: 10 units over 50 weeks"
    text = " ".join(summary.paragraphs)
    assert "2022-01-03 to 2022-12-12, every week, on Monday" in text
    assert "go on with 2022-12-19" in text and "Nothing looks suspicious" in text
    assert [column.cells[0] for column in summary.tables[0].columns[:2]] == ["2022-06-27", "6"]


def test_gaps_are_counted_and_named():
    absent = (CLEAN.t == WEEKS[4]) | (CLEAN.t > WEEKS[47]) | (CLEAN.u == "Ely")
    summary = tw.summary(build(CLEAN.assign(y=CLEAN.y.mask(absent))))
    assert "Missing: 77 values (15%) in 10 units, most of all in Ely (50)" in summary.paragraphs[3]
    assert summary.cautions == [
        "The outcomes end at 2022-11-28, 2 weeks before the times do.",
        "No unit has an outcome at 2022-01-31.",
        "There is no outcome for Ely.",
    ]


def test_what_is_suspicious_shows_until_it_is_settled():
    panel, message = warned(CLOSED)
    assert tw.summary(panel).cautions == tw.summary(panel.chunk(unit=3)).cautions == [message]
    for verdict in ("keep", "repair"):
        assert tw.summary(build(CLOSED, **{verdict: "zeros"})).cautions == []


def test_a_large_lazy_panel_says_how_much_was_searched(monkeypatch):
    monkeypatch.setattr("twsf_xr.panel.coverage._MOST_VALUES_CHECKED", 500)
    assert "Only the first 5 units" in tw.summary(build(CLEAN).chunk(unit=3)).cautions[0]


def test_cut_units_are_reported_while_they_are_there():
    panel, message = warned(CLEAN.assign(d=CLEAN.d.mask(CLEAN.index == 45, 0)), reversals="cut")
    assert tw.summary(panel).cautions == [message]
    assert tw.summary(panel.drop_sel(unit="Ayr")).cautions == []


def test_the_plot_shows_who_is_treated_when():
    panel = build(CLEAN.drop(index=0), adoption={"Leek": WEEKS[10], "Ayr": WEEKS[30]})
    chart = panel.twsf.plot().axes[0]
    assert [label.get_text() for label in chart.get_yticklabels()[:2]] == ["Leek", "Ayr"]
    cells = chart.collections[0].get_array()
    assert cells.sum(axis=1).tolist() == [40, 20] + [0] * 8
    assert np.argwhere(cells.mask).tolist() == [[1, 0]]


def test_a_view_can_be_chosen_and_drawn_on_given_axes():
    panel, ax = build(CLEAN.assign(z=1), outcome=["y", "z"]), pyplot.subplots()[1]
    assert len(tw.plot(panel, ax=ax, view="outcomes").lines) == 20
    assert "Only outcome y is drawn" in ax.get_title("left")
    with pytest.raises(tw.TwsfError, match="'treatment', 'outcomes'"):
        tw.plot(panel, view="paths")


def test_spells_are_counted_listed_and_drawn():
    spells = {"Ayr": [(WEEKS[10], WEEKS[13]), (WEEKS[30], None)], "Leek": (WEEKS[10], WEEKS[15])}
    panel = build(CLEAN, adoption=spells, reversals="keep")
    summary = tw.summary(panel)
    assert summary.paragraphs[2] == (
        "Adopted: 2 units. Never treated: 8 units. The policy ran for 3 spells: 2 ended, after 4 "
        "to 6 weeks, and 1 still runs. It started more than once in Ayr."
    )
    assert summary.tables[0].columns[1].cells == ("2022-04-04 to 2022-04-18", "still on")
    cells = panel.twsf.plot().axes[0].collections[0].get_array()
    assert cells.sum(axis=1).tolist() == [24, 6] + [0] * 8
