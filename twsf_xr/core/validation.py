"""Rolling-origin validation of time rules. It sees only the series that it is given."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from twsf_xr.core.arrays import Floats, Ints, average, rms, spread_out
from twsf_xr.core.candidates import Candidate, Examples, damp, fit_grid, lead_weights, run_lengths
from twsf_xr.core.settings import Settings
from twsf_xr.core.twins import normalise

_REFITS = 3
_MOST_ORIGINS = 96
_SCORED_LEADS = 8
_SCORED_SERIES = 12
# The first validation origin has this share of the series to learn from.
WARM_UP = 0.4
# A candidate's weight falls as its error to the power of this times the root of the origins.
_EVIDENCE = 2.0
# Disjoint blocks waste data, and noise makes an uncentred rule decay: each must earn its place.
_DOUBT = 0.25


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

    def errors(self, series: Floats) -> Floats:
        """Forecast less outcome, as (origin, series, lead); NaN where the outcome is not seen."""
        horizon, lags = self.weights.shape
        states, outcomes = states_and_outcomes(series, self.backs, lags, np.arange(horizon))
        return states @ self.earlier.swapaxes(1, 2)[self.refits] - outcomes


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
    settings: Settings,
    shared: tuple[Ints, Floats] | None = None,
) -> RuleChoice:
    """Learn rules from ``training``, and weigh them by their errors on ``probes``.

    ``shared`` holds the origins and errors of a forecast that this one will be subtracted from.
    What is scored is then the error of the difference.
    """
    periods = probes.shape[1]
    backs = validation_origins(probes) if shared is None else shared[0]
    refits = np.arange(len(backs)) * min(_REFITS, len(backs)) // max(len(backs), 1)
    cuts = np.append(periods - backs[np.unique(refits, return_index=True)[1]], periods)
    rules, ranks = fit_grid(training, cuts, grid, settings)

    size = rms(probes)
    picked = np.argsort(size, kind="stable")[spread_out(len(size), _SCORED_SERIES)]
    size = np.where(size > 0, size, 1.0)[picked, None]
    scored, leads = probes[picked] / size, spread_out(settings.horizon, _SCORED_LEADS)
    lags = max(candidate.lags for candidate in grid)
    states, outcomes = states_and_outcomes(scored, backs, lags, leads)
    if shared is not None:
        outcomes = outcomes + shared[1][:, picked][..., leads] / size

    weights, losses = [], []
    for length, alike in groupby(rules, key=lambda rule: rule.shape[-1]):
        stacked = lead_weights(np.stack(list(alike), axis=1), settings)
        loss = np.empty((len(backs), stacked.shape[1]))
        for refit, cut in enumerate(cuts):
            if settings.damping:
                stacked[refit] = damp(stacked[refit], _unbroken(scored[:, :cut], length))
            at = refits == refit
            forecasts = np.tensordot(states[at, :, -length:], stacked[refit][:, leads], (2, 2))
            loss[at] = average(np.abs(forecasts - outcomes[at, :, None]), axis=(1, 3))
        weights += list(stacked.swapaxes(0, 1))
        losses.append(loss)
    # Logarithms let every origin count alike, whatever the level was then.
    logs = average(np.log(np.hstack(losses) + 1e-11), axis=0)
    prior = np.array([_DOUBT ** ((c.windows == "page") + (not c.centred)) for c in grid]) / ranks
    shares = prior * np.exp(-_EVIDENCE * np.sqrt(len(backs)) * (logs - logs.min()))
    shares = normalise(shares, settings.averaging)

    used = np.flatnonzero(shares)
    blend = np.zeros((len(cuts), settings.horizon, max(grid[i].lags for i in used)))
    for i in used:
        blend[..., -grid[i].lags :] += shares[i] * weights[i]
    return RuleChoice(grid, ranks, np.exp(logs), shares, blend[-1], backs, refits, blend)


def _unbroken(series: Floats, least: int) -> Floats:
    """The last stretch without a break, padded with its mean to ``least`` periods."""
    stretch = series[:, -int(run_lengths(series[0])[-1]) :]
    padding = stretch.mean(axis=1, keepdims=True).repeat(max(least - stretch.shape[1], 0), axis=1)
    return np.hstack([padding, stretch])


def independent_origins(backs: Ints, horizon: int) -> float:
    """About how many of the origins' error paths do not overlap."""
    steps = np.abs(np.diff(backs, append=0))
    return float(np.minimum(steps / horizon, 1).sum())
