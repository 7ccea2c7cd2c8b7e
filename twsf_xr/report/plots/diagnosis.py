"""Charts of a diagnosis."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from twsf_xr.report import wording
from twsf_xr.report.periods import period_of
from twsf_xr.report.plots import canvas
from twsf_xr.report.plots.canvas import GREY, Views, colour
from twsf_xr.report.records import recorded
from twsf_xr.report.results import (
    along_targets,
    further_dims,
    leads_of,
    loaded,
    narrowed,
    with_dims,
)
from twsf_xr.report.text.diagnosis import check_name, failing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DONORS = 15
_NEEDED = (
    *("value", "limit", "flags", "observed", "fitted", "unit_weights", "time_weights"),
    *("unit_spectrum", "time_spectrum", "unit_noise_edge", "time_noise_edge", "largest_root"),
    *("variance_terms", "donor_status"),
)


def _prepare(result: xr.Dataset) -> tuple[xr.Dataset, str, list[str]]:
    result = narrowed(result, _NEEDED, ("launch_effect", "transform"))
    result, notes = canvas.one_layer(result, further_dims(result["largest_root"]))
    result = along_targets(loaded(result))
    count = result.sizes["unit"]
    missing = int(with_dims(result, "check")["value"].isnull().all("check").sum())
    title = f"Diagnosis of the forecast of {wording.quantity_of(result)}"
    notes.insert(0, f"{wording.counted(count, 'unit')}, after {wording.origins_of(result)}.")
    notes += [f"No diagnosis for {missing:,} of them: see `status`."] * bool(missing)
    return result, title, notes


def _shared(values: xr.DataArray) -> np.ndarray:
    """What is the same for every unit, whether or not it lies along them."""
    return values.isel(unit=0, missing_dims="ignore").to_numpy()


def _worst(result: xr.Dataset) -> tuple[xr.Dataset, str]:
    """The unit that its twin fits worst, and how to call it."""
    misfit = ((result["observed"] - result["fitted"]) ** 2).sum("time", min_count=1)
    misfit = (misfit / (result["observed"] ** 2).sum("time")).fillna(-1)
    one = result.isel(unit=int(np.argmax(misfit.to_numpy())))
    name = wording.short(one["unit"].item()) if "unit" in one.coords else "the unit"
    count = result.sizes["unit"]
    return one, name + f" (worst fit of {count:,})" * (count > 1)


def _checks(ax: Axes, result: xr.Dataset) -> None:
    result = with_dims(result, "check")
    shares = (result["value"] / result["limit"]).transpose("check", "unit").to_numpy()
    failed = failing(result).transpose("check", "unit").to_numpy()
    labels, ceiling = [], 3.0
    for row, (check, share) in enumerate(zip(result["check"].values, shares, strict=True)):
        name, count, held = check_name(check), int(failed[row].sum()), ~np.isnan(share)
        labels.append(f"{name} ({count:,})" if count else name if held.any() else f"{name} (n/a)")
        # Values that would be drawn on one another are drawn once.
        for part, shade in (
            (share[held & ~failed[row]], colour(0)),
            (share[failed[row]], colour(1)),
        ):
            spots = np.unique(part.clip(0, ceiling).round(2))
            ax.plot(spots, np.full(len(spots), row), "o", color=shade, markersize=4, alpha=0.7)
    ax.axvline(1, color=GREY, linewidth=1)
    ax.set_xlim(-0.05, max(ax.get_xlim()[1], 1.3))
    canvas.name_rows(ax, labels)
    canvas.caption(ax, "Checks", f"value over its limit, up to {ceiling:g}; orange fails")


def _fit(ax: Axes, result: xr.Dataset) -> None:
    one, name = _worst(result)
    times = one["time"].to_numpy()
    ax.plot(times, one["observed"], color=GREY, linewidth=1, label="observed")
    ax.plot(times, one["fitted"], color=colour(0), linewidth=1, label="twin")
    canvas.time_along(ax, times, result.attrs.get("timezone"))
    canvas.spell_out(ax.yaxis)
    canvas.caption(ax, f"Before adoption: {name}")


def _unit_weights(ax: Axes, result: xr.Dataset) -> None:
    one, name = _worst(result)
    one = with_dims(one, "donor")
    used = np.flatnonzero(one["donor_status"] == "used")
    weights = one["unit_weights"].to_numpy()
    order = used[np.argsort(-np.abs(weights[used]), kind="stable")[:_MOST_DONORS]]
    ax.barh(np.arange(len(order)), weights[order], color=colour(0))
    canvas.name_rows(ax, one["donor"].values[order].tolist())
    which = f"the {len(order)} largest of {len(used):,}" * (len(order) < len(used))
    canvas.caption(ax, f"Unit weights: {name}", which)


def _time_weights(ax: Axes, result: xr.Dataset) -> None:
    ax.bar(result["lag"].to_numpy(), _shared(result["time_weights"]), color=colour(0))
    canvas.count_along(ax)
    root = _shared(result["largest_root"])
    canvas.caption(ax, f"Time weights (largest root {root:.3f})", "lag; 1 is the latest")


def _spectra(ax: Axes, result: xr.Dataset) -> None:
    for i, (prefix, name) in enumerate({"unit": "unit weights", "time": "time rule"}.items()):
        values, edge = (_shared(result[f"{prefix}_{n}"]) for n in ("spectrum", "noise_edge"))
        values = np.where(values > 0, values, np.nan)
        ax.plot(result["component"].to_numpy(), values, ".-", color=colour(i), label=name)
        if edge > 0:
            ax.axhline(float(edge), color=colour(i), linestyle="--", label=f"{name}: noise edge")
    canvas.log_scale(ax)
    canvas.count_along(ax)
    canvas.caption(ax, "Singular values", "component")


def _variance(ax: Axes, result: xr.Dataset) -> None:
    one, name = _worst(result)
    one = with_dims(one, "term")
    terms = one["variance_terms"].transpose("term", ...).to_numpy().reshape(one.sizes["term"], -1)
    leads = leads_of(one)
    for i, term in enumerate(one["term"].values):
        ax.bar(leads, terms[i], bottom=terms[:i].sum(axis=0), color=colour(i), label=term)
    ax.set_ylim(0, 1.35 * ax.get_ylim()[1])  # Room for the legend.
    canvas.spell_out(ax.yaxis)
    canvas.count_along(ax)
    canvas.caption(ax, f"Plug-in variance: {name}", wording.ahead(result))


def _launch_effect(ax: Axes, result: xr.Dataset) -> None:
    ax.plot(leads_of(result), np.ravel(_shared(result["launch_effect"])), ".-", color=colour(0))
    ax.axhline(0, color=GREY, linewidth=0.8)
    canvas.count_along(ax)
    shares = "log" in recorded(result, "transform").tolist()
    (canvas.in_percent if shares else canvas.spell_out)(ax.yaxis)
    effect = f"effect on {wording.outcome_of(result)}"
    canvas.caption(ax, "The adopters' effect", f"{period_of(result)}s since launch", effect)


DIAGNOSIS = Views(
    _prepare,
    {
        "checks": _checks,
        "fit": _fit,
        "unit_weights": _unit_weights,
        "time_weights": _time_weights,
        "spectra": _spectra,
        "variance": _variance,
        "launch_effect": _launch_effect,
    },
    needs={
        "fit": "fitted",
        "unit_weights": "fitted",
        "time_weights": "time_weights",
        "spectra": "unit_spectrum",
        "variance": "variance_terms",
        "launch_effect": "launch_effect",
    },
)
