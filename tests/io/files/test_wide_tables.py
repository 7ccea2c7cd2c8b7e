import numpy as np
import pandas as pd
import polars
import pytest
import xarray as xr
from sample_files import (
    DAYS,
    NAMES,
    OPENED,
    PANEL,
    TABLE,
    WIDE,
)

from twsf_xr.errors import TwsfError, TwsfWarning
from twsf_xr.io.files.read import read_panel
from twsf_xr.panel.build import from_frame

pytestmark = pytest.mark.filterwarnings("error")


def test_wide_tables(save):
    totalled = pd.concat([WIDE, WIDE.sum().to_frame("Total").T]).rename_axis("store")
    described = WIDE.assign(ISO3="x", region="north", opened=pd.Series(OPENED))
    for table, arguments in [
        (totalled, {"unit": "store", "adoption": OPENED}),
        (totalled.T, {"time": "date", "adoption": OPENED}),
        (WIDE.T.assign(notes="x"), {"time": "date", "adoption": OPENED, "ignore": "notes"}),
        (described, {"unit": "store", "adoption": "opened"}),
        (WIDE.rename_axis(None), {"unit": "", "adoption": OPENED}),
        (WIDE, NAMES | {"adoption": OPENED}),
        (WIDE.T, NAMES | {"adoption": OPENED}),
    ]:
        path, arguments = save(table.to_csv()), {"outcome": "sales"} | arguments
        xr.testing.assert_identical(read_panel(path, **arguments), PANEL)
        xr.testing.assert_identical(from_frame(table, **arguments), PANEL)
        in_polars = polars.read_csv(path, schema_overrides={"store": polars.String})
        xr.testing.assert_identical(from_frame(in_polars.lazy(), **arguments), PANEL)


def test_wide_data_frames_as_pandas_makes_them():
    pivoted = TABLE.pivot(index="date", columns="store")
    for frame, arguments in [
        (WIDE.T.rename_axis(None), {}),
        (WIDE.T.to_period("D").rename_axis(None), {"time": "date"}),
        (WIDE.rename_axis(None), {"unit": "store"}),
        (pivoted, {"time": "date"}),
        (pivoted.reset_index(), {"time": "date"}),
    ]:
        xr.testing.assert_equal(
            from_frame(frame, **arguments, outcome="sales", adoption=OPENED), PANEL
        )
    with pytest.raises(TwsfError, match="one of 'sales', 'promo' as `outcome`"):
        from_frame(pivoted, time="date")


def test_a_unit_called_total_is_kept_unless_it_is_the_sum(save):
    panel = read_panel(save("firm,2001,2002\nShell,1,2\nTotal,5,6\n"), unit="firm")
    assert panel["unit"].values.tolist() == ["Shell", "Total"]


@pytest.mark.parametrize(
    ("headings", "odd"),
    [
        ("Jan 2023,Feb 2023,Mär 2023", "Mär 2023"),
        ("Wk 1,Week 2,Week 3", "Wk 1"),
        ("2020,2021,FY2022", "FY2022"),
    ],
)
def test_a_time_column_with_an_odd_heading_is_not_dropped(headings, odd, save):
    path = save(f"store,{headings}\nBath,1,2,3\nYork,4,5,6\n")
    with pytest.raises(TwsfError, match=f"ignore=\\['{odd}'\\]"):
        read_panel(path, unit="store")
    assert read_panel(path, unit="store", ignore=[odd]).sizes["time"] == 2


def test_codes_and_totals_beside_the_times_are_skipped(save):
    path = save("store,NUTS3,2020,2021,Total 2021\nBath,UKK12,1,2,3\nYork,UKE21,4,5,9\n")
    assert read_panel(path, unit="store").time.values.tolist() == [2020, 2021]


def test_a_column_of_remarks_is_no_unit(save):
    path = save("date,Bath,York,Remarks\n2020,1,secret,\n2021,3,secret,checked\n")
    with pytest.warns(TwsfWarning, match="only words under 'Remarks' in"):
        assert read_panel(path, time="date", missing="secret").sizes["unit"] == 2
    with pytest.raises(TwsfError, match=r"which column .* is the `unit`"):
        read_panel(save("store,date,sales\nBath,1,5\nYork,1,6\n"), time="date")


