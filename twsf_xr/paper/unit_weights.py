"""β: the weights that make a target's twin from the donors."""

from dataclasses import dataclass

from twsf_xr.numerics.arrays import Floats, squares
from twsf_xr.numerics.spectral import top_factors


@dataclass(frozen=True)
class UnitWeights:
    """β = (Yᵀ)⁺ y for any target's y, where Y = U S Vᵀ is cut to rank k_y.

    β is U c, with c = S⁻¹ Vᵀ y. These k_y *coordinates* are all that is kept of a target.
    """

    projector: Floats
    """V S⁻¹, as (time, rank)."""
    directions: Floats
    """U, as (donor, rank)."""
    components: Floats
    """S Vᵀ, as (rank, time)."""
    dof: float
    """T₀ − k_y."""

    def coordinates(self, y: Floats) -> Floats:
        return y @ self.projector

    def beta(self, coordinates: Floats) -> Floats:
        """[eq:pcr.beta.hat]"""
        return coordinates @ self.directions.T

    def residuals(self, y: Floats, coordinates: Floats) -> Floats:
        """Yᵀβ − y."""
        residuals = coordinates @ self.components
        residuals -= y
        return residuals

    def rss(self, y: Floats, coordinates: Floats) -> Floats:
        return squares(self.residuals(y, coordinates))


def fit_unit_weights(y_pre: Floats, k_y: int) -> UnitWeights:
    """[eq:hsvt.YZ], for the donors' outcomes before adoption."""
    u, s, v = top_factors(y_pre, k_y, "unit_rank")
    return UnitWeights(v / s, u, (v * s).T, float(len(v) - k_y))
