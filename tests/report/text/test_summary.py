"""Summaries and tables."""

import subprocess
import sys
from html.parser import HTMLParser

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import PAPER, small_panel, with_values
from report_cases import CASES, MARKUP, counting, hourly, marked_up, result_of

import twsf_xr as tw


def prose(result):
    return " ".join(str(tw.summary(result)).split())


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


@pytest.mark.parametrize("case", CASES)
def test_every_result_has_a_short_summary_and_a_plain_table(case):
    result = result_of(case)
    summary, frame = result.twsf.summary(), result.twsf.to_frame()
    lines = repr(summary).splitlines()
    assert max(map(len, lines)) <= 100 and len(lines) < 70
    assert "nan" not in prose(result).split()
    assert "table" in Page(summary._repr_html_()).tags
    assert isinstance(frame.index, pd.RangeIndex) and frame.columns.is_unique
    rows = {"tuning": "score", "diagnosis": "passed", "sweep": "rmse"}
    assert len(frame) == result[rows.get(result.attrs["kind"], "estimate")].size


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize(
    "case", ["own origins", "arms", "vector", "diagnosis", "backtest", "sweep"]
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
    text, last = prose(result), result.sel(unit="u09", lead=7)
    assert text.startswith("Forecast of sales under 'treated' What would happen with the policy")
    assert "for 4 units, over the 7 periods after time 119" in text
    assert "7 donors: u00, u01" in text and "Left out: u07 (too recent)" in text
    assert "80% confidence interval" in text
    shown = [float(cell) for cell in text.split(" u09 ")[-1].split()[:3]]
    assert shown == pytest.approx(
        [last[n].item() for n in ("estimate", "lower", "upper")], abs=0.006
    )


def test_failures_flags_and_fills_are_counted():
    panel = with_values(small_panel(), np.nan, unit="u08", time=slice(0, 39))
    panel = with_values(panel, np.nan, unit=["u00", "u09"], time=[3, 4])
    result = panel.twsf.forecast(7)
    result["flags"][:] = ["", "poor fit", "poor fit, weak factor", ""]
    text = prose(result)
    assert "No estimate for 1 of 4 units (u08): too few outcomes before adoption." in text
    assert "Poor fit, in 2 of 4 units (u09 and u10). The donors do not reproduce" in text
    assert "Weak factor, in 1 of 4 units (u10)." in text
    assert "2 of the donors' and up to 2 of a target's own" in text
    assert "No estimate for the one unit" in prose(result.sel(unit="u08"))


def test_plugin_intervals_come_with_a_caution():
    assert "often too narrow" in prose(result_of("vector"))
    assert "often too narrow" not in prose(result_of("forecast"))


def test_an_effect_says_which_intervals_exclude_zero():
    effect = result_of("effect").copy(deep=True)
    effect["lower"][:] = np.array([1, 1, -1, -3])[:, None]
    effect["upper"][:] = np.array([2, 2, 1, -2])[:, None]
    sides = "lies above zero in 2 of 4, lies below zero in 1 of 4 and includes zero in 1 of 4"
    assert sides in prose(effect)


def test_many_rows_make_a_short_table_that_spans_them():
    result = result_of("many")
    ends, text = result.estimate.isel(lead=-1), prose(result)
    assert "11 of 10,000 rows" in text
    assert all(f" {unit.item()} " in text for unit in (ends.idxmin(), ends.idxmax()))
    assert f" 1 {ends.idxmin().item()} " in prose(result.twsf.rank(ascending=True))


def test_a_diagnosis_gives_verdicts_and_names_who_fails():
    noise = np.random.default_rng(0).normal(0, 5, 120)
    panel = with_values(small_panel(), noise, unit="u10", state="control")
    text = prose(panel.twsf.diagnose(3, **PAPER))
    assert "fit FAIL 1/4" in text and "u10: The donors do not reproduce" in text
    assert "growth pass" in text


def test_the_worst_of_a_check_is_the_largest_share_of_its_limit():
    result = result_of("diagnosis").sel(check=["fit"], unit=["u09", "u10"]).copy(deep=True)
    result["value"][:], result["limit"][:] = [[0.01], [0.6]], [[0.05], [0.7]]
    assert "fit pass 0.6 0.7" in prose(result)


def test_a_backtest_is_scored_over_the_cases_that_are_left():
    some = result_of("backtest").isel(case=[0, 1])
    error = float(abs(some.estimate - some.actual).mean())
    assert f"mean absolute error is {error:.3g}," in prose(some)
    spoilt = prose(some.assign({name: some[name] + 50 for name in ("estimate", "lower", "upper")}))
    assert "did worse here than the own mean and the twin mean" in spoilt
    assert "intervals were too narrow" in spoilt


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


def test_markup_stays_text():
    summary = marked_up().twsf.forecast(3, **PAPER).twsf.summary()
    page = Page(summary._repr_html_())
    assert not page.tags & {"b", "i"} and MARKUP[0] in page.texts
    assert "\x1b" not in str(summary) and r"\x1b[31mred\nline" in str(summary)


def test_wide_and_long_labels_fit_and_line_up():
    labels = ["東京", "x" * 300 + "1", "x" * 300 + "2", "e\u0301"]
    result = result_of("effect").assign_coords(unit=labels)
    result["flags"] = result["flags"].copy(data=["poor fit, weak factor, persistent errors"] * 4)
    lines = str(tw.summary(result)).splitlines()
    assert max(map(len, lines)) <= 100
    wide, narrow = (next(x for x in lines if x.startswith(labels[i])) for i in (0, 3))
    assert wide.index("poor") + 2 == narrow.index("poor") - 1


@pytest.mark.parametrize("scale", [1e-12, 1e-4, 1e7, 1e20])
def test_numbers_keep_their_digits_at_any_scale(scale):
    result = (small_panel() * scale).twsf.forecast(3, targets=["u08"], **PAPER)
    cells = str(tw.summary(result)).splitlines()[-1].replace(",", "").split()
    assert float(cells[-3]) == pytest.approx(result.estimate[0, -1].item(), rel=0.01, abs=0)


def test_times_are_in_the_panels_zone():
    result = hourly().twsf.forecast(3, **PAPER)
    frame = tw.to_frame(result)
    assert str(frame["time"].dt.tz) == str(frame["origin"].dt.tz) == "Asia/Tokyo"
    assert frame["time"][0] == pd.Timestamp("2024-03-06 00:00", tz="Asia/Tokyo")
    assert "after 2024-03-05 23:00 (Asia/Tokyo)" in prose(result)


def test_each_row_holds_its_own_labels_and_values():
    result = result_of("origins").transpose("lead", ...)
    for row in tw.to_frame(result).itertuples():
        cell = result.sel(origin=row.origin, unit=row.unit, lead=row.lead)
        assert (row.estimate, row.time, row.status) == (cell.estimate, cell.time, cell.status)


def test_other_variables_can_be_tabulated():
    weights = tw.to_frame(result_of("diagnosis"), ["donor_status", "unit_weights"])
    assert len(weights) == 4 * 8 and {"unit", "donor", "donor_status"} <= set(weights)
    assert len(tw.to_frame(result_of("covariance"), "covariance")) == 4 * 3 * 3
    assert tw.to_frame(result_of("forecast").isel(unit=[])).empty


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


def test_the_package_does_not_import_matplotlib():
    code = "import sys, twsf_xr; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
