"""The commands give what the library gives."""

import csv
import inspect
import shlex
import subprocess
import sys

import matplotlib.image
import pandas as pd
import pytest
from cli.shortcuts import delivered
from cli_helpers import COLUMNS, PAPER_FLAGS, READ, failure, saved, success, write_sales
from click.testing import CliRunner
from helpers import PAPER, assert_same

import twsf_xr as tw
from twsf_xr.cli import main
from twsf_xr.prepare.settings import STEPS


@pytest.fixture(autouse=True)
def panel(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_sales()


def test_the_demo_shows_each_forecast_beside_its_truth_and_imports_no_matplotlib():
    command = [sys.executable, "-X", "importtime", "-m", "twsf_xr", "demo"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(line.startswith("import time:") for line in done.stderr.splitlines())
    assert "twsf_xr.report" in done.stderr and "matplotlib" not in done.stderr
    estimate = tw.example_panel().twsf.forecast(14)["estimate"].sum("lead")
    truth = tw.example_truth(14).sel(state="treated").sum("time")
    for unit in estimate["unit"].values:
        (row,) = (line for line in done.stdout.splitlines() if line.startswith(unit))
        assert f"{estimate.sel(unit=unit):,.0f}" in row and f"{truth.sel(unit=unit):,.0f}" in row


@pytest.mark.parametrize(
    ("command", "functions"),
    [
        ("forecast", [tw.read_panel, tw.forecast]),
        ("effect", [tw.read_panel, tw.forecast, tw.effect]),
        ("impact", [tw.read_panel, tw.impact]),
        ("power", [tw.read_panel, tw.power]),
        ("design", [tw.read_panel, tw.design]),
        ("convert", [tw.read_panel]),
    ],
)
def test_every_argument_has_a_flag_in_the_help_but_the_steps(command, functions):
    names = {name for function in functions for name in inspect.signature(function).parameters}
    shown = success(f"{command} --help").stdout.split()
    for name in names - {"path", "panel", "baseline"}:
        assert (f"--{name.replace('_', '-')}" in shown) == (name not in STEPS)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--targets 11,9 --targets 10", {"targets": [11, 9, 10]}),
        ("--donors 0,1,2,3 --origin 110", {"donors": [0, 1, 2, 3], "origin": 110}),
        ("--origin 100 --origin 110", {"origin": [100, 110]}),
        ("--origin 9=100 --origin 8=110", {"origin": {9: 100, 8: 110}}),
        ("--pre 5..30 --post 50..", {"pre": slice(5, 30), "post": slice(50, None)}),
        ("--estimand 0,1,0.5 --level 0.5", {"estimand": [0, 1, 0.5], "level": 0.5}),
        ("--unit-rank 0.9 --time-rank universal", {"unit_rank": 0.9, "time_rank": "universal"}),
        ("--groups a=8,9 --groups b=10", {"groups": {"a": [8, 9], "b": [10]}}),
        ("--method direct --simultaneous", {"method": "direct", "simultaneous": True}),
        ("--scaling --no-fill-gaps", {"scaling": True, "fill_gaps": False}),
    ],
)
def test_flags_become_arguments(panel, flags, options):
    found = delivered(f"forecast {READ} --horizon 3 {PAPER_FLAGS} {flags}")
    expected = tw.forecast(panel, 3, **PAPER | options)
    assert_same(found, expected)
    assert found.attrs == expected.attrs


@pytest.mark.parametrize(
    ("command", "flags", "options"),
    [
        ("forecast", "--targets 9", {"targets": [9]}),
        (
            "effect",
            "--controls 8,9,10,11 --control-lags 6 --view intervals",
            {"controls": [8, 9, 10, 11], "control_lags": 6},
        ),
        (
            "backtest",
            "--n-origins 1 --targets 0,1 --view error",
            {"n_origins": 1, "targets": [0, 1]},
        ),
        ("diagnose", "--view checks", {}),
    ],
)
def test_each_analysis_prints_saves_and_draws(panel, command, flags, options):
    expected = getattr(tw, command)(panel, 3, **options)
    done = success(f"{command} {READ} --horizon 3 {flags} --output out.parquet --plot out.png")
    assert done.stdout.splitlines()[0] == str(tw.summary(expected)).splitlines()[0]
    pd.testing.assert_frame_equal(
        pd.read_parquet("out.parquet"), tw.to_frame(expected), check_dtype=False
    )
    assert matplotlib.image.imread("out.png").std() > 0.05


