"""A result's summary, with its advice in the command line's terms."""

import re
from dataclasses import replace

import xarray as xr

import twsf_xr as tw
from twsf_xr.cli.messages import with_flags
from twsf_xr.report.text.document import Table

_TO_FRAME = re.compile(r"to_frame\((.*)\) has")


def summary_text(result: xr.Dataset) -> str:
    """Advice is reworded before it is set, so that lines fit, columns align and labels stay."""
    summary = tw.summary(result)
    cautions = [with_flags(caution) for caution in summary.cautions]
    return str(replace(summary, cautions=cautions, tables=list(map(_reworded, summary.tables))))


def _reworded(table: Table) -> Table:
    # Only a store holds the variables that are not in the usual table.
    caption = _TO_FRAME.sub(lambda call: f"{'a .zarr ' * bool(call[1])}--output has", table.caption)
    columns = [
        column._replace(cells=list(map(with_flags, column.cells)))
        if column.heading == "verdict"
        else column
        for column in table.columns
    ]
    return Table(caption, columns)
