"""Intervals from placebo errors.

A forecast under an arm errs in three ways. The target drifts from its twin; the time rule misses
the twin's future; and, for the realised outcome, there is noise. Donors held out in turn show the
first and the last, and so do the untreated units. Rolling origins show the second.
"""

from dataclasses import dataclass

import numpy as np

from twsf_xr.core import kernels
from twsf_xr.core.arrays import (
    Floats,
    average,
    diagonal,
    paired,
    per_target,
    quadratic,
    ratio,
    squares,
)
from twsf_xr.core.features import Features
from twsf_xr.core.twins import Placebos, Twins

_LEAST_DOF = 3.0
_GAP_WINDOW = 120
# With this many donors, half of what they show beyond the pool is believed.
_HALF_BELIEF = 6
# Over the misfit. Sparse counts can lie at zero for a while, which is no yardstick for a target.
_LEAST_UNREST = 0.25


@dataclass(frozen=True)
class Scale:
    """A unit's own scale: partly from its misfit, and partly from its size.

    Misfit over a short window can be small by luck, and bias grows with size.
    """

    per_size: float
    typical: float

    @classmethod
    def of(cls, misfit: Floats, size: Floats, errors: Floats) -> "Scale":
        """From the placebos' mean squares: of misfit, of outcomes, and of later errors."""
        alive = size > 0
        if not alive.any():
            return cls(1.0, 0.0)
        usual = cls(float(np.median(misfit[alive] / size[alive])), float(np.median(misfit[alive])))
        return usual.allowing(size, errors)

    def allowing(self, size: Floats, errors: Floats) -> "Scale":
        """Units that are constant, or add up to one another, fit exactly until they stop doing so.

        Their later errors would then be a boundless multiple of their scale.
        """
        if not (alive := size > 0).any():
            return self
        least = 1e-3 * errors[alive]
        per_size, typical = np.quantile([least / size[alive], least], kernels.TAME, axis=1)
        return Scale(max(self.per_size, per_size), max(self.typical, typical))

    def __call__(self, misfit: Floats, size: Floats) -> tuple[Floats, Floats]:
        """The squared scales of drift and of noise. A unit that was always zero is typical."""
        by_size = np.where(size > 0, self.per_size * size, 2 * self.typical)
        return (misfit + by_size) / 2, (7 * misfit + by_size) / 8


