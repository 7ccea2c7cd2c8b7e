"""θ₀ and its variance: the forecast under control. The treatment effect is τ = θ − θ₀.

Each target has a Page matrix of its own [eq:Zlag.znext.0]: its blocks since adoption began, less
the last, and every block of the other controls. So everything here is a batch, by target.
"""

from typing import NamedTuple

import numpy as np

from twsf_xr.numerics.arrays import Bools, Floats, diagonal, products, ratio
from twsf_xr.numerics.spectral import Factors, numerical_rank
from twsf_xr.numerics.triangles import Triangles
from twsf_xr.paper.page import page_blocks
from twsf_xr.paper.time_rule import TimeRule, regress


def control_pages(
    history: Floats, begin: int, length: int, is_control: Bools, others: Triangles
) -> Triangles:
    """Each target's Page matrix. ``others`` holds the controls that are not among the targets."""
    lent = page_blocks(np.where(is_control[:, None], history, np.nan), length, reserve=0)
    own = page_blocks(history[:, begin:], length)
    return Triangles.of(lent).others(others) + Triangles.of(own)


def fit_control_rules(pages: Triangles, lags: int, k_0: int) -> tuple[TimeRule, Bools]:
    """α₀ for each target, and whether its matrix falls short of rank k₀."""
    u, s, vt = np.linalg.svd(pages.factors[..., :lags], full_matrices=False)
    short = numerical_rank(s, np.maximum(pages.counts, lags)[:, None]) < k_0
    kept = Factors(u[..., :k_0], np.where(short[:, None], np.inf, s[:, :k_0]), vt[:, :k_0].mT)
    return regress(pages.factors, kept, pages.counts.astype(float)), short


class ControlForecast(NamedTuple):
    path: Floats
    """[eq:tau.2] at each lead. θ₀ is η times this."""
    alpha_squared: Floats
    """‖α₀‖²."""
    q_0: Floats
    """(target, estimand, lag). It is held along the lags, where different targets' can be added."""
    q_0_factor: Floats
    """1 + ‖α₀‖², or what takes its place over several leads."""


def forecast_control(rule: TimeRule, state: Floats, eta: Floats, full: bool) -> ControlForecast:
    """From ``state``, each target's own last L₀ outcomes."""
    by_lead = rule.by_lead(eta.shape[1])
    alpha_eta = eta @ by_lead
    q_0, factor = rule.q_alpha(by_lead, eta, state[:, None])
    basis = ratio(rule.whitener, np.linalg.norm(rule.whitener, axis=1, keepdims=True))
    return ControlForecast(
        np.vecdot(by_lead, state[:, None]),
        products(alpha_eta, alpha_eta, full),
        q_0[:, :, 0] @ basis.mT,
        diagonal(factor, full),
    )


def control_upsilon(alpha_squared: Floats, q_0: Floats, q_0_factor: Floats, full: bool) -> Floats:
    """V₀² over σ²: ‖α₀‖² + ‖q₀‖²(1 + ‖α₀‖²). The variance of τ is V₁² + V₀² [eq:tau.inf]."""
    return alpha_squared + products(q_0, q_0, full) * q_0_factor
