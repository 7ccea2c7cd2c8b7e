"""What is asked for: which summary of the leads, which interval, and within which bounds."""

from dataclasses import dataclass

import numpy as np

from twsf_xr.numerics.arrays import Floats


@dataclass(frozen=True)
class Estimand:
    """Linear summaries of a path. Arrays are (target, lead), and become (target, estimand)."""

    kind: str
    """``"path"``, ``"cumulative"``, ``"mean"`` or ``"weights"``."""
    eta: Floats
    """(estimand, lead)."""

    @classmethod
    def named(cls, kind: str, horizon: int) -> "Estimand":
        if kind == "path":
            return cls(kind, np.eye(horizon))
        running = np.tri(horizon)
        return cls(kind, running / (running.sum(axis=1, keepdims=True) if kind == "mean" else 1))

    @property
    def by_lead(self) -> bool:
        return self.kind != "weights"

    @property
    def horizon(self) -> int:
        return self.eta.shape[1]

    def of(self, paths: Floats) -> Floats:
        return paths if self.kind == "path" else paths @ self.eta.T

    def of_known(self, paths: Floats) -> Floats:
        """NaN only where a lead that counts is."""
        return np.where(np.isnan(paths) @ (self.eta.T != 0), np.nan, self.of(np.nan_to_num(paths)))

    def variance(self, scales: Floats, kernel: Floats, full: bool = False) -> Floats:
        """Of errors that are ``scales`` times a path whose covariance is ``kernel``."""
        if full:
            weighted = self.eta * scales[:, None]
            return weighted @ kernel @ weighted.mT
        if self.kind == "path":
            return scales * scales * np.diagonal(kernel)
        if self.kind == "weights":
            weighted = scales * self.eta
            return np.vecdot(weighted @ kernel, weighted)[:, None]
        # Each lead adds its own variance, and twice its covariance with those before.
        added = scales * (scales @ (np.triu(kernel) + np.triu(kernel, 1)))
        return added @ (self.eta**2).T

    def limits(self, each: Floats) -> tuple[Floats, Floats]:
        """The least and most that each summary can be, given (target, 2) limits for one period."""
        ends = []
        for same, other in ((each[:, :1], each[:, 1:]), (each[:, 1:], each[:, :1])):
            parts = (
                (same, self.eta.clip(min=0).sum(axis=1)),
                (other, self.eta.clip(max=0).sum(axis=1)),
            )
            ends.append(
                sum(np.where(total != 0, end, 0.0) * total for end, total in parts if total.any())
            )
        return np.asarray(ends[0]), np.asarray(ends[1])


@dataclass(frozen=True)
class Uncertainty:
    level: float = 0.9
    prediction: bool = False
    simultaneous: bool = False
    covariance: bool = False
    pool_residuals: bool = False

    @property
    def full(self) -> bool:
        """Whether covariances across leads are needed, and not only variances."""
        return self.simultaneous or self.covariance


@dataclass(frozen=True)
class Bounds:
    low: float = -np.inf
    high: float = np.inf
    automatic: bool = False
    """Whether the floor holds only for outcomes that have never been below it."""

    def borne_out_by(self, *outcomes: Floats) -> "Bounds":
        below = self.automatic and any((each < self.low).any() for each in outcomes)
        return Bounds() if below else self

    def of(self, *histories: Floats) -> Floats | None:
        """The (target, 2) limits of targets with these outcomes; None if there are none."""
        if np.isinf(self.low) and np.isinf(self.high):
            return None
        limits = np.tile([self.low, self.high], (len(histories[0]), 1))
        for history in histories if self.automatic else ():
            if not history.min() >= self.low:
                limits[(history < self.low).any(axis=1), 0] = -np.inf
        return limits

    @property
    def record(self) -> dict[str, float]:
        ends = {"floor": self.low, "ceiling": self.high}
        return {name: np.nan if np.isinf(end) else float(end) for name, end in ends.items()}
