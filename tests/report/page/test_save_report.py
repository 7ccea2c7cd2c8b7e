"""What a report says, and how it is written."""

import dask
import numpy as np
import pandas as pd
import pytest
from helpers import PAPER, small_panel
from matplotlib import pyplot
from report import report_builders as build
from report.report_cases import panel_for, result_of
from report.report_helpers import Page, no_pictures  # noqa: F401

import twsf_xr as tw
from twsf_xr.report.page.save import save_report


def report(result, panel, folder, **options):
    path = save_report(result, panel, folder / "report.html", **options)
    return " ".join(Page(path.read_text("utf-8").partition("<body>")[2]).texts).strip()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "case",
    [
        "one value",
        "vector",
        "groups",
        "failed",
        "origins",
        "arms",
        "ranking",
        "campaign",
        "one age",
    ],
)
def test_a_report_holds_all_that_the_summary_says(case, tmp_path):
    text = report(result_of(case), panel_for(case), tmp_path, backtest=False)
    summary = tw.summary(result_of(case))
    assert text.startswith(f"{summary.title} {summary.paragraphs[0]}")
    assert all(part.replace("`", "") in text for part in (*summary.paragraphs, *summary.method))
    assert all(part.replace("`", "") in text for part in summary.cautions)
    assert not pyplot.get_fignums()


@pytest.mark.parametrize(
    ("ascending", "first"), [(None, "1 u10 120 107 133"), (True, "1 u08 40 27 53")]
)
@pytest.mark.usefixtures("no_pictures")
def test_targets_are_ranked_by_their_totals(ascending, first, tmp_path):
    effect = build.known_effect(units=["u08", "u09", "u10"])
    options = {"backtest": False, "ascending": ascending}
    assert f"lift {first} " in report(effect, panel_for("effect"), tmp_path, **options)


@pytest.mark.usefixtures("no_pictures")
def test_a_given_backtest_is_shown_and_its_loss_is_a_warning(tmp_path):
    backtest = build.with_errors(result_of("backtest"), estimate=3, last_value=1, untreated=4)
    text = report(result_of("one unit"), panel_for("one unit"), tmp_path, backtest=backtest)
    assert "by 3 on average, against 1 for the last value" in text
    assert text.index("no better than the last value") < text.index("period by period")


def test_it_runs_its_own_backtest_on_a_lazy_panel(tmp_path):
    panel = panel_for("forecast").chunk(unit=6)
    text = report(panel.twsf.forecast(3, targets=["u08"], **PAPER), panel, tmp_path)
    assert "The backtest sets 8 past forecasts" in text


@pytest.mark.usefixtures("no_pictures")
def test_it_says_when_no_backtest_is_feasible(tmp_path):
    panel = small_panel(adopted=(40,))
    text = report(panel.twsf.forecast(3, targets=["u08"]), panel, tmp_path)
    assert "No backtest is feasible here." in text and "Treat the answer as untested" in text


def test_a_failure_leaves_the_earlier_file_and_nothing_else(tmp_path):
    path = tmp_path / "report.html"
    path.write_text("earlier")
    with pytest.raises(tw.TwsfError, match="no unit 'u09'"):
        save_report(result_of("one unit"), panel_for("one unit").drop_sel(unit="u09"), path)
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("case", "arguments", "message"),
    [
        ("forecast", {"panel": "sales.csv"}, "not a str"),
        ("forecast", {"backtest": None}, "`backtest` must be"),
        ("forecast", {"path": "absent/report.html"}, "a folder that exists"),
        ("ranking", {"ascending": True}, "has its own order"),
    ],
)
def test_bad_input_is_refused(case, arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(tw.TwsfError, match=message):
        save_report(result_of(case), **{"panel": panel_for(case), "path": "a.html"} | arguments)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "case", ["backtest", "tuning", "launch diagnosis", "sweep", "power", "designs"]
)
def test_every_other_kind_of_result_has_a_report_even_without_its_panel(case, tmp_path):
    path = save_report(result_of(case), None, tmp_path / "a.html")
    page, summary = Page(path.read_text("utf-8")), tw.summary(result_of(case))
    assert {summary.title, summary.paragraphs[0]} <= set(page.texts) and "img" in page.tags


def test_a_lazy_result_is_reduced_without_ever_being_whole(tmp_path):
    panel, sizes = small_panel(units=408), []
    effect = panel.twsf.effect(7)

    def measured(*args, **kwargs):
        found = dask.get(*args, **kwargs)
        sizes.append(sum(np.size(part) for part in dask.core.flatten(found, (list, tuple))))
        return found

    with dask.config.set(scheduler=measured):
        text = report(effect.chunk(unit=100), panel.chunk(unit=100), tmp_path, backtest=False)
    assert text == report(effect, panel, tmp_path, backtest=False)
    assert 400 < sum(sizes) < sum(values.size for values in effect.values()) / 5


def test_the_report_of_an_impact_lists_every_period(tmp_path):
    path = save_report(build.known_impact(horizon=12), None, tmp_path / "a.xlsx")
    assert " of 12 rows" not in pd.read_excel(path).to_csv()
