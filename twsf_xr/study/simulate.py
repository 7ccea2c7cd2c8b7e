"""The paper's simulation as a labelled panel, with its truth."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from twsf_xr.errors import TwsfError, listed
from twsf_xr.panel.layout import CONTROL, DIMS
from twsf_xr.study.process import (
    TARGETS,
    Floats,
    Latent,
    Process,
    Replication,
    largest_size,
    require_count,
)

DEFAULT_SIZE = 50
# Small enough that the working arrays of a block stay small beside the panel.
_EAGER_BLOCK = 1024


def simulate(
    n: int = DEFAULT_SIZE,
    *,
    horizon: int = 10,
    seed: int = 0,
    latent: int = 0,
    replication: int = 0,
    loadings: int | ArrayLike = 0,
    sigma: float = 0.1,
    autocorrelation: float = 0.0,
    tail_dof: float | None = None,
    noise_spread: float = 0.0,
    stagger: int = 0,
    arms: int | Sequence[str] = 1,
    targets: int = 1,
    n_max: int | None = None,
    chunks: int | None = None,
) -> tuple[xr.DataArray, xr.DataArray]:
    """Draw a panel from the paper's data-generating process, with its true future.

    There are ``n`` donors, untreated for ``n`` periods and then treated for ``8 * (n + 10)``. The
    paper fits it with ``lags=n, unit_rank=4, time_rank=8``. Sizes are nested: they end at the same
    origin, and share the signal and the noise of every cell that they have in common.

    Parameters
    ----------
    n : int
        The size, at least 4. Below 25, a target is a linear combination of the donors present,
        but need not be a convex one.
    horizon : int
        Periods of truth after the origin. It does not change the panel. Expected outcomes lie
        within ±0.8 through lead 10, and may pass that later.
    seed, latent, replication : int
        ``seed`` and ``latent`` pick the factors; with ``replication`` they pick the noise.
    loadings : int or array_like
        A seed from which to draw each arm's 4 x 8 standard normal loadings, or the one arm's array
        A₁; control then has A₁ with its first two columns zero. Or an array for each state:
        ``(A0, A1, ...)``.
    sigma : float
        Standard deviation of the noise.
    autocorrelation : float
        AR(1) coefficient of the noise within a unit and state. The variance stays ``sigma**2``.
    tail_dof : float, optional
        Draw shocks from Student's t with these degrees of freedom (above 2), at the same variance.
    noise_spread : float
        Standard deviation across units of the log of the noise's size. The mean variance stays
        ``sigma**2``.
    stagger : int
        Periods from the first adoption to the last; the others fall uniformly between.
    arms : int or sequence of str
        The number of arms, or their names. Each has its own ``n`` donors and loadings. One arm is
        called ``"treated"``, and several ``"arm_1"``, ``"arm_2"``, ...
    targets : int
        Units that never adopt, each a convex combination of 8 of the first 25 donors.
    n_max : int, optional
        The size that smaller ones are cut from: 150, or ``n`` if that is larger. To nest sizes
        above 150, give each the same ``n_max``.
    chunks : int, optional
        Return dask arrays with this many targets in a chunk, drawn when computed. The numbers are
        the same. Multiples of 1024 are the quickest.

    Returns
    -------
    panel : xarray.DataArray
        What is observed up to the origin. Time is the paper's t, and the units are ``donor_0``,
        ... (with several arms, ``arm_1_donor_0``, ...) and then ``target_0``, ...
    truth : xarray.DataArray
        Every unit's expected outcome under every state, for ``horizon`` periods after the origin.
        Its coordinate ``realised`` holds the same outcomes with their noise.

    Examples
    --------
    >>> panel, truth = simulate(25, horizon=3)
    >>> dict(panel.sizes)
    {'unit': 26, 'time': 305, 'state': 2}
    >>> truth.sel(unit="target_0", state="treated").realised.time.values
    array([1431, 1432, 1433])
    """
    if chunks is not None:
        require_count("chunks", chunks, 1)
    names = _arm_names(arms)
    process = Process(
        n_max=largest_size(n, n_max),
        loadings=loadings,
        sigma=sigma,
        autocorrelation=autocorrelation,
        tail_dof=tail_dof,
        noise_spread=noise_spread,
        stagger=stagger,
        arms=len(names),
        targets=targets,
    )
    history, future = process.history(n), process.future(horizon)
    draw = Replication(Latent(process, seed, latent), replication)

    step = chunks or _EAGER_BLOCK
    blocks = [(group, range(n)) for group in range(1, len(names) + 1)]
    blocks += [(TARGETS, range(targets)[start : start + step]) for start in range(0, targets, step)]

    def assemble(fill: Callable[[int, range], Floats], times: range) -> xr.Variable:
        values = _stack(fill, blocks, len(names) + 1, len(times), lazy=chunks is not None)
        return xr.Variable(("state", "unit", "time"), values).transpose(*DIMS)

    def over_future(outcomes: Callable[..., Floats]) -> xr.Variable:
        return assemble(partial(_under_each_state, outcomes, len(names) + 1, future), future)

    labels = _labels(draw.latent, names, n)
    panel = xr.DataArray(assemble(partial(draw.observed, n=n), history), name="outcome")
    truth = xr.DataArray(over_future(draw.latent.signal), name="expected")
    truth = truth.assign_coords(time=np.array(future) + 1, realised=over_future(draw.outcomes))
    # Given to the constructor, labels would be deep-copied one by one.
    panel = panel.assign_coords(time=np.array(history) + 1).assign_coords(labels)
    return panel, truth.assign_coords(labels)


def _arm_names(arms: int | Sequence[str]) -> list[str]:
    if not isinstance(arms, Sequence):
        require_count("arms", arms, 1)
        return ["treated"] if arms == 1 else [f"arm_{i + 1}" for i in range(arms)]
    names = [arms] if isinstance(arms, str) else list(arms)
    if not names or len({name for name in names if isinstance(name, str)} - {CONTROL}) < len(names):
        raise TwsfError(
            f"`arms` must be a count, or distinct names and not 'control'; got [{listed(names)}]."
        )
    return names


def _labels(latent: Latent, arms: list[str], n: int) -> xr.Coordinates:
    targets = latent.process.targets
    prefixes = [""] if len(arms) == 1 else [f"{arm}_" for arm in arms]
    units = [f"{prefix}donor_{i}" for prefix in prefixes for i in range(n)]
    units += [f"target_{i}" for i in range(targets)]
    adopted = [latent.adoption(group, n) + 1 for group in range(1, len(arms) + 1)]
    arm = np.repeat(np.array([*arms, CONTROL], dtype=object), [n] * len(arms) + [targets])
    return xr.Coordinates(
        {
            "unit": pd.Index(units, dtype=object),
            "state": pd.Index([CONTROL, *arms], dtype=object),
            "adopted": ("unit", np.concatenate([*adopted, np.full(targets, np.nan)])),
            "arm": ("unit", arm),
        }
    )


def _under_each_state(
    outcomes: Callable[..., Floats], states: int, times: range, group: int, units: range
) -> Floats:
    return np.stack([outcomes(group, state, units, times) for state in range(states)])


def _stack(
    fill: Callable[[int, range], Floats],
    blocks: list[tuple[int, range]],
    states: int,
    periods: int,
    lazy: bool,
) -> Any:
    """Join ``fill`` of each block of units into one array over (state, unit, time)."""
    sizes = tuple(len(units) for _, units in blocks)
    if lazy:
        return dask.array.map_blocks(
            partial(_fill_block, fill, blocks),
            chunks=((states,), sizes, (periods,)),
            meta=np.empty((0, 0, 0)),
            token="simulate",
        )
    values = np.empty((states, sum(sizes), periods))
    for block, part in zip(blocks, np.split(values, np.cumsum(sizes)[:-1], axis=1), strict=True):
        part[:] = fill(*block)
    return values


def _fill_block(
    fill: Callable[[int, range], Floats], blocks: list[tuple[int, range]], block_id: tuple[int, ...]
) -> Floats:
    return fill(*blocks[block_id[1]])
