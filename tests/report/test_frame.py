"""Results as tables."""

import pandas as pd
from helpers import BOUNDS, PAPER, small_panel
from report import report_builders as build
from report.report_cases import hourly, result_of
from report.report_helpers import prose

import twsf_xr as tw
from twsf_xr.report.frame import left_out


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


def test_records_and_the_errors_of_totals_are_no_default_columns():
    columns = set(tw.to_frame(result_of("forecast")))
    assert columns == {"unit", "lead", "origin", "time", *BOUNDS, "status", "flags", "filled"}


def test_an_impact_has_a_row_for_each_adopter_and_lead():
    frame = tw.to_frame(build.known_impact())
    row = frame.set_index(["unit", "lead"]).loc["c", 2]
    assert len(frame) == 12 and (row["estimate"], row["origin"], row["time"]) == (30, 117, 119)
    overall = {"average", "overall", "n_adopters", "transform", "total", "p_value", "spillover"}
    assert not overall & {*frame, *tw.to_frame(result_of("campaign"))}


def test_a_design_is_a_row_that_names_its_members():
    designs = result_of("designs")
    last = designs.isel(design=-1)
    row = tw.to_frame(designs).iloc[-1]
    assert row["members"].split("; ") == last.unit[last.member].values.tolist()
    assert row["detectable"] == last.detectable and "members" not in designs


def test_a_backtest_lists_the_baselines_that_it_holds():
    backtest = build.with_errors(result_of("backtest"), last_value=1, untreated=2)
    assert {"last_value", "untreated"} <= set(tw.to_frame(backtest))
    assert "untreated" not in tw.to_frame(result_of("released backtest"))


def test_left_out_has_a_row_for_each_fit_and_donor():
    panel = small_panel(adopted=(40,) * 6 + (119, 119))
    panel = panel.assign_coords(unit=[f"{u}; (west)" for u in panel.unit.values])
    result = panel.twsf.forecast(3, origin=[110, 119], targets=["u09; (west)"])
    assert left_out(result).to_dict("list") == {
        "origin": [119, 119],
        "state": ["treated"] * 2,
        "donor": ["u06; (west)", "u07; (west)"],
        "reason": ["too recent"] * 2,
    }
    assert left_out(result.sel(origin=110)).empty
    assert len(tw.to_frame(result, "left_out")) == 2


def test_left_out_tells_the_two_arms_of_a_contrast_apart():
    result = result_of("contrast").assign(left_out="x (too recent)", reference_left_out="y (gaps)")
    assert left_out(result)[["state", "donor"]].to_numpy().tolist() == [["b", "x"], ["a", "y"]]
