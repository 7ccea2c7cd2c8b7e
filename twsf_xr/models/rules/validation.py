"""Rolling-origin validation of time rules. It sees only the series that it is given."""

from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from twsf_xr.models.rules.candidates import (
    Candidate,
    Examples,
    RuleSettings,
    damp,
    fit_grid,
    lead_weights,
    run_lengths,
)
from twsf_xr.models.weighing import normalise
from twsf_xr.numerics.arrays import Floats, Ints, average, ratio, rms, spread_out
from twsf_xr.paper.time_rule import g

# These bound the time that validation takes: refits of the grid, origins, leads and series.
_REFITS = 3
_MOST_ORIGINS = 96
_SCORED_LEADS = 8
_SCORED_SERIES = 12
# The first validation origin has this share of the series to learn from.
WARM_UP = 0.4
# A candidate's weight falls as its error to the power of this times the root of the origins.
_EVIDENCE = 2.0
# Disjoint blocks waste data, and noise makes an uncentred rule decay: each must earn its place.
_LESS_LIKELY = 0.25


@dataclass(frozen=True)
class RuleChoice:
    """The chosen blend of rules, now and as it would have been at each earlier origin."""

    grid: list[Candidate]
    ranks: Ints
    scores: Floats
    shares: Floats
    weights: Floats
    """(lead, lag)."""
    backs: Ints
    """How many periods before the end each validation origin lies."""
    refits: Ints
    earlier: Floats
    """(refit, lead, lag), for the origins that ``refits`` assigns to each."""

    @property
    def best(self) -> Candidate:
        position = self.shares.argmax()
        return self.grid[position]._replace(rank=int(self.ranks[position]))

    def at(self, origins: Ints) -> "RuleChoice":
        """With only these of the validation origins."""
        return replace(self, backs=self.backs[origins], refits=self.refits[origins])

    def weights_at(self, back: int, horizon: int) -> Floats:
        """The blend as it stood ``back`` periods before the end, carried on to ``horizon``."""
        passed = int((self.backs >= back).sum())
        known = self.weights
        if back and len(self.backs):
            known = self.earlier[self.refits[max(passed - 1, 0)]]
        return _carried_on(known, horizon)

    def hindcast(self, series: Floats, horizon: int) -> tuple[Floats, Floats]:
        """Forecasts at each validation origin and their outcomes, as (origin, series, lead)."""
        lags = self.weights.shape[1]
        states, outcomes = states_and_outcomes(series, self.backs, lags, np.arange(horizon))
        return states @ _carried_on(self.earlier, horizon).mT[self.refits], outcomes


def _carried_on(weights: Floats, horizon: int) -> Floats:
    """Leads beyond those that were fitted come from the first step, repeated."""
    fitted = weights.shape[-2]
    if fitted >= horizon:
        return weights[..., :horizon, :]
    return np.concatenate([weights, g(weights[..., 0, :], horizon)[..., fitted:, :]], axis=-2)


def validation_origins(series: Floats) -> Ints:
    """Periods back from the end, earliest origin first. All rows miss the same times."""
    runs = run_lengths(series[0])
    seen = np.cumsum(runs > 0)
    ready = (runs[:-1] >= min(3, runs[-1] - 1)) & (runs[1:] > 1)
    ready &= seen[:-1] >= int(WARM_UP * seen[-1])
    backs = len(runs) - 1 - np.flatnonzero(ready)
    return backs[spread_out(len(backs), _MOST_ORIGINS)]


def states_and_outcomes(
    series: Floats, backs: Ints, lags: int, leads: Ints
) -> tuple[Floats, Floats]:
    """The ``lags`` values up to each origin and those at ``leads`` after, as (origin, series, _).

    Neither reaches across a break in the series. A state that would is padded with its own mean.
    """
    periods = series.shape[1]
    last = periods - 1 - backs
    runs = run_lengths(series[0])
    ago = np.arange(lags)[::-1]
    states = series[:, np.maximum(last[:, None] - ago, 0)].swapaxes(0, 1)
    if (runs[last] < lags).any():
        inside = (ago < runs[last, None])[:, None, :]
        states = np.where(inside, states, average(np.where(inside, states, np.nan))[..., None])
    ahead = np.minimum(last[:, None] + 1 + leads, periods - 1)
    seen = runs[ahead] == runs[last, None] + 1 + leads
    return states, np.where(seen, series[:, ahead], np.nan).swapaxes(0, 1)


