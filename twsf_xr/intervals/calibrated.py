"""Forecasts under any models, with intervals from the errors that those were seen to make."""

from functools import partial
from typing import Any

import numpy as np

from twsf_xr.intervals.features import Features
from twsf_xr.intervals.path_maker import PathMaker
from twsf_xr.intervals.protocol import TargetBatch, with_intervals, with_status
from twsf_xr.intervals.terms import ErrorKinds, Terms
from twsf_xr.intervals.wanted import Estimand, Uncertainty
from twsf_xr.numerics.arrays import Floats, cut, ratio

# Beyond this, t is as good as normal.
_MOST_DOF = 1000


class CalibratedForecaster:
    def __init__(self, maker: PathMaker, estimand: Estimand, wanted: Uncertainty) -> None:
        self.maker, self.estimand, self.wanted, self.bounds = maker, estimand, wanted, maker.bounds
        horizon, self.kinds = estimand.horizon, ErrorKinds(maker)
        self.width = max(maker.recent[1] - maker.recent[0], 4 * horizon ** (1 + wanted.full))
        self.explodes = any(model.explodes for model in maker.models if model)
        self._own = {
            kind: s.own + wanted.prediction * s.noise_covariance
            for kind, s in self.kinds.spreads.items()
        }
        self._shared = {kind: s.shared for kind, s in self.kinds.spreads.items()}
        self._totals = estimand
        if estimand.by_lead:
            whole = Estimand("weights", np.ones((1, horizon)))
            self._totals = (
                Estimand.named("cumulative", horizon) if len(maker.models) == 2 else whole
            )
        self._dofs = [self._dof(terms) for terms in self.kinds.terms(maker(self._probes()))]
        self.dof = self._dofs[-1]

    def measure(self, batch: TargetBatch) -> list[Features]:
        paths = self.maker(batch)
        features, count = paths.features, len(paths.features.status)
        every = self.kinds.terms(paths)
        # What targets share must be added up over a group before it is squared.
        kernels = (
            self._own
            if batch.grouped
            else {k: own + self._shared[k] for k, own in self._own.items()}
        )
        for i, terms in enumerate(every):
            features.squared[f"variance {i}"] = _variance(
                self.estimand, terms, kernels, count, self.wanted.full
            )
            if batch.grouped:
                features.shared |= {(i, kind): scale for kind, scale in terms.items()}
        features.squared["total own"] = _variance(self._totals, every[-1], self._own, count)
        if not batch.grouped:
            features.squared["total shared"] = _variance(
                self._totals, every[-1], self._shared, count
            )
        return [features]

    def finish(self, features: list[Features]) -> dict[str, Any]:
        (own,), states = features, len(self.maker.models)
        variances, count = [own[f"variance {i}"] for i in range(len(self._dofs))], len(own.status)
        shared = own.squared.get("total shared")
        if shared is None:
            for i, variance in enumerate(variances):
                terms = {kind: scale for (of, kind), scale in own.shared.items() if of == i}
                variances[i] = variance + _variance(
                    self.estimand, terms, self._shared, count, self.wanted.full
                )
            shared = _variance(self._totals, terms, self._shared, count)
        estimates = [self.estimand.of(own[f"path {i}"]) for i in range(states)]
        found = with_intervals(
            estimates, variances, self._dofs, self.wanted, self.estimand, own.limits
        )
        totals = {"total_own_error": own["total own"], "total_shared_error": shared}
        totals = {name: np.sqrt(np.maximum(variance, 0)) for name, variance in totals.items()}
        if states == 1:
            totals["total_untreated"] = self._totals.of(own["untreated"])
            totals = {name: values[:, 0] for name, values in totals.items()}
        return with_status(found | totals, features)

    def _probes(self) -> TargetBatch:
        untreated, responses = self.maker.untreated, self.maker.responses
        history = untreated.probes
        periods = untreated.periods + untreated.leads
        design = None if responses is None else np.tile(responses.centre, (1, periods, 1))
        return TargetBatch(partial(cut, history), None, design)

    def _dof(self, terms: Terms) -> float:
        """Satterthwaite's, for a typical control."""
        parts = [
            np.nanmedian(s**2 @ np.diag(self._own[k] + self._shared[k])) for k, s in terms.items()
        ]
        shares = ratio(np.nan_to_num(parts), np.nansum(parts))
        spreads, band = [self.kinds.spreads[kind] for kind in terms], self.wanted.simultaneous
        dofs = [s.dof if self.wanted.prediction else s.dof_without_noise(band) for s in spreads]
        inverse = (shares**2 / dofs).sum()
        return 1 / max(float(inverse), 1 / _MOST_DOF)


def _variance(
    estimand: Estimand, terms: Terms, kernels: dict[Any, Floats], count: int, full: bool = False
) -> Floats:
    total = np.zeros((count,) + (len(estimand.eta),) * (1 + full))
    for kind, scale in terms.items():
        if kernels[kind].any():
            total += estimand.variance(scale, kernels[kind], full)
    return total
