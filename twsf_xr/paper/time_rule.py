"""α: the rule that takes a series' last L values to its next ones.

Lags run from the oldest to the newest. Leading axes, where there are any, are a batch of rules.
"""

from dataclasses import dataclass

import numpy as np

from twsf_xr.numerics.arrays import Floats, squares
from twsf_xr.numerics.spectral import Factors, top_factors


@dataclass(frozen=True)
class TimeRule:
    alpha: Floats
    """(step, lag): one step for the recursive method, and one for each lead for the direct."""
    whitener: Floats
    """V S⁻¹ of Z_lag, as (lag, rank). ‖Z_lag⁺ x‖ is the length of x times this."""
    rss: Floats
    """‖z_next − Z_lagᵀ α‖², at the first step."""
    dof: Floats
    """M − k_z."""

    @property
    def direct(self) -> bool:
        return self.alpha.shape[-2] > 1

    def by_lead(self, horizon: int) -> Floats:
        """The weights on the lags for each lead, as (lead, lag). α_η is η times these."""
        return self.alpha if self.direct else g(self.alpha[..., 0, :], horizon)

    def q_alpha(self, by_lead: Floats, eta: Floats, states: Floats) -> tuple[Floats, Floats]:
        """q_α for each of ``states``, as (estimand, state, rank), and what ‖q_α‖² is multiplied by.

        Direct [eq:riesz.direct]: Z_lag⁺ w, and ‖η‖² + ‖α_η‖².
        Recursive [eq:rec.var.est]: Z_lag⁺ J_ηᵀ w, and 1 + ‖α‖².
        """
        if self.direct:
            alpha_eta = eta @ by_lead
            q = (states @ self.whitener)[..., None, :, :].repeat(len(eta), axis=-3)
            return q, eta @ eta.T + alpha_eta @ alpha_eta.mT
        each = jacobian_product(by_lead, states, self.whitener)
        q = eta @ each.reshape(*each.shape[:-2], -1)
        factor = (1 + squares(self.alpha))[..., None] * np.ones((len(eta), len(eta)))
        return q.reshape(*q.shape[:-1], *each.shape[-2:]), factor


def fit_time_rule(page: Floats, lags: int, k_z: int, argument: str | None = None) -> TimeRule:
    """[eq:hsvt.YZ], and then α. If k_z is above the matrix's rank, ``argument`` is blamed."""
    return regress(page, top_factors(page[:, :lags], k_z, argument), np.array(float(len(page))))


def regress(page: Floats, z_lag: Factors, columns: Floats) -> TimeRule:
    """[eq:pcr.alpha.hat]: α = (Z_lagᵀ)⁺ z_next, from the kept factors of Z_lag."""
    u, s, v = z_lag
    lags, k_z = v.shape[-2:]
    whitener = v / s[..., None, :]
    scores = page[..., lags:].mT @ u
    residual = page[..., lags] - (u @ scores[..., 0, :, None])[..., 0]
    return TimeRule(scores @ whitener.mT, whitener, squares(residual), columns - k_z)


def g(alpha: Floats, horizon: int) -> Floats:
    """g_ℓ(α) = (Π(α)^ℓ)ᵀ e_L for each lead, as (lead, lag), without forming Π [eq:pi.matrix]."""
    weights = np.empty((*alpha.shape[:-1], horizon, alpha.shape[-1]))
    weights[..., 0, :] = alpha
    for lead in range(1, horizon):
        before = weights[..., lead - 1, :]
        np.multiply(before[..., -1:], alpha, out=weights[..., lead, :])
        weights[..., lead, 1:] += before[..., :-1]
    return weights


def jacobian_product(by_lead: Floats, states: Floats, directions: Floats) -> Floats:
    """dᵀ J_ℓ(α)ᵀ w, as (lead, state, direction): how a forecast from w moves as α moves along d.

    ``by_lead`` is from ``g``, ``states`` is (state, lag) and ``directions`` is (lag, direction).
    J_ℓᵀ w sums the states that the recursion passes through, each times what a shock then would
    have become by lead ℓ.
    """
    horizon, lags = by_lead.shape[-2:]
    extended = np.concatenate([states, states @ by_lead.mT], axis=-1)
    leads = np.arange(horizon)
    passed = extended[..., leads[:, None] + np.arange(lags)].swapaxes(-2, -3)
    pushes = passed @ directions[..., None, :, :]
    impulse = np.concatenate([np.ones_like(by_lead[..., :1, -1]), by_lead[..., :-1, -1]], axis=-1)
    delay = leads[:, None] - leads
    response = impulse[..., delay] * (delay >= 0)
    return (response @ pushes.reshape(*pushes.shape[:-2], -1)).reshape(pushes.shape)
