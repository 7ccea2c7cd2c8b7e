"""One forecast, or the difference of two, with its interval."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from twsf_xr.core.arm import ArmForecaster
from twsf_xr.core.arrays import Floats, diagonal, per_target, products, ratio
from twsf_xr.core.checks import flag_names
from twsf_xr.core.control import ControlForecaster
from twsf_xr.core.control_plugin import PluginControl
from twsf_xr.core.features import OK, Features
from twsf_xr.core.intervals import error_and_reach, quantile
from twsf_xr.core.settings import Uncertainty
from twsf_xr.core.validation import independent_origins

Side = ArmForecaster | ControlForecaster | PluginControl
SIDE_NAMES = ("under_state", "under_reference")
# However well two sides' errors have cancelled before, this share of them is left.
_LEAST_LEFT = 0.1


@dataclass(frozen=True)
class Contrast:
    """The first side, less the second if there is one."""

    sides: tuple[Side, ...]
    wanted: Uncertainty
    offset: int = 0
    """Between two arms, how much later the second's unit window starts."""
    link: Floats | float = 0.0
    """The correlation between the two sides' calibrated errors, for each estimand."""

    @property
    def dof(self) -> float:
        errors = [getattr(side, "calibrated", None) for side in self.sides]
        return min(np.inf if calibrated is None else calibrated.dof for calibrated in errors)

    def finish(self, features: list[Features]) -> dict[str, Any]:
        """The result's variables for these targets."""
        plugin = self.sides[0].settings.plugin
        spreads, noises, sigmas = (self._plugin if plugin else self._calibrated)(features)
        estimates = [side["estimate"] for side in features]
        totals = [spread + noise for spread, noise in zip(spreads, noises, strict=True)]
        if len(features) == 1:
            found = self._bounds(estimates[0], totals[0])
        else:
            spread = self._difference(features, spreads, sigmas) + noises[0] + noises[1]
            found = self._bounds(estimates[0] - estimates[1], spread)
            for name, estimate, total in zip(SIDE_NAMES, estimates, totals, strict=True):
                side = self._bounds(estimate, total)
                found[name] = side.pop("estimate")
                found |= {f"{name}_{key}": side[key] for key in ("std_error", "lower", "upper")}
            found |= self._relative(found)
        status, last = features[0].status, features[-1]
        if len(features) > 1:
            status = np.where(status == OK, last.status, status)
        flags, filled = features[0].flags | last.flags, sum(side.filled for side in features)
        if (failed := status != OK).any():
            flags[failed] = 0
            for values in found.values():
                values[failed] = np.nan
        return found | {"status": status, "flags": flag_names(flags), "filled": filled}

    def _plugin(self, features: list[Features]) -> tuple[list[Floats], list[Any], list[Floats]]:
        """Each side's covariance, future noise and σ̂²."""
        full = self.wanted.full
        errors: list[Any] = [getattr(side, "plugin", side) for side in self.sides]
        residuals = [e.residuals(f) for e, f in zip(errors, features, strict=True)]
        arms = [
            r for r, s in zip(residuals, self.sides, strict=True) if isinstance(s, ArmForecaster)
        ]
        if len(arms) == 1:
            pooled = residuals if self.wanted.pool_residuals else arms
            residuals = [tuple(map(sum, zip(*pooled, strict=True)))] * len(residuals)
        sigmas = [ratio(rss, dof, np.nan) for rss, dof in residuals]
        spreads, noises = [], []
        for side, error, one, sigma in zip(self.sides, errors, features, sigmas, strict=True):
            spreads.append(per_target(sigma, full) * error.factor(one, full))
            eta, noise = side.settings.eta, per_target(sigma * one["count"], full)
            noises.append(noise * products(eta, eta, full) if self.wanted.prediction else 0.0)
        return spreads, noises, sigmas

    def _calibrated(self, features: list[Features]) -> tuple[list[Floats], list[Any], list[Floats]]:
        full, spreads, noises, sigmas = self.wanted.full, [], [], []
        for side, one in zip(self.sides, features, strict=True):
            assert not isinstance(side, PluginControl) and side.calibrated is not None
            spreads.append(side.calibrated.confidence(one, full))
            noises.append(
                side.calibrated.future_noise(one, full) if self.wanted.prediction else 0.0
            )
            if isinstance(side, ArmForecaster):
                sigmas.append(one["rss"] / one["count"] / max(side.twins.dof, 1.0))
        return spreads, noises, sigmas

    def _difference(
        self, features: list[Features], spreads: list[Floats], sigmas: list[Floats]
    ) -> Floats:
        full, (first, second) = self.wanted.full, self.sides
        apart = spread = spreads[0] + spreads[1]
        if isinstance(first, ArmForecaster) and isinstance(second, ArmForecaster):
            # Both arms' unit weights are fitted to the same target, so its noise is in both.
            one = first.plugin.unit_dual[:, max(self.offset, 0) :]
            two = second.plugin.unit_dual[:, max(-self.offset, 0) :]
            overlap = min(one.shape[1], two.shape[1])
            one, two = one[:, :overlap], two[:, :overlap]
            scale = per_target(np.sqrt(sigmas[0] * sigmas[1]) * features[0]["count"], full)
            spread = apart - scale * (products(one, two, full) + products(two, one, full))
        if first.settings.plugin:
            return spread
        whole, left, own, other = (diagonal(s) if full else s for s in (apart, spread, *spreads))
        left = left - 2 * self.link * np.sqrt(np.abs(own * other))
        share = np.maximum(ratio(left, whole), _LEAST_LEFT)
        return apart * (np.sqrt(share[:, :, None] * share[:, None, :]) if full else share)

    def _bounds(self, estimate: Floats, spread: Floats) -> dict[str, Floats]:
        error, reach = error_and_reach(spread, self.dof, self.wanted)
        found = {"estimate": estimate, "std_error": error}
        found |= {"lower": estimate - reach, "upper": estimate + reach}
        return found | ({"covariance": spread} if self.wanted.covariance else {})

    def _relative(self, found: dict[str, Floats]) -> dict[str, Floats]:
        """The effect over the reference, where that is surely positive, by the delta method."""
        base = np.where(found["under_reference_lower"] > 0, found["under_reference"], np.nan)
        relative = found["estimate"] / base
        both, one, two = (
            found[f"{name}std_error"] ** 2 for name in ("", *(f"{n}_" for n in SIDE_NAMES))
        )
        variance = both - relative * (one - two - both) + relative**2 * two
        reach = (
            np.sqrt(variance.clip(min=0)) / base * quantile((1 + self.wanted.level) / 2, self.dof)
        )
        return {
            "relative": relative,
            "relative_lower": relative - reach,
            "relative_upper": relative + reach,
        }


