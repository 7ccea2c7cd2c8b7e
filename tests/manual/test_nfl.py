"""The NFL case study. docs/nfl.md runs the plain command on the real data."""

import runpy
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path
from types import SimpleNamespace

import matplotlib.image
import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.slow

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "nfl.py"
nfl = SimpleNamespace(**runpy.run_path(str(EXAMPLE)))


@pytest.fixture(scope="module")
def validation(real_data):
    return nfl.study(nfl.read_totals(str(real_data / "nfl")), nfl.VALIDATION, "prediction")


@pytest.mark.parametrize(
    ("market", "forecast", "actual"),
    [("Tennessee", 3156, 3128), ("Pittsburgh", 1970, 1642), ("Carolina", 7175, 2234)],
)
def test_totals_with_the_papers_settings(validation, market, forecast, actual):
    found = validation.sel(unit=market, settings="paper", lead=14)
    assert (round(found["estimate"].item()), found["actual"].item()) == (forecast, actual)


def test_the_defaults_come_closer_than_the_papers_settings(validation):
    gap = abs(validation["estimate"] / validation["actual"] - 1).sel(lead=14).mean("unit")
    assert gap.sel(settings="defaults") < gap.sel(settings="paper") / 2


def test_counties_and_openings_are_those_of_the_data(real_data):
    rows = pd.read_csv(real_data / "nfl" / "county_cases.csv")
    assert dict(zip(rows["market"], rows["fips"], strict=True)) == nfl.COUNTIES
    openings = pd.read_csv(real_data / "nfl" / "openings.csv", index_col="market")["opened"]
    assert openings.dropna().to_dict() == nfl.OPENED.dt.strftime("%Y-%m-%d").to_dict()
    assert set(openings.index[openings.isna()]) == set(nfl.CLOSED.index)


@pytest.fixture
def times_file(tmp_path):
    """Made-up counts, laid out as the Times's file is; and the markets' totals in it."""
    days = pd.date_range("2020-03-20", "2020-11-30").strftime("%Y-%m-%d")
    rng = np.random.default_rng(0)
    codes = [f"{code:05d}" for code in [*nfl.COUNTIES.values(), 1001]] + ["", ""]
    rates = rng.uniform(50, 500, (len(codes), 1)) * (1.5 + np.sin(np.arange(len(days)) / 20))
    totals = rng.poisson(rates).cumsum(axis=1)
    lines = ["date,county,state,fips,cases,deaths"]
    for t, day in enumerate(days):
        for i, code in enumerate(codes):
            county = f"Doña {code}" if code else "Unknown"
            lines.append(f"{day},{county},State {i},{code},{totals[i, t]},{t if code else ''}")
    path = tmp_path / "us-counties.csv"
    path.write_text("\n".join(lines), "utf-8")
    return path, totals[:30, days.slice_indexer("2020-03-31", "2020-11-22")]


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = partial(SimpleHTTPRequestHandler, directory=str(tmp_path))
    with HTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{running.server_port}"
        running.shutdown()


def test_the_times_file_is_read_from_a_path_or_a_url(times_file, server):
    path, totals = times_file
    for source in (str(path), f"{server}/{path.name}"):
        np.testing.assert_array_equal(nfl.read_totals(source), totals)
    with pytest.raises(SystemExit, match="404"):
        nfl.main([f"{server}/absent.csv"])


def test_a_file_that_lacks_a_market_is_refused(times_file):
    path, _ = times_file
    path.write_text(path.read_text("utf-8").replace(",47037,", ",47039,"), "utf-8")
    with pytest.raises(SystemExit, match=r"lacks days .* for Tennessee$"):
        nfl.main([str(path)])


def test_the_plain_command_sets_forecasts_beside_what_happened(times_file, tmp_path, capsys):
    path, totals = times_file
    matplotlib.use("agg")
    nfl.main([str(path), "--output", str(tmp_path)])
    lines = capsys.readouterr().out.splitlines()
    for market, opened in nfl.VALIDATION.items():
        (row,) = (line for line in lines if line.startswith(f"{market}  "))
        actual, forecast, lower, upper, repeated = map(int, row.replace(",", "").split()[-5:])
        own, day = totals[list(nfl.COUNTIES).index(market)], (opened - nfl.FIRST_DAY).days + 1
        assert (actual, repeated) == (own[day + 14] - own[day], own[day] - own[day - 14])
        assert lower < forecast < upper
    assert matplotlib.image.imread(tmp_path / "nfl_openers.png").std() > 0.05


def test_the_papers_study_prints_every_market_and_draws_both_grids(times_file, tmp_path, capsys):
    matplotlib.use("agg")
    nfl.main([str(times_file[0]), "--paper", "--output", str(tmp_path / "figures")])
    lines = capsys.readouterr().out.splitlines()
    for market in [*nfl.VALIDATION.index, *nfl.CLOSED.index]:
        (row,) = (line for line in lines if line.startswith(f"{market}  "))
        assert row.count(" to ") == 2 and "nan" not in row
    assert "The New York Times" in lines[-1]
    for name in ("nfl_validation.png", "nfl_closed.png"):
        assert matplotlib.image.imread(tmp_path / "figures" / name).std() > 0.05
