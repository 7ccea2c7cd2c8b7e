"""Fitting the forecast under an arm. With everything given, this is the paper's estimator."""

from dataclasses import dataclass

import numpy as np

from twsf_xr.core import checks
from twsf_xr.core.anchor import LEAST_POOL, Anchor, drift_origins, tune_anchor, untreated_components
from twsf_xr.core.arm import ArmForecaster
from twsf_xr.core.arrays import Floats, Ints, row_scales, squares
from twsf_xr.core.blocks import training_blocks
from twsf_xr.core.calibration import PoolDrift, calibrate_arm
from twsf_xr.core.candidates import Candidate, Examples, damp
from twsf_xr.core.kernels import growth_factors
from twsf_xr.core.plugin import PluginErrors
from twsf_xr.core.rules import TimeFit, fit_time_side
from twsf_xr.core.settings import Settings
from twsf_xr.core.spectral import resolve_rank
from twsf_xr.core.twins import Twins, fit_twins, tune_twins
from twsf_xr.core.validation import independent_origins, states_and_outcomes, tune_rule
from twsf_xr.errors import InfeasibleError


@dataclass(frozen=True)
class Donors:
    """The donors' outcomes, with no gaps left."""

    pre: Floats
    post: Floats
    """Up to the origin. Before a donor's own start, the values are imputed."""
    starts: Ints
    """Where in ``post`` each donor's training span starts."""
    stop: int
    """Where in ``post`` they all end."""
    settled: int
    """Where in ``post`` at least half of the donors have started."""
    borrowed: int
    """How many of the last periods of ``pre`` the time rule may learn from too."""
    elapsed: int
    """Periods from the end of ``pre`` to the origin."""
    missing: Floats | None = None
    """NaN where ``post`` was filled or imputed, and zero elsewhere."""

    def blocks(self, length: int, windows: str) -> Floats:
        return training_blocks(self.post[:, : self.stop], self.starts, length, windows)


@dataclass(frozen=True)
class Pool:
    """Units still untreated at the origin, with no gaps left."""

    pre: Floats
    recent: Floats


def fit_arm(
    donors: Donors, pool: Pool | None, ranks: Ints, grid: list[Candidate], settings: Settings
) -> ArmForecaster:
    """``ranks`` and ``grid`` are the candidates for the unit side and the time side."""
    pre, post, eta = donors.pre, donors.post[:, donors.settled :], settings.eta
    if not pre.any():
        raise InfeasibleError(
            "Every donor's outcome is zero before adoption, so there is nothing to match a target "
            "on. Use an outcome that was recorded before the policy, or other `donors` or `pre`."
        )
    rank_choice = placebos = None
    unchecked = settings.plugin and not settings.validate
    if unchecked and settings.unit_rank is not None:
        twins = fit_twins(pre, resolve_rank(settings.unit_rank, pre), settings.scaling)
    else:
        twins, rank_choice, placebos = tune_twins(pre, post, ranks, settings)

    best, choice, rule_errors = grid[0], None, None
    if len(grid) > 1 or not (unchecked and settings.plain_rule):
        training, series = _on_one_calendar(donors)
        examples = Examples(training / row_scales(training, settings.scaling)[:, None])
        components = twins.directions.T @ series
        choice = tune_rule(examples, pre @ twins.projector @ components, grid, settings)
        best, rule_errors = choice.best, choice.errors(components)
    if choice is None or settings.plain_rule or settings.plugin:
        blocks = donors.blocks(best.lags + settings.steps, best.windows)
    else:
        blocks = examples.sample("overlapping", best.lags + settings.steps)[0]
    rule, time_rank = _fit_rule(blocks, best, settings)
    paper_weights = weights = rule.weights(settings.horizon)
    if choice is not None and not settings.plain_rule:
        weights = choice.weights
    elif settings.damping:
        weights = damp(weights, post)

    state = post[:, -max(weights.shape[1], best.lags) :]
    forecasts = state[:, -weights.shape[1] :] @ weights.T
    ahead = twins.directions.T @ forecasts @ eta.T
    plugin = _plugin_errors(donors, twins, rule, paper_weights, best, ahead, settings)
    found = checks.growth(forecasts, post)
    found |= checks.donor_checks(twins, pre, state, rule, blocks[:, : best.lags])
    dual = (twins.projector @ (twins.directions.T @ forecasts)).T
    found["dual_leverage"] = (float(np.sqrt(squares(dual[-1]))), 1.5)

    anchor, drift = _drift(twins, pool, donors.elapsed, settings)
    calibrated = None
    if not settings.plugin:
        assert placebos is not None and choice is not None and rule_errors is not None
        gaps = post - placebos.weights @ post
        if donors.missing is not None:
            gaps = gaps + donors.missing[:, donors.settled :]
        origins = independent_origins(choice.backs, settings.horizon)
        gaps = gaps * growth_factors(post, np.arange(post.shape[1])[::-1] + settings.horizon / 2)
        as_of_now = rule_errors * growth_factors(post, choice.backs)[:, None, None]
        calibrated = calibrate_arm(
            twins, placebos, pre, gaps, as_of_now, origins, drift, dual, eta, donors.elapsed
        )
        found |= checks.placebos(len(pre) - 1, origins, pre.shape[1])
    record = {
        "lags": best.lags,
        "unit_rank": len(twins.values) if rank_choice is None else rank_choice.best,
        "time_rank": time_rank if settings.plain_rule else best.rank,
        "windows": best.windows,
    }
    gross = (twins.directions.T * squares(pre)) @ twins.directions
    return ArmForecaster(
        settings=settings,
        twins=twins,
        weights=weights,
        ahead=ahead,
        gross=gross,
        plugin=plugin,
        calibrated=calibrated,
        anchor=anchor,
        checks=found,
        rank_choice=rank_choice,
        rule_choice=choice,
        rule_errors=rule_errors,
        rule=rule,
        record=record,
    )


