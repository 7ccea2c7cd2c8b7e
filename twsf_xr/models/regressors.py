"""How outcomes respond to what is known in advance, such as holidays and covariates.

Responses are fitted to changes, which leaves out each unit's level and drift, and never to the
change across a launch, which leaves out the policy. Each unit's is drawn towards a shared one.
"""

from dataclasses import dataclass

import numpy as np

from twsf_xr.models.untreated.common_path import common_steps, precisions
from twsf_xr.models.untreated.scales import is_signed
from twsf_xr.numerics.arrays import Floats, Ints, average, ratio

# The shared responses and their shrinkage settle within so many turns.
_SWEEPS = 8
# The log is of the outcome plus up to this share of the unit's mean, if there are zeros.
_OFFSET = 0.25


@dataclass(frozen=True)
class Influence:
    """What the regressors do to some units, as (unit, time). By default, nothing."""

    amounts: Floats | None = None
    multiplies: bool = False
    errors: Floats | None = None

    def on(self, paths: Floats) -> Floats:
        if self.amounts is None:
            return paths
        return paths * np.exp(self.amounts) if self.multiplies else paths + self.amounts

    def on_errors(self, scales: Floats) -> Floats:
        return self.on(scales) if self.multiplies else scales

    def errors_in(self, paths: Floats) -> Floats | None:
        """The standard error that it adds to these forecasts."""
        if self.errors is None:
            return None
        return self.errors * (np.abs(paths) if self.multiplies else np.ones_like(paths))


@dataclass(frozen=True)
class Responses:
    multiplies: bool
    shared: Floats
    """One for each regressor."""
    variances: Floats
    """The variance of units' own responses about it."""
    noise: float
    """The variance of a typical unit's changes."""
    errors: Floats
    """How far the next response may be from those seen. It is further when they were few."""
    centre: Floats
    """The regressors' values that count as none."""

    @classmethod
    def fit(
        cls, outcomes: Floats, adopted: Ints, design: Floats, transform: str | None
    ) -> "Responses":
        """``design`` is (unit, time, regressor), or has one unit if all share it."""
        forms = [transform == "log"]
        if transform == "auto":
            forms = [False] if is_signed(outcomes) else [True, False]
        fits = [cls._fit(outcomes, adopted, design, form) for form in forms]
        if len(fits) == 1:
            return fits[0]
        sizes, left = average(np.abs(outcomes))[:, None], []
        for fit in fits:
            steps = _steps(
                fit.remove(outcomes, fit.of(outcomes, adopted, design, own=False)), adopted
            )
            left.append(average(np.abs(ratio(steps, sizes, np.nan)).ravel()))
        return fits[int(left[1] < 0.99 * left[0])]

    @classmethod
    def _fit(cls, outcomes: Floats, adopted: Ints, design: Floats, multiplies: bool) -> "Responses":
        steps = _steps(_working(outcomes, multiplies), adopted)
        changes = np.diff(design[:, : outcomes.shape[1]], axis=1)
        weights = precisions(steps)
        grams, pulls = _normal_equations(steps, changes)
        gram = np.tensordot(weights, np.broadcast_to(grams, (len(steps), *grams.shape[1:])), 1)
        gram, pull = gram / weights.sum(), weights @ pulls / weights.sum()
        # Shocks that all units meet do not average out, so they set what a response must pass.
        shared = np.linalg.lstsq(gram, pull)[0]
        for _ in range(_SWEEPS):
            left = steps - changes @ shared
            noise = float(np.median(average(left**2)))
            chance = average(common_steps(left) ** 2) if len(changes) == 1 else noise / len(steps)
            ridge = ratio(chance, shared**2, np.inf).clip(max=1e9 * (gram.diagonal() + 1e-300))
            shared = np.linalg.lstsq(gram + np.diag(ridge), pull)[0]
        apart = steps - changes @ shared
        apart = apart - common_steps(apart) * (len(changes) == 1)
        own = ratio(_normal_equations(apart, changes)[1], np.diagonal(grams, 0, 1, 2))
        chance = average(ratio(average(apart**2)[:, None], np.diagonal(grams, 0, 1, 2)), axis=0)
        variances = np.maximum(average(own**2, axis=0) - 1.5 * chance, 0) + (shared / 4) ** 2
        centre = np.median(design[:, : outcomes.shape[1]], axis=(0, 1))
        occasions = ratio((changes**2).sum(axis=1) ** 2, (changes**4).sum(axis=1)).mean(axis=0) / 2
        errors = np.abs(shared) / 4 / np.sqrt(np.maximum(occasions, 1))
        return cls(multiplies, shared, variances, noise, errors, centre)

    def of(self, outcomes: Floats, adopted: Ints, design: Floats, own: bool = True) -> Floats:
        """What the regressors do to each unit, as (unit, time), through the end of ``design``."""
        design = design - self.centre
        responses = np.broadcast_to(self.shared, (len(outcomes), len(self.shared)))
        if own:
            changes = np.diff(design[:, : outcomes.shape[1]], axis=1)
            left = _steps(_working(outcomes, self.multiplies), adopted) - changes @ self.shared
            grams, pulls = _normal_equations(left, changes)
            system = self.variances[:, None] * grams + (self.noise + 1e-300) * np.eye(
                len(self.shared)
            )
            floor = (
                1e-10 * np.abs(system).max(axis=(1, 2), keepdims=True) * np.eye(len(self.shared))
            )
            responses = responses + np.vecdot(
                np.linalg.inv(system + floor), (self.variances * pulls)[:, None]
            )
        return (
            responses @ design[0].T if len(design) == 1 else np.vecdot(design, responses[:, None])
        )

    def remove(self, outcomes: Floats, influence: Floats) -> Floats:
        influence = influence[:, : outcomes.shape[1]]
        return outcomes * np.exp(-influence) if self.multiplies else outcomes - influence

    def split(self, history: Floats, design: Floats) -> tuple[Floats, Influence]:
        """Untreated histories with the regressors' influence taken out, and its future."""
        periods = history.shape[1]
        whole = self.of(history, np.zeros(len(history), int), design)
        moves = design[:, periods:] - design[:, periods - 1, None]
        ahead = Influence(whole[:, periods:], self.multiplies, np.sqrt(moves**2 @ self.errors**2))
        return self.remove(history, whole), ahead


def _working(outcomes: Floats, multiplies: bool) -> Floats:
    if not multiplies:
        return outcomes
    sizes = average(np.abs(outcomes))[:, None]
    offsets = _OFFSET * sizes * (outcomes <= sizes / 20).any(axis=1, keepdims=True)
    return np.log(np.maximum(outcomes, 0) + offsets + 1e-300)


def _steps(values: Floats, adopted: Ints) -> Floats:
    launches = np.arange(1, values.shape[1]) == adopted[:, None]
    return np.where(launches, np.nan, np.diff(values))


def _normal_equations(steps: Floats, changes: Floats) -> tuple[Floats, Floats]:
    """Each unit's XᵀX, or one for all if they are alike, and its Xᵀy."""
    seen, known = ~np.isnan(steps), np.nan_to_num(steps)
    if len(changes) > 1:
        return (changes * seen[..., None]).mT @ changes, (known[:, None] @ changes)[:, 0]
    x = changes[0]
    if seen.all():
        return (x.T @ x)[None], known @ x
    grams = seen @ (x[:, :, None] * x[:, None, :]).reshape(len(x), -1)
    return grams.reshape(len(steps), x.shape[1], -1), known @ x
