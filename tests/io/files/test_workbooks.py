import re
import zipfile

import numpy as np
import openpyxl
import pytest
import xarray as xr
import xlwt
from sample_files import LONG, PANEL, TABLE, WIDE

from twsf_xr.errors import TwsfError, TwsfWarning
from twsf_xr.io.files.read import read_panel

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def book(tmp_path):
    def write(cells, table=TABLE, rewrite=None):
        made, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
        for row in [list(table.columns), *table.to_numpy(object).tolist()]:
            made.active.append(row)
        for place, value in cells.items():
            made.active[place] = value
        made.save(path)
        if rewrite:
            with zipfile.ZipFile(path) as archive:
                members = {name: archive.read(name) for name in archive.namelist()}
            with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
                for name, content in members.items():
                    archive.writestr(name, rewrite(content))
        return path

    return write


def with_result(result, *, calculated):
    def rewrite(xml):
        xml = re.sub(rb"<v ?/>|<v></v>", b"<v>%s</v>" % result, xml)
        return xml.replace(b'fullCalcOnLoad="1"', b"") if calculated else xml

    return rewrite


@pytest.mark.parametrize(
    ("value", "rewrite", "message"),
    [
        ("=1+1", None, "formula in row 3, column 'sales' .* no saved result"),
        ("=1+1", with_result(b"0", calculated=False), "no saved result"),
        ("#DIV/0!", None, "error #DIV/0! in row 3"),
        ("#N/A", None, "error #N/A in row 3"),
    ],
)
def test_an_outcome_with_no_usable_value_is_reported(value, rewrite, message, book):
    path = book({"C3": value, "C5": value}, rewrite=rewrite)
    with pytest.warns(TwsfWarning, match=f"2 outcome.*{message}") as heard:
        panel = read_panel(path, **LONG)
    np.testing.assert_array_equal(panel[0, :, 0], [900.25, np.nan, 902.25, np.nan, 904.25])
    advised = re.search(r"missing=\['(.*)'\]", str(heard[0].message))[1]
    xr.testing.assert_identical(read_panel(path, **LONG, missing=advised), panel)


def test_a_saved_result_is_read(book):
    path = book({"C3": "=1-1"}, rewrite=with_result(b"0", calculated=True))
    assert read_panel(path, **LONG, keep="all")[0, :3, 0].values.tolist() == [900.25, 0, 902.25]


def test_formulas_in_other_places(book):
    for cells, message in [
        ({"B3": "=B2+1"}, "formula in row 3, column 'date'"),
        ({"A3": "#REF!"}, "#REF! in row 3, column 'store'"),
        ({"C3": True}, "'TRUE' in row 3"),
        ({f"C{row}": "=1" for row in range(2, 17)}, "No outcome has a value. The formula"),
    ]:
        with pytest.raises(TwsfError, match=message):
            read_panel(book(cells), **LONG)
    with pytest.raises(TwsfError, match="formula in the header"):
        read_panel(book({"F1": "=E1+1"}, WIDE.reset_index()), unit="store")
    with pytest.warns(TwsfWarning, match="formula in row 2, column 'promo'"):
        read_panel(book({"D2": "=B2"}), **LONG | {"treatment": None, "adoption": "promo"}, never=1)
    xr.testing.assert_identical(read_panel(book({"F3": "=C3*2"}), **LONG), PANEL)


def test_formulas_and_errors_in_an_old_workbook(tmp_path):
    made = xlwt.Workbook()
    sheet = made.add_sheet("Sales")
    for row, cells in enumerate([("store", 1, 2, 3), ("a", 5, xlwt.Formula("1+1"))]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    sheet.row(1).set_cell_error(3, "#REF!")
    made.save(tmp_path / "old.xls")
    with pytest.warns(TwsfWarning, match="#REF!"), pytest.warns(TwsfWarning, match="no saved"):
        assert read_panel(tmp_path / "old.xls", unit="store").count() == 1


@pytest.mark.parametrize("place", ["XFD1048576", "XFD3", "A1048576"])
def test_a_stray_cell_is_passed_over(place, book):
    xr.testing.assert_identical(read_panel(book({place: "x"}), **LONG), PANEL)


def test_a_workbook_too_large_is_refused(book, monkeypatch):
    def padded(xml):
        return xml.replace(b"</row>", b"<c/>" * 5_000_000 + b"</row>", 1)

    with pytest.raises(TwsfError, match="unpacks to 19 MiB"):
        read_panel(book({}, rewrite=padded), **LONG)
    monkeypatch.setattr("twsf_xr.io.files.workbooks._MOST_CELLS", 50_000)
    with pytest.raises(TwsfError, match="as far as XFD5"):
        read_panel(book({f"XFD{row}": "x" for row in range(2, 9)}), **LONG)
