"""How often ``impact`` would detect a lift, from launches pretended among the untreated units."""

from typing import Any

import numpy as np
from scipy.special import stdtr

from twsf_xr.errors import InfeasibleError
from twsf_xr.intervals.bands import quantile
from twsf_xr.intervals.features import OK, Features, all_ok, mark
from twsf_xr.intervals.forecaster import Batch
from twsf_xr.intervals.impact import gap_covariance
from twsf_xr.models.hindsight import Comparison
from twsf_xr.models.past_errors import PastErrors
from twsf_xr.models.untreated.forecaster import Untreated
from twsf_xr.numerics.arrays import Floats, fading, ratio, spread_out

POWER = 0.8
_LAUNCHES, _HORIZONS_BACK, _HALF_LIFE = 12, 6, 2


class PowerForecaster:
    def __init__(self, untreated: Untreated, lifts: Floats, level: float, controls: int) -> None:
        """``controls`` is how many untreated units there are in all."""
        self.lifts, self.level, self.controls = lifts, level, controls
        self.comparison = comparison = Comparison(untreated)
        horizon, leads, end = untreated.settings.horizon, untreated.leads, untreated.periods
        others, nobody = untreated.comparable, comparison.own.of(np.zeros(0, int))
        last = max(end - horizon, (end + 1) // 2)
        launches = np.arange(max(last - _HORIZONS_BACK * leads, (last + 1) // 2), last + 1)
        launches = launches[spread_out(len(launches), _LAUNCHES)]
        errors, chances = [], []
        for launch in launches.tolist():
            stop = min(launch + horizon, end)
            paths = comparison.measure(nobody, others, launch, leads, stop).placebos
            seen = PastErrors.of(paths, np.ones(1), np.arange(len(paths)))
            if len(seen.paths):
                kernel, self.dof = gap_covariance(seen, horizon)
                errors.append(np.sqrt(kernel.sum()) / horizon)
                # The coming launch may be as hard as any of these, and is likeliest like the last.
                chances.append(fading(last - launch, _HALF_LIFE * horizon))
        if not errors:
            raise InfeasibleError(
                "Power is judged on launches pretended among untreated units, and that takes three "
                "of them with two periods. Name more `controls`, or use another origin."
            )
        self._chances = np.array(chances) / np.sum(chances)
        self._error = self._chances @ errors
        self._harder = np.maximum(ratio(errors, self._error, 1.0), 1e-6)
        self._reach = quantile((1 + level) / 2, self.dof)
        shifts = np.geomspace(0.01, 100, 2000)
        self._least_shift = np.interp(POWER, self._power(shifts), shifts)
        self._now = comparison.measure(nobody, others, end, leads, end)
        self.recent = max(end - comparison.smoothing.memory, 0), end
        self.width = end - self.recent[0]

    def measure(self, batch: Batch) -> list[Features]:
        history = batch.read(self.recent)
        status, none = all_ok(len(history)), np.zeros(len(history), int)
        mark(status, np.isinf(history).any(axis=1), "an infinity in its history")
        mark(status, np.isnan(history).all(axis=1), "no recent outcomes")
        sound = np.where((status == OK)[:, None], history, 0.0)
        noise, size = (part[:, 0] for part in self.comparison.noise_and_level(sound, self._now))
        linear = {"noise": noise, "size": size}
        return [Features(linear, {"variance": noise**2}, status, none, none)]

    def finish(self, features: list[Features]) -> dict[str, Any]:
        (own,) = features
        # Units that launch together are no longer controls, and share the noise of those left.
        members = ratio(own["noise"] ** 2, own["variance"])
        left = np.minimum(self._now.compared, np.maximum(self.controls - members, 1))
        variance = own["variance"] + (own["noise"] ** 2 - own["variance"]) / (left + 1)
        status = own.status.copy()
        mark(status, ~(own["size"] > 0), "its outcome is zero, so a relative lift has no size")
        error = np.where(status == OK, ratio(self._error * np.sqrt(variance), own["size"]), np.nan)
        power = self._power(np.abs(self.lifts) / np.maximum(error, 1e-300)[:, None])
        detectable = error * self._least_shift
        return {"power": power, "detectable": detectable, "relative_error": error, "status": status}

    def _power(self, shifts: Floats) -> Floats:
        """For lifts of so many standard errors."""
        shifts, dof = shifts[..., None] / self._harder, self.dof
        return (
            stdtr(dof, shifts - self._reach) + stdtr(dof, -shifts - self._reach)
        ) @ self._chances
