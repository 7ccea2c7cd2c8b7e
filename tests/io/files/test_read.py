import gzip
import sys
import unicodedata

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from twsf_xr.errors import TwsfError
from twsf_xr.io.files.read import read_panel
from twsf_xr.panel.build import from_frame

pytestmark = pytest.mark.filterwarnings("error")

NAMES = {"unit": "store", "time": "date", "outcome": "sales"}
LONG = NAMES | {"treatment": "promo"}
DAYS = pd.date_range("2020-12-29", periods=5)
OPENED = {"NA": DAYS[2], "São Paulo": DAYS[3]}
TABLE = pd.DataFrame(
    [
        (store, day, 900.25 + 700 * i + t, int(day >= OPENED.get(store, pd.Timestamp.max)))
        for i, store in enumerate(["04013", "NA", "São Paulo"])
        for t, day in enumerate(DAYS)
    ],
    columns=["store", "date", "sales", "promo"],
)
WIDE = TABLE.pivot(index="store", columns="date", values="sales")
PANEL = from_frame(TABLE, **LONG)
CSV = TABLE.to_csv(index=False, lineterminator="\n")
HEADER, _, ROWS = CSV.partition("\n")


@pytest.fixture
def save(tmp_path):
    def write(content, name="sales.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def with_sales(write, **options):
    return TABLE.assign(sales=TABLE.sales.map(write)).to_csv(index=False, **options)


SAVED = {
    "clean": CSV,
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16 with tabs": CSV.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "cp1252": CSV.encode("cp1252"),
    "separate accents": unicodedata.normalize("NFD", CSV).replace(" ", "\xa0"),
    "gzip under another name": gzip.compress(CSV.encode()),
    "old line ends": CSV.replace("\n", "\r"),
    "decimal commas": TABLE.to_csv(index=False, sep=";", decimal=","),
    "separator hint": "sep=|\n" + CSV.replace(",", "|"),
    "thousands and currency": with_sales("${:,.2f}".format),
    "thousands points": with_sales(lambda x: f"{x:_}".replace(".", ",").replace("_", "."), sep=";"),
    "exponents": with_sales("{:.8E}".format),
    "title": "Sales, by store\nStore,all\n\n" + CSV,
    "empty rows": f"{HEADER}\n\n  \n{ROWS},,,\n\n",
    "empty columns": CSV.replace("\n", ",\n"),
    "untidy": " Store ,DATE,Sales , promo\n" + ROWS.replace(",", " , "),
    "units row": f"{HEADER}\n,day,EUR,\n{ROWS}",
    "total and notes": CSV + "Total,,24033.75,5\n\nFrom the tills\n",
    "words for flags": CSV.replace(",0\n", ",FALSE\n").replace(",1\n", ",yes\n"),
    "day first": TABLE.to_csv(index=False, date_format="%d/%m/%Y"),
    "month first": TABLE.to_csv(index=False, date_format="%m/%d/%y"),
    "row numbers": TABLE.to_csv(),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_as_people_save_it_gives_the_same_panel(way, save):
    xr.testing.assert_identical(read_panel(save(SAVED[way]), **LONG), PANEL)


@pytest.mark.parametrize(
    "suffix", ["csv.gz", "csv.bz2", "csv.xz", "csv.zip", "xlsx", "dta", "parquet"]
)
def test_every_format(suffix, tmp_path):
    path = tmp_path / f"sales.{suffix}"
    writer = {"xlsx": "to_excel", "dta": "to_stata", "parquet": "to_parquet"}.get(suffix, "to_csv")
    getattr(TABLE.set_index("store"), writer)(path)
    xr.testing.assert_identical(read_panel(path, **LONG), PANEL)


def test_stata_years_and_labelled_flags(tmp_path):
    years = pd.to_datetime(["2001", "2002"])
    pd.DataFrame({"store": 7, "date": years, "sales": 1.5, "promo": [0, 1]}).to_stata(
        tmp_path / "a.dta",
        convert_dates={"date": "ty"},
        value_labels={"promo": {0: "before", 1: "after"}},
    )
    assert read_panel(tmp_path / "a.dta", **LONG)["adopted"].values.tolist() == [2002]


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
        panel = read_panel(save(table.to_csv()), **{"outcome": "sales"} | arguments)
        xr.testing.assert_identical(panel, PANEL)


def test_a_unit_called_total_is_kept_unless_it_is_the_sum(save):
    panel = read_panel(save("firm,2001,2002\nShell,1,2\nTotal,5,6\n"), unit="firm")
    assert panel["unit"].values.tolist() == ["Shell", "Total"]


@pytest.mark.parametrize(
    "schedule",
    [
        "store,opened\nNA,2020-12-31\nSão Paulo,2021-01-01\n04013,\n",
        "Openings\n\nOpened;Shop\n31.12.2020;NA\n01.01.2021; São Paulo\nnever;04013\n",
        "store,manager,opened\nNA,Ann,31 Dec 2020\nSão Paulo,Bo,1 Jan 2021\n",
    ],
)
def test_adoption_from_a_second_file(schedule, save):
    second = save(schedule, "opened.csv")
    for adoption in (second, str(second)):
        xr.testing.assert_identical(read_panel(save(CSV), **NAMES, adoption=adoption), PANEL)


def test_a_schedule_with_arms_and_two_columns_of_times(save):
    second = save("store,planned,opened,plan\nNA,2020-01-01,2020-12-31,gold\n", "opened.csv")
    with pytest.raises(TwsfError, match="adoption_column"):
        read_panel(save(CSV), **NAMES, adoption=second)
    panel = read_panel(save(CSV), **NAMES, adoption=second, adoption_column="opened", arm="plan")
    assert panel.sel(state="gold").count("time").values.tolist() == [0, 3, 0]


def test_a_schedule_without_a_header_does_not_lose_its_first_unit(save):
    second = save("NA,2020-12-31\nSão Paulo,2021-01-01\n", "opened.csv")
    with pytest.raises(TwsfError, match="no header"):
        read_panel(save(CSV), **NAMES, adoption=second)


def test_sheets(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Notes": ["none"]}).to_excel(book, sheet_name="notes")
        TABLE.to_excel(book, sheet_name="long", index=False, startrow=2, startcol=1)
        WIDE.to_excel(book, sheet_name="wide")
        pd.Series(OPENED, name="opened").rename_axis("store").to_excel(book, sheet_name="plan")
    xr.testing.assert_identical(read_panel(path, **LONG), PANEL)
    with pytest.raises(TwsfError, match="Pass `sheet`, one of 'notes', 'long'"):
        read_panel(path, unit="store")
    wide = read_panel(path, unit="store", sheet=2, adoption=path, adoption_sheet="Plan")
    xr.testing.assert_equal(wide, PANEL)


def test_running_totals_are_differenced_across_adoption(save):
    totals = TABLE.assign(sales=TABLE.groupby("store").sales.cumsum()).to_csv()
    panel = read_panel(save(totals), **LONG, cumulative=True)
    xr.testing.assert_identical(panel, PANEL.isel(time=slice(1, None)))


def one_store(*cells, sep=";"):
    rows = [("store", "date", "sales"), *(("a", str(t), cell) for t, cell in enumerate(cells))]
    return "\n".join(map(sep.join, rows))


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (one_store("1.234", "0.567"), {}, [1.234, 0.567]),
        (one_store("1.234", "1.234.567"), {}, [1234, 1234567]),
        (one_store("1.234", "5.678", sep=","), {}, [1.234, 5.678]),
        (one_store('"1,234"', "567", sep=","), {}, [1234, 567]),
        (one_store("1.234", "567"), {"decimal": ","}, [1234, 567]),
        (one_store("1 234,5 €", "(2,5)", "−3", "50 %"), {}, [1234.5, -2.5, -3, 0.5]),
        (one_store("1", "", "n/a", "#DIV/0!"), {}, [1, np.nan, np.nan, np.nan]),
        (one_store("1", "-", "-999.0"), {"missing": ["-", -999]}, [1, np.nan, np.nan]),
    ],
)
def test_numbers(text, options, expected, save):
    np.testing.assert_array_equal(read_panel(save(text), **NAMES, **options)[0, :, 0], expected)


@pytest.mark.parametrize(
    ("label", "encoding"),
    [("Łódź", "cp1250"), ("Москва", "cp1251"), ("北京", "gbk"), ("Zürich", "mac_roman")],
)
def test_an_unclear_code_page_is_asked_for(label, encoding, save):
    path = save(f"store,date,sales\n{label},1,2\n".encode(encoding))
    with pytest.raises(TwsfError, match="encoding="):
        read_panel(path, **NAMES)
    assert read_panel(path, **NAMES, encoding=encoding)["unit"].item() == label


def test_serial_dates_are_asked_about(save):
    path = save(TABLE.assign(date=(TABLE.date - pd.Timestamp("1899-12-30")).dt.days).to_csv())
    with pytest.raises(TwsfError, match="date_format='excel'"):
        read_panel(path, **LONG)
    xr.testing.assert_identical(read_panel(path, **LONG, date_format="excel"), PANEL)
    assert read_panel(path, **LONG, date_format="number")["time"][0] == 44194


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


def test_the_size_limit_counts_what_is_unpacked(save, monkeypatch):
    monkeypatch.setattr("twsf_xr.io.files.unpack.MOST_BYTES", 1000)
    with pytest.raises(TwsfError, match="the limit for one file"):
        read_panel(save(gzip.compress(CSV.encode() * 10)), **NAMES)


def test_a_missing_extra_gives_the_command(save, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ImportError, match="pip install pyarrow"):
        read_panel(save(b"PAR1"), **NAMES)


GEOLIFT = dict.fromkeys(["chicago", "portland"], "2021-04-01")
REAL = {
    "guanajuato_crime_ssc.csv": ("idunico time hom_all_rate Policial", None, (33, 264, 11)),
    "walmart_weekly_sales.csv": ("store week sales", None, (45, 143, 0)),
    "geolift_test_data.csv": ("location date Y", GEOLIFT, (40, 105, 2)),
    "california_prop99.csv": ("state year PacksPerCapita treated", None, (39, 31, 1)),
    "repgermany.dta": ("country year gdp", {"West Germany": 1990}, (17, 44, 1)),
    "castle.dta": ("sid year homicide post", None, (50, 11, 21)),
    "mpdta.csv": ("countyreal year lemp", "first.treat", (500, 5, 191)),
}


@pytest.mark.parametrize("name", REAL)
def test_real_panels_load(name, real_data):
    columns, adoption, expected = REAL[name]
    arguments = dict(zip(LONG, columns.split(), strict=False))
    panel = read_panel(real_data / "panels" / name, **arguments, adoption=adoption)
    assert (*panel.shape[:2], panel["adopted"].count()) == expected


def test_real_county_counts_load(real_data):
    folder, columns = real_data / "nfl", {"time": "date", "outcome": "cases", "cumulative": True}
    markets = read_panel(
        folder / "county_cases.csv", unit="market", adoption=folder / "openings.csv", **columns
    )
    assert (*markets.shape[:2], markets["adopted"].count()) == (30, 300, 19)
    totals = pd.read_csv(folder / "county_cases.csv").groupby(["market", "date"]).cases.sum()
    np.testing.assert_array_equal(markets.sum("state"), np.diff(totals.unstack()))
    assert "04013" in read_panel(folder / "county_cases.csv", unit="fips", **columns)["unit"]
    assert read_panel(folder / "county_cases_extra.csv", unit="fips", **columns).sizes["unit"] == 10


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


def test_row_numbers_are_not_a_unit(save):
    path = save(",date,Bath,York\n0,2020,1,2\n1,2021,3,4\n")
    with pytest.raises(TwsfError, match="ignore"):
        read_panel(path, time="date")
    assert read_panel(path, time="date", ignore=[""]).unit.values.tolist() == ["Bath", "York"]


@pytest.mark.parametrize(
    ("times", "message"),
    [(("202101", "202102"), "date_format='%Y%m'"), (("2005-06", "2006-07"), "in which it starts")],
)
def test_coded_months_and_fiscal_years_are_not_guessed(times, message, save):
    with pytest.raises(TwsfError, match=message):
        read_panel(save("store,date,sales\n" + "".join(f"Bath,{t},1\n" for t in times)), **NAMES)


def test_a_workbook_keeps_the_zeros_that_it_shows(tmp_path):
    table = pd.DataFrame({"store": [4013, 4013, 10001, 10001], "date": [1, 2] * 2, "sales": 1.5})
    with pd.ExcelWriter(tmp_path / "zip.xlsx") as writer:
        table.to_excel(writer, index=False, startrow=2, startcol=1)
        for cell in writer.book.active["B"]:
            cell.number_format = "00000"
    assert read_panel(tmp_path / "zip.xlsx", **NAMES).unit.values.tolist() == ["04013", "10001"]


def test_stata_weeks_and_repeated_value_labels(tmp_path):
    weeks = pd.to_datetime(["2019-12-17", "2019-12-24", "2020-01-01", "2020-01-08"])
    table = pd.DataFrame({"store": 7, "date": weeks, "sales": [1.0, 2, 3, 4], "kind": [1, 2] * 2})
    labels = {"store": {7: "Bath"}, "kind": {1: "same", 2: "same"}}
    table.to_stata(tmp_path / "a.dta", convert_dates={"date": "tw"}, value_labels=labels)
    panel = read_panel(tmp_path / "a.dta", **NAMES)
    assert panel.time.values.tolist() == [3118, 3119, 3120, 3121]
    assert panel.sel(unit="Bath", state="control").values.tolist() == [1, 2, 3, 4]
