import gzip
import pickle
import sys
import zipfile

import pandas as pd
import polars
import pytest
import xarray as xr
import xlwt
from sample_files import (
    CSV,
    LONG,
    NAMES,
    OPENED,
    PANEL,
    TABLE,
    WIDE,
)

from twsf_xr.errors import TwsfError
from twsf_xr.io.files.read import read_panel
from twsf_xr.panel.build import from_frame

pytestmark = pytest.mark.filterwarnings("error")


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


def test_stata_weeks_and_repeated_value_labels(tmp_path):
    weeks = pd.to_datetime(["2019-12-17", "2019-12-24", "2020-01-01", "2020-01-08"])
    table = pd.DataFrame({"store": 7, "date": weeks, "sales": [1.0, 2, 3, 4], "kind": [1, 2] * 2})
    labels = {"store": {7: "Bath"}, "kind": {1: "same", 2: "same"}}
    table.to_stata(tmp_path / "a.dta", convert_dates={"date": "tw"}, value_labels=labels)
    panel = read_panel(tmp_path / "a.dta", **NAMES)
    assert panel.time.values.tolist() == [3118, 3119, 3120, 3121]
    assert panel.sel(unit="Bath", state="control").values.tolist() == [1, 2, 3, 4]


def test_sheets(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Notes": ["none"]}).to_excel(book, sheet_name="notes")
        TABLE.to_excel(book, sheet_name="long", index=False, startrow=2, startcol=1)
        WIDE.to_excel(book, sheet_name="wide")
        pd.Series(OPENED, name="opened").rename_axis("store").to_excel(book, sheet_name="plan")
    xr.testing.assert_identical(read_panel(path, **LONG), PANEL)
    with pytest.raises(TwsfError, match="pass `sheet`, one of 'notes', 'long'"):
        read_panel(path, unit="store")
    wide = read_panel(path, unit="store", sheet=2, adoption=path, adoption_sheet="Plan")
    xr.testing.assert_equal(wide, PANEL)


def test_a_workbook_keeps_the_zeros_that_it_shows(tmp_path):
    table = pd.DataFrame({"store": [4013, 4013, 10001, 10001], "date": [1, 2] * 2, "sales": 1.5})
    with pd.ExcelWriter(tmp_path / "zip.xlsx") as writer:
        table.to_excel(writer, index=False, startrow=2, startcol=1)
        for cell in writer.book.active["B"]:
            cell.number_format = "00000"
    assert read_panel(tmp_path / "zip.xlsx", **NAMES).unit.values.tolist() == ["04013", "10001"]


def test_a_missing_extra_gives_the_command(save, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ImportError, match="pip install pyarrow"):
        read_panel(save(b"PAR1"), **NAMES)


def test_an_old_workbook(tmp_path):
    book, dates = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    sheet = book.add_sheet("Sales", cell_overwrite_ok=True)
    for row, cells in enumerate([TABLE.columns, *TABLE.astype(object).to_numpy()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell, *[dates] * isinstance(cell, pd.Timestamp))
    for row in range(1, 6):
        sheet.write(row, 0, 4013, xlwt.easyxf(num_format_str="00000"))
    book.add_sheet("Notes").write(0, 0, "From the tills")
    book.save(tmp_path / "sales.xls")
    xr.testing.assert_identical(read_panel(tmp_path / "sales.xls", **LONG), PANEL)


def test_feather(tmp_path):
    TABLE.to_feather(tmp_path / "sales.feather")
    xr.testing.assert_identical(read_panel(tmp_path / "sales.feather", **LONG), PANEL)


@pytest.mark.parametrize("keys", [["store"], ["promo", "store"], ["date"]])
def test_a_folder_of_partitioned_parquet(keys, tmp_path):
    TABLE.assign(date=TABLE.date.dt.date).to_parquet(tmp_path / "sales", partition_cols=keys)
    (tmp_path / "sales" / "_SUCCESS").touch()
    (tmp_path / "sales" / "README.md").write_text("Sales")
    xr.testing.assert_equal(read_panel(tmp_path / "sales", **LONG), PANEL)


def test_parts_of_a_folder_may_differ_in_type(tmp_path):
    for part, sales in enumerate([1, 2.5]):
        pd.DataFrame({"store": ["a"], "date": part, "sales": sales}).to_parquet(
            tmp_path / f"{part}.parquet"
        )
    assert read_panel(tmp_path, **NAMES)[0, :, 0].values.tolist() == [1, 2.5]


def test_a_folder_without_parquet_is_refused(save):
    with pytest.raises(TwsfError, match="folder with no Parquet"):
        read_panel(save(CSV).parent, **NAMES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"$FL2@(#) IBM SPSS", "SPSS.*read_spss"),
        (bytes(12) + b"\xc2\xea\x81\x60", "SAS.*read_sas"),
        (gzip.compress(b"X\n\0\0\0\3"), "R data.*write.csv"),
        (b"\x89HDF\r\n", "NetCDF.*from_array"),
        (pickle.dumps(TABLE), "is not text"),
        (TABLE.to_json(orient="records", date_format="iso").encode(), "JSON.*read_json"),
        (TABLE.to_html().encode(), "HTML"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_type_that_is_not_read_is_named(content, message, save):
    with pytest.raises(TwsfError, match=message):
        read_panel(save(content), **NAMES)


@pytest.mark.parametrize(
    ("member", "message"),
    [
        ("mimetype", "OpenDocument.*save it as .xlsx"),
        ("[Content_Types].xml", "xlsb.*save it as"),
        ("sales.zarr/zarr.json", "zipped zarr store.*open_panel"),
    ],
)
def test_another_kind_of_zip_is_named(member, message, tmp_path):
    with zipfile.ZipFile(tmp_path / "book", "w") as archive:
        archive.writestr(member, "application/vnd.oasis.opendocument.spreadsheet")
    with pytest.raises(TwsfError, match=message):
        read_panel(tmp_path / "book", **NAMES)


@pytest.mark.parametrize("kind", ["parquet", "ipc"])
def test_integers_of_128_bits(kind, tmp_path, monkeypatch):
    table = TABLE.assign(date=TABLE.date.dt.tz_localize("Asia/Tokyo"), sales=TABLE.sales // -1)
    wide = polars.from_pandas(table).cast({"sales": polars.Int128, "promo": polars.Int128})
    getattr(wide, f"write_{kind}")(path := tmp_path / "sales")
    for given in (path, tmp_path) if kind == "parquet" else (path,):
        xr.testing.assert_identical(read_panel(given, **LONG), from_frame(table, **LONG))
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "polars", None)
        with pytest.raises(TwsfError, match="pip install polars"):
            read_panel(path, **LONG)
    polars.concat([wide] * 1000).write_parquet(path)
    monkeypatch.setattr("twsf_xr.io.files.unpack.MOST_BYTES", 100_000)
    with pytest.raises(TwsfError, match="limit for one file"):
        read_panel(path, **LONG)
