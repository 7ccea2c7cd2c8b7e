"""Planning a launch and measuring it, from the command line."""

import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cli.shortcuts import delivered
from cli_helpers import READ, failure, saved, success
from helpers import assert_same
from planted import rollout
from report.report_helpers import Page

import twsf_xr as tw

WEEKS = pd.date_range("2022-01-07", periods=104, freq="7D")
UNTOLD = "sales.csv --unit store --time week --outcome sales"
TRAITS = pd.DataFrame({"area": np.arange(14) % 5 + 0.5, "format": ["large", "small"] * 7})
RNG = np.random.default_rng(0)
HEAT = xr.DataArray(RNG.integers(0, 30, 104), {"time": WEEKS}, name="heat")
PRICE = xr.DataArray(
    RNG.integers(5, 9, (14, 104)), {"unit": range(14), "time": WEEKS}, name="price"
)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("files")):
        return Path.cwd(), write_files()


@pytest.fixture(autouse=True)
def panel(written, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(written[0], tmp_path, dirs_exist_ok=True))
    return written[1]


def write_files():
    made = rollout(units=14, times=WEEKS).panel.assign_coords(unit=range(14))
    names = {"unit": "store", "time": "week"}
    table = xr.Dataset({"sales": made.sum("state"), "promo": made.sel(state="treated").notnull()})
    rows = table.rename(names).to_dataframe()[["sales", "promo"]]
    rows.join(TRAITS, "store").to_csv("sales.csv")
    TRAITS[::-1].to_csv("traits.csv", index_label="shop")
    HEAT.rename(time="week").to_dataframe().to_csv("heat.csv")
    PRICE.rename(names).to_dataframe().to_csv("price.csv")
    Path("pairs.csv").write_text("store,next door\n1,10\n2,11\n")
    Path("headless.csv").write_text("1,10\n2,11\n")
    Path("costs.csv").write_text("store,cost\n" + "".join(f"{u},{u}\n" for u in range(14)))
    return tw.read_panel("sales.csv", **names, outcome="sales", treatment="promo")


@pytest.mark.parametrize(
    ("command", "flags", "options"),
    [
        ("forecast", "--model launch --transform none", {"model": "launch", "transform": None}),
        ("forecast", "--transform log --bounds 90..120", {"transform": "log", "bounds": (90, 120)}),
        ("forecast", "--model twsf --bounds ..120", {"model": "twsf", "bounds": (None, 120)}),
        ("forecast", "--bounds none --no-anchoring", {"bounds": None, "anchoring": False}),
        ("effect", "--schedule 2023-12-15", {"schedule": WEEKS[101]}),
        (
            "effect",
            "--schedule 10=2023-12-08 --schedule 12=2023-12-22",
            {"schedule": {10: WEEKS[100], 12: WEEKS[102]}},
        ),
        ("effect", "--holidays US --covariates heat.csv", {"holidays": "US", "covariates": HEAT}),
        ("effect", "--covariates price.csv", {"covariates": PRICE}),
        ("impact", "--estimand mean --targets 1,2", {"estimand": "mean", "targets": [1, 2]}),
        ("impact", "--covariates price.csv --level 0.8", {"covariates": PRICE, "level": 0.8}),
        (
            "power",
            "--lift 0.02,0.05 --groups a=10,11",
            {"lift": [0.02, 0.05], "groups": {"a": [10, 11]}},
        ),
        ("effect", "--duration 2 --washout 1", {"duration": 2, "washout": 1}),
        ("effect", "--duration 10=2 --targets 10", {"duration": {10: 2}, "targets": [10]}),
        ("effect", "--traits area,format", {"traits": TRAITS}),
        ("effect", "--traits traits.csv", {"traits": TRAITS}),
        ("impact", "--groups cohort --cost 50", {"groups": "cohort", "cost": 50.0}),
        ("impact", "--weights --spell 1", {"weights": True}),
        ("impact", "--neighbours pairs.csv", {"neighbours": {1: [10], 2: [11]}}),
        ("impact", "--neighbours headless.csv", {"neighbours": {1: [10], 2: [11]}}),
        (
            "design",
            "--size 1,2 --include 11 --cost costs.csv --budget 100 --origin 2022-07-22",
            {
                "size": [1, 2],
                "include": [11],
                "cost": {u: u for u in range(14)},
                "budget": 100,
                "origin": WEEKS[28],
            },
        ),
        ("tune", "--model launch", {"model": "launch"}),
    ],
)
def test_flags_become_arguments(panel, command, flags, options):
    # These results hold labels of a kind that no other test saves.
    made = saved if flags in ("--traits traits.csv", "--weights --spell 1") else delivered
    found = made(f"{command} {READ} --horizon 4 {flags}")
    expected = getattr(tw, command)(panel, 4, **options)
    assert_same(found, expected)
    assert found.attrs == expected.attrs


