"""θ, σ² and Υ: the forecast under treatment, and its variance σ²Υ.

Each row of ``eta`` is one estimand [eq:estimand.horizon]. With ``full``, a variance becomes the
covariance between estimands: every squared norm is then an inner product.
"""

from dataclasses import dataclass

from twsf_xr.errors import InfeasibleError
from twsf_xr.numerics.arrays import Floats, diagonal, paired, per_target, products, quadratic
from twsf_xr.paper.time_rule import TimeRule
from twsf_xr.paper.unit_weights import UnitWeights


@dataclass(frozen=True)
class TreatedEstimator:
    """All that targets share. What varies with β is held for each of its coordinates."""

    unit: UnitWeights
    one_step: TimeRule
    alpha_eta: Floats
    """(estimand, lag)."""
    forecasts: Floats
    """Uᵀ W α_η, as (coordinate, estimand)."""
    q_beta: Floats
    """Y⁺ W α_η, as (estimand, time)."""
    q_alpha: Floats
    """(estimand, coordinate, rank)."""
    q_alpha_factor: Floats

    def theta(self, coordinates: Floats) -> Floats:
        """[eq:htheta]: θ = ⟨β, W α_η⟩, as (target, estimand)."""
        return coordinates @ self.forecasts

    def pooled_residuals(self, unit_rss: Floats) -> tuple[Floats, float]:
        """[eq:var.sigma.pool]: σ² is the first of these over the second."""
        dof = self.unit.dof + float(self.one_step.dof)
        if dof <= 0:
            raise InfeasibleError(
                "Both fits are exact by construction, which leaves nothing to estimate the noise "
                "from. Lower unit_rank or time_rank."
            )
        return unit_rss + self.one_step.rss, dof

    def upsilon(self, coordinates: Floats, count: Floats, full: bool = False) -> Floats:
        """[eq:var.est.asymp]: Υ = ‖α‖²‖β‖² + ‖q_β‖²(1 + ‖β‖²) + ‖q_α‖²(1 + ‖α‖²).

        The first 1 is the target's own noise. A sum of targets has ``count`` of it.
        """
        state, unit, time = self._forms(full)
        own = per_target(count, full) * products(self.q_beta, self.q_beta, full)
        return quadratic(state + unit + time, coordinates) + own

    def upsilon_terms(self, coordinates: Floats) -> list[Floats]:
        """The three terms of Υ, one by one."""
        state, unit, time = (quadratic(form, coordinates) for form in self._forms(False))
        return [state, unit + products(self.q_beta, self.q_beta, False), time]

    def _forms(self, full: bool) -> tuple[Floats, Floats, Floats]:
        """‖α‖²‖β‖², ‖q_β‖²‖β‖² and the third term, as quadratic forms in the coordinates."""
        beta_squared = self.unit.directions.T @ self.unit.directions
        state = products(self.alpha_eta, self.alpha_eta, full)[..., None, None] * beta_squared
        unit = products(self.q_beta, self.q_beta, full)[..., None, None] * beta_squared
        factor = diagonal(self.q_alpha_factor, full)[..., None, None]
        return state, unit, paired(self.q_alpha, self.q_alpha, full) * factor


def treated_estimator(
    unit: UnitWeights, rule: TimeRule, one_step: TimeRule, w: Floats, eta: Floats
) -> TreatedEstimator:
    """Join the two regressions on W, the donors' last L outcomes.

    ``one_step`` gives σ² its residuals. For the recursive method it is ``rule`` itself.
    """
    by_lead = rule.by_lead(eta.shape[1])
    alpha_eta = eta @ by_lead
    states = unit.directions.T @ w
    forecasts = states @ alpha_eta.T
    q_beta = (unit.projector @ forecasts).T
    return TreatedEstimator(
        unit, one_step, alpha_eta, forecasts, q_beta, *rule.q_alpha(by_lead, eta, states)
    )
