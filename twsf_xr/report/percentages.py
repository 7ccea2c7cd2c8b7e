"""Whether a change can be put as a percentage, and what it then is."""

import re

import numpy as np
import xarray as xr

from twsf_xr.errors import TwsfError
from twsf_xr.report.results import estimand_of, is_effect
from twsf_xr.report.wording import outcome_of

_NAMED_AS_LOGS = re.compile(r"(?:^l_|^(?:ln|log|log10|log1p)[\W_]|[\W_](?:ln|logs?)\W?$)", re.I)


def with_logs(result: xr.Dataset, in_logs: bool | None) -> xr.Dataset:
    if in_logs is not None and not isinstance(in_logs, bool | np.bool_):
        raise TwsfError(f"`in_logs` must be True or False, not {in_logs!r}.")
    return result if in_logs is None else result.assign_attrs(in_logs=int(in_logs))


def is_in_logs(result: xr.Dataset) -> bool:
    return bool(result.attrs.get("in_logs"))


def doubt_about_logs(result: xr.Dataset) -> list[str]:
    """A name is only a hint, so it holds a percentage back and never changes one."""
    if "in_logs" in result.attrs or not _NAMED_AS_LOGS.search(outcome_of(result)):
        return []
    return [
        f"No percentage is given, since the name {outcome_of(result)} suggests logarithms. Say "
        "in_logs=True if it is in natural logs, and in_logs=False if it is not in logs."
    ]


def share(figures: xr.Dataset, name: str = "estimate") -> xr.DataArray:
    """The relative change that ``name`` stands for, against ``base``. NaN where it means nothing.

    Figures in logs must be means, for one unit and period.
    """
    if figures.attrs.get("by") == "relative" and not is_in_logs(figures):
        return figures["relative" + f"_{name}" * (name != "estimate")]
    change = figures[name] - (0 if is_effect(figures) else figures["base"])
    if is_in_logs(figures):
        single = estimand_of(figures) in ("mean", "path")
        change = change.where(single and figures.attrs.get("aggregate") != "total")
        return xr.apply_ufunc(np.expm1, change)
    meant = (figures["base_lower"] > 0) & (not doubt_about_logs(figures))
    base = figures["base"]
    if figures.attrs["kind"] == "impact":  # What was seen is certain, so each end has its own twin.
        base = base + figures["estimate"] - change
    return change / base.where(meant & _has_a_true_zero(figures))


def _has_a_true_zero(figures: xr.Dataset) -> xr.DataArray | bool:
    """The automatic floor is absent just where the outcome has been below zero."""
    automatic = "bounds" not in figures.attrs and figures.attrs.get("inference") == "calibrated"
    return figures["floor"].notnull() if automatic and "floor" in figures else True
