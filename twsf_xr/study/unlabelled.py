"""Scoring the paper's estimator on the paper's process, with no labels in between.

It calls the same functions of ``paper`` that ``forecast`` does. One draw serves every size, and one
regression every horizon and estimand that can share it.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import fields
from functools import cache, partial
from typing import Any

import numpy as np

from twsf_xr.errors import InfeasibleError
from twsf_xr.intervals.bands import quantile
from twsf_xr.numerics.arrays import Floats, squares
from twsf_xr.paper.page import page_matrix
from twsf_xr.paper.time_rule import TimeRule, fit_time_rule
from twsf_xr.paper.treated import treated_estimator
from twsf_xr.paper.unit_weights import fit_unit_weights
from twsf_xr.study.labelled import score_labelled
from twsf_xr.study.point import Point, Scores
from twsf_xr.study.process import Latent, Process, Replication, Sample, largest_size
from twsf_xr.study.simulate import DEFAULT_SIZE, simulate

_DESIGN = {"n"} | {field.name for field in fields(Process)} - {"arms"}
_SETTINGS = {"method", "lags", "unit_rank", "time_rank", "estimand", "level", "interval"}
_SETTINGS |= {"inference", "windows"}


def is_quick(point: Point) -> bool:
    """Whether this is the paper's estimator with nothing added, on a design with one arm."""
    twsf = point.settings.twsf
    return (
        set(point.design) <= _DESIGN
        and set(point.options) <= _SETTINGS
        and twsf.plugin
        and twsf.rule.windows == ("page",)
        and all(
            isinstance(count, int) for count in (twsf.rule.lags, twsf.unit_rank, twsf.rule.rank)
        )
    )


def shared_design(point: Point) -> dict[str, Any]:
    """What two points must have in common to be cut from one draw."""
    options = {name: value for name, value in point.design.items() if name != "n"}
    n = point.design.get("n", DEFAULT_SIZE)
    return options | {"n_max": largest_size(n, options.get("n_max"))}


class _Draws:
    """The estimands of the points that share a time rule, one above the other."""

    def __init__(self, points: Sequence[Point], rows: list[int]) -> None:
        cells = [(r, i, eta) for r in rows for i, eta in enumerate(points[r].settings.estimand.eta)]
        self.rows, self.places, weights = map(list, zip(*cells, strict=True))
        self.eta = np.zeros((len(cells), max(map(len, weights))))
        for row, own in zip(self.eta, weights, strict=True):
            row[: len(own)] = own
        wanted = [points[row].settings.wanted for row in self.rows]
        self.prediction = np.array([each.prediction for each in wanted])
        self.reach = quantile(np.array([(1 + each.level) / 2 for each in wanted]), np.inf)


def score_quickly(points: Sequence[Point], seed: int, latent: int, replications: range) -> Scores:
    """Score points that differ in nothing but the size and the settings."""
    process = Process(**shared_design(points[0]))
    factors, horizon = Latent(process, seed, latent), max(point.horizon for point in points)
    width = max(len(point.settings.estimand.eta) for point in points)
    scores = Scores.blank(len(points), len(replications), width)
    scores.make_room(process.targets)
    plans, expected = _plan(points), factors.truth(horizon)
    predicts = any(point.settings.wanted.prediction for point in points)
    for column, replication in enumerate(replications):
        draw = Replication(factors, replication)
        truths = expected, draw.realised(horizon) if predicts else expected
        for (n, *counts), stacks in plans.items():
            try:
                found = _score(draw.sample(n), stacks, truths, *counts)
            except InfeasibleError:
                # `forecast` words the reason, and has the last say on what is feasible.
                rows = sorted({row for stack in stacks.values() for row in stack.rows})
                only = range(replication, replication + 1)
                slow = score_labelled(simulate, [points[row] for row in rows], seed, latent, only)
                targets, places = slow.values.shape[2:4]
                scores.values[rows, column, :targets, :places] = slow.values[:, 0]
                scores.status[rows, column] = slow.status[:, 0]
                continue
            for stack, values in zip(stacks.values(), found, strict=True):
                scores.values[stack.rows, column, :, stack.places] = values.swapaxes(0, 1)
    return scores


def _plan(points: Sequence[Point]) -> dict[tuple[Any, ...], dict[int, _Draws]]:
    rows: dict[tuple[Any, ...], dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for row, point in enumerate(points):
        twsf = point.settings.twsf
        key = (point.design.get("n", DEFAULT_SIZE), twsf.rule.lags, twsf.unit_rank, twsf.rule.rank)
        rows[key][twsf.rule.steps].append(row)
    return {key: {s: _Draws(points, own) for s, own in by.items()} for key, by in rows.items()}


def _score(
    sample: Sample,
    stacks: dict[int, _Draws],
    truths: tuple[Floats, Floats],
    lags: int,
    k_y: int,
    k_z: int,
) -> list[Floats]:
    """For each stack, the fields over (target, estimand, field)."""
    if k_y > min(sample.donors_pre.shape):
        raise InfeasibleError
    unit, rule = fit_unit_weights(sample.donors_pre, k_y), cache(partial(_rule, sample, lags, k_z))
    coordinates = unit.coordinates(sample.targets_pre)
    rss, found = unit.rss(sample.targets_pre, coordinates), []
    for steps, stack in stacks.items():
        eta = stack.eta
        paper = treated_estimator(unit, rule(steps), rule(1), sample.donors_post[:, -lags:], eta)
        upsilon = paper.upsilon(coordinates, np.ones(len(rss))) + stack.prediction * squares(eta)
        estimate = paper.theta(coordinates)
        error = np.sqrt(np.divide(*paper.pooled_residuals(rss))[:, None] * upsilon)
        expected, realised = (truth[:, : eta.shape[1]] @ eta.T for truth in truths)
        ends = estimate - stack.reach * error, estimate + stack.reach * error
        found.append(
            np.stack([estimate, error, *ends, np.where(stack.prediction, realised, expected)], -1)
        )
    return found


def _rule(sample: Sample, lags: int, k_z: int, steps: int) -> TimeRule:
    page = page_matrix(sample.donors_post, lags + steps)
    if k_z > min(len(page), lags):
        raise InfeasibleError
    return fit_time_rule(page, lags, k_z, "time_rank")
