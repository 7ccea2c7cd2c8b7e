"""Choosing the twin's scale, variogram and penalty by how their placebos miss."""

from dataclasses import replace

import numpy as np

from twsf_xr.models.past_errors import ROUNDING
from twsf_xr.models.twin.comparison import Comparison, typical
from twsf_xr.models.twin.pool import Pool
from twsf_xr.models.twin.variogram import Variogram
from twsf_xr.models.twin.window import TwinSettings, UsualVariance, Window
from twsf_xr.models.untreated.common_path import Seasons, common_steps, cycles_in
from twsf_xr.models.untreated.outliers import FAR, Outliers, typical_sizes
from twsf_xr.models.untreated.scales import Scale, is_signed, least_size
from twsf_xr.models.weighing import weigh
from twsf_xr.numerics.arrays import Floats, Ints, average, by_size, ratio, spread_out

# Noise, decay, random walk, slope and season: from gaps that revert at once to ones that trend.
CANDIDATES = np.array(
    [
        (1, 0, 0.001, 0, 0),
        (0.3, 0.7, 0.002, 0, 0),
        (0.85, 0, 0.15, 0, 0),
        (0.1, 0, 0.9, 0, 0),
        (0.02, 0, 0.33, 0.65, 0),
        (0.5, 0, 0.001, 0, 0.5),
    ]
)
# From weights that fit closely to ones that stay near the controls' mean.
PENALTIES = np.array([0.1, 1.0, 10.0])
# Sizes are averaged in logs, and a part that is absent counts as this large.
ABSENT = 0.002
# A candidate's weight falls as its error to the power of this times the root of the placebos.
SHARPNESS = 4
# So many periods before a launch are read, and up to three times as many for a long test.
MEMORY = 120
# With fewer placebos than this at the launches themselves, launches are pretended earlier too.
ENOUGH_PLACEBOS = 24
# More dates, or more placebos at each, add time and change little.
MOST_DATES, MOST_TRIED = 8, 96
# Logs are kept unless levels err less by this factor, since a tie would be decided by noise.
MARGIN = 1.03
# Where a mean of logs falls short by more than this, as for small counts, raising it would leave a
# bias that a total of many units shows. Levels have none.
MOST_SHORTFALL = 0.02


def tune_twin(
    pool: Pool, launches: Ints, horizon: int, seasons: Seasons, transform: str | None, memory: int
) -> tuple[TwinSettings, list[tuple[Ints, int, int]]]:
    """The settings, and the controls, launch and stop of each placebo launch that chose them."""
    least = least_size(pool.outcomes)
    scales = [Scale("log", least)] * (transform is not None)
    if transform is None or (transform == "auto"):
        scales = scales * (not is_signed(pool.outcomes)) + [Scale("plain", least)]
    values = scales[0].forward(pool.outcomes, scales[0].sizes(pool.outcomes))
    cycles = cycles_in(np.diff(values), seasons)
    memory = max(memory, min(2 * horizon, 3 * MEMORY), *(2 * cycle for cycle in cycles))
    trials = placebo_launches(pool, launches, horizon, memory)
    variograms = [Variogram(tuple(sizes), cycles) for sizes in CANDIDATES[: 5 + bool(cycles)]]
    starts = [
        TwinSettings(scale, variograms[2], 1.0, *_what_is_usual(pool, scale), memory, horizon)
        for scale in scales
    ]
    if not trials:
        return starts[0], trials

    tried = [
        (rows[by_size(pool.outcomes[rows, :at], MOST_TRIED)], at, to) for rows, at, to in trials
    ]
    windows = [Window(pool, starts[0], *trial) for trial in tried]
    goals = [_goal(window, starts[0]) for window in windows]
    sharpness = SHARPNESS * np.sqrt(sum(len(rows) - 1 for rows, _, _ in tried))

    def shares(candidates: list[TwinSettings]) -> Floats:
        return weigh(np.array([_loss(windows, goals, each) for each in candidates]), sharpness)

    weights = shares([replace(starts[0], variogram=each) for each in variograms])
    sizes = np.exp(weights @ np.log(CANDIDATES[: len(variograms)] + ABSENT)) - ABSENT
    variogram = Variogram(tuple(sizes.clip(min=0) / sizes.sum()), cycles)
    weights = shares([replace(starts[0], variogram=variogram, penalty=p) for p in PENALTIES])
    penalty = float(np.exp(weights @ np.log(PENALTIES)))
    tuned = [replace(each, variogram=variogram, penalty=penalty) for each in starts]
    if len(tuned) == 1:
        return tuned[0], trials
    if Comparison(windows[0], tuned[0]).shortfall > MOST_SHORTFALL:
        return tuned[1], trials
    in_levels = _loss([Window(pool, tuned[1], *trial) for trial in tried], goals, tuned[1])
    return tuned[int(MARGIN * in_levels < _loss(windows, goals, tuned[0]))], trials


