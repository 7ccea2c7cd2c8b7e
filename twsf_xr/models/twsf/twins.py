"""The unit weights with their rank tuned on held-out donors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtr

from twsf_xr.models.weighing import normalise
from twsf_xr.numerics.arrays import Floats, Ints, ratio, row_scales, spread_out, squares
from twsf_xr.numerics.gaps import weighted_fit
from twsf_xr.numerics.ranks import Rank, resolve_rank
from twsf_xr.numerics.spectral import Factors, top_factors
from twsf_xr.paper.unit_weights import UnitWeights, fit_unit_weights

# Neighbouring high ranks fit alike, so the steps grow.
_RANKS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16)
# More folds, or more held-out donors, add time and change little.
_FOLDS, _HELD_OUT = 10, 128
# A fit that leaves less than this share of a target's energy loses digits in the quick sums.
_CLOSE = 1e-4
# So many outcomes stay in the processor's cache.
_CACHED_CELLS = 1 << 15


@dataclass(frozen=True)
class Twins(UnitWeights):
    """Unit weights that may be an average over ranks, fitted to donors that may be rescaled."""

    kept: Floats
    """How much of each direction is kept: 1, unless ranks are averaged."""
    scales: Floats
    """What each donor was divided by before it was factorised."""

    @property
    def values(self) -> Floats:
        return np.sqrt(squares(self.components))

    def moments(self, y: Floats) -> Floats:
        """(moment, target): all that a match needs, with ``y`` fetched from memory only once.

        The sum of squares, the sum of products one period apart, the sum, and then the products
        with the twins' basis.
        """
        basis, step = self._expansion[0], _CACHED_CELLS // y.shape[1] + 1
        own, linear = np.empty((2, len(y))), np.empty((len(y), basis.shape[1]))
        for start in range(0, len(y), step):
            rows, run = y[start : start + step], slice(start, start + step)
            np.matmul(rows, basis, out=linear[run])
            np.vecdot(rows, rows, out=own[0, run])
            np.vecdot(rows[:, 1:], rows[:, :-1], out=own[1, run])
        found = np.empty((2 + basis.shape[1], len(y)))
        found[:2], found[2:] = own, linear.T
        return found

    def match(self, y: Floats, moments: Floats) -> tuple[Floats, Floats, Floats]:
        """Coordinates, and the residuals' sums of squares and of products one period apart.

        Expanding those sums saves forming the residuals, except where it would lose digits.
        """
        (_, same, apart), energy = self._expansion, moments[0]
        along, beside = moments[3:].reshape(2, len(self.components), len(y))
        # The projector is the components, each rescaled, so it needs no product of its own.
        coordinates = along * (self.kept / np.diag(same))[:, None]
        rss = energy + (coordinates * (same @ coordinates - 2 * along)).sum(axis=0)
        lagged = (coordinates * (apart @ coordinates - beside)).sum(axis=0)
        lagged += moments[1]
        if (close := rss < _CLOSE * energy).any():
            residuals = self.residuals(y[close], coordinates.T[close])
            rss[close] = squares(residuals)
            lagged[close] = np.vecdot(residuals[:, 1:], residuals[:, :-1])
        return coordinates.T, rss, lagged

    @cached_property
    def _expansion(self) -> tuple[Floats, Floats, Floats]:
        parts, neighbours = self.components, np.zeros_like(self.components)
        neighbours[:, 1:] = parts[:, :-1]
        apart = parts @ neighbours.T
        neighbours[:, :-1] += parts[:, 1:]
        basis = np.vstack([np.ones(parts.shape[1]), parts, neighbours])
        return np.ascontiguousarray(basis.T), parts @ parts.T, apart

    def fill(self, history: Floats) -> Floats:
        """Put the twin's values, fitted to what was seen, in each target's gaps."""
        seen = ~np.isnan(history)
        basis = self.components.T / self.values
        known = np.where(seen, history, 0.0)
        # The ridge shrinks a direction as much as averaging does, and keeps bare rows solvable.
        fit = weighted_fit(known, seen.astype(float), basis, 1 / self.kept - 1 + 1e-10)
        return np.where(seen, history, fit @ basis.T)


@dataclass(frozen=True)
class RankChoice:
    """Each candidate rank's error on held-out donors, and its share of the weight."""

    ranks: Ints
    scores: Floats
    shares: Floats

    @property
    def best(self) -> int:
        return int(self.ranks[self.shares.argmax()])


