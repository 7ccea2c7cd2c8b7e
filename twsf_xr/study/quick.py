"""Scoring the paper's estimator on the paper's process, on plain arrays.

One draw serves every size, and one factorisation every horizon, method and estimand that can
share it. What follows the factorisations is done for all of a task's replications at once. The
numbers are those of ``forecast`` on ``simulate``.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from twsf_xr.core.arrays import Floats, diagonal, squares
from twsf_xr.core.blocks import page_blocks
from twsf_xr.core.intervals import quantile
from twsf_xr.core.rules import TimeFit, fit_time_side
from twsf_xr.core.twins import fit_twins
from twsf_xr.errors import InfeasibleError
from twsf_xr.study.case import Case, Scores
from twsf_xr.study.labelled import score_labelled
from twsf_xr.study.process import Latent, Process, Replication, Sample, largest_size
from twsf_xr.study.simulate import DEFAULT_SIZE, simulate

_DESIGN = {"n"} | {field.name for field in fields(Process)} - {"arms"}
_SETTINGS = {"method", "lags", "unit_rank", "time_rank", "estimand", "level", "interval"}
_SETTINGS |= {"inference", "windows"}


def is_quick(case: Case) -> bool:
    """Whether this is the paper's estimator with nothing added, on a design with one arm."""
    arm = case.request.arm
    return (
        set(case.design) <= _DESIGN
        and set(case.options) <= _SETTINGS
        and arm.plugin
        and arm.windows == ("page",)
        and all(isinstance(count, int) for count in (arm.lags, arm.unit_rank, arm.time_rank))
    )


def shared_design(case: Case) -> dict[str, Any]:
    """What two cases must have in common to be cut from one draw."""
    options = {name: value for name, value in case.design.items() if name != "n"}
    n = case.design.get("n", DEFAULT_SIZE)
    return options | {"n_max": largest_size(n, options.get("n_max"))}


@dataclass(frozen=True, eq=False)
class _Stack:
    """The estimands of the cases that share a time rule, one above the other."""

    steps: int
    eta: Floats
    rows: list[int]
    """The case of each estimand."""
    places: list[int]
    """Its place within that case."""
    prediction: Floats
    quantiles: Floats


def score_quickly(cases: Sequence[Case], seed: int, latent: int, replications: range) -> Scores:
    """Score cases that differ in nothing but the size and the settings."""
    process = Process(**shared_design(cases[0]))
    factors, horizon = Latent(process, seed, latent), max(case.horizon for case in cases)
    width = max(len(case.request.arm.eta) for case in cases)
    scores = Scores.blank(len(cases), len(replications), width)
    scores.make_room(process.targets)
    plans, expected = _plan(cases), factors.truth(horizon)
    predicts = any(case.request.wanted.prediction for case in cases)
    realised = np.zeros((len(replications), *expected.shape))
    fits: dict[_Stack, dict[int, _Fit]] = defaultdict(dict)
    # Dask's workers hand freed memory straight back, so a fresh Page matrix would cost page faults.
    scratch = np.empty(process.n_max * process.end)
    for column, replication in enumerate(replications):
        draw = Replication(factors, replication)
        if predicts:
            realised[column] = draw.realised(horizon)
        for (n, *counts), stacks in plans.items():
            fitter: _Fitter | None = None
            for stack in stacks:
                try:
                    fitter = fitter or _Fitter(draw.sample(n), scratch, *counts)
                    fits[stack][column] = fitter.fit(stack.steps)
                except InfeasibleError:
                    # `forecast` words the reason, and has the last say on what is feasible.
                    for row in set(stack.rows):
                        only = range(replication, replication + 1)
                        slow = score_labelled(simulate, [cases[row]], seed, latent, only)
                        targets, places = slow.values.shape[2:4]
                        scores.values[row, column, :targets, :places] = slow.values[0, 0]
                        scores.status[row, column] = slow.status[0, 0]
    for stack, by_column in fits.items():
        columns = np.array(list(by_column))
        together = _Fit(*map(np.stack, zip(*by_column.values(), strict=True)))
        values = _score(stack, together, expected, realised[columns])
        scores.values[stack.rows, columns[:, None], :, stack.places] = values
    return scores


