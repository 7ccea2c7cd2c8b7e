"""A launch that has yet to come: how well its twins would do, and what lift would then show."""

import numpy as np
from scipy.special import stdtr, stdtrit

from twsf_xr.errors import InfeasibleError
from twsf_xr.models.twin.choosing import placebo_launch
from twsf_xr.models.twin.comparison import Comparison
from twsf_xr.models.twin.launches import TwinModel
from twsf_xr.models.twin.placebos import fit_error_variogram, winsorised
from twsf_xr.models.twin.pool import Pool
from twsf_xr.models.twin.variogram import time_weights
from twsf_xr.models.twin.window import Window
from twsf_xr.models.untreated.common_path import Seasons
from twsf_xr.numerics.arrays import Floats, spread_out

POWER = 0.8
"""What a lift needs, to be called detectable."""
# Launches are pretended at so many dates, which go back so many horizons.
_DATES, _HORIZONS_BACK = 6, 4
# All dates' placebos count as this many of one date's own, in judging how hard that one was.
_PRIOR_PLACEBOS = 12


class Chances:
    """How often ``impact`` finds a lift, if the launch is as hard as one of several."""

    def __init__(self, difficulties: Floats, dof: float, level: float) -> None:
        self._difficulties, self.dof, self._reach = difficulties, dof, stdtrit(dof, (1 + level) / 2)
        shifts = np.geomspace(0.01, 100, 400)
        self.least_shift = float(np.interp(POWER, self.power(shifts), shifts))
        """How many standard errors a lift must be, to be detectable."""

    def power(self, shifts: Floats) -> Floats:
        """For lifts of so many standard errors."""
        shifts, dof = np.abs(shifts)[..., None] / self._difficulties, self.dof
        return (stdtr(dof, shifts - self._reach) + stdtr(dof, -shifts - self._reach)).mean(axis=-1)


class Prospect:
    def __init__(
        self, pool: Pool, horizon: int, seasons: Seasons, transform: str | None, level: float
    ) -> None:
        end = pool.periods
        last = max(end - horizon, (end + 1) // 2)
        dates = np.arange(max(last - _HORIZONS_BACK * horizon, (last + 1) // 2), last + 1)
        dates = dates[spread_out(len(dates), _DATES)]
        model = TwinModel(pool, dates[-1:], horizon, seasons, transform)
        self.settings = settings = model.settings
        pool = model.pool
        trials = [placebo_launch(pool, at, horizon, settings.memory) for at in dates.tolist()]
        tried = [model.compare(*trial) for trial in trials if trial] or model.placebos
        serving = pool.allowed & (pool.serves_until(max(end - settings.memory, 0), end) > end)
        if not tried or not serving.any():
            raise InfeasibleError(
                "A test is judged on launches pretended among untreated units, and that takes two "
                "of them with two periods. Name more `controls`, or use another origin."
            )
        self.now = Comparison(Window(pool, settings, np.flatnonzero(serving), end, end), settings)

        variogram = fit_error_variogram(tried, settings.variogram)
        time = time_weights(settings.variogram, self.now.window.before, horizon)
        self.error = float(np.sqrt(variogram.of_the_mean(time)))
        """Of the mean over the horizon, for a footprint of variance one."""
        # The coming launch may be as hard as any of these.
        squares = [winsorised(each.placebos).mean(axis=1) ** 2 for each in tried]
        usual = np.concatenate(squares).mean() or 1.0
        own = [(s.sum() / usual + _PRIOR_PLACEBOS) / (len(s) + _PRIOR_PLACEBOS) for s in squares]
        self.chances = Chances(np.sqrt(own), model.dof, level)

    def describe(self, outcomes: Floats) -> dict[str, Floats]:
        """All that a test's error depends on, for each of these untreated (unit, time) rows."""
        window, scale = self.now.window, self.settings.scale
        recent, _, sizes, past, stretch = window.read(outcomes)
        level = scale._replace(least=0.0).sizes(recent) * (np.nansum(recent, axis=1) > 0)[:, None]
        return {
            "level": level[:, 0],
            "slope": scale.back(scale.forward(level, sizes), sizes)[1][:, 0] * stretch,
            "shape": self.settings.usual.shape(sizes),
            "seen": np.isfinite(recent[:, 1:]) * 1.0,
            "innovations": np.nan_to_num(self.now.innovations(past)),
            "past": past,
            "sizes": sizes,
        }
