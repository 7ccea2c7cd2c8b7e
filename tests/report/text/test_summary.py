"""What holds of every summary and table."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import PAPER, small_panel
from report.report_cases import CASES, counting, result_of
from report.report_helpers import Page, prose

import twsf_xr as tw


@pytest.mark.parametrize("case", CASES)
def test_every_result_has_a_short_summary_and_a_plain_table(case):
    result = result_of(case)
    summary, frame = result.twsf.summary(), result.twsf.to_frame()
    lines = repr(summary).splitlines()
    assert max(map(len, lines)) <= 100 and len(lines) < 70
    assert "nan" not in repr(summary).split()
    assert "table" in Page(summary._repr_html_()).tags
    assert isinstance(frame.index, pd.RangeIndex) and frame.columns.is_unique
    rows = {"tuning": "score", "diagnosis": "passed", "sweep": "rmse", "power": "power"}
    rows["design"] = "power"
    assert len(frame) == result[rows.get(result.attrs["kind"], "estimate")].size


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")
@pytest.mark.parametrize(
    "case",
    ["own origins", "arms", "vector", "diagnosis", "backtest", "sweep", "campaign", "designs"],
)
def test_a_reopened_result_reads_the_same(case, tmp_path):
    result = result_of(case)
    result.to_zarr(tmp_path / "result")
    reopened = xr.open_zarr(tmp_path / "result")
    assert str(tw.summary(reopened)) == str(tw.summary(result))
    pd.testing.assert_frame_equal(tw.to_frame(reopened), tw.to_frame(result), check_like=True)


def test_the_summary_says_what_from_whom_and_how_sure():
    panel = small_panel(adopted=(40,) * 7 + (119,)).rename("sales")
    result = panel.twsf.forecast(7, level=0.8)
    text, last = prose(result), result[["estimate"]].sel(unit="u09").sum("lead")
    assert text.startswith("Forecast of sales with the policy Across 4 units, the forecast")
    assert "in total over the 7 periods after period 119" in text
    assert "7 adopters: u00, u01" in text and "Left out: u07 (too recent)" in text
    assert "80% interval" in text
    assert float(text.split(" u09 ")[-1].split()[0]) == pytest.approx(
        last.estimate.item(), abs=0.06
    )


def test_an_effect_says_which_intervals_exclude_zero():
    effect = result_of("running effect").copy(deep=True)
    effect["lower"][:] = np.array([1, 1, -1, -3])[:, None]
    effect["upper"][:] = np.array([2, 2, 1, -2])[:, None]
    sides = "a clear rise in 2, a clear fall in 1 and no clear change in 1"
    assert sides in prose(effect)


def test_many_rows_make_a_short_table_that_spans_them():
    result = result_of("many")
    ends, text = result.estimate.sum("lead"), prose(result)
    assert "11 of 10,000 rows" in text
    assert all(f" {unit.item()} " in text for unit in (ends.idxmin(), ends.idxmax()))
    ends = result.estimate.isel(lead=-1)
    assert f" 1 {ends.idxmin().item()} " in prose(result.twsf.rank(ascending=True))


def test_a_sweep_reports_points_without_a_result():
    text = prose(result_of("sweep"))
    assert "grid points: time_rank=8 is above" in text and "5 direct no result" in text


@pytest.mark.parametrize("report", [tw.summary, tw.to_frame])
@pytest.mark.parametrize("analysis", [tw.forecast, tw.tune, tw.diagnose, tw.backtest])
def test_a_lazy_result_is_computed_once(report, analysis):
    lazy = analysis(small_panel().chunk(unit=6), 3, **PAPER, **CHEAP.get(analysis, {}))
    calls = []
    with dask.config.set(scheduler=counting(calls)):
        assert str(report(lazy))
    assert len(calls) == 1


CHEAP = {tw.backtest: {"n_origins": 1, "targets": ["u00"]}}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: tw.summary(r.estimate), "not a DataArray"),
        (lambda r: tw.to_frame(r.drop_attrs()), "assign_attrs"),
        (lambda r: tw.summary(r[["estimate"]]), "has no 'lower'"),
        (lambda r: tw.summary(r.isel(unit=[])), "empty along 'unit'"),
        (lambda r: tw.to_frame(r, "nothing"), "It holds 'estimate'"),
        (lambda r: tw.to_frame(r, []), "at least one"),
        (lambda r: tw.to_frame(result_of("tuning"), ["score", "unit_score"]), "one at a time"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(tw.TwsfError, match=message):
        call(result_of("forecast"))
