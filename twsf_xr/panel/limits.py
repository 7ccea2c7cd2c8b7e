"""Refuse, before it is allocated, a dense panel that no table of this size could mean."""

import pandas as pd

from twsf_xr.errors import TwsfError, listed

MOST_ARMS = 100
MOST_VALUES = 2**30
_HARMLESS_CELLS = 1_000_000
_MOST_CELLS_PER_ROW = 50
_FEW_UNITS = 20


def check_size(rows: int, units: pd.Index, periods: int, values_per_cell: int) -> None:
    cells = len(units) * periods
    row_per_unit = rows == len(units) > _FEW_UNITS and periods > 1
    if row_per_unit or cells > max(_HARMLESS_CELLS, _MOST_CELLS_PER_ROW * rows):
        raise TwsfError(
            f"`unit` has {len(units):,} different labels ({listed(units, 2)}) in {rows:,} rows, so "
            f"a panel over {periods:,} periods would be {1 - rows / cells:.1%} empty. Check that "
            "it names the places or people, not a timestamp or a row number, and that `time` "
            "names periods that they share."
        )
    if (values := cells * values_per_cell) > MOST_VALUES:
        raise TwsfError(
            f"{len(units):,} units over {periods:,} periods need {values / 2**27:,.1f} GiB, and "
            f"the limit for a table is {MOST_VALUES // 2**27} GiB. Pass a dask array to from_array."
        )
