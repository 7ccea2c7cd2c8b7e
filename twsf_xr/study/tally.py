"""From a sweep's replications to its Dataset, with errors clustered by latent panel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from twsf_xr.errors import TwsfError, listed
from twsf_xr.intervals.features import OK
from twsf_xr.numerics.arrays import Floats, Texts, ratio
from twsf_xr.study.point import FIELDS, Point, Scores
from twsf_xr.study.sweep_grid import SweepGrid

_MEASURES = ("bias", "rmse", "coverage", "length", "path_coverage")
_DIMS = ("latent", "replication", "target", "lead")
_RESERVED = {*FIELDS, *_MEASURES, *_DIMS, *(f"{name}_se" for name in _MEASURES)}
_RESERVED |= {"status", "n_scored", "error", "covered"}


class Tally:
    """Every replication's result, filled in as tasks finish."""

    def __init__(
        self, grid: SweepGrid, points: Sequence[Point], n_latent: int, n_noise: int
    ) -> None:
        if taken := [name for name in grid.axes if name in _RESERVED]:
            raise TwsfError(
                f"The result has its own {listed(taken)}, so no dimension can take that name. "
                "Rename that argument of the process."
            )
        self._grid, self._draws = grid, (n_latent, n_noise)
        self._by_lead = any(point.settings.estimand.by_lead for point in points)
        leads = max(point.horizon for point in points) if self._by_lead else 1
        self._scores = Scores.blank(len(points), n_latent * n_noise, leads)
        # Beside paths, a summary of the horizon stands at its last lead.
        self._shifts = [
            0 if c.settings.estimand.by_lead else min(c.horizon, leads) - 1 for c in points
        ]

    def add(self, rows: list[int], latent: int, replications: range, scores: Scores) -> None:
        first = latent * self._draws[1]
        columns = slice(first + replications.start, first + replications.stop)
        targets, width = scores.values.shape[2:4]
        self._scores.make_room(targets)
        self._scores.values[rows, columns, :targets, :width] = scores.values
        self._scores.status[rows, columns] = scores.status

    def dataset(self, attrs: dict[str, Any]) -> xr.Dataset:
        values = self._scores.values
        if any(self._shifts):
            rolled = zip(values, self._shifts, strict=True)
            values = np.stack([np.roll(point, shift, axis=2) for point, shift in rolled])
        values = values.reshape(len(values), *self._draws, *values.shape[2:])
        each = dict(zip(FIELDS, np.moveaxis(values, -1, 0), strict=True))
        error, length = each["estimate"] - each["truth"], each["upper"] - each["lower"]
        scored = ~np.isnan(error)
        inside = (each["lower"] <= each["truth"]) & (each["truth"] <= each["upper"])
        each |= {"error": error, "covered": np.where(scored, inside, np.nan)}

        by_lead: dict[str, Floats] = {}
        by_lead["bias"], by_lead["bias_se"] = _clustered_mean(error)
        mse, mse_se = _clustered_mean(error**2)
        by_lead["rmse"] = np.sqrt(mse)
        by_lead["rmse_se"] = mse_se * ratio(0.5, by_lead["rmse"])
        by_lead["coverage"], by_lead["coverage_se"] = _clustered_mean(each["covered"])
        by_lead["length"], by_lead["length_se"] = _clustered_mean(length)
        overall: dict[str, Any] = {}
        if self._by_lead:
            whole = np.where(scored.any(axis=-1), (inside | ~scored).all(axis=-1), np.nan)
            overall["path_coverage"], overall["path_coverage_se"] = _clustered_mean(whole)
        overall["n_scored"] = scored.any(axis=(3, 4)).sum(axis=(1, 2))
        overall["status"] = np.array([_status(point) for point in self._scores.status], object)

        sizes = dict(zip(_DIMS, values.shape[1:], strict=False))
        coords: dict[str, Any] = {dim: np.arange(size) for dim, size in sizes.items()}
        coords["lead"] += 1
        variables = {
            name: ((*self._grid.axes, *dims), array.reshape(self._grid.shape + array.shape[1:]))
            for dims, arrays in ((("lead",), by_lead), ((), overall), (_DIMS, each))
            for name, array in arrays.items()
        }
        result = xr.Dataset(variables, self._grid.axes | coords, attrs)
        idle = ["lead"] * (not self._by_lead) + ["target"] * (sizes["target"] == 1)
        return result.squeeze(idle, drop=True)


def _clustered_mean(values: Floats) -> tuple[Floats, Floats]:
    """The mean over (latent, replication, target) of what is not NaN, and its standard error."""
    seen = ~np.isnan(values)
    sums, counts = np.where(seen, values, 0.0).sum(axis=(2, 3)), seen.sum(axis=(2, 3))
    total, clusters = counts.sum(axis=1), (counts > 0).sum(axis=1)
    mean = ratio(sums.sum(axis=1), total, np.nan)
    spread = ((sums - counts * mean[:, None]) ** 2).sum(axis=1)
    return mean, ratio(np.sqrt(spread * ratio(clusters, clusters - 1, np.nan)), total, np.nan)


def _status(statuses: Texts) -> str:
    faults = statuses[statuses != OK]
    if not len(faults):
        return OK
    if len(faults) == len(statuses):
        return faults[0]
    return f"In {len(faults)} of {len(statuses)} replications: {faults[0]}"
