"""``twsf rank`` and ``twsf report``."""

from pathlib import Path

import pandas as pd
import pytest
from cli_helpers import PAPER_FLAGS, READ, failure, success, write_sales
from helpers import PAPER
from report.report_helpers import Page, no_pictures  # noqa: F401

import twsf_xr as tw

QUICK = f"{READ} --horizon 3 {PAPER_FLAGS} --of forecast"


@pytest.fixture(autouse=True)
def panel(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_sales()


def texts(name="report.html"):
    return Page(Path(name).read_text("utf-8")).texts


def test_rank_prints_saves_and_draws_the_effects(panel):
    flags = "--estimand cumulative --ascending --threshold 2 --lead 2"
    done = success(f"rank {READ} --horizon 3 {flags} --output out.parquet --plot out.png")
    expected = tw.rank(tw.effect(panel, 3, estimand="cumulative"), 2, lead=2, ascending=True)
    assert f"{expected.unit.values[0]} ranks first of 4 by its effect in total" in done.stdout
    pd.testing.assert_frame_equal(
        pd.read_parquet("out.parquet"), tw.to_frame(expected), check_dtype=False
    )
    assert Path("out.png").stat().st_size > 0


def test_rank_takes_forecasts_too():
    assert success(f"rank {QUICK}").stdout.startswith("Ranking by the forecast of sales")


@pytest.mark.usefixtures("no_pictures")
def test_report_writes_the_page_of_an_effect(panel):
    done = success(f"report {READ} --horizon 3 --title 'Q3 & Q4'")
    assert {"Q3 & Q4", tw.summary(tw.effect(panel, 3)).paragraphs[0]} <= set(texts())
    assert any(text.startswith("The backtest sets") for text in texts())
    assert done.stdout.startswith("Effect of") and "Wrote report.html" in done.stderr


@pytest.mark.slow
def test_report_runs_from_a_store_on_a_cluster(panel, cluster):
    tw.save_panel(panel, "a.zarr")
    flags = f"--horizon 3 {PAPER_FLAGS} --of forecast --scheduler {cluster.scheduler_address}"
    success(f"report a.zarr {flags} --output a.html")
    assert tw.summary(tw.forecast(panel, 3, **PAPER)).paragraphs[0] in texts("a.html")


@pytest.mark.usefixtures("no_pictures")
def test_report_passes_an_impact_its_flags(panel):
    success(f"report {READ} --horizon 5 --of impact --estimand mean")
    assert tw.summary(tw.impact(panel, 5, estimand="mean")).paragraphs[0] in texts()
    assert "running mean" in " ".join(texts())


@pytest.mark.usefixtures("no_pictures")
def test_report_replaces_a_page_only_when_asked():
    Path("report.html").write_text("earlier")
    assert "Pass --overwrite" in failure(f"report {QUICK}")
    assert texts() == ["earlier"]
    success(f"report {QUICK} --overwrite --no-backtest")
    assert "no backtest was run." in " ".join(texts())


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"report {QUICK} --output sales.csv --overwrite", "--output must end in '.html'"),
        (f"report {QUICK} --targets 99", "99"),
        (f"rank {QUICK} --reference a", "--of forecast has no use for --reference"),
        (f"rank {QUICK} --lead 9", "no lead 9"),
    ],
)
def test_a_refusal_leaves_no_file(command, message):
    assert message in failure(command)
    assert [path.name for path in Path().iterdir()] == ["sales.csv"]


def test_the_total_is_advised_by_its_flag_and_saved_as_a_workbook(panel):
    assert "use --by total." in " ".join(success(f"rank {READ} --horizon 3").stdout.split())
    done = success(f"rank {READ} --horizon 3 --by total --in-logs --output out.xlsx")
    sheets = pd.read_excel("out.xlsx", None)
    expected = tw.effect(panel, 3).estimate.sum("lead").values
    assert sheets["Table"]["estimate"].tolist() == pytest.approx(sorted(expected, reverse=True))
    assert (
        "in logs)" in " ".join(done.stdout.split()) and "in logs)" in sheets["Summary"].iloc[0, 0]
    )


def test_report_runs_from_a_store(panel):
    tw.save_panel(panel, "a.zarr")
    success("report a.zarr --horizon 3 --model launch --no-backtest")
    assert tw.summary(tw.effect(panel, 3, model="launch")).paragraphs[0] in texts()
    assert sorted(path.name for path in Path().iterdir()) == ["a.zarr", "report.html", "sales.csv"]


def test_a_logarithm_is_advised_to_take_effects_that_add():
    write_sales(level=50)
    done = success(f"effect {READ} --horizon 1 --model launch --transform log --in-logs")
    assert "--transform none." in " ".join(done.stdout.split())