@dataclass(frozen=True)
class CalibratedErrors:
    """Covariances across estimands. The first three are for a unit of scale one."""

    own: Floats
    common: Floats
    """The part that any two targets share."""
    noise: Floats
    scale: Scale
    dof: float
    terms: tuple[tuple[Floats, Floats], ...] = ()
    """What comes through the donors: an (estimand, coordinate, term) root, and its kernel."""
    per_unrest: float = 0.0

    def describe(
        self, misfit: Floats, size: Floats, unrest: Floats | None = None
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """The linear and the squared features of targets with these mean squares."""
        variance, noise = self.scale(misfit, size)
        if unrest is not None and self.per_unrest:
            # A target that has strayed from its twin will stray further.
            variance = (2 * variance + self.per_unrest * unrest) / 3
        return {"scale": np.sqrt(variance)}, {"variance": variance, "noise": noise}

    def confidence(self, features: Features, full: bool) -> Floats:
        spread = per_target(features["variance"], full) * diagonal(self.own, full)
        spread += per_target(features["scale"] ** 2, full) * diagonal(self.common, full)
        if self.terms:
            forms = [paired(r, r, full) * diagonal(k, full)[..., None, None] for r, k in self.terms]
            spread += quadratic(np.sum(forms, axis=0), features["coordinates"])
        return spread

    def future_noise(self, features: Features, full: bool) -> Floats:
        return per_target(features["noise"], full) * diagonal(self.noise, full)


@dataclass(frozen=True)
class PoolDrift:
    """How the untreated units drifted from their twins."""

    coordinates: Floats
    misfit: Floats
    size: Floats
    series: Floats
    raw: Floats
    """(origin, unit, lead)."""
    anchored: Floats
    """Like ``raw``, less what anchoring foretold."""
    unrest: Floats


def calibrate_arm(
    twins: Twins,
    placebos: Placebos,
    pre: Floats,
    gaps: Floats,
    rule_errors: Floats,
    origins: float,
    pool: PoolDrift | None,
    dual: Floats,
    eta: Floats,
    elapsed: int,
) -> CalibratedErrors:
    """Calibrate on each held-out donor's ``gaps`` from its twin, which are NaN where unseen.

    ``rule_errors`` is (origin, coordinate, lead), and is worth ``origins`` independent ones.
    ``dual`` is the paper's q_β, as (lead, time).
    """
    horizon = eta.shape[1]
    gaps = gaps[:, -max(_GAP_WINDOW, 2 * horizon) :]
    misfit, size = squares(placebos.residuals) / max(twins.dof, 1.0), squares(pre) / pre.shape[1]
    scale = Scale.of(misfit, size, average(gaps**2))
    if pool is not None:
        scale = scale.allowing(pool.size, average(pool.series**2))
    variance, noise_size = scale(misfit, size)
    # A gap holds the twin's drift as well as the unit's own.
    base = variance + placebos.weights**2 @ variance
    gaps = ratio(np.nan_to_num(gaps), np.sqrt(base * np.isfinite(gaps).mean(axis=1))[:, None])
    gaps *= kernels.tamed(squares(gaps))[:, None]
    together, lasting, noise = kernels.split_noise(gaps, horizon)
    noise = ratio(noise, np.mean(ratio(noise_size, base, 1.0)))
    # Drift grows with the time since the unit window: half-way between not at all and a walk.
    leads = np.arange(1, horizon + 1)
    age = max(elapsed - gaps.shape[1] / 2, 1.0)
    own = drift = together + lasting * np.sqrt((elapsed + np.minimum.outer(leads, leads)) / age)
    units, per_unrest = len(gaps) - 1, 0.0

    if pool is not None:
        pool_variance = scale(pool.misfit, pool.size)[0]
        per_unrest = 1 / max(float(np.median(ratio(pool.unrest, pool_variance))), _LEAST_UNREST)
        base = pool_variance + (pool.coordinates @ twins.directions.T) ** 2 @ variance
        unanchored, anchored = _pool_kernels(pool, np.sqrt(base)[:, None], horizon)
        # What donors show beyond the pool is owed to the policy, and anchoring cannot see it.
        excess = kernels.positive(drift - unanchored)
        own = anchored + excess * len(gaps) / (len(gaps) + _HALF_BELIEF)
        drift = (drift + unanchored + excess) / 2
        units += min(len(base), len(gaps))

    # Error in the unit weights rises and falls with the factors, so placebos mistake it for noise.
    own = kernels.larger(own, dual @ dual.T)
    loadings = twins.directions.T * np.sqrt(variance)
    donors_noise = (twins.directions.T * noise_size) @ twins.directions
    root = kernels.without_noise(kernels.whole_paths(rule_errors), donors_noise, noise)
    shared = max(float(ratio(np.mean(gaps.mean(axis=0) ** 2), np.mean(gaps**2))) - 1 / len(gaps), 0)
    return CalibratedErrors(
        own=(1 - shared) * eta @ own @ eta.T,
        common=shared * eta @ own @ eta.T,
        noise=eta @ noise @ eta.T,
        scale=scale,
        dof=_dof(units, origins),
        terms=(
            (np.broadcast_to(loadings, (len(eta), *loadings.shape)), eta @ drift @ eta.T),
            ((eta @ root).swapaxes(0, 1), np.ones((len(eta), len(eta)))),
        ),
        per_unrest=per_unrest,
    )


def _pool_kernels(pool: PoolDrift, scales: Floats, horizon: int) -> tuple[Floats, Floats]:
    """The covariance of the pool's drift without its noise: before anchoring, and after."""
    raw, anchored = (ratio(kernels.whole_paths(p), scales) for p in (pool.raw, pool.anchored))
    taming = kernels.tamed(squares(anchored).sum(axis=0))[:, None]
    noise = kernels.split_noise(ratio(pool.series, scales) * taming, horizon)[2]
    before, after = (kernels.second_moment(paths * taming) - noise for paths in (raw, anchored))
    return kernels.positive_in_total(before), kernels.positive_in_total(after)


def calibrate_control(
    errors: Floats, misfit: Floats, size: Floats, weights: Floats, origins: float, eta: Floats
) -> CalibratedErrors:
    """Calibrate on the pool's own rolling ``errors``, as (origin, unit, lead)."""
    scale = Scale.of(misfit, size, average(errors[..., 0] ** 2, axis=0))
    variance, noise_size = scale(misfit, size)
    paths = ratio(kernels.whole_paths(errors), np.sqrt(variance)[:, None])
    paths *= kernels.tamed(squares(paths).sum(axis=0))[:, None]
    total, common = kernels.second_moment(paths), kernels.common_part(paths)
    # A unit's own error at the first lead is new noise, and the old noise that the rule passes on.
    noise = max(total[0, 0] - common[0, 0], 0.0) / (1 + squares(weights[0]))
    passed_on = noise * weights @ weights.T
    lasting = passed_on + kernels.positive_in_total(total - noise * np.eye(len(total)) - passed_on)
    # One unit cannot show what two would share, so it is taken to be everything.
    own = kernels.positive(lasting - common) * (len(misfit) > 1)
    return CalibratedErrors(
        own=eta @ own @ eta.T,
        common=eta @ kernels.positive(lasting - own) @ eta.T,
        noise=eta @ eta.T * ratio(noise, np.mean(ratio(noise_size, variance, 1.0))),
        scale=scale,
        dof=_dof(origins * len(misfit), origins),
    )


def _dof(units: float, origins: float) -> float:
    """Degrees of freedom of a variance that is half from each source."""
    return max(4 / (1 / max(units, 0.5) + 1 / max(origins, 0.5)), _LEAST_DOF)
