"""The flags of an analysis, made from the arguments that it declares."""

from collections.abc import Collection
from dataclasses import MISSING, Field
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click

from twsf_xr.api.signature import in_order
from twsf_xr.cli import values
from twsf_xr.cli.flags import Flag, Section
from twsf_xr.prepare.declarations import EVERYDAY, MODEL, STEP

_IN_PYTHON_ONLY = ("panel", "baseline")
_LABELS = "A,B", {"multiple": True}
_WINDOW = "FIRST..LAST", {"type": values.window}
_TIMES = "[UNIT=]TIME", {"multiple": True}
# How to write the arguments that are not a switch, a choice, a number or a word.
_WRITTEN: dict[str, tuple[str, dict[str, Any]]] = {
    **dict.fromkeys(("targets", "donors", "controls", "state", "include", "exclude"), _LABELS),
    **dict.fromkeys(("pre", "post"), _WINDOW),
    **dict.fromkeys(("origin", "schedule"), _TIMES),
    "groups": ("NAME=A,B", {"multiple": True}),
    "estimand": ("path|cumulative|mean|0,1,1", {"type": values.estimand}),
    "lift": ("0.05,0.1", {"type": values.numbers}),
    "model": ("auto|twsf|launch", {}),
    "transform": ("auto|log|none", {}),
    "bounds": ("auto|none|LOW..HIGH", {}),
    "holidays": ("COUNTRY", {}),
    "covariates": ("FILE", {"type": Path}),
    "traits": ("COLUMN,COLUMN|FILE", {"multiple": True}),
    "duration": ("[UNIT=]N", {"multiple": True}),
    "neighbours": ("FILE", {"type": Path}),
    "reference": ("STATE", {}),
}
# Where one analysis takes more than the others do.
_WRITTEN_FOR: dict[tuple[str, str], tuple[str, dict[str, Any]]] = {
    ("impact", "groups"): ("cohort|NAME=A,B", {"multiple": True}),
    ("impact", "cost"): ("X", {"type": float}),
    ("design", "horizon"): ("14,28", {"type": values.numbers}),
    ("design", "size"): ("2,3", {"type": values.numbers}),
    ("design", "cost"): ("X|FILE", {"type": values.number_or_text}),
}


def flags_of(analysis: Any, without: Collection[str] = ()) -> list[Flag]:
    declared = in_order(analysis.arguments)
    return [
        _flag(field, analysis.__name__)
        for field in declared
        if field.name not in (*_IN_PYTHON_ONLY, *without)
    ]


def _flag(field: Field[Any], analysis: str) -> Flag:
    topic, name = field.metadata.get("topic", EVERYDAY), "--" + field.name.replace("_", "-")
    section = {EVERYDAY: Section.QUESTION, MODEL: Section.MODEL}.get(topic, Section.TWSF)
    text = field.metadata["text"].partition(". ")[0].removesuffix(".") + "."
    if topic == STEP:
        return Flag(section, f"{name}/--no-{name[2:]}", None, text, hidden=True)
    if field.type is bool:
        return Flag(section, name, None, text)
    takes, more = _WRITTEN.get(field.name, ("N", {"type": values.number_or_text}))
    takes, more = _WRITTEN_FOR.get((analysis, field.name), (takes, more))
    if get_origin(field.type) is Literal:
        takes, more = "|".join(get_args(field.type)), {"type": click.Choice(get_args(field.type))}
    elif field.type in (int, float):
        more = {"type": field.type}
    if field.default not in (None, MISSING):
        text += f"  [default: {field.default}]"
    return Flag(section, name, takes, text, required=field.default is MISSING, **more)
