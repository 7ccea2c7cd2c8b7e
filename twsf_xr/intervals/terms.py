"""A forecast's error as a sum of independent terms: kinds of past error, on each target's scale.

The untreated forecast's error is one of them. So it cancels in an effect, as far as both of the
states that are compared build on that forecast.
"""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from twsf_xr.intervals.path_maker import PathMaker, Paths
from twsf_xr.models.spread import Spread
from twsf_xr.numerics.arrays import Floats, ratio

Terms = dict[Hashable, Floats]
"""The (target, lead) scale of each kind of error that is present."""
# In each period of silence, a level is taken to wander by at least this share of a lead's variance.
_LEAST_WANDER = 0.03


class ErrorKinds:
    def __init__(self, maker: PathMaker) -> None:
        horizon = maker.untreated.settings.horizon
        ones, nothing, half = np.ones((horizon,) * 2), np.zeros((horizon,) * 2), np.eye(horizon) / 2
        untreated = maker.untreated.spread.through(horizon)
        variances = untreated.variances
        wander = max((variances[-1] - variances[0]) / horizon, _LEAST_WANDER * variances[0])
        self.spreads: dict[Hashable, Spread] = {
            "untreated": untreated,
            "noise": replace(untreated, own=nothing, shared=nothing),
            "silence": Spread(wander * ones, nothing, 0.0, untreated.dof),
            "shift": Spread(ones, nothing, 0.0, np.inf),
            "responses": Spread(half, half, 0.0, np.inf),
        }
        for i, model in enumerate(maker.models):
            for j, spread in enumerate(model.spreads if model else []):
                self.spreads[i, j] = spread.through(horizon)

    def terms(self, paths: Paths) -> list[Terms]:
        """Of the forecast under each state, and then of their difference if there are two."""
        outlook, own = (
            paths.outlook,
            [self._of_the_model(paths, i) for i in range(len(paths.states))],
        )
        unknown: Terms = {}
        if (silence := outlook.silence * (outlook.seen > 0)).any():
            unknown["silence"] = outlook.scale * np.sqrt(silence)[:, None]
        if outlook.shift.any():
            unknown["shift"] = np.broadcast_to(outlook.shift[:, None], outlook.mean.shape)
        if paths.response_errors is not None:
            unknown["responses"] = paths.response_errors
        found = [
            terms | unknown | _share("untreated", outlook.scale, 1 - state.standalone)
            for terms, state in zip(own, paths.states, strict=True)
        ]
        if len(found) == 1:
            return found

        first, second = paths.states
        apart = np.abs(first.standalone - second.standalone)
        # Each state has noise of its own, even where their other errors cancel.
        noise = np.maximum(2 - first.standalone - second.standalone - apart, 0) * (paths.ages >= 0)
        difference = (
            own[0]
            | own[1]
            | _share("untreated", outlook.scale, apart)
            | _share("noise", outlook.scale, noise)
        )
        # An effect carries its share of any error in the level.
        for kind, least in ("silence", np.sqrt(apart)), ("shift", 0.0):
            if kind in unknown:
                share = ratio(np.abs(first.outcomes - second.outcomes), np.abs(outlook.mean))
                difference[kind] = unknown[kind] * np.maximum(least, share.clip(max=1))
        return [*found, difference]

    def _of_the_model(self, paths: Paths, i: int) -> Terms:
        state = paths.states[i]
        return {
            (i, j): np.broadcast_to(scale, state.outcomes.shape)
            for j, scale in enumerate(state.scales)
            if scale is not None and scale.any()
        }


def _share(kind: str, scale: Floats, variance: Floats | float) -> Terms:
    if not np.any(variance):
        return {}
    return {kind: scale if np.all(variance == 1) else scale * np.sqrt(variance)}
