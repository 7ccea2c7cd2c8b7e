"""Join a unit or a time that is spread over several columns into one label."""

import re
from collections.abc import Callable, Container, Sequence
from typing import Any

import numpy as np
import pandas as pd

from twsf_xr.errors import TwsfError, listed
from twsf_xr.panel.labels import JOINT, categorical, factorized, label_text
from twsf_xr.panel.spellings import PARTS

_ROLES = PARTS | {
    word: role
    for role, words in {
        "year": "year yr y yyyy isoyear fy jahr année annee año ano anno jaar",
        "day": "day d dd dom tag jour día dia",
        "hour": "hour hr hh stunde heure hora",
        "minute": "minute min",
        "m": "mm mon mnth mth",
    }.items()
    for word in words.split()
}
_EMPTY_END = re.compile(r"(?<=\d)(\.0| 00:00:00)$")
_ROLE_BY_COUNT = {2: "h", 4: "q", 12: "m", 52: "w", 53: "w"}
# How each set of parts is written, in a spelling that is read like any other time.
_FORMS = {
    frozenset(re.findall(r"{(\w+)", form)): form
    for day in ("{year}-{m}-{day}", "{text}")
    for form in (
        day,
        day + " {clock}",
        day + " {hour}:00",
        day + " {hour}:{minute:0>2}",
        "{year} {text}",
        "{year} {text} {day}",
        *(f"{{year}}-{part.upper()}{{{part}}}" for part in "hqmw"),
    )
}


def key_names(given: Any, columns: Container[Any] = ()) -> list[Any]:
    """The one or several columns that ``given`` names. A column's own name may be a tuple."""
    several = isinstance(given, list) or (isinstance(given, tuple) and given not in columns)
    return list(given) if several and given else [given]


def joined(parts: Sequence[pd.Series], argument: str) -> pd.Series:
    """Each row's label, or None if a part of it is empty. ``argument`` is "unit" or "time"."""
    codes, texts = [], []
    for part in parts:
        found, labels = factorized(part, f"`{argument}`")
        codes.append(found)
        texts.append([_EMPTY_END.sub("", label_text(label).strip()) for label in labels])
    names = [str(part.name) for part in parts]
    write = JOINT.join if argument == "unit" else _time_writer(names, texts)
    rows = np.zeros(len(parts[0]), np.int64)
    for found, known in zip(codes, texts, strict=True):
        rows = pd.factorize(rows * (len(known) + 1) + found + 1)[0]
    firsts = np.empty(rows.max(initial=-1) + 1, np.intp)
    firsts[rows] = np.arange(len(rows))
    cells = [np.array([*t, ""], object)[c[firsts]] for c, t in zip(codes, texts, strict=True)]
    labels = [write(key) if all(key) else None for key in zip(*cells, strict=True)]
    return categorical(np.array(labels, object), rows, parts[0].index, JOINT.join(names))


def _time_writer(names: list[str], texts: list[list[str]]) -> Callable[[Sequence[str]], str]:
    roles = list(map(_role, names, texts))
    # A quarter beside a month says nothing more.
    used = set(roles) - ({"q", "h"} if "m" in roles else set())
    if len(set(roles)) < len(roles) or (form := _FORMS.get(frozenset(used))) is None:
        raise TwsfError(
            f"How the columns {listed(names)} make a time is unclear. Name them year with half, "
            "quarter, month or week; or year, month and day; or give a date with an hour. Of a "
            "period's start and end, give only the start."
        )
    return lambda key: form.format_map(dict(zip(roles, key, strict=True)))


def _role(name: str, texts: list[str]) -> str:
    """What part of a time a column holds, by its name or failing that by its values."""
    texts = [text for text in texts if text]
    if not all(text.isdecimal() and len(text) <= 4 for text in texts):
        return "clock" if all(re.match(r"\d\d?:\d\d", text) for text in texts) else "text"
    numbers = sorted({int(text) for text in texts})
    if numbers and numbers[0] > 1000:
        return "year"
    named = [_ROLES[word] for word in re.findall(r"[^\W\d_]+", name.lower()) if word in _ROLES]
    if named:
        return next((role for role in named if role != "year"), "year")
    return _ROLE_BY_COUNT.get(len(numbers), "") if numbers[-1:] == [len(numbers)] else ""
