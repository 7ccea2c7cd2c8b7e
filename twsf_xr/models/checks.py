"""The checks behind the flags. One fails where its value is above its limit."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from twsf_xr.numerics.arrays import Floats, Ints, Texts, ratio

Checks = dict[str, tuple[Any, Any]]


class Check(NamedTuple):
    flag: str
    passed: str
    failed: str
    plugin_only: bool = False
    """Calibrated intervals allow for it, so it raises a flag only under plug-in inference."""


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
        plugin_only=True,
    ),
    "unit_transport": Check(
        "unit transport",
        "The donors still move together as they did before adoption.",
        "The donors no longer move together as they did before adoption, so weights learnt "
        "then may not hold now. Try model='auto'.",
        plugin_only=True,
    ),
    "time_transport": Check(
        "time transport",
        "The latest periods look like those that the time rule was learnt from.",
        "The latest periods are unlike those that the time rule was learnt from. Shorten the "
        "horizon, or try model='auto'.",
        plugin_only=True,
    ),
    "weak_factor": Check(
        "weak factor",
        "The unit factors in use stand clear of the noise.",
        "A unit factor in use is lost in the noise, which biases the forecast. Plug-in intervals "
        "do not allow for that; calibrated ones do. Use those, or lower unit_rank.",
        plugin_only=True,
    ),
    "autocorrelation": Check(
        "persistent errors",
        "The target's errors before adoption do not persist.",
        "The target's errors persist from one period to the next. Plug-in intervals are then "
        "too narrow. Use calibrated ones, which allow for it.",
        plugin_only=True,
    ),
    "calibration": Check(
        "few placebos",
        "There are enough past errors to calibrate the interval.",
        "There are too few donors or periods to calibrate well, so the interval is widened. Treat "
        "it as a rough guide, or wait for more units to adopt.",
    ),
    "silence": Check(
        "silent lately",
        "The target has reported up to the origin, or nearly.",
        "The target's latest outcomes are missing, so its interval is wider. Add them if you can.",
    ),
    "history": Check(
        "short history",
        "The target's history is about as long as the other units'.",
        "The target has few outcomes, so its season and trend are mostly the other units'. Add "
        "its earlier outcomes if you can.",
    ),
    "jump": Check(
        "recent jump",
        "The target's last outcome is in line with those before.",
        "The target's last outcome is far from those before, so the forecast leans little on "
        "it. Check that value, and set it to NaN if it is a mistake.",
    ),
    "size": Check(
        "unusual size",
        "Some donors are about as large as the target.",
        "The target is far larger or smaller than every donor, so their effect may not carry over. "
        "Check its unit of measure, and compare transform=None with transform='log'.",
    ),
    "drift": Check(
        "drifted",
        "The target still follows its twin.",
        "The target has left its twin since the donors adopted, so it is forecast from its own "
        "level. Check whether something else changed there.",
    ),
    "missing_trait": Check(
        "missing trait",
        "The target has every trait.",
        "The target lacks a trait, so it counts as having the donors' usual one, and its interval "
        "is wider. Fill it in if you can.",
    ),
    "unusual_trait": Check(
        "unusual trait",
        "The target's traits are like some donor's.",
        "The target is in a category that no donor is in, or has a trait far outside their range. "
        "The lift follows a trait only half that range beyond it. Check the trait, or test there.",
    ),
    "carry_over": Check(
        "carry-over assumed",
        "Some donors have stopped, and show what follows.",
        "No donor has stopped yet, so the effect is assumed to end when the policy does. The "
        "interval does not allow for a carry-over, nor for a dip.",
    ),
    "washout": Check(
        "in its washout",
        "The target's last spell and its washout are over.",
        "The target's last spell ended lately. It is forecast from before that spell, with a wider "
        "interval and none of the carry-over. If the effect has faded, lower `washout`.",
    ),
}
_BITS = {name: 1 << position for position, name in enumerate(CHECKS)}
# A rule explodes if it forecasts this many times the most that was seen.
_RUNAWAY = 2.0


def flag_bits(checks: Checks, plugin: bool = True) -> Any:
    raised = (name for name in checks if plugin or not CHECKS[name].plugin_only)
    return sum((checks[name][0] > checks[name][1]) * _BITS[name] for name in raised)


def explodes(flags: Ints | int) -> bool:
    return bool(np.any(flags & _BITS["growth"]))


def flag_names(bits: Ints) -> Texts:
    held = np.flatnonzero(np.bincount(bits.ravel()))
    names = np.empty(held.max(initial=0) + 1, object)
    names[held] = [_names(each) for each in held.tolist()]
    return names[bits]


@cache
def _names(bits: int) -> str:
    return ", ".join(check.flag for name, check in CHECKS.items() if bits & _BITS[name])


def growth(forecasts: Floats, history: Floats) -> Checks:
    """The donors' largest forecast over the largest that they have been. Both are (unit, time)."""
    ahead, seen = (np.einsum("ut,ut->t", part, part).max() for part in (forecasts, history))
    return {"growth": (float(np.sqrt(ahead / seen)) if seen > 0 else 0.0, _RUNAWAY)}


def own_growth(forecasts: Floats, history: Floats) -> Checks:
    """The same for each unit, where each has its own rule."""
    seen = np.fmax.reduce(np.abs(history), axis=1)
    return {"growth": (ratio(np.abs(forecasts).max(axis=1), seen), _RUNAWAY)}
