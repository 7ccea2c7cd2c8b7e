"""Which targets are unlike the units that a forecast was learnt from."""

from dataclasses import dataclass

import numpy as np

from twsf_xr.models.checks import Checks
from twsf_xr.models.interface import Evidence
from twsf_xr.models.untreated.forecaster import Outlook, Untreated
from twsf_xr.numerics.arrays import Span, cut, ratio

# A target is flagged if it has been silent so many periods longer than others, if its history is so
# many times shorter, if its last miss is so many times its usual, or its size from any donor's.
_SILENCE, _SHORTER, _JUMP, _SIZE = 2, 3.0, 8.0, 5.0
# Fewer donors, or periods of untreated history, than these leave few errors to calibrate on.
_DONORS, _PERIODS = 4, 5


@dataclass(frozen=True)
class Usual:
    silence: float
    seen: float
    sizes: tuple[float, float] | None
    """The smallest donor's and the largest's, if sizes mean anything."""
    shortfall: float

    @classmethod
    def of(cls, untreated: Untreated, arms: list[Evidence], recent: Span) -> "Usual":
        seen = cut(untreated.filters.seen[untreated.filters.lately_seen(256)], recent)
        silence, count = np.median(seen[:, ::-1].argmax(axis=1)), np.median(seen.sum(axis=1))
        shortfall, sizes = _PERIODS / max(count, 0.5), None
        for arm in arms:
            before = float(np.median(arm.adopted))
            shortfall = max(shortfall, _DONORS / len(arm.adopted), _PERIODS / before)
        if arms and not untreated.signed:
            donors = np.concatenate([untreated.scale.sizes(arm.before) for arm in arms])
            now = np.concatenate([untreated.scale.sizes(arm.donors) for arm in arms])
            sizes = float(min(donors.min(), now.min())), float(max(donors.max(), now.max()))
        return cls(float(silence), float(count), sizes, float(shortfall))

    def checks(self, outlook: Outlook) -> Checks:
        found: Checks = {
            "calibration": (self.shortfall, 1.0),
            "silence": (outlook.silence + self.seen * (outlook.seen == 0), self.silence + _SILENCE),
            "history": (ratio(self.seen, outlook.seen), _SHORTER),
            "jump": (outlook.jump, _JUMP),
        }
        if self.sizes is not None:
            size, (least, most) = outlook.size[:, 0], self.sizes
            found["size"] = np.maximum(least / size, size / most), _SIZE
        return found