@dataclass(frozen=True)
class HeldOut:
    """Some of the donors, each in turn as the target of the rest of them."""

    donors: Ints
    weights: Floats
    """(held out, donor among these)."""


def rank_grid(donors: int, periods: int) -> Ints:
    """The unit ranks worth trying."""
    return np.array([k for k in _RANKS if k <= max(min(donors - 1, periods // 2), 1)])


def fit_twins(pre: Floats, rank: int, scaling: bool = False) -> Twins:
    """The paper's unit weights at one rank."""
    scales = row_scales(pre, scaling)
    paper = fit_unit_weights(pre / scales[:, None] if scaling else pre, rank)
    directions = paper.directions / scales[:, None]
    return Twins(paper.projector, directions, paper.components, paper.dof, np.ones(rank), scales)


def tune_twins(
    pre: Floats, post: Floats, ranks: Ints, given: Rank | None, scaling: bool, averaging: bool
) -> tuple[Twins, RankChoice, HeldOut]:
    """Weigh the ranks by how well they impute the treated outcomes of held-out donors."""
    scales = row_scales(pre, scaling)
    scaled = pre / scales[:, None]
    if given is not None:
        ranks = np.array([resolve_rank(given, scaled)])
    factors = top_factors(scaled, min(ranks.max(), *pre.shape), "unit_rank" if given else None)
    tried = spread_out(len(pre), _HELD_OUT)
    weights, post = _held_out_weights(pre[tried], scales[tried], ranks), post[tried]
    losses = np.abs(weights @ post - post).mean(axis=-1)
    # Errors this small are rounding, and must not pass for evidence.
    losses = np.log(ratio(losses, np.abs(post).mean(axis=-1), 1.0) + 1e-11)
    shares = _shares(losses, ranks, averaging)
    # An average of fits keeps each direction by the weight of the ranks that reach it.
    twins = _averaged(factors, scales, shares @ (ranks[:, None] > np.arange(ranks.max())))
    choice = RankChoice(ranks.clip(max=len(factors.values)), np.exp(losses.mean(axis=1)), shares)
    return twins, choice, HeldOut(tried, np.tensordot(shares, weights, 1))


def _averaged(factors: Factors, scales: Floats, kept: Floats) -> Twins:
    rank = min(len(factors.values), np.count_nonzero(kept))
    left, values, right = (part[..., :rank] for part in factors)
    kept = kept[:rank]
    dof = len(right) - float(kept @ (2 - kept))
    projector, components = right * (kept / values), (right * values).T
    return Twins(projector, left / scales[:, None], components, dof, kept, scales)


def _held_out_weights(pre: Floats, scales: Floats, ranks: Ints) -> Floats:
    """(rank, held out, donor). Donors come in order of size, so each fold has all sizes."""
    count = len(pre)
    weights = np.zeros((len(ranks), count, count))
    folds = np.arange(count) % _FOLDS
    for fold in range(min(count, _FOLDS) if count > 1 else 0):
        held, rest = np.flatnonzero(folds == fold), np.flatnonzero(folds != fold)
        scaled = pre[rest] / scales[rest, None]
        left, values, right = top_factors(scaled, min(ranks.max(), *scaled.shape))
        reached = ranks[:, None, None] > np.arange(len(values))
        directions = left.T / scales[rest]
        weights[:, held[:, None], rest] = (pre[held] @ right / values * reached) @ directions
    return weights


def _shares(losses: Floats, ranks: Ints, averaging: bool) -> Floats:
    """Low ranks are favoured, until the donors agree that another does better."""
    donors = losses.shape[1]
    excess = losses - losses[losses.mean(axis=1).argmin()]
    shares = np.exp(-excess.mean(axis=1)) / ranks
    if donors > 1:
        evidence = ratio(excess.mean(axis=1), excess.std(axis=1, ddof=1) / np.sqrt(donors))
        shares *= stdtr(donors - 1, -evidence)
    return normalise(shares, averaging)
