"""Read a roll-out's schedule: a second table, with a row for each unit or for each spell."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from twsf_xr.errors import TwsfError, listed
from twsf_xr.panel.tables.cells import each_distinct, is_error, name_key, tidy
from twsf_xr.panel.tables.table import Table

_TIME_LIKE = re.compile(r"\d{4}|\d[-/.]\d|^\W*\d|\d\d\W*$")
_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+")
_END = re.compile(
    r"(end|stop|finish|repeal|expir|terminat)(s|e|y|ed|ped|ing|ion)?(date|time|year|week)?"
    r"|until|till|to|through|thru|last|off|fin|bis"
)


def schedule_of(
    table: Table,
    known: pd.Index,
    keys: Sequence[str],
    adoption: str | None,
    arm: object,
    *,
    spells: bool,
) -> tuple[pd.Series, Any]:
    """Adoption times or (start, end) pairs by unit; and arms, if ``arm`` is one of the columns.

    If ``keys`` name no columns, the units are in the one with most of the ``known`` labels.
    """
    if table.cells.empty and table.saved:
        raise TwsfError(f"{table.name} has no rows. If no unit adopts, leave `adoption` out.")
    if table.cells.empty:
        return pd.Series([], dtype=object), None
    parts = [table.find(key) for key in keys]
    table, unit = table.with_key([] if None in parts else keys, "unit")
    cells = table.cells
    arms = table.find(arm) if isinstance(arm, str) else None
    if (units := table.find(unit)) is None:
        names = set(map(name_key, known))
        shared = [len(names.intersection(map(name_key, column))) for _, column in cells.items()]
        units = shared.index(max(shared))
    times = [i for i in range(cells.shape[1]) if i not in (arms, units, *parts)]
    dated = [i for i in times if len(times) == 1 or _holds_times(cells.iloc[:, i])]
    # Unless spells are asked for, ends are looked for only to say that they were not.
    sought = times if spells else dated if len(dated) > 1 and adoption is None else []
    ends = _narrowed([i for i in sought if _is_end(cells.columns[i])], cells.columns, "end")
    if adoption is not None:
        times = [table.position(adoption, "adoption_column")]
        ends = [i for i in ends if i not in times]
    else:
        # A column of starts that is empty holds no times, and is still the one that is meant.
        empty = [i for i in times if each_distinct(cells.iloc[:, i], tidy).isna().all()]
        times = [i for i in dated if i not in ends] or [i for i in empty if i not in ends]
        times = _narrowed(times, cells.columns, "start") if ends else times
    if len(times) != 1 or len(ends) > 1:
        raise TwsfError(
            f"Which column of {table.name} holds the adoption times is unclear: "
            f"{listed(cells.columns, 12)}. Keep only one, or pass `adoption_column` to read_panel. "
            "For spells, name two columns 'start' and 'end', and pass reversals='keep'."
        )
    if re.fullmatch(r"[\d\W]+", heading := str(cells.columns[times[0]])):
        raise TwsfError(
            f"{table.name} seems to have no header: it begins with the time {heading}. Add a "
            "first row that names its columns."
        )
    labels = table.labels(units, tidy, needed=True)
    if labels.hasnans:
        raise TwsfError(
            f"Row {labels.isna().idxmax()} of {table.name} names no unit. Fill it in, or remove it."
        )

    def by_unit(column: int) -> pd.Series:
        values = table.labels(column, _entry, needed=False)
        return pd.Series(values.to_numpy(object), pd.Index(labels.tolist(), tupleize_cols=False))

    starts = by_unit(times[0])
    if ends:
        starts = pd.Series(list(zip(starts, by_unit(ends[0]), strict=True)), starts.index)
    return starts, arm if arms is None else by_unit(arms)


def without_arms_of(schedule: Table, marks: dict[str, Any]) -> dict[str, Any]:
    """The columns that are left to look for in the main table."""
    return {k: name for k, name in marks.items() if k != "arm" or schedule.find(name) is None}


def _entry(cell: object) -> object:
    return None if is_error(cell) else tidy(cell)


def _narrowed(columns: list[int], headings: pd.Index, word: str) -> list[int]:
    """Those whose heading has the word, if any has."""
    return [i for i in columns if word in name_key(headings[i])] or columns


def _is_end(heading: object) -> bool:
    return any(_END.fullmatch(word.lower()) for word in _WORDS.findall(str(heading)))


def _holds_times(column: pd.Series) -> bool:
    cells = each_distinct(column, tidy).dropna().unique()
    return any(_TIME_LIKE.search(str(cell)) or is_error(cell) for cell in cells)
