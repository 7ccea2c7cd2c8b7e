"""The paper's plug-in variance, for a forecast under an arm."""

from dataclasses import dataclass

from twsf_xr.core.arrays import Floats, diagonal, paired, per_target, products, quadratic
from twsf_xr.core.features import Features


@dataclass(frozen=True)
class PluginErrors:
    """The three terms of the paper's Υ, as quadratic forms in a target's coordinates."""

    weights: Floats
    """(estimand, lag): α_η."""
    unit_dual: Floats
    """(estimand, time): q_β."""
    time_dual: Floats
    """(estimand, coordinate, rank): q_α for each coordinate."""
    innovation: Floats
    """(estimand, estimand): what the products of q_α are multiplied by."""
    metric: Floats
    """(coordinate, coordinate): gives ‖β‖²."""
    time_rss: float
    dof: float
    """Of the pooled residuals."""

    def residuals(self, features: Features) -> tuple[Floats, float]:
        """The pooled sum of squares behind σ̂², and its degrees of freedom."""
        return features["rss"] / features["count"] + self.time_rss, self.dof

    def forms(self, full: bool) -> tuple[Floats, Floats, Floats]:
        """What the donors' noise adds through the state, the unit weights and the time rule."""
        state = products(self.weights, self.weights, full)[..., None, None] * self.metric
        unit = products(self.unit_dual, self.unit_dual, full)[..., None, None] * self.metric
        innovation = diagonal(self.innovation, full)[..., None, None]
        return state, unit, paired(self.time_dual, self.time_dual, full) * innovation

    def own(self, features: Features, full: bool) -> Floats:
        """What the target's own noise adds, through the unit weights."""
        return per_target(features["count"], full) * products(self.unit_dual, self.unit_dual, full)

    def factor(self, features: Features, full: bool) -> Floats:
        """Υ: the variance over σ²."""
        state, unit, time = self.forms(full)
        return quadratic(state + unit + time, features["coordinates"]) + self.own(features, full)

    def terms(self, features: Features) -> list[Floats]:
        """The three terms of Υ, in the paper's order."""
        state, unit, time = (quadratic(form, features["coordinates"]) for form in self.forms(False))
        return [state, unit + self.own(features, False), time]
