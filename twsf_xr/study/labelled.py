"""Scoring any process and any settings, through ``forecast`` and ``effect`` themselves."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.api.effect import effect
from twsf_xr.api.forecast import forecast
from twsf_xr.errors import InfeasibleError, TwsfError, listed
from twsf_xr.intervals.features import OK
from twsf_xr.numerics.arrays import Floats
from twsf_xr.panel.calendar import Calendar, held_times
from twsf_xr.panel.layout import DIMS
from twsf_xr.prepare.selection import as_index
from twsf_xr.study.point import FIELDS, Point, Scores


def score_labelled(
    process: Callable[..., Any],
    points: Sequence[Point],
    seed: int,
    latent: int,
    replications: range,
) -> Scores:
    """Score points that share a design, on one panel for each replication."""
    width = max(len(point.settings.estimand.eta) for point in points)
    scores = Scores.blank(len(points), len(replications), width)
    draw = {"horizon": max(point.horizon for point in points), "seed": seed, "latent": latent}
    for column, replication in enumerate(replications):
        try:
            panel, truth = _loaded(process(**points[0].design, **draw, replication=replication))
        except InfeasibleError as error:
            scores.status[:, column] = str(error)
            continue
        for row, point in enumerate(points):
            try:
                values, scores.status[row, column] = _score(point, panel, truth)
            except InfeasibleError as error:
                scores.status[row, column] = str(error)
                continue
            scores.make_room(len(values))
            scores.values[row, column, : len(values), : values.shape[1]] = values
    return scores


def _loaded(drawn: Any) -> tuple[xr.DataArray, xr.DataArray]:
    pair = isinstance(drawn, tuple) and len(drawn) == 2
    if not (pair and all(isinstance(part, xr.DataArray) for part in drawn)):
        raise TwsfError(
            "`process` must return (panel, truth), two DataArrays as from `simulate`; "
            f"it returned a {type(drawn).__name__}."
        )
    # This is a task already, so it must not wait on the scheduler for others.
    panel, truth = (part.compute(scheduler="sync") if part.chunks else part for part in drawn)
    return panel, truth


def _score(point: Point, panel: xr.DataArray, truth: xr.DataArray) -> tuple[Floats, str]:
    """The fields over (target, estimand, field), and why any target has none."""
    analysis: Any = effect if "reference" in point.options else forecast
    result = analysis(panel, point.horizon, **point.options)
    if extra := set(result["estimate"].dims) - {"unit", "group", "lead"}:
        raise TwsfError(
            f"A sweep scores one forecast for each target, and these vary over {listed(extra)}. "
            "To vary a setting, give it as a list; a panel must have no further dimension."
        )
    true = _true_values(point, result, truth, Calendar.of(panel))
    found = [result.variables[name].to_numpy().reshape(true.shape) for name in FIELDS[:-1]]
    status = next((why for why in result.variables["status"].to_numpy() if why != OK), OK)
    return np.stack([*found, true], axis=-1), status


def _true_values(
    point: Point, result: xr.Dataset, truth: xr.DataArray, calendar: Calendar
) -> Floats:
    if point.settings.wanted.prediction:
        if "realised" not in truth.coords:
            raise TwsfError(
                "Prediction intervals are scored against realised outcomes. Have the process give "
                "its truth a coordinate `realised` that holds them, as `simulate` does."
            )
        truth = truth["realised"]
    if set(truth.dims) != set(DIMS):
        raise TwsfError(f"The truth must be over (unit, time, state), not {truth.dims}.")
    if bad := [d for d in DIMS if d not in truth.xindexes or not truth.get_index(d).is_unique]:
        raise TwsfError(f"The truth needs distinct labels along {listed(bad)}, as the panel has.")
    if "unit" in result["time"].dims:
        raise TwsfError("A sweep needs one `origin` for all targets. Give a single time.")
    eta = point.settings.estimand.eta
    first = calendar.times.get_loc(result["origin"].to_numpy()[()]) + 1
    times = _positions(truth, "time", calendar.extended(eta.shape[1])[first:][: eta.shape[1]])
    values = truth.variable.transpose("state", "unit", "time").to_numpy()[..., times]
    states = [result.attrs[name] for name in ("state", "reference") if name in result.attrs]
    sides = values[_positions(truth, "state", states)]
    true = (sides[0] - sides[1:].sum(axis=0)) @ eta.T
    if "group" in result.dims:
        mean = result.attrs["aggregate"] == "mean"
        true = np.array([_joint(truth, true, g, mean) for g in point.options["groups"].values()])
    else:
        true = true[_positions(truth, "unit", result.indexes["unit"])]
    if not np.isfinite(true).all():
        raise TwsfError(f"The truth has gaps under {listed(states)}. Fill it for every target.")
    return true


def _joint(truth: xr.DataArray, true: Floats, members: Any, mean: bool) -> Floats:
    if isinstance(members, Mapping | pd.Series):
        units, weights = list(members.keys()), pd.Series(members).to_numpy(float)
    else:
        units = list(as_index(members))
        weights = np.ones(len(units))
    return weights @ true[_positions(truth, "unit", units)] / (weights.sum() if mean else 1.0)


def _positions(truth: xr.DataArray, dim: str, labels: Any) -> Any:
    index = held_times(truth)[0] if dim == "time" else truth.get_index(dim)
    positions = index.get_indexer(labels)
    if (positions < 0).any():
        raise TwsfError(
            f"The truth has no {dim} {listed(np.asarray(labels)[positions < 0])}; it has "
            f"{listed(index)}. It must cover whatever is forecast."
        )
    return positions
