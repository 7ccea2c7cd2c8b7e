"""Simple forecasts that a better one has to beat. Each is one level for all leads."""

import numpy as np

from twsf_xr.models.twsf.twins import fit_twins
from twsf_xr.numerics.arrays import Floats, average
from twsf_xr.numerics.gaps import interpolate
from twsf_xr.numerics.ranks import resolve_rank

RECENT = 7


def last_value(history: Floats) -> Floats:
    return interpolate(history)[:, -1]


def recent_mean(history: Floats) -> Floats:
    recent = history[:, -RECENT:]
    return np.where(np.isnan(recent).all(axis=1), np.nan, average(recent))


def twin_mean(pre: Floats, post: Floats, history: Floats) -> Floats:
    """The recent mean of each target's twin, from unit weights at 99% of the spectral energy."""
    twins = fit_twins(pre, resolve_rank("energy", pre))
    history = twins.fill(history) if np.isnan(history).any() else history
    return twins.beta(twins.coordinates(history)) @ recent_mean(post)
