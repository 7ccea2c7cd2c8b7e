"""A result's summary, with its advice in the command line's terms."""

from dataclasses import replace

import xarray as xr

import twsf_xr as tw
from twsf_xr.cli.messages import with_flags
from twsf_xr.report.text.document import IN_A_REPORT, Summary, TextTable
from twsf_xr.report.text.summary import for_people

_OUTPUTS = {"to_frame()": "--output", IN_A_REPORT: "An .html or .xlsx --output"}


def worded_for_the_terminal(result: xr.Dataset, panel: xr.DataArray | None = None) -> Summary:
    """Advice is reworded before it is set, so that lines fit, columns align and labels stay."""
    summary = tw.summary(for_people(result, panel))
    return replace(
        summary,
        paragraphs=[with_flags(text, bare=False) for text in summary.paragraphs],
        cautions=list(map(with_flags, summary.cautions)),
        tables=list(map(_reworded, summary.tables)),
    )


def _reworded(table: TextTable) -> TextTable:
    # Only a store holds the variables that are not in the usual table.
    rest = table.rest and _OUTPUTS.get(table.rest, "A .zarr --output")
    columns = [
        column._replace(cells=list(map(with_flags, column.cells)))
        if column.heading == "verdict"
        else column
        for column in table.columns
    ]
    return TextTable(table.caption, columns, rest)
