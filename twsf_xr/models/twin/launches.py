"""The twins of every launch in a panel, with the covariance of their errors."""

from typing import NamedTuple

import numpy as np

from twsf_xr.models.twin.choosing import MEMORY, tune_twin
from twsf_xr.models.twin.comparison import Comparison, Footprint, Twin
from twsf_xr.models.twin.placebos import calibrated_errors, fit_error_variogram
from twsf_xr.models.twin.pool import Pool
from twsf_xr.models.twin.window import Window
from twsf_xr.models.untreated.common_path import Seasons
from twsf_xr.numerics.arrays import Floats, Ints

# With fewer, a t distribution has no variance.
_LEAST_DOF = 3.0


class TwinPaths(NamedTuple):
    """Some units' twins from one launch. NaN once no control is left."""

    twins: Floats
    """(unit, lead)."""
    slopes: Floats
    scales: Floats
    """(unit, lead): their errors are these, times a path with the launch's ``kernel``."""
    footprints: list[Footprint]
    """For each stage."""
    weights: list[Floats]
    mended: Ints

    def of(self, rows: Ints | slice) -> "TwinPaths":
        footprints = [Footprint(*(part[rows] for part in each)) for each in self.footprints]
        paths = self.twins[rows], self.slopes[rows], self.scales[rows]
        return TwinPaths(
            *paths, footprints, [each[rows] for each in self.weights], self.mended[rows]
        )


class Launch(NamedTuple):
    stages: list[Comparison]
    """For each run of leads that has the same controls."""
    leads: int
    errors: Floats
    """(lead, period from ``first``): see ``calibrated_errors``."""
    kernel: Floats
    """(lead, lead): the covariance of a twin's errors, for a footprint of variance one."""
    skipped: int
    """How many leads lie before the twins begin. It is negative if the leads begin later."""

    @property
    def first(self) -> int:
        return self.stages[0].window.first

    @property
    def runs(self) -> list[slice]:
        ends = [self.skipped] + [self.skipped + stage.window.leads for stage in self.stages]
        ends = np.clip(ends, 0, self.leads).tolist()
        return [slice(*ends[i : i + 2]) for i in range(len(self.stages))]

    def measure(self, outcomes: Floats) -> TwinPaths:
        """From the units' untreated outcomes, as (unit, time)."""
        return self.joined([stage.twins(outcomes) for stage in self.stages])

    def joined(self, made: list[Twin]) -> TwinPaths:
        """From the twins of each stage."""
        twins, slopes, scales = np.full((3, len(made[0].outcomes), self.leads), np.nan)
        for run, twin in zip(self.runs, made, strict=True):
            own = slice(run.start - self.skipped, run.stop - self.skipped)
            twins[:, run], slopes[:, run] = twin.outcomes[:, own], twin.slopes[:, own]
            scales[:, run] = slopes[:, run] * np.sqrt(twin.footprint.variance)[:, None]
        return TwinPaths(
            twins,
            slopes,
            scales,
            [t.footprint for t in made],
            [t.weights for t in made],
            made[0].mended,
        )

    def mean_weights(self, made: TwinPaths, count: int) -> Floats:
        """On the ``count`` units of the pool, averaged over the leads."""
        found = np.zeros((len(made.twins), count))
        for stage, run, weights in zip(self.stages, self.runs, made.weights, strict=True):
            found[:, stage.window.controls] += (run.stop - run.start) * weights
        return found / (self.runs[-1].stop - self.skipped)


class TwinModel:
    """Tuned once on a pool, and then ready for any launch."""

    def __init__(
        self,
        pool: Pool,
        launches: Ints,
        horizon: int,
        seasons: Seasons,
        transform: str | None,
        memory: int = MEMORY,
    ) -> None:
        self.pool, self.horizon = (pool := pool.without_copies()), horizon
        self.settings, trials = tune_twin(pool, launches, horizon, seasons, transform, memory)
        self.placebos: list[Comparison] = []
        self.placebos = [self.compare(*trial) for trial in trials]
        self.variogram = fit_error_variogram(self.placebos, self.settings.variogram)
        """Of the errors, over their footprints."""
        self.count = _independent(trials, horizon)
        self.dof = max(self.count, _LEAST_DOF)

    def compare(self, controls: Ints, launch: int, stop: int) -> Comparison:
        for made in self.placebos:
            window = made.window
            if (window.launch, window.stop) == (launch, stop) and np.array_equal(
                window.controls, controls
            ):
                return made
        return Comparison(Window(self.pool, self.settings, controls, launch, stop), self.settings)

    def stages(self, launch: int, stop: int) -> list[Comparison]:
        """One for each run of leads that has the same controls."""
        runs = (
            self.pool.stages(max(launch - self.settings.memory, 0), launch, stop) if launch else []
        )
        return [self.compare(controls, launch, until) for controls, until in runs]

    def launch(self, launch: int) -> Launch:
        return self.seen_from(self.stages(launch, launch + self.horizon), launch)

    def pretended(self, real: Launch, launch: int) -> Launch:
        """The same controls at an earlier ``launch``, over the horizon up to the real one."""
        window, first = real.stages[0].window, max(launch - self.settings.memory, 0)
        known = np.isfinite(self.pool.outcomes[window.controls, first:launch]).any(axis=1)
        stages = (
            [self.compare(window.controls[known], launch, window.launch)] if known.any() else []
        )
        return self.seen_from(stages, window.launch - self.horizon)

    def seen_from(self, stages: list[Comparison], start: int) -> Launch:
        """These twins and their errors, over a horizon from the time ``start``."""
        kernel = np.zeros((self.horizon, self.horizon))
        if not stages:
            return Launch(stages, self.horizon, np.zeros((0, 0)), kernel, 0)
        skipped = stages[0].window.launch - start
        known = min(stages[-1].window.leads, self.horizon - skipped)
        lasting = next(stage for stage in stages if stage.window.leads >= known)
        weights, covariance = calibrated_errors(lasting, self.variogram, max(-skipped, 0), known)
        errors = np.vstack([np.zeros((max(skipped, 0), weights.shape[1])), weights])
        inside = slice(max(skipped, 0), len(errors))
        kernel[inside, inside] = covariance
        return Launch(stages, self.horizon, errors, kernel, skipped)


def _independent(trials: list[tuple[Ints, int, int]], horizon: int) -> float:
    """How many placebos there are, with those that overlap in time counting in part."""
    trials = sorted(trials, key=lambda trial: trial[1])
    apart = np.diff([at for _, at, _ in trials], prepend=-horizon) / horizon
    return float(np.minimum(apart, 1) @ [len(rows) - 1 for rows, _, _ in trials])
