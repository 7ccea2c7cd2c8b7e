"""Read a roll-out's schedule: a second table, with a row for each unit."""

import re
from collections.abc import Sequence

import pandas as pd

from twsf_xr.errors import TwsfError, listed
from twsf_xr.io.files.cells import each_distinct, name_key, tidy
from twsf_xr.io.files.tables import Table

_TIME_LIKE = re.compile(r"\d{4}|\d[-/.]\d|^\W*\d|\d\d\W*$")


def schedule_of(
    table: Table, known: pd.Series, keys: Sequence[str], adoption: str | None, arm: object
) -> tuple[pd.Series, pd.Series | None]:
    """Adoption times by unit; and arms by unit, if ``arm`` is one of the table's columns.

    If ``keys`` name no columns, the units are in the one with most of the ``known`` labels.
    """
    if table.cells.empty:
        raise TwsfError(f"{table.name} has no rows. If no unit adopts, leave `adoption` out.")
    parts = [table.find(key) for key in keys]
    table, unit = table.with_key([] if None in parts else keys, "unit")
    cells = table.cells
    arms = table.find(arm) if isinstance(arm, str) else None
    if (units := table.find(unit)) is None:
        names = set(map(name_key, known.unique()))
        shared = [len(names.intersection(map(name_key, column))) for _, column in cells.items()]
        units = shared.index(max(shared))
    times = [i for i in range(cells.shape[1]) if i not in (arms, units, *parts)]
    if adoption is not None:
        times = [table.position(adoption, "adoption_column")]
    elif len(times) > 1:
        times = [i for i in times if _holds_times(cells.iloc[:, i])]
    if len(times) != 1:
        raise TwsfError(
            f"Which column of {table.name} holds the adoption times is unclear. Pass "
            f"`adoption_column`, one of {listed(cells.columns, 12)}."
        )
    if re.fullmatch(r"[\d\W]+", heading := str(cells.columns[times[0]])):
        raise TwsfError(
            f"{table.name} seems to have no header: it begins with the time {heading}. Add a "
            "first row that names its columns."
        )
    labels = each_distinct(cells.iloc[:, units], tidy)
    if labels.hasnans:
        raise TwsfError(
            f"Row {labels.isna().idxmax()} of {table.name} names no unit. Fill it in, or remove it."
        )

    def by_unit(column: int) -> pd.Series:
        return each_distinct(cells.iloc[:, column], tidy).set_axis(pd.Index(labels))

    return by_unit(times[0]), None if arms is None else by_unit(arms)


def _holds_times(column: pd.Series) -> bool:
    cells = each_distinct(column, tidy).dropna().unique()
    return any(_TIME_LIKE.search(str(cell)) for cell in cells)