@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("impact --view outcomes", {}),
        ("power --lift 0.05 --view curves", {"lift": 0.05}),
        ("tune --view models", {}),
    ],
)
def test_each_command_prints_saves_and_draws(panel, tmp_path, command, options):
    expected = getattr(tw, command.split()[0])(panel, 4, **options)
    done = success(f"{command} {READ} --horizon 4 --output out.csv --plot out.svg")
    summary = tw.summary(expected.assign_attrs(period="week"))
    assert done.stdout.splitlines()[:3] == str(summary).splitlines()[:3]
    table = tw.to_frame(expected).select_dtypes(float)
    np.testing.assert_allclose(pd.read_csv("out.csv")[table.columns], table)
    assert "<svg" in (tmp_path / "out.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("forecast --model ets", "--model must be one of"),
        ("forecast --transform sqrt", "--transform must be"),
        ("forecast --bounds 5..1", "--bounds"),
        ("forecast --bounds low", "--bounds"),
        ("forecast --schedule 2022-02-04", "in the past"),
        ("forecast --schedule 99=2023-12-15", "99"),
        ("forecast --schedule 2023-12-15 --schedule 10=2023-12-15", "UNIT=TIME"),
        ("forecast --holidays Narnia", "Narnia"),
        ("forecast --covariates absent.csv", "absent.csv"),
        ("forecast --covariates heat.csv --horizon 5", "2024-01-05"),
        ("impact --targets 12", "have not adopted"),
        ("effect --traits sales", "'sales' of sales.csv has several values"),
        ("effect --traits aera", "no column 'aera' for --traits"),
        ("effect --traits absent.csv", "absent.csv"),
        ("effect --duration 2 --duration 3", "one UNIT=N"),
        ("impact --neighbours sales.csv", "--neighbours takes two"),
        ("design --size 2 --cost 1,000", "--cost takes a plain number"),
        ("design --size 2 --cost heat.csv", "--cost"),
        ("impact --neighbours pairs.csv --output pairs.csv --overwrite", "also the input"),
        ("power --lift much", "--lift"),
    ],
)
def test_bad_input_is_refused(command, said):
    name, _, flags = command.partition(" ")
    assert said in failure(f"{name} {READ} --horizon 4 {flags}")


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (
            "--adoption 1=2023-01-06 --adoption '2 = 2023-02-03'",
            {"adoption": {1: WEEKS[52], 2: WEEKS[56]}},
        ),
        (
            "--adoption 1=2023-01-06..2023-01-20 --adoption 1=2023-02-03 --reversals keep",
            {"adoption": {1: [(WEEKS[52], WEEKS[54]), (WEEKS[56], None)]}, "reversals": "keep"},
        ),
    ],
)
def test_adoptions_can_be_written_out(flags, options):
    success(f"convert {UNTOLD} a.zarr {flags}")
    expected = tw.read_panel("sales.csv", unit="store", time="week", outcome="sales", **options)
    xr.testing.assert_equal(tw.open_panel("a.zarr").load(), expected)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--adoption 99=2023-01-06", "--adoption names units that are not in the data: '99'"),
        ("--adoption 1=2023-01-06 --adoption promo", "UNIT=TIME each time"),
        ("--adoption 1=2023-01-06..2023-01-20", "--reversals keep"),
    ],
)
def test_bad_adoptions_are_refused(flags, said):
    assert said in failure(f"check {UNTOLD} {flags}")


def test_an_analysis_prints_its_figures_and_writes_its_report(real_data):
    source = real_data / "panels" / "geolift_test_data.csv"
    flags = "--unit location --time date --outcome Y --horizon 15 --cost 5000 --output a.html"
    launch = "--adoption chicago=2021-04-01 --adoption portland=2021-04-01"
    printed = " ".join(success(f"impact {source} {flags} {launch}").stdout.split())
    page = " ".join(Page(Path("a.html").read_text("utf-8")).texts)
    for words in (
        "in total over the 15 days",
        "that it cost brought",
        "(p = ",
        "before the launch",
    ):
        assert words in printed and words in page
    assert "backtest" not in page
