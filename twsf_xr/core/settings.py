"""What the caller asked for, checked, with every "auto" step turned on or off."""

from dataclasses import dataclass

from twsf_xr.core.arrays import Floats

Rank = int | float | str
"""A count, a share of the spectral energy, or the name of a rule."""


@dataclass(frozen=True)
class Settings:
    """How to fit one side of a forecast. ``None`` is a setting left to tuning."""

    eta: Floats
    """(estimand, lead): the weights of each summary that is wanted."""
    lags: int | None
    unit_rank: Rank | None
    time_rank: Rank | None
    windows: tuple[str, ...] = ("page",)
    direct: bool = False
    plugin: bool = True
    own_spans: bool = False
    fill_gaps: bool = False
    centring: bool = False
    scaling: bool = False
    borrowing: bool = False
    damping: bool = False
    averaging: bool = False
    anchoring: bool = False
    validate: bool = False
    """Score the candidates even where there is nothing to choose or calibrate."""

    @property
    def horizon(self) -> int:
        return self.eta.shape[1]

    @property
    def steps(self) -> int:
        """How many values follow the lags in a training example."""
        return self.horizon if self.direct else 1

    @property
    def tuned(self) -> bool:
        return None in (self.lags, self.unit_rank, self.time_rank)

    @property
    def plain_rule(self) -> bool:
        """Whether the time rule is one unadorned regression, as in the paper."""
        return not (self.centring or self.scaling or self.borrowing or self.averaging)


@dataclass(frozen=True)
class Uncertainty:
    """Which interval is wanted."""

    level: float = 0.9
    prediction: bool = False
    simultaneous: bool = False
    covariance: bool = False
    pool_residuals: bool = False

    @property
    def full(self) -> bool:
        """Whether covariances across leads are needed, and not only variances."""
        return self.simultaneous or self.covariance
