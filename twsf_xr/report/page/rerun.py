"""The small backtest that a report runs for itself."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from twsf_xr.api.backtest import backtest
from twsf_xr.errors import InfeasibleError
from twsf_xr.panel.layout import CONTROL, layout_of
from twsf_xr.prepare.settings import STEPS
from twsf_xr.report.records import recorded, units_and_reasons
from twsf_xr.report.results import states_of
from twsf_xr.report.text.tables import evenly

_MOST_FITS, _MOST_ADOPTERS, _MOST_HELD_OUT = 6, 200, 8
_SETTINGS = (
    *("model", "estimand", "level", "method", "windows", "inference"),
    *("lags", "unit_rank", "time_rank", "control_lags", "control_rank", "washout"),
)
# These are not passed on, since naming any setting of TWSF's chooses that model.
_UNSET = ("auto", "recursive", "calibrated")
_COUNTRY = re.compile(r"[A-Z]{2,3}(-\w+)?")


def small_backtest(result: xr.Dataset, panel: xr.DataArray) -> xr.Dataset:
    """For a result and a panel of one layer. The panel is cut at the result's earliest origin."""
    if (state := states_of(result)[0]) == CONTROL:
        raise InfeasibleError(
            "A backtest tries forecasts with the policy, and this one is without."
        )
    panel = panel.isel(time=slice(int((panel["time"] <= result["origin"].min()).sum())))
    left_out = [pair for text in recorded(result, "left_out") for pair in units_and_reasons(text)]
    if unwanted := [unit for unit, why in left_out if why == "not asked for"]:
        panel = panel.isel(unit=~panel.get_index("unit").astype(str).isin(unwanted))
    layout = layout_of(panel)
    in_arm = np.array(layout.states)[layout.arm] == state
    adopters = np.flatnonzero(in_arm & (layout.adopted < panel.sizes["time"]))
    adopters = adopters[np.argsort(layout.adopted[adopters], kind="stable")]
    options = settings_of(result) | {"state": state}

    def tried(units: np.ndarray, most: int, **when: Any) -> xr.Dataset:
        targets = layout.units[units[evenly(len(units), most)]].tolist() or None
        found = backtest(panel, result.attrs["horizon"], targets=targets, **when, **options)
        if not (found := found.compute())["n_cases"].any():
            raise InfeasibleError("No past forecast has an outcome with the policy to score it.")
        return found

    # A launch is the test most like the forecast, and costs one fit however many units it has.
    launches = np.unique(layout.adopted[adopters])
    later = launches[max(len(launches) // 3, 1) :]
    units = adopters[np.isin(layout.adopted[adopters], later[evenly(len(later), _MOST_FITS)])]
    if len(units) >= _MOST_FITS:
        last, zone = layout.calendar.times[-1:], layout.calendar.zone
        last = last.tz_localize("UTC") if zone else last
        # No adopter is held out at an origin that nothing follows.
        with suppress(InfeasibleError):
            found = tried(units, _MOST_ADOPTERS, origin=last)
            if found["n_cases"].max() >= _MOST_FITS:
                return found
    return tried(adopters, _MOST_HELD_OUT, n_origins=1)


def settings_of(result: xr.Dataset) -> dict[str, Any]:
    """The arguments that made ``result``, as far as it records them."""
    attrs = result.attrs
    options = {n: attrs[n] for n in _SETTINGS if n in attrs and str(attrs[n]) not in _UNSET}
    options |= {"model": attrs["model"]} if "model" in attrs else {}
    steps = {step: step in attrs.get("steps", "") for step in STEPS}
    if attrs.get("model", "twsf") == "twsf":
        options |= steps
    elif attrs["model"] == "auto" and any(steps.values()):
        options |= {step: False for step, on in steps.items() if not on}
    for name in ("pre", "post"):
        if name in attrs:
            options[name] = slice(*(end or None for end in attrs[name]))
    if _COUNTRY.fullmatch(attrs.get("holidays", "")):
        options["holidays"] = attrs["holidays"]
    if "transform" in attrs:
        options["transform"] = None if attrs["transform"] == "none" else attrs["transform"]
    if "bounds" in attrs:
        options["bounds"] = [float(end) for end in attrs["bounds"].split(" to ")]
    return options


def not_repeated(result: xr.Dataset) -> list[str]:
    """The arguments that the result names but does not hold."""
    known, attrs = settings_of(result), result.attrs
    held = {n: attrs.get(n) for n in ("holidays", "covariates", "baseline", "traits", "duration")}
    held["neighbours"] = attrs.get("neighbour_pairs")
    return [name for name, given in held.items() if given and name not in known]