def test_row_numbers_are_not_a_unit(save):
    path = save(",date,Bath,York\n0,2020,1,2\n1,2021,3,4\n")
    with pytest.raises(TwsfError, match="ignore"):
        read_panel(path, time="date")
    assert read_panel(path, time="date", ignore=[""]).unit.values.tolist() == ["Bath", "York"]


YEARS = [1980, 1981, 1982]


def wide_text(*headings, keys="store"):
    cells = [",".join(str(start + i) for i in range(len(headings))) for start in (10, 50)]
    return f"{keys},{','.join(headings)}\nBath,{cells[0]}\nYork,{cells[1]}\n"


@pytest.mark.parametrize(
    "form",
    [
        "Rate.{}",
        "X{}",
        "rate_{}",
        "{0} [YR{0}]",
        "{}_rate",
        "Rate ({})",
        "co2_{}",
        "pm25_{}",
        "{} (p)",
        "{}*",
        "FY {}",
    ],
)
def test_a_year_is_found_in_its_heading(form, save):
    panel = read_panel(save(wide_text(*map(form.format, YEARS))), unit="store")
    assert panel["time"].values.tolist() == YEARS
    assert panel[0, :, 0].values.tolist() == [10, 11, 12]


@pytest.mark.parametrize(
    "form", ["X%Y.%m.%d", "X%m.%d.%y", "sales_%Y%m%d", "Sales %d %b %Y", "%Y-%m-%d sales"]
)
def test_a_date_is_found_in_its_heading(form, save):
    panel = read_panel(save(wide_text(*DAYS.strftime(form))), unit="store")
    np.testing.assert_array_equal(panel["time"], DAYS)


def test_outcome_picks_among_variables(save):
    path = save(wide_text("Rate_1980", "Pop_1980", "Rate_1981", "Pop_1981", "Pop_1982"))
    assert read_panel(path, unit="store", outcome="rate")[0, :, 0].values.tolist() == [10, 12]
    both = read_panel(path, unit="store", outcome=["Rate", "Pop"])
    np.testing.assert_array_equal(both[0, :, 0].T, [[10, 12, np.nan], [11, 13, 14]])
    for outcome in (None, "rates"):
        with pytest.raises(TwsfError, match=r"each of 'rate', 'pop'. Name one"):
            read_panel(path, unit="store", outcome=outcome)


def test_a_eurostat_export(save):
    text = (
        "freq,nace_r2,geo\\TIME_PERIOD\t2020-Q4 \t2021-Q1 \nQ,C,AT\t1.5 p\t: \nQ,C,BE\t2 \t3 bu\n"
    )
    panel = read_panel(save(text), unit="geo")
    assert panel["unit"].values.tolist() == ["AT", "BE"]
    np.testing.assert_array_equal(panel[:, :, 0], [[1.5, np.nan], [2, 3]])


def test_two_spellings_in_a_wide_table(save):
    path = save("store,1,2,3\nKew,5,6,\nYork,1,2,3\nKEW,,,7\n")
    assert read_panel(path, unit="store", repair="spellings")[0, :, 0].values.tolist() == [5, 6, 7]


def test_a_row_of_units_of_measure_is_no_unit(save):
    path = save("store,2020,2021\n,EUR,EUR\nBath,1,2\n")
    assert read_panel(path, unit="store")["unit"].values.tolist() == ["Bath"]


@pytest.mark.parametrize("headings", [("1 Jan", "2 Jan"), ("09:00", "09:30")])
def test_part_of_a_time_is_not_taken_for_a_variable(headings, save):
    with pytest.raises(TwsfError, match="Cannot read"):
        read_panel(save(wide_text(*headings)), unit="store")


def test_the_margins_of_a_pivot_table_are_left_out():
    wide = TABLE.pivot_table("sales", "date", "store", aggfunc="sum", margins=True)
    xr.testing.assert_equal(from_frame(wide, time="date", adoption=OPENED), PANEL)


@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, pd.DataFrame.to_feather])
def test_a_saved_index_with_no_name_is_a_column_only_if_it_is_needed(write, tmp_path):
    path, wide = tmp_path / "sales", WIDE.T.rename_axis(None)
    for table, time in [(wide, ""), (wide.reset_index(names="day").set_axis([*"abcde"]), "day")]:
        write(table, path)
        xr.testing.assert_equal(read_panel(path, time=time, adoption=OPENED), PANEL)
    write(wide.set_axis(pd.RangeIndex(2001, 2006)), path)
    assert read_panel(path, time="")["time"].values.tolist() == [*range(2001, 2006)]
