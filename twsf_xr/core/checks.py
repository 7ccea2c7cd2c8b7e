"""Checks of the paper's assumptions. One fails where its value is above its limit."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from twsf_xr.core.arrays import Floats, Ints, Texts, ratio, squares
from twsf_xr.core.rules import TimeFit
from twsf_xr.core.twins import Twins

Checks = dict[str, tuple[Any, Any]]


class Check(NamedTuple):
    flag: str
    passed: str
    failed: str


CHECKS = {
    "growth": Check(
        "explosive rule",
        "The time rule stays near the donors' range over the horizon.",
        "The time rule explodes over the horizon. Shorten it, lower time_rank, or use damping.",
    ),
    "fit": Check(
        "poor fit",
        "The donors reproduce the target before adoption.",
        "The donors do not reproduce the target before adoption. Add donors that are like it.",
    ),
    "unit_leverage": Check(
        "extreme weights",
        "The unit weights are modest for a target of this size.",
        "Large unit weights cancel one another, and magnify the donors' noise. Lower unit_rank.",
    ),
    "dual_leverage": Check(
        "extrapolation",
        "The forecast is a modest combination of the periods before adoption.",
        "The forecast lies far from the periods before adoption, so errors in the unit weights "
        "are magnified. Lengthen `pre`, or lower unit_rank.",
    ),
    "unit_transport": Check(
        "unit transport",
        "The donors still move together as they did before adoption.",
        "The donors no longer move together as they did before adoption, so weights learnt "
        "then may not hold now.",
    ),
    "time_transport": Check(
        "time transport",
        "The latest periods look like those that the time rule was learnt from.",
        "The latest periods are unlike those that the time rule was learnt from.",
    ),
    "weak_factor": Check(
        "weak factor",
        "The unit factors in use stand clear of the noise.",
        "A unit factor in use is lost in the noise, which biases the forecast. Plug-in intervals "
        "do not allow for that; calibrated ones do.",
    ),
    "autocorrelation": Check(
        "persistent errors",
        "The target's errors before adoption do not persist.",
        "The target's errors persist from one period to the next. Plug-in intervals are then "
        "too narrow; calibrated ones allow for it.",
    ),
    "calibration": Check(
        "few placebos",
        "There are enough placebo errors to calibrate the interval.",
        "There are too few donors or periods to calibrate well, so the interval is "
        "widened and is only a rough guide.",
    ),
}
_BITS = {name: 1 << position for position, name in enumerate(CHECKS)}
# Misfit below this share of the outcome's size is rounding, or too small to matter.
_TRIFLE = 1e-6
_RUNAWAY = 2.0


def flag_bits(checks: Checks) -> Any:
    return sum((value > limit) * _BITS[name] for name, (value, limit) in checks.items())


def explodes(flags: Ints | int) -> bool:
    return bool(np.any(flags & _BITS["growth"]))


def flag_names(bits: Ints) -> Texts:
    return _flag_table()[bits]


@cache
def _flag_table() -> Texts:
    names = [""]
    for check in CHECKS.values():
        names += [f"{earlier}, {check.flag}" if earlier else check.flag for earlier in names]
    return np.array(names, dtype=object)


def growth(forecasts: Floats, history: Floats) -> Checks:
    """The donors' largest forecast over the largest that they have been. Both are (unit, time)."""
    ahead, seen = (np.einsum("ut,ut->t", part, part).max() for part in (forecasts, history))
    return {"growth": (float(np.sqrt(ahead / seen)) if seen > 0 else 0.0, _RUNAWAY)}


def own_growth(forecasts: Floats, history: Floats) -> Checks:
    """The same for each unit, where each has its own rule."""
    seen = np.fmax.reduce(np.abs(history), axis=1)
    return {"growth": (ratio(np.abs(forecasts).max(axis=1), seen), _RUNAWAY)}


def placebos(units: float, origins: float, periods: int) -> Checks:
    """How far short it falls of four other units, two horizons to validate, and five periods."""
    return {"calibration": (max(4 / max(units, 0.5), 2 / max(origins, 0.5), 5 / periods), 1.0)}


def donor_checks(twins: Twins, pre: Floats, state: Floats, rule: TimeFit, blocks: Floats) -> Checks:
    """The checks that are the same for every target. ``blocks`` are the rule's training lags."""
    coordinates = pre @ twins.projector
    misfit, now = coordinates @ twins.components, coordinates @ (twins.directions.T @ state)
    misfit -= pre
    now -= state
    basis = rule.whitener / np.sqrt(squares(rule.whitener.T))
    state, blocks = state[:, -len(basis) :], blocks[:: len(blocks) // 128 + 1]
    then, latest = _share_outside(blocks, basis), _share_outside(state, basis)
    return {
        "unit_transport": (_share(now, state), max(2 * _share(misfit, pre), 0.1)),
        "time_transport": (latest, max(2 * then, 0.1)),
        "weak_factor": (_noise_over_factor(twins, misfit), 0.95),
    }


def _share(part: Floats, whole: Floats) -> float:
    total = squares(whole).sum()
    return float(np.sqrt(squares(part).sum() / total)) if total > 0 else 0.0


def _share_outside(rows: Floats, basis: Floats) -> float:
    # Cancellation is no matter here, since a share below a tenth passes anyway.
    return float(np.sqrt(max(1 - _share(rows @ basis, rows) ** 2, 0))) if rows.any() else 0.0


def _noise_over_factor(twins: Twins, misfit: Floats) -> float:
    """The noise edge over the weakest factor that is mostly kept."""
    rank = int((twins.kept >= 0.5).sum())
    cells = (misfit.shape[0] - rank) * (misfit.shape[1] - rank)
    if cells <= 0:
        return 0.0
    edge = np.sqrt(squares(misfit) @ twins.scales**-2 / cells) * np.sqrt(misfit.shape).sum()
    return float(edge / twins.values[rank - 1])


def target_checks(
    history: Floats, residuals: Floats, energy: Floats, rss: Floats, gross: Floats
) -> Checks:
    """The checks of each target. ``gross`` is its twin's energy, were no donors to cancel."""
    periods = history.shape[1]
    about_mean = energy - (history @ np.ones(periods)) ** 2 / periods
    floor = _TRIFLE**2 * energy
    # A twin should do about as well as the target's own mean, and explain half of its energy.
    bar = np.minimum(np.maximum(2 * about_mean, 1e-3 * energy), energy / 2)
    lagged = np.vecdot(residuals[:, 1:], residuals[:, :-1])
    return {
        "fit": (np.sqrt(ratio(rss, energy)), np.sqrt(ratio(bar, energy))),
        "unit_leverage": (np.sqrt(ratio(np.abs(gross), energy)), 2.0),
        "autocorrelation": (ratio(lagged, rss + floor), max(0.3, 2 / np.sqrt(periods))),
    }
