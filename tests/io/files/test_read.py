import ast
import gzip
import re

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


def dated(*times):
    return "store,date,sales\n" + "".join(f"Bath,{t},{i + 1}\n" for i, t in enumerate(times))


@pytest.mark.parametrize(
    ("content", "options", "advice", "first", "values"),
    [
        (dated(44194, 44195), {}, "date_format='excel'", "2020-12-29", [1, 2]),
        (dated(44194, 44195), {}, "date_format='number'", "44194", [1, 2]),
        (dated(202101, 202102), {}, "date_format='%Y%m'", "2021-01-01", [1, 2]),
        (dated("2005-06", "2006-07"), {}, "date_format='number'", "2005", [1, 2]),
        (dated("2021-30", "2021-31"), {}, "date_format='%G-%V'", "2021-07-26", [1, 2]),
        (dated("01/02/2021", "02/02/2021"), {}, "dayfirst=True", "2021-02-01", [1, 2]),
        (dated("12/02/21", "13/02/21"), {"dayfirst": False}, "dayfirst=True", "2021-02-12", [1, 2]),
        (one_store("1.234", "5.678"), {}, "decimal=','", "0", [1234, 5678]),
        (one_store("1,5", "2"), {"decimal": "."}, "decimal=','", "0", [1.5, 2]),
        (one_store("1", "-"), {}, "missing=['-']", "0", [1]),
        ("date,a,week\n1,5,W1\n2,6,W2", {"unit": None}, "ignore=['week']", "1", [5, 6]),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_refusal_names_the_option_that_solves_it(content, options, advice, first, values, save):
    with pytest.raises(TwsfError, match=re.escape(advice)):
        read_panel(save(content), **NAMES | options)
    name, _, value = advice.partition("=")
    panel = read_panel(save(content), **NAMES | options | {name: ast.literal_eval(value)})
    assert str(panel["time"].values[0]).startswith(first)
    assert panel.to_series().dropna().tolist() == values


def test_advice_on_a_second_file_names_no_option_of_the_first(save):
    second = save("store opened\nNA 2020-12-31\n", "opened.txt")
    with pytest.raises(TwsfError, match="`sep`"):
        read_panel(second, **NAMES)
    with pytest.raises(TwsfError, match=r"Save it as CSV\.$"):
        read_panel(save(CSV), **NAMES, adoption=second)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (one_store("1,234", "567"), {}, "ambiguous"),
        (one_store("1,5", "2.5"), {}, "'2.5' in row 3"),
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
