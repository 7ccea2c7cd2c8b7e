"""The unit side: a target's synthetic twin, as a weighted sum of donors."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from twsf_xr.core.arrays import Floats, Ints, ratio, row_scales, squares
from twsf_xr.core.gaps import weighted_fit
from twsf_xr.core.settings import Settings
from twsf_xr.core.spectral import Factors, resolve_rank, top_factors

_RANKS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16)
_FOLDS = 10
NEGLIGIBLE = 1e-4
"""A candidate with less of the weight than this is dropped."""


@dataclass(frozen=True)
class Twins:
    """A target's coordinates are ``history @ projector``; its weights, ``directions`` of them."""

    projector: Floats
    """(time, rank)."""
    directions: Floats
    """(donor, rank)."""
    components: Floats
    """(rank, time): the donors' history along each direction."""
    values: Floats
    kept: Floats
    """How much of each direction is kept: 1, unless ranks are averaged."""
    scales: Floats
    """What each donor was divided by before it was factorised."""

    @property
    def dof(self) -> float:
        """Degrees of freedom left in a target's residuals."""
        return len(self.projector) - float(self.kept @ (2 - self.kept))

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
class Placebos:
    """Each donor in turn as the target of the others."""

    weights: Floats
    """(placebo, donor)."""
    residuals: Floats
    """(placebo, time), before adoption."""


def rank_grid(donors: int, periods: int) -> Ints:
    """The unit ranks worth trying."""
    return np.array([k for k in _RANKS if k <= max(min(donors - 1, periods // 2), 1)])


def build_twins(factors: Factors, scales: Floats, kept: Floats) -> Twins:
    rank = min(len(factors.values), np.count_nonzero(kept))
    left, values, right = factors.left[:, :rank], factors.values[:rank], factors.right[:, :rank]
    return Twins(
        right * (kept[:rank] / values),
        left / scales[:, None],
        (right * values).T,
        values,
        kept[:rank],
        scales,
    )


def fit_twins(pre: Floats, rank: int, scaling: bool = False) -> Twins:
    """Principal component regression at one rank: the paper's β."""
    scales = row_scales(pre, scaling)
    factors = top_factors(pre / scales[:, None] if scaling else pre, rank, "unit_rank")
    return build_twins(factors, scales, np.ones(rank))


def kept_shares(ranks: Ints, shares: Floats) -> Floats:
    """An average of fits keeps each direction by the weight of the ranks that reach it."""
    return shares @ (ranks[:, None] > np.arange(ranks.max()))


def cautious_twins(pre: Floats, least: Floats, scaling: bool) -> Twins:
    """Twins from an average that leans to low ranks, but keeps at ``least`` these shares."""
    ranks = rank_grid(*pre.shape)
    kept = np.zeros(max(ranks.max(), len(least)))
    kept[: ranks.max()] = kept_shares(ranks, 1 / ranks / (1 / ranks).sum())
    kept[: len(least)] = np.maximum(kept[: len(least)], least)
    scales = row_scales(pre, scaling)
    factors = top_factors(pre / scales[:, None], min(len(kept), *pre.shape))
    return build_twins(factors, scales, kept)


def tune_twins(
    pre: Floats, post: Floats, ranks: Ints, settings: Settings
) -> tuple[Twins, RankChoice, Placebos]:
    """Weigh the ranks by how well they impute the treated outcomes of held-out donors."""
    scales = row_scales(pre, settings.scaling)
    scaled = pre / scales[:, None]
    given = settings.unit_rank is not None
    if settings.unit_rank is not None:
        ranks = np.array([resolve_rank(settings.unit_rank, scaled)])
    factors = top_factors(scaled, min(ranks.max(), *pre.shape), "unit_rank" if given else None)
    weights = _held_out_weights(pre, scales, ranks)
    losses = np.abs(weights @ post - post).mean(axis=-1)
    # Errors this small are rounding, and must not pass for evidence.
    losses = np.log(ratio(losses, np.abs(post).mean(axis=-1), 1.0) + 1e-11)
    shares = _shares(losses, ranks, settings.averaging)
    twins = build_twins(factors, scales, kept_shares(ranks, shares))
    chosen = np.tensordot(shares, weights, 1)
    choice = RankChoice(ranks.clip(max=len(factors.values)), np.exp(losses.mean(axis=1)), shares)
    return twins, choice, Placebos(chosen, pre - chosen @ pre)


def _held_out_weights(pre: Floats, scales: Floats, ranks: Ints) -> Floats:
    """(rank, placebo, donor). Donors are dealt into folds by size, so their order is no matter."""
    count = len(pre)
    weights = np.zeros((len(ranks), count, count))
    folds = np.argsort(np.argsort(squares(pre), kind="stable")) % _FOLDS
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


def normalise(shares: Floats, averaging: bool) -> Floats:
    """Weights that sum to one: spread over the good candidates, or all on the best."""
    if not averaging:
        return (np.arange(len(shares)) == shares.argmax()).astype(float)
    shares = np.where(shares < NEGLIGIBLE * shares.sum(), 0.0, shares)
    return shares / shares.sum()
