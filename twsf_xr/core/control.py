"""The calibrated forecast under control: one rule from the pool, on each target's own history."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from twsf_xr.core import checks
from twsf_xr.core.arrays import Floats, Ints, row_scales, squares
from twsf_xr.core.calibration import CalibratedErrors, calibrate_control
from twsf_xr.core.candidates import LONGEST_LAGS, Candidate, Examples
from twsf_xr.core.features import Features
from twsf_xr.core.gaps import mend_recent
from twsf_xr.core.kernels import growth_factors
from twsf_xr.core.settings import Settings
from twsf_xr.core.validation import RuleChoice, independent_origins, tune_rule

_MISFIT_WINDOW = 56


def control_memory(settings: Settings) -> int:
    """The most periods of a target's own history that this side reads."""
    return (settings.lags or LONGEST_LAGS) + _MISFIT_WINDOW


@dataclass(frozen=True)
class ControlForecaster:
    settings: Settings
    rule_choice: RuleChoice
    surprises: Floats
    """(time, period): takes a history to its latest one-step errors."""
    calibrated: CalibratedErrors
    checks: checks.Checks
    record: dict[str, Any]

    def measure(self, history: Floats) -> Features:
        weights = self.rule_choice.weights
        history, status, filled = mend_recent(history, weights.shape[1], self.settings.fill_gaps)
        linear, squared = self.calibrated.describe(*_misfit_and_size(history, self.surprises))
        linear["estimate"] = history[:, -weights.shape[1] :] @ (self.settings.eta @ weights).T
        flags = np.full(len(history), checks.flag_bits(self.checks))
        return Features(linear, squared, status, filled, flags, self.checks)


def tune_control(
    pool: Floats, grid: list[Candidate], settings: Settings, shared: tuple[Ints, Floats] | None
) -> RuleChoice:
    examples = Examples(pool / row_scales(pool, settings.scaling)[:, None])
    return tune_rule(examples, pool, grid, settings, shared)


def fit_control(pool: Floats, choice: RuleChoice, settings: Settings) -> ControlForecaster:
    lags = choice.weights.shape[1]
    count = min(_MISFIT_WINDOW, pool.shape[1] - lags)
    periods = np.arange(count)
    surprises = np.zeros((lags + count, count))
    surprises[periods + np.arange(lags + 1)[:, None], periods] = np.r_[choice.weights[0], -1][
        :, None
    ]
    misfit, size = _misfit_and_size(pool[:, -len(surprises) :], surprises)
    origins = independent_origins(choice.backs, settings.horizon)
    growth = growth_factors(pool[:, -choice.backs[0] - 1 :], choice.backs)[:, None, None]
    errors = calibrate_control(
        growth * choice.errors(pool), misfit, size, choice.weights, origins, settings.eta
    )
    found = checks.growth(pool[:, -lags:] @ choice.weights.T, pool)
    found |= checks.placebos(np.inf, origins, pool.shape[1])
    record = {"lags": choice.best.lags, "rank": choice.best.rank}
    return ControlForecaster(settings, choice, surprises, errors, found, record)


def _misfit_and_size(history: Floats, surprises: Floats) -> tuple[Floats, Floats]:
    return squares(history @ surprises) / surprises.shape[1], squares(history) / history.shape[1]
