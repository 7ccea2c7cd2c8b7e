"""The forecast under an arm: fitted once on the donors, then a projection for each target."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from twsf_xr.core import checks
from twsf_xr.core.anchor import Anchor
from twsf_xr.core.arrays import Floats, Ints, Texts, squares
from twsf_xr.core.calibration import CalibratedErrors
from twsf_xr.core.features import OK, Features, all_ok, mark
from twsf_xr.core.plugin import PluginErrors
from twsf_xr.core.rules import TimeFit
from twsf_xr.core.settings import Settings
from twsf_xr.core.twins import RankChoice, Twins
from twsf_xr.core.validation import RuleChoice

_LEAST_SEEN = 3


@dataclass(frozen=True)
class ArmForecaster:
    settings: Settings
    twins: Twins
    weights: Floats
    """(lead, lag)."""
    ahead: Floats
    """(coordinate, estimand): the forecast of each component."""
    gross: Floats
    """(coordinate, coordinate): gives a twin's energy, were no donors to cancel."""
    plugin: PluginErrors
    calibrated: CalibratedErrors | None
    anchor: Anchor | None
    checks: checks.Checks
    rank_choice: RankChoice | None
    rule_choice: RuleChoice | None
    rule_errors: Floats | None
    """(origin, coordinate, lead), at the validation origins."""
    rule: TimeFit
    """The plain regression at the leading candidate's settings."""
    record: dict[str, Any]
    """What was applied, for the result."""

    def measure(self, history: Floats, recent: Floats) -> Features:
        """Describe targets by their outcomes in the unit window, and in the latest periods."""
        status, filled = all_ok(len(history)), np.zeros(len(history), int)
        energy = squares(history)
        if (faulty := np.flatnonzero(~np.isfinite(energy))).size:
            history = history.copy()
            history[faulty], status[faulty], filled[faulty] = self._mend(history[faulty])
            energy = squares(history)
        coordinates = history @ self.twins.projector
        residuals = coordinates @ self.twins.components
        residuals -= history
        rss = squares(residuals)
        gross = np.vecdot(coordinates @ self.gross, coordinates)
        found = self.checks | checks.target_checks(history, residuals, energy, rss, gross)

        # A filled period has no residual, so the rest stand in for it.
        periods = history.shape[1]
        rss *= periods / (periods - filled)
        linear = {"estimate": coordinates @ self.ahead, "coordinates": coordinates}
        squared = {"count": np.ones(len(history)), "rss": rss}
        unrest = None
        if self.anchor is not None:
            drift = self.anchor.drift(recent, coordinates)
            unrest = self.anchor.unrest(drift)
            if self.settings.anchoring:
                linear["anchor"] = self.anchor.lasting(drift)
                linear["estimate"] += np.outer(linear["anchor"], self.settings.eta.sum(axis=1))
        if self.calibrated is not None:
            misfit = rss / max(self.twins.dof, 1.0)
            shared, own = self.calibrated.describe(misfit, energy / periods, unrest)
            own["variance"] *= periods / (periods - filled)
            linear, squared = linear | shared, squared | own
        return Features(linear, squared, status, filled, checks.flag_bits(found), found)

    def rolling_errors(self, coordinates: Floats) -> Floats:
        """The time rule's errors for these twins, as (origin, target, lead)."""
        assert self.rule_errors is not None
        return coordinates @ self.rule_errors

    def _mend(self, history: Floats) -> tuple[Floats, Texts, Ints]:
        status, missing = all_ok(len(history)), np.isnan(history).sum(axis=1)
        mark(status, np.isinf(history).any(axis=1), "an infinity before adoption")
        if not self.settings.fill_gaps:
            mark(status, missing > 0, "a gap before adoption; pass fill_gaps=True to fill it")
        least = min(_LEAST_SEEN, history.shape[1])
        mark(status, history.shape[1] - missing < least, "too few outcomes before adoption")
        sound = status == OK
        mended = np.zeros_like(history)
        if sound.any():
            mended[sound] = self.twins.fill(history[sound])
        return mended, status, missing * sound
