"""A result as an Excel workbook."""

import zipfile

import dask.array
import openpyxl
import pandas as pd
import pytest
from report.report_builders import known_effect
from report.report_cases import result_of

import twsf_xr as tw


def test_it_holds_the_summary_and_the_table_and_no_formula(tmp_path):
    names = ["=1+1", "#N/A", "東京"]
    effect = known_effect(units=names)
    path = tw.save_report(effect, None, tmp_path / "a.xlsx", title="=2+2")
    words, table = openpyxl.load_workbook(path)
    assert [words["A1"].value, words["A2"].value] == ["=2+2", tw.summary(effect).paragraphs[0]]
    assert (3, "=1+1", 40, 27, 53, 0.1) in [row[:6] for row in words.values]
    assert {cell.data_type for cell in table["A"]} == {"s"}
    with zipfile.ZipFile(path) as parts:
        assert not any(b"<f>" in parts.read(name) for name in parts.namelist())
    found = pd.read_excel(path, "Table", keep_default_na=False)
    pd.testing.assert_frame_equal(found, tw.to_frame(effect), check_dtype=False)


def test_times_are_on_the_panels_own_clock(tmp_path):
    path = tw.save_report(result_of("zone"), None, tmp_path / "a.xlsx")
    assert pd.read_excel(path, "Table")["time"][0] == pd.Timestamp("2024-03-06 00:00")


def test_a_table_that_no_sheet_can_hold_is_refused_and_not_cut(tmp_path):
    effect = known_effect().drop_dims("unit")
    effect["estimate"] = ("unit", "lead"), dask.array.zeros((300_000, 4))
    with pytest.raises(tw.TwsfError, match="1,200,000 rows"):
        tw.save_report(effect, None, tmp_path / "a.xlsx")
    assert not list(tmp_path.iterdir())


def test_its_summary_lists_every_units_total(tmp_path):
    names = [f"shop {i}" for i in range(30)]
    path = tw.save_report(known_effect(units=names), None, tmp_path / "a.xlsx")
    assert set(names) <= {row[1] for row in openpyxl.load_workbook(path)["Summary"].values}
