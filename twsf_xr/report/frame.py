"""``to_frame`` and ``left_out``: a result as a tidy table."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.api.running_totals import ERRORS
from twsf_xr.errors import TwsfError, listed
from twsf_xr.report.records import PREFIXES, RECORDS, units_and_reasons
from twsf_xr.report.results import kind_of, loaded, narrowed, target_dim, with_dims

# The variable whose cells are the rows of each kind's table.
_ROWS = {"tuning": "score", "diagnosis": "verdict", "sweep": "rmse"}
_COLUMNS = {
    "tuning": ("candidate_rank", "score", "weight"),
    "diagnosis": ("value", "limit", "passed", "verdict", "status"),
    "backtest": (
        *("estimate", "std_error", "lower", "upper", "actual", "own_mean", "twin_mean"),
        *("last_value", "untreated", "status", "flags"),
    ),
    "design": (
        *("members", "n_units", "periods", "detectable", "relative_error", "share", "cost"),
        *("n_controls", "size_ratio", "flags", "power"),
    ),
    "power": ("power", "detectable", "relative_error", "status"),
}
_OF_THE_FIT = {*RECORDS, *ERRORS, "total_untreated", "n_exposed"}
_OF_ALL_ADOPTERS = (
    *("average", "overall", "placebo", "n_adopters", "total", "running_total", "p_value"),
    *(
        "carryover",
        "spillover",
        "net_total",
        "return_on_cost",
        "n_",
        "controls_filled",
        "interval_status",
    ),
)


def to_frame(result: xr.Dataset, variables: str | Sequence[str] | None = None) -> pd.DataFrame:
    """Lay a result out as one tidy table. A lazy result is computed.

    Parameters
    ----------
    result
        From ``forecast``, ``effect`` or any other analysis.
    variables
        The variables to tabulate, such as ``"unit_weights"`` or ``["mae", "coverage"]``. One of
        them must have every dimension that the others have. By default a row is a target, an
        adopter or a backtest case at a lead; a target at a lift; a design; a candidate time rule;
        a target's check; or a grid point.

    Returns
    -------
    pandas.DataFrame
        Labels first and then values, all as plain columns. Times are in the panel's time zone.

    Examples
    --------
    >>> import twsf_xr as tw
    >>> list(tw.example_panel().twsf.forecast(14).twsf.to_frame().columns[:5])
    ['unit', 'lead', 'origin', 'time', 'estimate']
    """
    kind = kind_of(result)
    if kind == "design" and "member" in result:
        result = with_dims(result, "design").copy()
        result["members"] = (
            "design",
            np.array(["; ".join(map(str, m)) for m in members_of(result)], object),
        )
    if variables is None:
        names = _usual_columns(result, kind)
    else:
        names = [variables] if isinstance(variables, str) else list(dict.fromkeys(variables))
    if not names:
        raise TwsfError("There is nothing to tabulate. Name at least one of the `variables`.")
    chosen = narrowed(result, names)
    if all(chosen[name].ndim < len(chosen.sizes) for name in names):
        raise TwsfError(
            f"No one of {listed(names)} has all the dimensions {listed(chosen.sizes)}, so a table "
            "of them would pair unrelated rows. Tabulate them one at a time."
        )
    frame = tidy(loaded(chosen), names)
    if zone := result.attrs.get("timezone"):
        for name in frame.select_dtypes("datetime"):
            frame[name] = frame[name].dt.tz_localize("UTC").dt.tz_convert(zone)
    return frame


def members_of(designs: xr.Dataset) -> list[list[Any]]:
    """The units in each test."""
    units = np.ravel(designs["unit"])
    member = designs["member"].transpose("design", ...).to_numpy().reshape(-1, len(units))
    return [units[row.astype(bool)].tolist() for row in member]


def left_out(result: xr.Dataset) -> pd.DataFrame:
    """List the adopters that were not used as donors, each with the reason.

    Parameters
    ----------
    result
        From ``forecast``, ``effect``, ``rank``, ``tune`` or ``diagnose``.

    Returns
    -------
    pandas.DataFrame
        A row for each adopter left out of each fit: the labels of the fit, such as its ``origin``
        and ``state``, then the ``donor`` as text and the ``reason``. It is empty if all were used.
    """
    kind_of(result)
    names = [prefix + "left_out" for prefix in PREFIXES]
    records = loaded(narrowed(result, names[:1], names[1:]))
    tables = []
    for name in map(str, records.data_vars):
        fits = to_frame(records, name).drop(columns=["lead", "time"], errors="ignore")
        if name != "left_out" or "state" not in fits:
            fits["state"] = result.attrs["state" if name == "left_out" else "reference"]
        pairs = [units_and_reasons(text) for text in fits.pop(name)]
        rows = fits.loc[fits.index.repeat(list(map(len, pairs)))].reset_index(drop=True)
        found = pd.DataFrame(list(chain.from_iterable(pairs)), columns=["donor", "reason"])
        tables.append(rows.join(found))
    return pd.concat(tables, ignore_index=True)


def _usual_columns(result: xr.Dataset, kind: str) -> list[str]:
    if kind in _COLUMNS:
        return [name for name in _COLUMNS[kind] if name in result]
    rows = _ROWS.get(kind, "estimate")
    dims = set(narrowed(result, [rows]).sizes)
    return [
        str(name)
        for name, values in result.data_vars.items()
        if set(values.dims) <= dims and _is_of_a_row(str(name), kind)
    ]


def _is_of_a_row(name: str, kind: str) -> bool:
    if kind == "impact" and name != "n_members" and name.startswith(_OF_ALL_ADOPTERS):
        return False
    return kind == "sweep" or name not in _OF_THE_FIT


def tidy(result: xr.Dataset, names: Sequence[str]) -> pd.DataFrame:
    """A row for each cell of the widest of ``names``, with its labels. Times stay as held."""
    sizes = dict(max((result[name] for name in names), key=lambda values: values.ndim).sizes)
    labels = [name for name, held in result.coords.items() if set(held.dims) <= set(sizes)]
    usual = ("case", target_dim(result), "lead", "origin", "time")
    labels.sort(key=lambda name: usual.index(name) if name in usual else len(usual))
    columns: dict[Any, Any] = {}
    for name in (*sizes, *labels, *names):
        columns[name] = result[name].variable.set_dims(sizes).to_numpy().ravel()
    return pd.DataFrame(columns)
