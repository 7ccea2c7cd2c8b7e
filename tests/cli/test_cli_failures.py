"""Bad input gets a short message, and leaves the folder as it was."""

import socket
import sys
from pathlib import Path

import dask
import pandas as pd
import pytest
from cli_helpers import COLUMNS, PAPER_FLAGS, READ, failure, run, success, write_sales

import twsf_xr as tw
from twsf_xr import TwsfError
from twsf_xr.cli.running import connected

FORECAST = f"forecast {READ} --horizon 3 {PAPER_FLAGS}"


@pytest.fixture(autouse=True)
def panel(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_sales()


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize(
    ("command", "said"),
    [
        (f"forecast absent.csv {COLUMNS} --horizon 3", "absent.csv"),
        ("forecast absent.zarr --horizon 3", "use twsf convert"),
        (f"forecast . {COLUMNS} --horizon 3", "needs no --unit, --time"),
        (f"forecast {READ}", "--horizon"),
        (f"{FORECAST} --unit time_rank", "no column 'time_rank' for --unit"),
        (f"{FORECAST} --horizon 0", "--horizon must be a whole number"),
        (f"{FORECAST} --targets 99", "--targets names units that the panel lacks: 99"),
        (f"{FORECAST} --origin 500", "--origin 500 is out of range"),
        (f"{FORECAST} --origin 100 --origin 9=110", "UNIT=TIME"),
        (f"{FORECAST} --pre 3-30", "FIRST..LAST"),
        (f"{FORECAST} --groups 8,9", "NAME=VALUE"),
        (f"{FORECAST} --unit-rank many", "--unit-rank must be"),
        (f"{FORECAST} --horizon 60 --method direct", "--method recursive is feasible"),
        (f"effect {READ} --horizon 3 --pool-residuals", "Pass --inference plugin too"),
        (f"{FORECAST} --view checks --output a.csv", "Use one of 'paths'"),
        (f"{FORECAST} --output out.txt", "--output must end in one of"),
        (f"{FORECAST} --output absent/out.csv", "Cannot write in 'absent'"),
        (f"{FORECAST} --output sales.csv/out.csv", "Cannot write in 'sales.csv'"),
        (f"{FORECAST} --output sales.csv --overwrite", "also the input"),
        (f"{FORECAST} --scheduler no://where:is:this", "Cannot reach a scheduler"),
        ("sweep --design size=25", "size"),
        ("sweep --design n=25 --design n=50", "given twice"),
    ],
)
def test_bad_input_is_refused(command, said):
    before = contents()
    assert said in failure(f"{command} --plot out.png")
    assert contents() == before


def test_an_ambiguous_date_names_the_flags_that_settle_it():
    Path("dates.csv").write_text("store,week,sales,promo\na,01/02/2021,1,0\na,01/03/2021,2,0\n")
    message = failure(f"convert dates.csv a.zarr {COLUMNS}")
    assert all(flag in message for flag in (" --dayfirst ", " --no-dayfirst ", " --date-format"))
    success(f"convert dates.csv a.zarr {COLUMNS} --dayfirst")
    assert tw.open_panel("a.zarr").get_index("time")[0] == pd.Timestamp("2021-02-01")


@pytest.mark.parametrize(
    "output", ["--output a.csv", "--output a.zarr", "--targets 9 --plot a.svg"]
)
def test_nothing_is_replaced_unasked(output):
    success(f"{FORECAST} {output}")
    before = contents()
    assert "Pass --overwrite" in failure(f"{FORECAST} {output} --level 0.5")
    assert contents() == before
    success(f"{FORECAST} {output} --level 0.5 --overwrite")
    assert contents() != before and contents().keys() == before.keys()


def test_a_folder_that_is_no_result_is_never_replaced(panel):
    tw.save_panel(panel, "panel.zarr")
    Path("folder.csv").mkdir()
    before = contents()
    for name in ("panel.zarr", "folder.csv"):
        assert "never replaced" in failure(f"{FORECAST} --output {name} --overwrite")
    assert contents() == before


@pytest.mark.parametrize(
    ("module", "output"), [("matplotlib", "--plot a.png"), ("pyarrow", "--output a.parquet")]
)
def test_a_missing_extra_gives_the_command_that_installs_it(monkeypatch, module, output):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"python -m pip install {module}" in failure(f"{FORECAST} {output}")


@pytest.mark.parametrize(
    ("module", "name", "extra"),
    [("openpyxl", "sales.xlsx", "excel"), ("pyarrow", "sales.parquet", "parquet")],
)
def test_a_file_that_needs_a_missing_extra_says_so(monkeypatch, module, name, extra):
    getattr(pd.read_csv("sales.csv"), f"to_{extra}")(name, index=False)
    monkeypatch.setitem(sys.modules, module, None)
    message = failure(f"forecast {name} {COLUMNS} --horizon 3")
    assert f"python -m pip install {module}" in message and f'".[{extra}]"' in message


def test_a_scheduler_that_does_not_answer():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        assert address in failure(f"{FORECAST} --scheduler {address} --timeout 0.3")


@pytest.mark.parametrize(
    ("fault", "status", "said"),
    [(KeyboardInterrupt(), 130, "Interrupted."), (OSError(28, "No space"), 1, "Error: No space")],
)
def test_a_fault_while_writing_keeps_the_old_files(monkeypatch, fault, status, said):
    def fail(*_, **__):
        raise fault

    Path("a.csv").write_text("old")
    before = contents()
    monkeypatch.setattr(tw, "plot", fail)
    done = run(f"{FORECAST} --output a.csv --plot a.png --overwrite")
    assert (done.exit_code, done.output.strip()) == (status, said)
    assert contents() == before


def test_an_interrupted_conversion_leaves_nothing(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    before = contents()
    monkeypatch.setattr("twsf_xr.io.stores.panels.draft_labels", interrupted)
    assert run(f"convert {READ} a.zarr").exit_code == 130
    assert contents() == before


def test_a_store_in_which_nothing_can_be_forecast_fails_as_a_file_does(panel):
    tw.save_panel(panel.where((panel["unit"] < 8) | (panel["time"] != 5)), "a.zarr")
    before = contents()
    assert "--fill-gaps" in failure(f"forecast a.zarr --horizon 3 {PAPER_FLAGS} --output b.zarr")
    assert contents() == before


def test_a_warning_is_one_plain_line():
    (line,) = success(f"{FORECAST} --windows overlapping").stderr.splitlines()
    assert line.startswith("Warning: The plug-in") and "Use --inference calibrated" in line


@pytest.mark.filterwarnings("always:Glyph")
def test_characters_that_no_font_has_are_one_warning():
    name = "\U0010fff0\U0010fff1"  # For private use.
    write_sales({8: name})
    (line,) = success(f"{FORECAST} --targets {name} --plot a.png").stderr.splitlines()[:-1]
    assert "No installed font" in line


def test_a_malformed_address_does_not_become_dasks_default():
    before = dask.config.get("scheduler", None)
    with pytest.raises(TwsfError) as caught, connected("tcp://127.0.0.1:port", timeout=0.2):
        pass
    assert dask.config.get("scheduler", None) == before
    assert "Cannot reach" in str(caught.value)
