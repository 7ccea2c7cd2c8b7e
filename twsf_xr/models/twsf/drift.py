"""Whether one target has left its twin since the unit window, beside how far the controls have."""

import numpy as np

from twsf_xr.models.twsf.fit import Matched
from twsf_xr.models.twsf.on_outcomes import OnOutcomes
from twsf_xr.numerics.arrays import Floats, average, cut, ratio, spread_out

LIMIT = 6.0
_RECENT, _SPARE_CONTROLS, _MOST_CONTROLS, _SWEEPS = 7, 2, 64, 6


class Drift:
    """The controls show what recent level goes with a twin, had its donors stayed untreated."""

    def __init__(self, model: OnOutcomes) -> None:
        self._model, controls = model, model.evidence.controls
        controls = controls[spread_out(len(controls), _MOST_CONTROLS)]
        before = model.working(cut(controls, model.inputs.pre_times))
        x, y = self._standard(model.fit.match(before), controls)
        x, y = x[np.isfinite(y)], y[np.isfinite(y)]
        self._fit, self._usual = np.zeros(x.shape[1]), np.inf
        if len(y) >= x.shape[1] + _SPARE_CONTROLS:
            weights: Floats = np.ones(len(y))
            for _ in range(_SWEEPS):  # towards least absolute deviations
                self._fit = np.linalg.lstsq(x * weights[:, None], y * weights)[0]
                distance = np.sort(np.abs(y - x @ self._fit))
                # A unit's own misfit sets a floor, and the rows fitted exactly say nothing.
                self._usual = max(float(np.median(distance[x.shape[1] - 1 :])), 0.5)
                weights = np.sqrt(np.minimum(ratio(self._usual, np.abs(y - x @ self._fit), 1), 1))

    def of(self, matched: Matched, history: Floats) -> Floats:
        x, y = self._standard(matched, history)
        return np.nan_to_num(np.abs(y - x @ self._fit) / self._usual)

    def _standard(self, matched: Matched, history: Floats) -> tuple[Floats, Floats]:
        model = self._model
        recent = model.working(history[:, -_RECENT:])
        level = np.where(np.isfinite(recent).any(axis=1), average(recent), np.nan)
        if matched.faults is not None:
            level[matched.faults != ""] = np.nan
        scale = model.yardstick(matched.rss, matched.energy)
        main = model.fit.twins.kept >= 0.1
        return matched.coordinates[:, main] / scale[:, None], level / scale
