"""How often ``impact`` would detect a lift in given units or groups."""

from typing import Any

import numpy as np

from twsf_xr.intervals.features import OK, Features, all_ok, mark
from twsf_xr.intervals.protocol import TargetBatch
from twsf_xr.models.regressors import Responses
from twsf_xr.models.twin.prospect import Prospect
from twsf_xr.numerics.arrays import Floats, cut, ratio
from twsf_xr.numerics.gaps import count_holes


class PowerForecaster:
    def __init__(
        self, prospect: Prospect, lifts: Floats, responses: Responses | None, barring: Any
    ) -> None:
        """``barring`` is sparse, over (unit, control): the controls that a launch takes away."""
        self.prospect, self.lifts, self.responses, self.barring = (
            prospect,
            lifts,
            responses,
            barring,
        )
        self.end = prospect.now.window.launch
        self.width = 4 * (prospect.now.window.before + barring.shape[1])

    def measure(self, batch: TargetBatch) -> list[Features]:
        history = batch.read((0, self.end))
        status, none = all_ok(len(history)), np.zeros(len(history), int)
        mark(status, np.isinf(history).any(axis=1), "an infinity in its history")
        recent = self.prospect.now.window.first, self.end
        batch.mark_unseen(status, np.isnan(cut(history, recent)).all(axis=1), recent)
        filled = batch.missing(count_holes(cut(history, recent)), recent, leading=False)
        history = np.where((status == OK)[:, None], history, 0.0)
        if self.responses is not None and batch.design is not None:
            history = self.responses.split(history, np.nan_to_num(batch.design))[0]
        own = self.prospect.describe(history)
        slopes = own["slope"][:, None]
        linear = {name: slopes * own[name] for name in ("innovations", "seen")}
        linear |= {name: own[name] for name in ("slope", "level")}
        barred = self.barring[batch.units].toarray() * 1.0
        squared = {"shape": own["slope"] ** 2 * own["shape"], "barred": barred}
        return [Features(linear, squared, status, filled, none)]

    def finish(self, features: list[Features]) -> dict[str, Any]:
        """A group is compared as one unit, with the controls that it leaves."""
        (own,), now = features, self.prospect.now
        status, gone, slopes = own.status.copy(), own["barred"] > 0, own["slope"]
        mark(status, ~(own["level"] > 0), "its outcome is not above zero, so a lift has no size")
        mark(
            status,
            gone.all(axis=1),
            "every control is a member of the test, or one of its `neighbours`",
        )
        innovations, seen = (ratio(own[name], slopes[:, None]) for name in ("innovations", "seen"))
        weights = now.ridge.weights_without(
            now.ridge.weights(innovations), gone & (status == OK)[:, None]
        )
        footprint = now.footprint(
            innovations, seen.clip(0, 1), weights, ratio(own["shape"], slopes**2)
        )
        error = self.prospect.error * np.sqrt(footprint.variance) * ratio(slopes, own["level"])
        error[status != OK] = np.nan
        return {
            "power": self.prospect.chances.power(self.lifts / np.maximum(error, 1e-300)[:, None]),
            "detectable": error * self.prospect.chances.least_shift,
            "relative_error": error,
            "status": status,
            "filled": own.filled,
        }