def _fit_rule(blocks: Floats, best: Candidate, settings: Settings) -> tuple[TimeFit, int]:
    if not len(blocks):
        raise InfeasibleError(
            f"Too few treated periods have outcomes to learn a rule with {best.lags} lags. "
            "Lower `lags`, or move the origin."
        )
    rank = min(resolve_rank(settings.time_rank or best.rank, blocks[:, : best.lags]), len(blocks))
    given = isinstance(settings.time_rank, int)
    rule = fit_time_side(blocks, best.lags, rank, "time_rank" if given else None)
    return rule, rule.whitener.shape[-1]


def _on_one_calendar(donors: Donors) -> tuple[Floats, Floats]:
    """What the rule may learn from, and what it is validated on. NaN is neither."""
    count, periods = donors.post.shape
    times = np.arange(periods)
    trained = (times >= donors.starts[:, None]) & (times < donors.stop)
    parts = [np.where(used, donors.post, np.nan) for used in (trained, times >= donors.settled)]
    if not donors.borrowed:
        return parts[0], parts[1]
    # The last untreated period is given up, so that no window straddles adoption.
    before = donors.pre[:, -donors.borrowed - 1 : -1]
    pause = np.full((count, 1 + max(donors.elapsed - periods, 0)), np.nan)
    return np.hstack([before, pause, parts[0]]), np.hstack([before, pause, parts[1]])


def _plugin_errors(
    donors: Donors,
    twins: Twins,
    rule: TimeFit,
    weights: Floats,
    best: Candidate,
    ahead: Floats,
    settings: Settings,
) -> PluginErrors:
    one_step = rule
    if settings.plugin and settings.steps > 1:
        blocks = donors.blocks(best.lags + 1, best.windows)
        one_step = fit_time_side(blocks, best.lags, rule.whitener.shape[-1], "time_rank")
    dof = twins.dof + float(one_step.dof)
    if settings.plugin and dof <= 0:
        raise InfeasibleError(
            "Both fits are exact by construction, which leaves nothing to estimate the noise from. "
            "Lower unit_rank or time_rank."
        )
    states = twins.directions.T @ donors.post[:, -best.lags :]
    time_dual, innovation = rule.errors(weights, settings.eta, states)
    return PluginErrors(
        weights=settings.eta @ weights,
        unit_dual=(twins.projector @ ahead).T,
        time_dual=time_dual,
        innovation=innovation,
        metric=twins.directions.T @ twins.directions,
        time_rss=float(one_step.rss),
        dof=dof,
    )


def _drift(
    twins: Twins, pool: Pool | None, elapsed: int, settings: Settings
) -> tuple[Anchor | None, PoolDrift | None]:
    if pool is None or len(pool.pre) < LEAST_POOL:
        return None, None
    untreated = untreated_components(twins, pool.pre, pool.recent, settings.scaling)
    if untreated is None:
        return None, None
    coordinates = pool.pre @ twins.projector
    series = pool.recent - coordinates @ untreated
    anchor = tune_anchor(untreated, series, elapsed, settings.horizon)
    backs, leads = drift_origins(series.shape[1], elapsed), np.arange(settings.horizon)
    states, raw = states_and_outcomes(series, backs, len(anchor.weights), leads)
    growth = growth_factors(pool.recent[:, -backs[0] - 1 :], backs)[:, None, None]
    drift = PoolDrift(
        coordinates=coordinates,
        misfit=squares(pool.pre - coordinates @ twins.components) / max(twins.dof, 1.0),
        size=squares(pool.pre) / pool.pre.shape[1],
        series=series[:, -len(raw) :] * growth.ravel(),
        raw=growth * raw,
        anchored=growth * (raw - settings.anchoring * anchor.lasting(states)[..., None]),
        unrest=anchor.unrest(states[-1]),
    )
    return anchor, drift
