"""Common types of file that are not read, each with how to convert it."""

import re

from twsf_xr.errors import TwsfError

_SAVE = "Open it in a spreadsheet, and save it as .xlsx or CSV."
_LOAD = "Load it with pandas.read_{}, then pass the table to from_frame or save it as CSV."
# By how the content begins, since extensions often lie.
_TYPES = [
    (rb"\$FL[23]", "an SPSS file", _LOAD.format("spss")),
    (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB", "a SAS file", _LOAD.format("sas")),
    (rb"RD[ABX][23]\n|[ABX]\n\0\0\0[\x02\x03]", "an R data file", "Save it from R with write.csv."),
    (
        rb"\x89HDF|CDF[\x01\x02\x05]",
        "a NetCDF or HDF5 file",
        "Open it with xarray, and use from_array.",
    ),
    (rb"SQLite format 3", "an SQLite database", _LOAD.format("sql")),
    (rb"%PDF-", "a PDF", "Ask for the table as CSV, or copy it into a spreadsheet."),
    (rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis", "an OpenDocument file", _SAVE),
    (rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|.{257}ustar", "an archive", "Unpack it first."),
    (rb'(\xef\xbb\xbf)?\s*(\[\s*)?(\{\s*"|\[\s*["\d])', "JSON", _LOAD.format("json")),
    (rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|table|\?xml)", "HTML or XML", _SAVE),
]


def refuse_foreign(head: bytes, name: str) -> None:
    for start, kind, way_out in _TYPES:
        if re.match(start, head, re.DOTALL):
            raise TwsfError(f"{name} is {kind}, which is not read directly. {way_out}")
