import gzip
import unicodedata

import pytest
import xarray as xr
from sample_files import (
    CSV,
    HEADER,
    LONG,
    NAMES,
    PANEL,
    ROWS,
    TABLE,
    with_sales,
)

from twsf_xr.errors import TwsfError
from twsf_xr.io.files.read import read_panel

pytestmark = pytest.mark.filterwarnings("error")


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
    "pasted together": CSV + CSV,
    "notes over two lines": TABLE.assign(note='one\n"two"').to_csv(index=False),
    "row numbers": TABLE.to_csv(),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_as_people_save_it_gives_the_same_panel(way, save, monkeypatch):
    path = save(SAVED[way])
    xr.testing.assert_identical(read_panel(path, **LONG), PANEL)
    monkeypatch.setattr("twsf_xr.io.files.delimited._BLOCK", 1)
    xr.testing.assert_identical(read_panel(path, **LONG), PANEL)
    monkeypatch.setattr("twsf_xr.io.files.delimited.find_spec", lambda name: None)
    xr.testing.assert_identical(read_panel(path, **LONG), PANEL)


def test_a_quote_left_open_in_a_column_of_notes_loses_no_rows(save):
    text = TABLE.assign(note="x").to_csv(index=False, lineterminator="\n")
    with pytest.raises(TwsfError, match="starting at row 2"):
        read_panel(save(text.replace(",x\n", ',"x\n', 1)), **LONG)


@pytest.mark.parametrize(
    ("label", "encoding"),
    [("Łódź", "cp1250"), ("Москва", "cp1251"), ("北京", "gbk"), ("Zürich", "mac_roman")],
)
def test_an_unclear_code_page_is_asked_for(label, encoding, save):
    path = save(f"store,date,sales\n{label},1,2\n".encode(encoding))
    with pytest.raises(TwsfError, match="encoding="):
        read_panel(path, **NAMES)
    assert read_panel(path, **NAMES, encoding=encoding)["unit"].item() == label