def _plan(cases: Sequence[Case]) -> dict[tuple[Any, ...], list[_Stack]]:
    rows: dict[tuple[Any, ...], dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for row, case in enumerate(cases):
        arm = case.request.arm
        key = (case.design.get("n", DEFAULT_SIZE), arm.lags, arm.unit_rank, arm.time_rank)
        rows[key][arm.steps].append(row)
    return {key: [_stack(cases, *each) for each in by.items()] for key, by in rows.items()}


def _stack(cases: Sequence[Case], steps: int, rows: list[int]) -> _Stack:
    cells = [(row, place) for row in rows for place in range(len(cases[row].request.arm.eta))]
    requests = [cases[row].request for row, _ in cells]
    eta = np.zeros((len(cells), max(request.arm.horizon for request in requests)))
    for weights, request, (_, place) in zip(eta, requests, cells, strict=True):
        weights[: request.arm.horizon] = request.arm.eta[place]
    return _Stack(
        steps,
        eta,
        [row for row, _ in cells],
        [place for _, place in cells],
        np.array([request.wanted.prediction for request in requests]),
        quantile(np.array([(1 + request.wanted.level) / 2 for request in requests]), np.inf),
    )


class _Fit(NamedTuple):
    """The little that is kept of one sample, or of several along a leading axis."""

    coordinates: Floats
    """(target, rank): β along the donors' leading singular vectors, which are orthonormal."""
    values: Floats
    """The singular values that go with those."""
    states: Floats
    """(rank, lag): the donors' last observations along each."""
    sigma2: Floats
    rules: Floats
    whitener: Floats


class _Fitter:
    """What all estimands share on one sample: the unit side, the one-step rule and σ̂²."""

    def __init__(
        self, sample: Sample, scratch: Floats, lags: int, unit_rank: int, time_rank: int
    ) -> None:
        if unit_rank > min(sample.donors_pre.shape):
            raise InfeasibleError
        self._post, self._lags, self._time_rank = sample.donors_post, lags, time_rank
        self._scratch = scratch
        self._one_step = self._rule(1)
        twins = fit_twins(sample.donors_pre, unit_rank)
        dof = twins.dof + float(self._one_step.dof)
        if dof <= 0:
            raise InfeasibleError
        coordinates = sample.targets_pre @ twins.projector
        rss = squares(sample.targets_pre - coordinates @ twins.components) + self._one_step.rss
        states = twins.directions.T @ self._post[:, -lags:]
        self._shared = (coordinates, twins.values, states, rss / dof)

    def fit(self, steps: int) -> _Fit:
        rule = self._one_step if steps == 1 else self._rule(steps)
        return _Fit(*self._shared, rule.rules, rule.whitener)

    def _rule(self, steps: int) -> TimeFit:
        by_donor = page_blocks(self._post, self._lags + steps)
        blocks = self._scratch[: by_donor.size].reshape(-1, self._lags + steps)
        blocks.reshape(by_donor.shape)[:] = by_donor
        if self._time_rank > min(len(blocks), self._lags):
            raise InfeasibleError
        return fit_time_side(blocks, self._lags, self._time_rank, "time_rank")


def _score(stack: _Stack, fit: _Fit, expected: Floats, realised: Floats) -> Floats:
    """The fields over (replication, estimand, target, field)."""
    eta, horizon = stack.eta, stack.eta.shape[1]
    rule = TimeFit(fit.rules, fit.whitener, rss=np.empty(0), dof=np.empty(0))
    by_lead = rule.weights(horizon)
    weights = eta @ by_lead
    ahead = weights @ fit.states.mT
    time_dual, innovation = rule.errors(by_lead, eta, fit.states)
    beta2 = squares(fit.coordinates)[:, None]
    # The paper's Υ, term by term, and then the future's own noise.
    factor = (
        squares(weights)[..., None] * beta2
        + squares(ahead / fit.values[:, None])[..., None] * (1 + beta2)
        + squares(fit.coordinates[:, None] @ time_dual) * diagonal(innovation)[..., None]
        + (stack.prediction * squares(eta))[:, None]
    )
    estimate, error = ahead @ fit.coordinates.mT, np.sqrt(fit.sigma2[:, None] * factor)
    reach = error * stack.quantiles[:, None]
    truth = np.where(
        stack.prediction[:, None], eta @ realised[..., :horizon].mT, eta @ expected[:, :horizon].T
    )
    return np.stack([estimate, error, estimate - reach, estimate + reach, truth], axis=-1)
