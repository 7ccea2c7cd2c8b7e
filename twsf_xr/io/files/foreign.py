"""Common types of file that are not read, each with how to convert it."""

import re

from twsf_xr.errors import TwsfError

_SAVE = "Open it, and save it as .xlsx or CSV."
_UNPACK = "Unpack it, and name the table inside."


def _load(call: str) -> str:
    return f"Load it with {call}, then pass the table to from_frame or save it as CSV."


# By how the content begins, since extensions often lie.
_TYPES = [
    (rb"\$FL[23]", "an SPSS file", _load("pandas.read_spss")),
    (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB", "a SAS file", _load("pandas.read_sas")),
    (rb"RD[ABX][23]\n|[ABX]\n\0\0\0[\x02\x03]", "an R data file", "Save it from R with write.csv."),
    (
        rb"\x89HDF|CDF[\x01\x02\x05]",
        "a NetCDF or HDF5 file",
        "Open it with xarray, and use from_array.",
    ),
    (rb"SQLite format 3", "an SQLite database", _load("pandas.read_sql")),
    (rb".{8}DUCK", "a DuckDB database", "Pass a query of it to from_frame, or export it as CSV."),
    (rb"\0\x01\0\0Standard (Jet|ACE)", "an Access database", "Export the table as CSV."),
    (rb"\x80[\x02-\x05][\x95c}\]]", "a pickle", _load("pandas.read_pickle, if you trust it")),
    (rb"\x93NUMPY", "a NumPy array", "Label it as an xarray DataArray, and use from_array."),
    (rb"MATLAB \d", "a MATLAB file", "Save it from MATLAB with writetable."),
    (rb"ORC[\0-\x1f]", "an ORC file", _load("pandas.read_orc")),
    (rb"Obj\x01", "an Avro file", _load("polars.read_avro")),
    (rb"%PDF-", "a PDF", "Ask for the table as CSV, or copy it into a spreadsheet."),
    (rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis", "an OpenDocument file", _SAVE),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _UNPACK),
    (rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar", "a 7z, RAR or tar archive", _UNPACK),
    (rb'(\xef\xbb\xbf)?\s*(\[\s*)?(\{\s*"|\[\s*["\d])', "JSON", _load("pandas.read_json")),
    (rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|table|\?xml)", "HTML or XML", _SAVE),
]
_MEMBERS = {
    "xl/workbook.bin": ("a binary Excel workbook (.xlsb)", _SAVE),
    "word/document.xml": ("a Word document", "Copy the table into a spreadsheet."),
    "Index/Document.iwa": ("a Numbers document", "Export it as Excel or CSV."),
}


def refuse_foreign(head: bytes, name: str) -> None:
    for start, kind, way_out in _TYPES:
        if re.match(start, head, re.DOTALL):
            raise _refusal(name, kind, way_out)


def refuse_foreign_archive(members: list[str], name: str) -> None:
    for member in _MEMBERS.keys() & members:
        raise _refusal(name, *_MEMBERS[member])


def _refusal(name: str, kind: str, way_out: str) -> TwsfError:
    return TwsfError(f"{name} is {kind}, which is not read directly. {way_out}")
