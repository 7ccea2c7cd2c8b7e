"""The arguments that a command's flags stand for."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.cli import values
from twsf_xr.cli.flags import Section, typed
from twsf_xr.cli.tables import read_by_unit, read_covariates, read_pairs
from twsf_xr.errors import TwsfError


def typed_arguments(panel: xr.DataArray) -> dict[str, Any]:
    """The arguments of the analysis that were typed, with labels as ``panel`` holds them."""
    options = typed(Section.QUESTION, Section.MODEL, Section.TWSF)
    units = panel.get_index("unit")
    for name in options.keys() & {"targets", "donors", "controls", "include", "exclude"}:
        options[name] = _labels(options[name], units)
    if "state" in options:
        options["state"] = values.one_or_list(_labels(options["state"], panel.get_index("state")))
    if options.get("groups") == ("cohort",):
        options["groups"] = "cohort"
    elif "groups" in options:
        groups = values.assignments(options["groups"], "--groups")
        options["groups"] = {name: _labels([members], units) for name, members in groups.items()}
    for name in options.keys() & {"origin", "schedule"}:
        options[name] = _times(options[name], units, f"--{name}")
    if str(options.get("transform")).lower() == "none" and "transform" in options:
        options["transform"] = None
    if "bounds" in options:
        options["bounds"] = values.bounds(options["bounds"])
    if "covariates" in options:
        keys = {dim: np.ravel(typed(Section.COLUMNS).get(dim, dim))[0] for dim in ("unit", "time")}
        options["covariates"] = read_covariates(options["covariates"], panel, **keys)
    if "neighbours" in options:
        options["neighbours"] = read_pairs(options["neighbours"], units)
    if isinstance(options.get("cost"), str):
        options["cost"] = _costs(Path(options["cost"]), units)
    return options


def _costs(path: Path, units: pd.Index) -> pd.Series:
    if not path.exists():
        raise TwsfError(
            f"`cost` takes a plain number, such as 1500.5, or a file; not {str(path)!r}."
        )
    costs = read_by_unit(path, units, "cost", **typed(Section.COLUMNS, Section.FORMAT))
    if costs.shape[1] > 1:
        raise TwsfError(f"{path.name} has too many columns. Keep the units, and their costs.")
    return costs.iloc[:, 0]


def _labels(texts: Iterable[str], known: pd.Index) -> list[Any]:
    """Commas set labels apart, unless the whole is a label, as "Portland, OR" may be."""
    found = [[text] if _label(text, known) in known else values.parts([text]) for text in texts]
    return [_label(text, known) for some in found for text in some]


def _label(text: str, known: pd.Index) -> Any:
    return values.number_or_text(text) if known.dtype.kind in "iuf" else text


def _times(texts: tuple[str, ...], units: pd.Index, flag: str) -> Any:
    pairs = [text.rpartition("=") for text in texts]
    if not any(equals for _, equals, _ in pairs):
        return values.one_or_list(list(texts))
    own = {_label(unit, units): time for unit, equals, time in pairs if equals}
    if len(own) < len(texts):
        raise click.BadParameter("Give times alone, or one UNIT=TIME a unit.", param_hint=flag)
    return own