def placebo_launches(
    pool: Pool, launches: Ints, horizon: int, memory: int
) -> list[tuple[Ints, int, int]]:
    """At the launches, and then further and further back, until there are enough placebos."""
    launches = np.unique(launches[(launches > 0) & (launches < pool.periods)])
    latest = int(launches.min(initial=pool.periods))
    step = max(min(horizon, latest // (2 * MOST_DATES)), 1)
    earlier = np.arange(max(latest - horizon, (latest + 1) // 2), latest // 3, -step)
    trials: list[tuple[Ints, int, int]] = []
    for at in [*launches[spread_out(len(launches), 3)].tolist(), *earlier.tolist()]:
        if at < latest and sum(len(rows) - 1 for rows, _, _ in trials) >= ENOUGH_PLACEBOS:
            break
        if len(trials) < MOST_DATES and (trial := placebo_launch(pool, at, horizon, memory)):
            trials.append(trial)
    return trials


def placebo_launch(pool: Pool, at: int, horizon: int, memory: int) -> tuple[Ints, int, int] | None:
    """The units that can be compared with one another from ``at``, and until when."""
    if not 0 < at < pool.periods:
        return None
    until = np.minimum(pool.serves_until(max(at - memory, 0), at), at + horizon)
    if len(left := np.sort(until[until > at])) < 2:
        return None
    stop = int(left[min(len(left) // 2, len(left) - 2)])
    return np.flatnonzero(until >= stop), at, stop


def _loss(
    windows: list[Window], goals: list[tuple[Floats, Floats]], settings: TwinSettings
) -> float:
    """How far the controls' own twins miss: in a period, and in the mean over the leads."""
    misses, means = [], []
    for window, (actual, spread) in zip(windows, goals, strict=True):
        twins = window.scale.back(Comparison(window, settings).placebo_values, window.sizes)[0]
        missed = (actual - twins) / spread
        misses.append(missed.ravel())
        means.append(average(missed))
    each, whole = (float(average(np.abs(np.concatenate(x)))) for x in (misses, means))
    return float(np.sqrt(each * whole))


def _goal(window: Window, settings: TwinSettings) -> tuple[Floats, Floats]:
    """The outcomes to hit, and what a miss is measured against. All candidates have the same."""
    comparison = Comparison(window, settings)
    spreads = (
        comparison.ridge.spreads[:, None] * window.scale.back(window.past[:, -1:], window.sizes)[1]
    )
    twins = window.scale.back(comparison.placebo_values, window.sizes)[0]
    # One wrong value would make all candidates look alike.
    usual = np.sort(np.nan_to_num(np.abs(window.actual - twins) / spreads), axis=None)
    limit = (FAR * usual[int(0.9 * (usual.size - 1))] or np.inf) * spreads
    return np.clip(window.actual, twins - limit, twins + limit), spreads


def _what_is_usual(pool: Pool, scale: Scale) -> tuple[UsualVariance, Outliers]:
    sizes = typical_sizes(pool.outcomes, scale)
    values = scale.forward(pool.outcomes, sizes)
    steps, middle = np.diff(values), float(np.median(sizes))
    together = np.isfinite(steps).sum(axis=0)
    if together.max(initial=0) > 1:  # A lone unit's own changes have to stand in.
        steps = (steps - common_steps(steps)) * np.sqrt(ratio(together, together - 1, np.nan))
    variances, rounding = average(steps**2) / 2, (ROUNDING * average(np.abs(values).ravel())) ** 2
    moving, power = variances > rounding, 1.0 * (scale.kind == "plain")
    x = np.log(UsualVariance(1.0, 1.0, middle).shape(sizes[moving]))
    if len(x) > 2:
        x -= x.mean()
        power = float(np.clip((x @ np.log(variances[moving]) + power) / (x @ x + 1), -2, 2))
    usual = UsualVariance(0.0, power, middle)
    level = typical(variances / usual.shape(sizes))
    return usual._replace(level=max(level, float(rounding), 1e-200)), Outliers.of(values)
