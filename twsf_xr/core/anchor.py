"""How far a target has drifted from its twin since the unit window, and how much of that lasts.

The donors' untreated path is imputed from the units that are still untreated. A target's drift is
its own outcome less its twin's on that path, so the policy's effect is no part of it.
"""

from dataclasses import dataclass

import numpy as np

from twsf_xr.core.arrays import Floats, Ints, ratio, rms, spread_out, squares
from twsf_xr.core.outliers import without_outliers
from twsf_xr.core.twins import Twins, cautious_twins, normalise
from twsf_xr.core.validation import states_and_outcomes

MEMORY = 28
"""The most periods of a target's recent drift that are read."""
LEAST_POOL = 3
_WINDOWS = (1, 2, 4, 7, 14, MEMORY)
_SHARES = (1 / 3, 2 / 3, 1.0)
_MOST_ORIGINS = 48
_EVIDENCE = 0.5
# Drift beyond this many times its median size is taken for a passing spike.
_SPIKE = 3.0
_POOR_POOL = 4.0


@dataclass(frozen=True)
class Anchor:
    untreated: Floats
    """(rank, time): the twins' components as they would lately have been without the policy."""
    weights: Floats
    """(time): what each recent period's drift adds to the forecast."""

    def drift(self, recent: Floats, coordinates: Floats) -> Floats:
        """Each target's latest outcomes less its twin's. A missing one counts as no drift."""
        drift = recent[:, -len(self.weights) :] - coordinates @ self.untreated
        drift[~np.isfinite(drift)] = 0.0
        return drift

    def lasting(self, drift: Floats) -> Floats:
        """What to add to the forecast."""
        limit = _SPIKE * np.sort(np.abs(drift), axis=-1)[..., drift.shape[-1] // 2, None]
        return np.minimum(np.maximum(drift, -limit), limit) @ self.weights

    @staticmethod
    def unrest(drift: Floats) -> Floats:
        """The mean square of the drift, with more weight on the latest."""
        weights = np.arange(1.0, drift.shape[-1] + 1)
        return drift**2 @ (weights / weights.sum())


def untreated_components(
    twins: Twins, pool_pre: Floats, pool_recent: Floats, scaling: bool
) -> Floats | None:
    """Impute the components of the twins from the pool, as if they were its targets.

    Returns None if the pool imputes twins much worse than twins fit its units: what looked like
    drift would then be the pool's own error.
    """
    pool = cautious_twins(pool_pre, twins.kept, scaling)
    loadings, coordinates = twins.components @ pool.projector, pool_pre @ twins.projector
    misfit = squares(pool_pre - coordinates @ twins.components)
    imputation = squares(coordinates @ (twins.components - loadings @ pool.components))
    if np.mean(imputation >= _POOR_POOL * misfit) > 0.5:
        return None
    return loadings @ (pool.directions.T @ without_outliers(pool_recent, pool_pre))


def tune_anchor(untreated: Floats, drift: Floats, elapsed: int, horizon: int) -> Anchor:
    """Blend shrunken recent means by how well they foretold the pool's own ``drift``."""
    periods = drift.shape[1]
    windows = [m for m in _WINDOWS if m <= max(periods // 2, 1)]
    longest = windows[-1]
    rules = np.array(
        [np.zeros(longest)]
        + [(np.arange(longest) >= longest - m) * share / m for m in windows for share in _SHARES]
    )
    backs = drift_origins(periods, elapsed)
    scaled = ratio(drift, rms(drift[:, -backs.max() - 1 :])[:, None])
    states, outcomes = states_and_outcomes(scaled, backs, longest, spread_out(horizon, 4))
    errors = (states @ rules.T)[..., None] - outcomes[:, :, None]
    seen = ~np.isnan(outcomes[:, :, None])
    logs = np.log(np.abs(errors).sum(axis=(0, 1, 3), where=seen) + 1e-11)
    prior = np.append(len(windows), np.ones(len(rules) - 1))
    evidence = _EVIDENCE * np.sqrt(len(backs) * min(len(drift), 30))
    shares = normalise(prior * np.exp(-evidence * (logs - logs.min())), averaging=True)
    return Anchor(untreated[:, -longest:], shares @ rules)


def drift_origins(periods: int, elapsed: int) -> Ints:
    """Periods back from the end. Inside the unit window drift is fitted away, so they avoid it."""
    return np.arange(min(max(elapsed - 1, 4), _MOST_ORIGINS, periods - 1), 0, -1)
