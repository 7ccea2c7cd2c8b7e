"""The arguments that a command's flags stand for."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.cli import values
from twsf_xr.cli.flags import Section, typed
from twsf_xr.cli.side_tables import read_by_unit, read_covariates, read_pairs
from twsf_xr.errors import TwsfError

_FILE = re.compile(r"\.(csv|tsv|txt|xlsx?|dta|parquet|feather|gz|zip)$", re.I)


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
        options[name] = _each_or_all(options[name], units, f"--{name}", "TIME")
    if str(options.get("transform")).lower() == "none" and "transform" in options:
        options["transform"] = None
    if "bounds" in options:
        options["bounds"] = values.bounds(options["bounds"])
    if "covariates" in options:
        keys = {dim: np.ravel(typed(Section.COLUMNS).get(dim, dim))[0] for dim in ("unit", "time")}
        options["covariates"] = read_covariates(options["covariates"], panel, **keys)
    if "traits" in options:
        options["traits"] = _traits(options["traits"], units)
    if "duration" in options:
        options["duration"] = _durations(options["duration"], units)
    if "neighbours" in options:
        options["neighbours"] = read_pairs(options["neighbours"], units)
    if isinstance(options.get("cost"), str):
        options["cost"] = _costs(Path(options["cost"]), units)
    return options


def _traits(texts: tuple[str, ...], units: pd.Index) -> pd.DataFrame:
    """From a second file, or from columns of the panel's own."""
    reading = typed(Section.COLUMNS, Section.FORMAT)
    if len(texts) == 1 and (Path(texts[0]).is_file() or _FILE.search(texts[0])):
        return read_by_unit(Path(texts[0]), units, "traits", **reading)
    if "unit" not in reading:
        raise TwsfError(
            "`traits` can name columns only of a file that has a column of units. Put them in a "
            "second file, with a row for each unit."
        )
    source = Path(click.get_current_context().params["source"]).expanduser()
    return read_by_unit(source, units, "traits", values.parts(texts), **reading)


def _durations(texts: tuple[str, ...], units: pd.Index) -> Any:
    given = _each_or_all(texts, units, "--duration", "N")
    if isinstance(given, list):
        raise click.BadParameter("Give one N, or one UNIT=N a unit.", param_hint="--duration")
    if isinstance(given, dict):
        return {unit: values.number_or_text(text) for unit, text in given.items()}
    return values.number_or_text(given)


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


def _each_or_all(texts: tuple[str, ...], units: pd.Index, flag: str, value: str) -> Any:
    pairs = [text.rpartition("=") for text in texts]
    if not any(equals for _, equals, _ in pairs):
        return values.one_or_list(list(texts))
    own = {_label(unit, units): time for unit, equals, time in pairs if equals}
    if len(own) < len(texts):
        raise click.BadParameter(
            f"Give {value} alone, or one UNIT={value} a unit.", param_hint=flag
        )
    return own