def error_link(sides: tuple[Side, ...], features: list[Features], pool: Floats) -> Floats | float:
    """How the sides' errors went together for the pool's units, at the origins that both had."""
    origins, errors, variances = [], [], []
    for side, one in zip(sides, features, strict=True):
        assert not isinstance(side, PluginControl) and side.calibrated and side.rule_choice
        origins.append(side.rule_choice.backs)
        variances.append(side.calibrated.confidence(one, False))
        if isinstance(side, ArmForecaster):
            errors.append(side.rolling_errors(one["coordinates"]))
        else:
            errors.append(side.rule_choice.errors(pool))
    backs, first, second = np.intersect1d(origins[0], origins[1], return_indices=True)
    errors = [errors[0][first], errors[1][second]]
    whole = np.isfinite(errors[0] + errors[1]).all(axis=(1, 2))
    if not whole.any():
        return 0.0
    eta = sides[0].settings.eta
    scales = [np.sqrt(variance.clip(min=0)) for variance in variances]
    ours, theirs = (ratio(e[whole] @ eta.T, scale) for e, scale in zip(errors, scales, strict=True))
    # Earlier origins may have had larger errors than are now expected. That is no correlation.
    excess = [np.maximum(np.mean(e**2, axis=(0, 1)), 1) for e in (ours, theirs)]
    together = np.mean(ours * theirs, axis=(0, 1))
    count = independent_origins(backs[whole][::-1], eta.shape[1])
    bound = np.abs(ratio(together, np.sqrt(np.minimum(*excess))))
    return np.sign(together) * np.minimum(bound, 0.95) * count / (count + 0.5)
