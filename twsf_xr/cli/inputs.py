"""The arguments that a command's flags stand for."""

from collections.abc import Iterable
from typing import Any

import click
import pandas as pd
import xarray as xr

from twsf_xr.cli import values
from twsf_xr.cli.flags import Section, typed


def forecast_options(panel: xr.DataArray) -> dict[str, Any]:
    """The arguments of ``forecast`` that were typed, with labels as ``panel`` holds them."""
    options = typed(Section.FORECAST, Section.ESTIMATOR, Section.STEPS)
    units = panel.get_index("unit")
    for name in options.keys() & {"targets", "donors", "controls"}:
        options[name] = _labels(options[name], units)
    if "state" in options:
        options["state"] = values.one_or_list(_labels(options["state"], panel.get_index("state")))
    if "groups" in options:
        groups = values.assignments(options["groups"], "--groups")
        options["groups"] = {name: _labels([members], units) for name, members in groups.items()}
    if "origin" in options:
        options["origin"] = _origin(options["origin"], units)
    return options


def _labels(texts: Iterable[str], known: pd.Index) -> list[Any]:
    """Commas set labels apart, unless the whole is a label, as "Portland, OR" may be."""
    found = [[text] if _label(text, known) in known else values.parts([text]) for text in texts]
    return [_label(text, known) for some in found for text in some]


def _label(text: str, known: pd.Index) -> Any:
    return values.number_or_text(text) if known.dtype.kind in "iuf" else text


def _origin(texts: tuple[str, ...], units: pd.Index) -> Any:
    pairs = [text.rpartition("=") for text in texts]
    if not any(equals for _, equals, _ in pairs):
        return values.one_or_list(list(texts))
    own = {_label(unit, units): time for unit, equals, time in pairs if equals}
    if len(own) < len(texts):
        raise click.BadParameter(
            "Give times alone, or one UNIT=TIME a unit.", param_hint="--origin"
        )
    return own
