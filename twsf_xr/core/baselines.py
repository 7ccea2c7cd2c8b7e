"""Two simple forecasts that a better one has to beat. Each is one level for all leads."""

import numpy as np

from twsf_xr.core.arrays import Floats, average
from twsf_xr.core.spectral import resolve_rank
from twsf_xr.core.twins import fit_twins

RECENT = 7


def recent_mean(history: Floats) -> Floats:
    recent = history[:, -RECENT:]
    return np.where(np.isnan(recent).all(axis=1), np.nan, average(recent))


def twin_mean(pre: Floats, post: Floats, history: Floats) -> Floats:
    """The recent mean of each target's twin, from unit weights at 99% of the spectral energy."""
    twins = fit_twins(pre, resolve_rank("energy", pre))
    history = twins.fill(history) if np.isnan(history).any() else history
    return history @ twins.projector @ twins.directions.T @ recent_mean(post)
