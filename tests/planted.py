"""Roll-outs with a planted effect, whose future is known under both states."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import twsf_xr as tw

MODELS = ("auto", "twsf", "launch")
STARTS = (30, 34, 39, 45, 50, 56, 61, 67, 72, 78)


def step(age):
    return 0.1 + 0 * age


def ramp(age):
    return 0.3 * np.minimum((age + 1) / 12, 1)


def spike(age):
    return 0.05 + 0.3 * np.exp(-age / 3)


def nothing(age):
    return 0.0 * age


def labels(count):
    return [f"u{i:02d}" for i in range(count)]


def sales(units=30, periods=108, seed=0, noise=0.02, drift=0.004):
    """Positive series as (unit, time), expected and with noise.

    Each has its own size and drift, and all share a season of seven periods and a wandering level.
    """
    rng = np.random.default_rng(seed)
    common = 0.1 * np.sin(np.arange(periods) * 2 * np.pi / 7)
    common += drift * rng.standard_normal(periods).cumsum()
    own = drift * rng.standard_normal((units, periods)).cumsum(axis=1)
    expected = 100 * rng.lognormal(0, 0.5, (units, 1)) * np.exp(common + own)
    return expected, expected * (1 + noise * rng.standard_normal(expected.shape))


def lifted(values, starts, lift):
    """The first units adopt at ``starts``, and are then higher by the share ``lift(age)``."""
    values = np.array(values, float)
    for row, start in enumerate(starts):
        values[row, start:] *= 1 + lift(np.arange(values.shape[1] - start))
    return values


def as_panel(observed, starts=(), times=None, names=None):
    """The first units adopt at the positions ``starts``."""
    units, periods = observed.shape
    times = pd.Index(np.arange(periods) if times is None else times[:periods])
    names = labels(units) if names is None else list(names)
    array = xr.DataArray(observed, {"unit": names, "time": times}, name="sales")
    return tw.from_array(array, adoption=dict(zip(names, times[list(starts)], strict=False)))


class Rollout(NamedTuple):
    """A panel, and its targets' next periods as (target, lead) if they all adopt at once."""

    panel: xr.DataArray
    untreated: np.ndarray
    treated: np.ndarray
    seen: np.ndarray
    """The treated outcome, with its noise."""


def rollout(lift=ramp, starts=STARTS, horizon=8, periods=100, times=None, **options):
    expected, noisy = sales(periods=periods + horizon, **options)
    panel = as_panel(lifted(noisy[:, :periods], starts, lift), starts, times)
    ahead, factor = np.s_[len(starts) :, periods:], 1 + lift(np.arange(horizon))
    return Rollout(panel, expected[ahead], expected[ahead] * factor, noisy[ahead] * factor)


def error(estimate, truth):
    """The mean absolute error, as a share of the truth."""
    return np.abs(np.asarray(estimate) / truth - 1).mean()


def held(result, truth, prefix=""):
    return (result[f"{prefix}lower"].values <= truth) & (truth <= result[f"{prefix}upper"].values)


def width(result):
    return result["upper"] - result["lower"]
