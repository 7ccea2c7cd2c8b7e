"""A simulated roll-out to try things on: a loyalty scheme reaches a chain's stores one by one."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.errors import TwsfError
from twsf_xr.panel.build import from_array
from twsf_xr.panel.layout import CONTROL

_TOWNS = """Ashford Bath Bedford Bristol Cambridge Cardiff Carlisle Chester Derby Dover Dundee
Durham Exeter Glasgow Hereford Hull Inverness Ipswich Lancaster Leeds Lincoln Norwich Oxford Perth
Plymouth Reading Salisbury Swansea Truro York"""
_FIRST_DAY, _DAYS = "2024-01-01", 280
_FIRST_ADOPTION, _LAST_ADOPTION = 140, 182
_ADOPTERS_PER_ARM = 12
_NOISE = 0.02


def example_panel(*, seed: int = 0, arms: Sequence[str] = ("treated",)) -> xr.DataArray:
    """Simulate 40 weeks of daily sales in 30 stores, 12 of which adopt at staggered dates.

    Stores differ in size, weekly season and trend. Adopting lifts sales by about a fifth, and by
    more in the stores that are busiest at weekends.

    Parameters
    ----------
    seed
        The same seed gives the same panel.
    arms
        The versions of the policy. Each further one adds 12 stores that adopt it, and has a
        larger lift than the one before.

    Returns
    -------
    xarray.DataArray
        A panel over (unit, time, state). `example_truth` gives what follows it.
    """
    expected, adopted, arm = _stores(_DAYS, seed, arms)
    held = xr.where(expected["time"] >= adopted, arm, CONTROL)
    mean = expected.where(expected["state"] == held).sum("state")
    noise = np.random.default_rng([seed, 1]).standard_normal(mean.shape)
    sales = mean + _NOISE * mean.to_numpy()[:, :_FIRST_ADOPTION].mean(axis=1, keepdims=True) * noise
    panel = from_array(sales.round(2).rename("sales"), adoption=adopted, arm=arm)
    return panel.sel(state=expected["state"].to_numpy())


def example_truth(
    horizon: int, *, seed: int = 0, arms: Sequence[str] = ("treated",)
) -> xr.DataArray:
    """The expected sales of `example_panel`'s stores, under every state, after the panel ends.

    Parameters
    ----------
    horizon
        The number of days.
    seed, arms
        As given to `example_panel`.

    Returns
    -------
    xarray.DataArray
        Over (unit, time, state), without noise.
    """
    if not isinstance(horizon, Integral) or horizon < 1:
        raise TwsfError(f"`horizon` must be a whole number of days, 1 or more, not {horizon!r}.")
    return _stores(_DAYS + horizon, seed, arms)[0].isel(time=slice(_DAYS, None))


def _stores(
    days: int, seed: int, arms: Sequence[str]
) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """Expected sales under every state, and each store's adoption date and arm."""
    arms = [arms] if isinstance(arms, str) else list(arms)
    states = np.array([CONTROL, *arms], object)
    if not arms or len(set(states)) < len(states) or not all(isinstance(a, str) for a in arms):
        raise TwsfError(f"`arms` must be different labels, none of them 'control', not {arms}.")
    towns = _TOWNS.split()
    count = len(towns) + _ADOPTERS_PER_ARM * (len(arms) - 1)
    names = [
        f"{towns[i % len(towns)]} {i // len(towns) + 1}".removesuffix(" 1") for i in range(count)
    ]
    rng = np.random.default_rng([seed, 0])
    size = 1000 * rng.lognormal(0, 0.3, (count, 1))
    weekend, growth = rng.uniform(0, 1, (2, count, 1))

    # Three factors under each state, so that a dozen donors span every store.
    day = np.arange(days)
    season = np.array([-0.6, -0.7, -0.5, -0.2, 0.4, 1.0, 0.6])[day % 7]
    control = size * (1 + (0.05 + 0.3 * weekend) * season + (0.5 * growth - 0.1) * day / 365)
    lift = size * (0.1 + 0.2 * weekend) * (1 + 0.3 * season)
    strength = np.append(0, 1 + 0.5 * np.arange(len(arms)))
    times = pd.date_range(_FIRST_DAY, periods=days, unit="ns")
    units = {"unit": np.array(names, object)}
    values = control[..., None] + lift[..., None] * strength
    expected = xr.DataArray(values, {**units, "time": times, "state": states}, name="sales")

    adopters = rng.permutation(count)[: _ADOPTERS_PER_ARM * len(arms)]
    adopted, arm = np.full(count, "NaT", "M8[ns]"), np.zeros(count, int)
    adopted[adopters] = times[
        np.linspace(_FIRST_ADOPTION, _LAST_ADOPTION, len(adopters), dtype=int)
    ]
    arm[adopters] = 1 + np.arange(len(adopters)) % len(arms)
    return expected, xr.DataArray(adopted, units), xr.DataArray(states[arm], units)
