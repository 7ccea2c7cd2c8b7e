"""Refuse, before it is allocated, what a table cannot mean or the memory cannot hold."""

import pandas as pd
import psutil

from twsf_xr.errors import TwsfError, listed

MOST_ARMS = 100
MOST_VALUES = 2**30
_HARMLESS_CELLS = 1_000_000
_MOST_CELLS_PER_ROW = 50
_FEW_UNITS = 20
_HARMLESS_BYTES = 2**27
BYTES_PER_VALUE = 50
"""The most that one outcome takes on its way from a table into a panel."""


def check_memory(needed: float, name: str) -> None:
    """Refuse to go on reading ``name`` if that takes more bytes than this process may have."""
    if needed < _HARMLESS_BYTES:
        return
    from distributed.system import memory_limit  # knows a container's limit

    process = psutil.Process()
    room = memory_limit() - process.memory_info().rss
    if hasattr(psutil, "RLIMIT_AS") and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        room = min(room, cap - process.memory_info().vms)
    if needed > room:
        raise TwsfError(
            f"Reading {name} takes about {needed / 2**30:,.1f} GiB of memory, which is over the "
            f"limit: this process has room for {max(room, 0) / 2**30:,.1f} GiB. Split it by time "
            "and append the parts to a store, or pass a dask array to from_array."
        )


def check_values(count: int, name: str) -> None:
    check_memory(count * BYTES_PER_VALUE, name)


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
    check_memory(12 * values, f"{len(units):,} units over {periods:,} periods")