def tune_rule(
    training: Examples,
    probes: Floats,
    grid: list[Candidate],
    settings: RuleSettings,
    most_refits: int = _REFITS,
) -> RuleChoice:
    """Learn rules from ``training``, and weigh them by their errors on ``probes``."""
    periods = probes.shape[1]
    backs = validation_origins(probes)
    refits = np.arange(len(backs)) * min(most_refits, len(backs)) // max(len(backs), 1)
    cuts = np.append(periods - backs[np.unique(refits, return_index=True)[1]], periods)
    rules, ranks = fit_grid(training, cuts, grid, settings)

    size = rms(probes)
    picked = np.argsort(size, kind="stable")[spread_out(len(size), _SCORED_SERIES)]
    size = np.where(size > 0, size, 1.0)[picked, None]
    scored, leads = probes[picked] / size, spread_out(settings.horizon, _SCORED_LEADS)
    lags = max(candidate.lags for candidate in grid)
    states, outcomes = states_and_outcomes(scored, backs, lags, leads)

    seen = ~np.isnan(outcomes.T)
    outcomes, counted = np.nan_to_num(outcomes.T), ratio(seen, seen.sum(axis=(0, 1)))
    stretches = [_unbroken(scored[:, :cut]) for cut in cuts]
    starts = np.searchsorted(refits, np.arange(len(cuts) + 1)).tolist()

    weights, losses = [], []
    for length, alike in groupby(rules, key=lambda rule: rule.shape[-1]):
        stacked = lead_weights(np.stack(list(alike), axis=1), settings)
        loss = np.empty((len(backs), stacked.shape[1]))
        for refit, stretch in enumerate(stretches):
            if settings.damping:
                stacked[refit] = damp(stacked[refit], _padded(stretch, length))
            if (at := slice(*starts[refit : refit + 2])).stop > at.start:
                loss[at] = _losses(
                    stacked[refit][:, leads], states[at], outcomes[..., at], counted[..., at]
                )
        weights += list(stacked.swapaxes(0, 1))
        losses.append(loss)
    # Logarithms let every origin count alike, whatever the level was then.
    logs = average(np.log(np.hstack(losses) + 1e-11), axis=0)
    # A single rule of high rank often explodes on real data, so low ranks are favoured.
    prior = (
        np.array([_LESS_LIKELY ** ((c.windows == "page") + (not c.centred)) for c in grid]) / ranks
    )
    shares = prior * np.exp(-_EVIDENCE * np.sqrt(len(backs)) * (logs - logs.min()))
    shares = normalise(shares, settings.averaging)

    used = np.flatnonzero(shares)
    blend = np.zeros((len(cuts), settings.horizon, max(grid[i].lags for i in used)))
    for i in used:
        blend[..., -grid[i].lags :] += shares[i] * weights[i]
    return RuleChoice(grid, ranks, np.exp(logs), shares, blend[-1], backs, refits, blend)


def _losses(rules: Floats, states: Floats, outcomes: Floats, counted: Floats) -> Floats:
    """(origin, rule): mean absolute errors. The last two arrays are (lead, series, origin)."""
    lags, origins = rules.shape[-1], len(states)
    misses = rules.reshape(-1, lags) @ states[..., -lags:].T.reshape(lags, -1)
    misses = misses.reshape(len(rules), -1)
    misses -= outcomes.ravel()
    np.abs(misses, out=misses)
    misses *= counted.ravel()
    return (np.ones(outcomes.size // origins) @ misses.reshape(len(rules), -1, origins)).T


def _unbroken(series: Floats) -> Floats:
    """The last stretch without a break."""
    return series[:, -int(run_lengths(series[0])[-1]) :]


def _padded(series: Floats, least: int) -> Floats:
    """With its mean before it, to make ``least`` periods."""
    if (short := least - series.shape[1]) <= 0:
        return series
    return np.hstack([series.mean(axis=1, keepdims=True).repeat(short, axis=1), series])