def test_sweep_makes_a_grid_of_the_names_with_several_values(tmp_path):
    found = saved(
        "sweep --design n=25,30 --design sigma=0.2 --settings lags=n --settings unit-rank=4 "
        "--settings time_rank=8 --settings inference=plugin --settings horizon=1,5 "
        "--n-latent 2 --n-noise 2 --seed 3 --store study"
    )
    settings = {"lags": "n", "unit_rank": 4, "time_rank": 8, "inference": "plugin"}
    design, draws = {"n": [25, 30], "sigma": 0.2}, {"n_latent": 2, "n_noise": 2, "seed": 3}
    assert_same(found, tw.sweep(design, settings | {"horizon": [1, 5]}, **draws))
    assert any((tmp_path / "study").iterdir())


@pytest.mark.slow
def test_the_work_runs_on_the_scheduler(panel, cluster):
    before = len(cluster.scheduler.transition_log)
    found = saved(f"forecast {READ} --horizon 3 --scheduler {cluster.scheduler_address}")
    assert len(cluster.scheduler.transition_log) > before
    assert_same(found, tw.forecast(panel, 3))


def test_a_summary_names_flags_and_leaves_labels_alone():
    write_sales({8: "time_rank"})
    text = success(f"forecast {READ} --horizon 1 {PAPER_FLAGS}").stdout
    assert "--inference calibrated" in " ".join(text.split()) and "  time_rank " in text
    text = success(f"forecast {READ} --horizon 30 --targets 9 {PAPER_FLAGS}").stdout
    assert "24 of 30 rows" in text and "--output has every row." in text


def test_a_view_chooses_what_is_drawn(tmp_path):
    success(f"forecast {READ} --horizon 3 {PAPER_FLAGS} --plot out.svg --view spread")
    assert "How the estimates differ" in (tmp_path / "out.svg").read_text("utf-8")
    assert "Pass --plot" in failure(f"forecast {READ} --horizon 3 --view spread")


def test_a_label_may_hold_a_comma():
    write_sales({8: "Portland, OR", 9: "Portland", 10: "OR"})
    command = f"forecast {READ} --horizon 1 {PAPER_FLAGS} --targets 'Portland, OR' --targets OR,11"
    assert delivered(command)["unit"].values.tolist() == ["Portland, OR", "OR", "11"]


def test_labels_stay_text_in_a_csv_and_numbers_stay_numbers():
    labels = {8: "=1+1", 9: "-2+3", 10: "@León", 11: "+4"}
    panel = write_sales(labels, level=-50)
    success(f"forecast {READ} --horizon 1 {PAPER_FLAGS} --output out.csv")
    with open("out.csv", encoding="utf-8-sig", newline="") as file:
        written = {row["unit"]: float(row["estimate"]) for row in csv.DictReader(file)}
    expected = tw.forecast(panel, 1, **PAPER)["estimate"].sel(lead=1).to_series()
    assert written == pytest.approx({f"'{label}": expected[label] for label in labels.values()})
    assert max(written.values()) < 0


def test_a_terminal_gets_no_escape_codes_and_a_legacy_pipe_no_crash():
    write_sales({8: "\x1b[2Jgone", 9: "東京"})
    arguments = shlex.split(f"forecast sales.csv {COLUMNS} --horizon 1 {PAPER_FLAGS}")
    done = CliRunner(charset="cp1252").invoke(main, arguments, color=True)
    assert done.exit_code == 0 and "gone" in done.stdout and "\x1b" not in done.stdout
