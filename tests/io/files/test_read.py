import gzip

import pandas as pd
import pytest
import xarray as xr
from sample_files import (
    CSV,
    HEADER,
    LONG,
    NAMES,
    PANEL,
    TABLE,
    WIDE,
    one_store,
)

from twsf_xr.errors import TwsfError
from twsf_xr.io.files.read import read_panel

pytestmark = pytest.mark.filterwarnings("error")


def test_running_totals_are_differenced_across_adoption(save):
    totals = TABLE.assign(sales=TABLE.groupby("store").sales.cumsum()).to_csv()
    panel = read_panel(save(totals), **LONG, cumulative=True)
    xr.testing.assert_identical(panel, PANEL.isel(time=slice(1, None)))


def test_serial_dates_are_asked_about(save):
    path = save(TABLE.assign(date=(TABLE.date - pd.Timestamp("1899-12-30")).dt.days).to_csv())
    with pytest.raises(TwsfError, match="date_format='excel'"):
        read_panel(path, **LONG)
    xr.testing.assert_identical(read_panel(path, **LONG, date_format="excel"), PANEL)
    assert read_panel(path, **LONG, date_format="number")["time"][0] == 44194


@pytest.mark.parametrize(
    ("times", "message"),
    [(("202101", "202102"), "date_format='%Y%m'"), (("2005-06", "2006-07"), "in which it starts")],
)
def test_coded_months_and_fiscal_years_are_not_guessed(times, message, save):
    with pytest.raises(TwsfError, match=message):
        read_panel(save("store,date,sales\n" + "".join(f"Bath,{t},1\n" for t in times)), **NAMES)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (one_store("1.234", "5.678"), {}, "'1.234' in row 2.*decimal="),
        (one_store("1,234", "567"), {}, "ambiguous"),
        (one_store("1,5", "2.5"), {}, "'2.5' in row 3"),
        (one_store("1", "-"), {}, "`missing`"),
        (one_store("", ""), {}, "no numbers"),
        (one_store("1", "1,234.5", sep=","), {}, "Row 3 .* more cells"),
        (one_store("1", '"2', "3"), {}, "quotes"),
        (CSV.replace("NA", "", 1), {}, "no unit .* row 7"),
        (CSV.replace("promo", "sales"), {}, "2 columns named"),
        (CSV.replace("2020", "2920", 1), {}, "mistyped"),
        (CSV.encode().replace(b"\xc3\xa3", b"\xe3", 1), {}, "line 12"),
        (CSV, {"outcome": "sale"}, "Did you mean 'sales'"),
        (CSV, {"time": None}, "which column .* `time`"),
        (CSV, {"adoption": "opened"}, "no column 'opened'"),
        (CSV, {"adoption": "absent.csv"}, "Cannot read absent.csv"),
        (CSV, {"sheet": 0}, "not a workbook"),
        (CSV.encode("cp1252"), {"encoding": "klingon"}, "Unknown encoding"),
        (WIDE.to_csv(), {"treatment": "promo"}, "Give `adoption`"),
        (HEADER, {}, "no rows"),
        ("", {}, "empty"),
        (gzip.compress(CSV.encode())[:-20], {}, "Cannot read"),
        (b"PAR1 and no more", {}, "as Parquet"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_bad_files_are_refused(content, options, message, save):
    with pytest.raises(TwsfError, match=message):
        read_panel(save(content), **NAMES | options)


def test_keys_in_several_columns_of_both_files(save):
    parts = {"land": "UK", "year": TABLE.date.dt.year, "month": TABLE.date.dt.month}
    table = TABLE.assign(**parts, day=TABLE.date.dt.day).drop(columns="date")
    keys = {"unit": ["Land", "store"], "time": ["year", "month", "day"], "outcome": "sales"}
    second = save("land,store,opened\nUK,NA,2020-12-31\nUK,São Paulo,2021-01-01\n", "opened.csv")
    expected = PANEL.assign_coords(unit=[f"UK / {unit}" for unit in PANEL["unit"].values])
    for shape, given in ((table, keys), (WIDE.assign(land="UK"), keys | {"time": None})):
        panel = read_panel(save(shape.to_csv()), **given, adoption=second)
        xr.testing.assert_equal(panel, expected)


def test_numbered_units_stay_numbers_beside_their_total(save):
    path = save("store,date,sales\n2,1,5\n10,1,6\nAll stores,1,11\n2,2,1\n10,2,2\nAll stores,2,3\n")
    assert read_panel(path, **NAMES)["unit"].values.tolist() == [2, 10]


def test_a_total_among_the_quarters_of_a_year_is_left_out(save):
    path = save("store,year,quarter,sales\nBath,2020,3,5\nBath,2020,4,6\nBath,2020,Total,11\n")
    panel = read_panel(path, **NAMES | {"time": ["year", "quarter"]})
    assert panel["time"].dt.month.values.tolist() == [7, 10]
