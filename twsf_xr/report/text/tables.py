"""The parts that the tables of summaries share."""

from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.report.text.document import MOST_ROWS, Column, TextTable
from twsf_xr.report.wording import numbers, precision_of, shown


def label_columns(
    rows: pd.DataFrame, names: Iterable[Hashable], result: xr.Dataset
) -> list[Column]:
    held = {name: rows[name].to_numpy() for name in names if name in rows}
    return [
        Column(str(name), shown(labels, result), labels.dtype.kind in "fiu")
        for name, labels in held.items()
    ]


def estimate_columns(rows: pd.DataFrame, headings: Mapping[str, str]) -> list[Column]:
    """``headings`` starts with an estimate and its two ends, which set the decimals of all."""
    precision = precision_of(*(rows[name] for name in list(headings)[:3]))
    return [
        Column(h, numbers(rows[name], precision)) for name, h in headings.items() if name in rows
    ]


def text_column(heading: str, texts: Iterable[object]) -> Column:
    return Column(heading, [text if isinstance(text, str) else "" for text in texts], False)


def table(caption: str, columns: Sequence[Column], total: int = 0, rest: str = "") -> TextTable:
    """Without its empty columns, and saying so if it has fewer rows than ``total``."""
    count, columns = len(columns[0].cells), [c for c in columns if any(c.cells)] or columns
    if count < total:
        return TextTable(f"{caption} ({count:,} of {total:,} rows)", columns, f"to_frame({rest})")
    return TextTable(caption, columns)


def evenly(count: int, most: int = MOST_ROWS) -> np.ndarray:
    """At most ``most`` positions, spread from the first to the last."""
    return np.linspace(count - 1, 0, min(count, most)).round().astype(int)[::-1]
