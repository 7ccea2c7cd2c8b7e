"""The time rules that tuning chooses among, fitted many at once."""

from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from twsf_xr.numerics.arrays import Floats, Ints, ratio, spread_out, squares
from twsf_xr.numerics.ranks import Rank, rank_by_rule
from twsf_xr.numerics.spectral import top_eigenpairs
from twsf_xr.paper.time_rule import g

LONGEST_LAGS = 112
# Doubling, through multiples of a week; each also covers the shorter seasons.
_LAGS = (1, 2, 4, 7, 14, 28, 56, LONGEST_LAGS)
_RANKS = (1, 2, 3, 4, 6, 9, 13, 18)
# Neighbouring windows say nearly the same, so more than this adds time and little else.
_MOST_EXAMPLES = 3000
# Eigenvalues of a Gram matrix below this share of the largest are rounding error.
_GRAM_FLOOR = 1e-13


@dataclass(frozen=True)
class RuleSettings:
    """How to learn a time rule. ``None`` is a setting left to tuning."""

    horizon: int
    lags: int | None = None
    rank: Rank | None = None
    windows: tuple[str, ...] = ("overlapping",)
    direct: bool = False
    centring: bool = True
    scaling: bool = True
    damping: bool = True
    averaging: bool = True

    @property
    def steps(self) -> int:
        """How many values follow the lags in a training example."""
        return self.horizon if self.direct else 1


class Candidate(NamedTuple):
    windows: str
    lags: int
    centred: bool
    """Fitted to each window less its own mean. That level counts as the first of ``rank``."""
    rank: Rank


def rule_grid(spans: Ints, longest: int, settings: RuleSettings) -> list[Candidate]:
    """The candidates that series of these lengths can support, with at most ``longest`` lags."""
    ranks: tuple[Rank, ...] = _RANKS if settings.rank is None else (settings.rank,)
    lengths = [lags for lags in _LAGS if lags <= longest]
    if isinstance(settings.rank, int) and settings.rank <= longest:
        lengths = sorted({*lengths, settings.rank})
    grid = []
    for windows in settings.windows:
        # Disjoint blocks stay the paper's, unless they are all that there is to centre.
        centring = settings.centring and (windows != "page" or len(settings.windows) == 1)
        for lags in lengths if settings.lags is None else [settings.lags]:
            bound = min(lags, count_blocks(spans, lags + settings.steps, windows))
            grid += [
                Candidate(windows, lags, centred, rank)
                for centred in ([False, True] if centring else [False])
                for rank in ranks
                if (rank if isinstance(rank, int) else 1) <= bound
            ]
    return grid


def count_blocks(spans: Ints, length: int, windows: str) -> int:
    """How many examples there are in series this long."""
    counts = spans // length - 1 if windows == "page" else spans - length + 1
    return int(np.maximum(counts, 0).sum())


def run_lengths(series: Floats) -> Ints:
    """How many values in a row are present, up to and with each one."""
    times = np.arange(series.shape[-1])
    return times - np.maximum.accumulate(np.where(np.isnan(series), times, -1), axis=-1)


class Examples:
    """Training examples from series in which NaN marks what may not be used."""

    def __init__(self, series: Floats) -> None:
        self._series = series
        self._runs = np.ascontiguousarray(run_lengths(self._series).T, dtype=np.int32)

    def sample(self, windows: str, length: int) -> tuple[Floats, Ints]:
        """One example to a row, and the time at which each ends, earliest first."""
        usable = self._runs >= length
        if windows == "page":
            usable &= self._runs % length == 0
        found = np.flatnonzero(usable)
        if not len(found):
            return np.empty((0, length)), found
        ends, units = np.divmod(found[spread_out(len(found), _MOST_EXAMPLES)], len(self._series))
        return sliding_window_view(self._series, length, axis=1)[units, ends + 1 - length], ends


def fit_grid(
    training: Examples, cuts: Ints, grid: list[Candidate], settings: RuleSettings
) -> tuple[list[Floats], Ints]:
    """Fit every candidate on the times before each cut.

    Returns each candidate's rules as (cut, step, lag), and its rank at the last cut.
    """
    rules: list[Floats] = []
    ranks: list[int] = []
    for (windows, lags), alike in groupby(grid, key=lambda c: (c.windows, c.lags)):
        examples, ends = training.sample(windows, lags + settings.steps)
        counts = np.searchsorted(ends, cuts)
        for centred, same in groupby(alike, key=lambda candidate: candidate.centred):
            wanted = [candidate.rank for candidate in same]
            fitted, resolved = _fit_ranks(examples, counts, lags, centred, wanted)
            rules += list(fitted)
            ranks += resolved
    return rules, np.array(ranks)


def _fit_ranks(
    examples: Floats, counts: Ints, lags: int, centred: bool, wanted: list[Rank]
) -> tuple[Floats, list[int]]:
    """Rules as (rank, cut, step, lag), from the first ``counts`` examples."""
    floor = 1e-26 * float(squares(examples.ravel()))
    if centred:
        examples = examples - examples[:, :lags].mean(axis=1, keepdims=True)
    most = max(rank if isinstance(rank, int) else lags for rank in wanted)
    gram = np.zeros((examples.shape[1],) * 2)
    rules = np.empty((len(wanted), len(counts), len(gram) - lags, lags))
    for cut, (start, stop) in enumerate(zip([0, *counts], counts, strict=False)):
        gram += examples[start:stop].T @ examples[start:stop]
        energies, vectors = top_eigenpairs(gram[:lags, :lags], most)
        real = energies > max(_GRAM_FLOOR * energies[0], floor)
        energies, vectors = energies[real], vectors[:, real]
        kept = np.array(
            [
                rank - centred
                if isinstance(rank, int)
                else max(rank_by_rule(rank, np.sqrt(energies), (lags, max(stop, 1))), 1 - centred)
                for rank in wanted
            ]
        ).clip(max=len(energies))
        scores = gram[lags:, :lags] @ vectors / energies
        rules[:, cut] = (scores * (kept[:, None, None] > np.arange(len(energies)))) @ vectors.T
        # With nothing to learn from, a rule carries the mean of its window forward.
        rules[:, cut] += (centred or not len(energies)) / lags
    return rules, np.maximum(kept + centred, 1).tolist()


def lead_weights(rules: Floats, settings: RuleSettings) -> Floats:
    """From (..., step, lag) to (..., lead, lag)."""
    if settings.direct:
        return rules
    with np.errstate(over="ignore", invalid="ignore"):
        return np.fmax(np.fmin(g(rules[..., 0, :], settings.horizon), 1e60), -1e60)


def damp(weights: Floats, series: Floats) -> Floats:
    """Hold back forecasts that leave the last value by far more than ``series`` ever did.

    The bound grows with the lead, so a straight trend passes and a runaway does not.
    """
    horizon, lags = weights.shape[-2:]
    last, state = series[:, -1:], series[:, -lags:]
    reach = np.sqrt(np.nanmax(squares((series - last).T)))
    bound = 1.5 * reach * (1 + np.arange(1, horizon + 1) / series.shape[1])
    moves = np.sqrt(squares(weights @ state.T - last.T))
    if (moves <= bound).all():
        return weights
    share = np.minimum(ratio(bound, moves, 1.0), 1.0)
    damped = weights * share[..., None]
    damped[..., -1] += 1 - share
    return damped
