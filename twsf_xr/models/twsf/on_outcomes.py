"""TWSF on the outcomes, as a model: the twin's treated history, carried on by the time rule."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from twsf_xr.models.checks import explodes, flag_bits
from twsf_xr.models.interface import Evidence, Forecast, Model, Targets
from twsf_xr.models.past_errors import ROUNDING, PastErrors, typical_error
from twsf_xr.models.spread import persistence
from twsf_xr.models.twsf.fit import TwsfFit
from twsf_xr.numerics.arrays import Floats, Ints, fading, from_starts, ratio, spread_out, squares

# Past errors come from so many donors and origins. More would add time, and change little.
_HINDCAST_DONORS, _HINDCAST_ORIGINS = 64, 48
# A launch tests a twin only if so many donors had the policy by then.
_LEAST_EARLIER = 3
# A misfit before adoption counts as at least this share of those after it.
_LEAST_MISFIT = 1e-3
# All twins are made of the same donors, whose noise cancels among the donors but not among targets.
_THROUGH_DONORS = 0.1


class OnOutcomes(Model):
    def __init__(self, evidence: Evidence) -> None:
        super().__init__(evidence)
        assert evidence.twsf is not None
        self.inputs, self.fit = evidence.twsf, TwsfFit(evidence.twsf)
        assert self.fit.held_out is not None
        self.held, self._weights = self.fit.held_out.donors, self.fit.held_out.weights
        pre = self.inputs.pre[self.held]
        self._misfit, self._energy = squares(pre - self._weights @ pre), squares(pre)
        self._persistence = persistence(pre - self._weights @ pre)
        # Twins can fit a short or constant past exactly, which says nothing of how they will err.
        post = self.fit.post[self.held]
        later = squares(post - self._weights @ post) * pre.shape[1] / post.shape[1]
        misfit = np.maximum(
            self._misfit, _LEAST_MISFIT * later.mean() * self._energy / self._energy.mean()
        )
        shares = ratio(misfit, self._energy, np.nan)
        self._per_energy = max(float(np.nanmedian(shares)), ROUNDING**2)
        self._typical = float(np.median(misfit)) or self._per_energy * self._energy.mean()
        extra = evidence.leads - self.fit.ahead.shape[1]
        self._ahead = np.pad(self.fit.ahead, ((0, 0), (0, extra)), mode="edge")

    def predict(self, targets: Targets) -> Floats:
        return self.forecast(targets).outcomes

    def forecast(self, targets: Targets) -> Forecast:
        matched = self.fit.match(self.working(targets.read(self.inputs.pre_times)))
        outcomes, slopes = self._own_units(matched.coordinates @ self._ahead)
        scale = self.error_scale(matched.rss, matched.energy)[:, None] * slopes
        checks = self.fit.growth | matched.checks
        return Forecast(outcomes, [scale], 1.0, matched.faults, matched.filled, checks)

    def working(self, outcomes: Floats) -> Floats:
        if self.inputs.log_offset is None:
            return outcomes
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(outcomes + self.inputs.log_offset, 0))

    def error_scale(self, misfit: Floats, energy: Floats) -> Floats:
        """Partly a unit's misfit, which can be small by luck, and partly what its size implies."""
        by_size = np.where(energy > 0, self._per_energy * energy, self._typical)
        return np.sqrt((3 * misfit + by_size) / (4 * self.inputs.pre.shape[1]))

    @cached_property
    def errors(self) -> PastErrors:
        return self._hindcasts[0]

    @property
    def loss(self) -> float:
        """Of forecasts of held-out donors from recent origins."""
        return self._hindcasts[1]

    @property
    def record(self) -> dict[str, Any]:
        transform = "none" if self.inputs.log_offset is None else "log"
        return self.fit.record | {"twsf_weight": 1.0, "transform": transform}

    @property
    def explodes(self) -> bool:
        return explodes(flag_bits(self.fit.growth))

    def at_launches(self) -> tuple[Floats, Ints]:
        """The later donors' gaps from their twins just after launch, and when they launched."""
        inputs, starts = self.inputs, self.inputs.starts[self.held]
        earlier = np.sort(inputs.starts).searchsorted(starts, side="right") - 1
        later = np.flatnonzero((earlier >= _LEAST_EARLIER) & (starts >= inputs.settled))
        post = inputs.post[self.held]
        gaps = self._own_units(self._seen(post))[0] - self._own_units(self._weights @ post)[0]
        return from_starts(gaps[later], starts[later], self.evidence.leads), later

    @cached_property
    def sizes(self) -> Floats:
        """Of the held-out donors before they adopted."""
        before = self._own_units(self.inputs.pre[self.held])[0]
        return self.evidence.untreated.scale.sizes(before)[:, 0]

    @cached_property
    def _hindcasts(self) -> tuple[PastErrors, float]:
        choice, stale, leads = self.fit.rule_choice, self.inputs.stale, self.evidence.leads
        assert choice is not None
        # Before adoption a twin was fitted, so only origins after it say how it forecasts.
        treated = np.flatnonzero(choice.backs < self.fit.post.shape[1])
        choice = choice.at(treated[spread_out(len(treated), _HINDCAST_ORIGINS)])
        tried = spread_out(len(self.held), _HINDCAST_DONORS)
        series = self.fit.on_one_calendar(self.held)
        forecasts, _ = choice.hindcast(self._weights[tried] @ series, leads + stale)
        own = self._seen(self.inputs.post[self.held])[tried]
        times = own.shape[1] - choice.backs[:, None] + np.arange(leads + stale)
        own = np.pad(own, ((0, 0), (0, leads + stale)), constant_values=np.nan)
        forecasts, slopes = self._own_units(forecasts)
        misses = self._own_units(own[:, times].swapaxes(0, 1))[0] - forecasts
        scales = self.error_scale(self._misfit, self._energy)[tried, None] * slopes
        weights = fading(choice.backs, max(2 * leads, choice.backs.max(initial=0) / 3))
        if stale and np.isfinite(misses[..., stale:]).any():
            misses, scales = misses[..., stale:], scales[..., stale:]
        misses, scales = misses[..., :leads], scales[..., :leads]
        errors = PastErrors.of(
            misses, scales, -choice.backs[:, None], weights[:, None], _THROUGH_DONORS
        )
        errors = replace(errors, persistence=self._persistence)
        return errors, typical_error(misses, self.sizes[tried], weights)

    def _seen(self, post: Floats) -> Floats:
        return post if self.inputs.missing is None else post + self.inputs.missing[self.held]

    def _own_units(self, values: Floats) -> tuple[Floats, Floats]:
        """The outcomes, and how much they change for a small change in ``values``."""
        if self.inputs.log_offset is None:
            return values, np.ones((1,) * (values.ndim - 1) + values.shape[-1:])
        slopes = np.exp(np.minimum(values, 600))
        return slopes - self.inputs.log_offset, slopes
