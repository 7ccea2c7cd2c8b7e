"""Linear forecasting rules: the recursion and its Jacobian, on vectors.

Leading axes are a batch of rules. Lags run from the oldest to the newest, as in the paper.
"""

from dataclasses import dataclass

import numpy as np

from twsf_xr.core.arrays import Floats, squares
from twsf_xr.core.spectral import top_factors


def iterate(rule: Floats, horizon: int) -> Floats:
    """The weights that take the last ``lags`` values to each lead: the paper's g_ℓ."""
    weights = np.empty((*rule.shape[:-1], horizon, rule.shape[-1]))
    weights[..., 0, :] = rule
    for lead in range(1, horizon):
        before = weights[..., lead - 1, :]
        np.multiply(before[..., -1:], rule, out=weights[..., lead, :])
        weights[..., lead, 1:] += before[..., :-1]
    return weights


def sensitivity(weights: Floats, states: Floats, directions: Floats) -> Floats:
    """How each lead's forecast from each state moves as the rule moves along each direction.

    This is the paper's ``J_ℓᵀ w``, as (lead, state, direction). ``weights`` is from ``iterate``,
    ``states`` is (state, lag) and ``directions`` is (lag, direction).
    """
    horizon, lags = weights.shape[-2:]
    extended = np.concatenate([states, states @ weights.swapaxes(-1, -2)], axis=-1)
    leads = np.arange(horizon)
    shifted = extended[..., leads[:, None] + np.arange(lags)].swapaxes(-2, -3)
    pushes = shifted @ directions[..., None, :, :]
    impulse = np.concatenate([np.ones_like(weights[..., :1, -1]), weights[..., :-1, -1]], axis=-1)
    delay = leads[:, None] - leads
    response = impulse[..., delay] * (delay >= 0)
    return (response @ pushes.reshape(*pushes.shape[:-2], -1)).reshape(pushes.shape)


def largest_root(rule: Floats) -> float:
    return float(np.abs(np.roots(np.append(1.0, -rule[::-1]))).max(initial=0.0))


@dataclass(frozen=True)
class TimeFit:
    """Principal component regression of the next values on the lags."""

    rules: Floats
    """(step, lag): one step for the recursive method, one for each lead for the direct."""
    whitener: Floats
    """(lag, rank): singular vectors over their values. It gives the dual weights' size."""
    rss: Floats
    """Of the first step."""
    dof: Floats

    def weights(self, horizon: int) -> Floats:
        """(lead, lag)."""
        direct = self.rules.shape[-2] > 1
        return self.rules if direct else iterate(self.rules[..., 0, :], horizon)

    def errors(self, weights: Floats, eta: Floats, states: Floats) -> tuple[Floats, Floats]:
        """The paper's q_α as (estimand, state, rank), and the factor that its products take."""
        if self.rules.shape[-2] > 1:
            summed = eta @ weights
            dual = (states @ self.whitener)[..., None, :, :].repeat(len(eta), axis=-3)
            return dual, eta @ eta.T + summed @ summed.swapaxes(-1, -2)
        by_lead = sensitivity(weights, states, self.whitener)
        dual = eta @ by_lead.reshape(*by_lead.shape[:-2], -1)
        factor = (1 + squares(self.rules))[..., None] * np.ones((len(eta), len(eta)))
        return dual.reshape(*dual.shape[:-1], *by_lead.shape[-2:]), factor


def regress(blocks: Floats, left: Floats, values: Floats, right: Floats, count: Floats) -> TimeFit:
    """Finish the regression, given the kept factors of the lags of ``count`` examples."""
    lags, rank = right.shape[-2:]
    whitener = right / values[..., None, :]
    scores = blocks[..., lags:].swapaxes(-1, -2) @ left
    residual = blocks[..., lags] - (left @ scores[..., 0, :, None])[..., 0]
    return TimeFit(scores @ whitener.swapaxes(-1, -2), whitener, squares(residual), count - rank)


def fit_time_side(blocks: Floats, lags: int, rank: int, argument: str | None) -> TimeFit:
    """Fit on one example to a row: ``lags`` values, then those that followed."""
    factors = top_factors(blocks[:, :lags], rank, argument)
    return regress(blocks, *factors, np.array(float(len(blocks))))
