"""Which headings of a wide table are times, and of what variable: Rate_1980, 1980 [YR1980]."""

import re
from collections import defaultdict
from collections.abc import Sequence

from twsf_xr.errors import TwsfError, listed, suggestion
from twsf_xr.panel.codes import by_format
from twsf_xr.panel.ranges import range_of
from twsf_xr.panel.spellings import shape_of
from twsf_xr.panel.tables.cells import is_total, name_key
from twsf_xr.panel.tables.table import Table

Dated = dict[int, object]
"""The time of the column at each position."""

DIGIT = re.compile(r"\d")
_FOOTNOTE = re.compile(r"(?:\s*(?:\[[^\]]*\]|\((?:\D*|\d)\)|[*†‡¹²³⁴]+))+$")
_NUMBER = re.compile(r"\d+|\d{4}[.,]\d+")
_MARKS = " ._-:,"


def time_columns(
    table: Table, free: list[int], outcomes: Sequence[str], date_format: str | None
) -> list[Dated]:
    """For each outcome, the columns that hold it. Empty if no heading is a time."""
    headings = table.cells.columns
    variables: dict[str, Dated] = defaultdict(dict)
    for i in free:
        if DIGIT.search(name_key(headings[i])):
            variable, time = _split(headings[i], date_format)
            variables[variable][i] = time
    wanted = [name_key(outcome).strip(_MARKS) for outcome in outcomes]
    if wanted and all(name in variables for name in wanted):
        return [variables[name] for name in wanted]
    usual = max(variables.values(), key=len, default={})
    if len(usual) < 2 and "" not in variables:
        return []
    rivals = [name for name, dated in variables.items() if not _is_aside(table, name, dated, usual)]
    if len(rivals) > 1 and all(name and len(variables[name]) > 1 for name in rivals):
        raise TwsfError(
            f"{table.name} has a column per time for each of {listed(rivals, 12)}. Name one or "
            "more as `outcome`." + "".join(suggestion(name, rivals) for name in wanted[:1])
        )
    if odd := [headings[i] for name in rivals for i in variables[name] if i not in usual]:
        raise TwsfError(
            f"The heading {odd[0]!r} in {table.name} is unlike the times, such as "
            f"{listed(headings[list(usual)[:1]])}. If it is a time, write it as they are, with "
            f"any month in English. If not, pass ignore={odd!r}."
        )
    return [usual] if len(outcomes) <= 1 else []


def _split(heading: object, date_format: str | None) -> tuple[str, object]:
    """The variable, which may be empty, and the longest part at either end that is a time."""
    if not isinstance(heading, str) or (date_format and by_format(heading, date_format)):
        return "", heading
    if range_of(text := name_key(heading), date_format):
        return "", text
    text = bare if DIGIT.search(bare := _FOOTNOTE.sub("", text)) else text

    def is_time(part: str) -> bool:
        by_own = date_format and by_format(part, date_format)
        return bool(
            _NUMBER.fullmatch(part) or shape_of(part) or by_own or range_of(part, date_format)
        )

    starts = [token.start() for token in re.finditer(r"\d+|[^\W\d_]+", text)][1:]
    # The 2 of co2_1980 is no month.
    starts = [i for i in starts if not (text[i - 1].isalpha() and shape_of(text[i:]) == "nY")]
    splits = [("", text), *((text[:i], text[i:]) for i in starts)]
    splits += [(text[i:], text[:i]) for i in starts if text[i - 1] in _MARKS]
    fitting = [
        (variable.strip(_MARKS + "()[]"), time)
        for variable, part in splits
        if is_time(time := part.strip(_MARKS + "()[]")) and _is_name(variable)
    ]
    return max(fitting, key=lambda split: len(split[1]), default=("", heading))


def _is_name(variable: str) -> bool:
    """Whether it could be a variable's, or is empty, and is no further part of the time."""
    timelike = re.search(r"\d{4}|^[\d\W]+$", variable) or shape_of(f"{variable} 2000") == "MY"
    return not timelike


def _is_aside(table: Table, variable: str, dated: Dated, usual: Dated) -> bool:
    """Whether these columns are plainly not outcomes, as ISO3 and Total 2020 are not."""
    if dated is usual:
        return False
    keys = [name_key(table.cells.columns[i]) for i in dated]
    is_code = len(dated) <= 2 < len(usual) + 1 and max(dated) < min(usual)
    is_code = is_code and all(re.fullmatch(r"\S*[^\d\s]\d", key) for key in keys)
    cells = (cell for i in dated for cell in table.cells.iloc[:, i])
    return is_code or is_total(variable) or not any(DIGIT.search(name_key(c)) for c in cells)
