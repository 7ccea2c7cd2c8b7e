"""Stata's files, with their values as they are labelled wherever that says more."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from io import BytesIO
from typing import Any

import pandas as pd

from twsf_xr.panel.limits import check_memory

_MEMORY_PER_BYTE = 12


def stata_cells(content: bytes, name: str) -> pd.DataFrame:
    check_memory(_MEMORY_PER_BYTE * len(content), name)

    def read(**options: Any) -> pd.DataFrame:
        with _texts_as_objects() if b"GSO" in content else nullcontext():
            return pd.read_stata(BytesIO(content), **options)

    raw = read(convert_dates=False, convert_categoricals=False)
    try:
        cells = read()
    except ValueError:  # Some column gives two values one label, and so keeps its values.
        cells = read(convert_categoricals=False)
        for heading in cells:
            with suppress(ValueError):
                cells[heading] = read(columns=[heading])[heading]
    # Years stay years, and flags stay flags whatever their values are labelled. Stata's weeks stay
    # numbers too: each year has 52, so as dates they are uneven.
    for heading, shown in cells.items():
        stored = raw[heading].dropna()
        if shown.dtype.kind == "M":
            dates = shown.dropna().dt
            weeks = 52 * (dates.year - 1960) + (dates.day_of_year - 1) / 7
            keep_stored = (dates.year == stored).all() or (weeks == stored).all()
        else:
            keep_stored = shown.dtype == "category" and stored.isin([0, 1]).all()
        if keep_stored:
            cells[heading] = raw[heading]
    return cells


@contextmanager
def _texts_as_objects() -> Iterator[None]:
    """Stata saves a long text once. As an object it is held once too, however many rows have it."""
    with warnings.catch_warnings(), ExitStack() as stack:
        warnings.filterwarnings("ignore", ".*infer_string")
        with suppress(pd.errors.OptionError):
            stack.enter_context(pd.option_context("future.infer_string", False))
        yield
