"""From what is typed after a flag to the value that the library takes."""

import os
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import click

_WORDS = {"true": True, "false": False, "none": None}


def number_or_text(text: str) -> int | float | str:
    """A number if the text is one. The library judges the rest, such as "auto"."""
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return text


def numbers(text: str) -> list[int | float | str]:
    return [number_or_text(part) for part in parts([text])]


def bounds(text: str) -> Any:
    if ".." not in text:
        return _WORDS.get(text.lower(), text)
    ends = window(text)
    return [end and number_or_text(end) for end in (ends.start, ends.stop)]


def estimand(text: str) -> str | list[int | float | str]:
    weights = [number_or_text(part) for part in text.split(",")]
    return text if isinstance(weights[0], str) else weights


def window(text: str) -> slice:
    first, dots, last = text.partition("..")
    if not dots:
        raise click.BadParameter(f"{text!r} is not FIRST..LAST. Either end may be left out.")
    return slice(first.strip() or None, last.strip() or None)


def adoption(_: object, __: object, texts: tuple[str, ...]) -> str | dict[str, Any] | None:
    """A column or a file; or ``UNIT=TIME`` and ``UNIT=FIRST..LAST``, as a mapping."""
    pairs = [[part.strip() for part in text.rpartition("=")] for text in texts]
    timed = [bool(unit) and any(map(str.isdigit, time)) for unit, _, time in pairs]
    if len(texts) < 2 and (not any(timed) or os.path.exists(texts[0])):
        return next(iter(texts), None)
    if not all(timed):
        raise click.BadParameter("Give one column or file, or else UNIT=TIME each time.")
    spells: dict[str, list[tuple[str | None, str | None]]] = {}
    for unit, _, time in pairs:
        first, _, last = time.partition("..")
        spells.setdefault(unit, []).append((first.strip() or None, last.strip() or None))
    return {
        unit: own[0][0] if len(own) == 1 and own[0][1] is None else own
        for unit, own in spells.items()
    }


def separator(text: str) -> str:
    return "\t" if text.lower() in ("tab", r"\t") else text


def parts(texts: Iterable[str]) -> list[str]:
    """The items of a flag that may be repeated, and may hold commas."""
    return [part.strip() for text in texts for part in text.split(",") if part.strip()]


def one_or_list(items: list[Any]) -> Any:
    """A list adds a dimension to the result, which one item should not."""
    return items[0] if len(items) == 1 else items


def assignments(texts: Iterable[str], flag: str) -> dict[str, str]:
    """``NAME=VALUE`` pairs."""
    found: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise click.BadParameter(f"{text!r} is not NAME=VALUE.", param_hint=flag)
        if name in found:
            raise click.BadParameter(f"{name!r} is given twice.", param_hint=flag)
        found[name] = value
    return found


def grid(texts: Iterable[str], flag: str) -> dict[str, Any]:
    """``NAME=A,B`` pairs, as arguments of the library by name."""
    return {
        name.replace("-", "_"): one_or_list(
            [_WORDS.get(part.lower(), number_or_text(part)) for part in parts([values])]
        )
        for name, values in assignments(texts, flag).items()
    }
