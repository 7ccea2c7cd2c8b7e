"""Ranking candidates for the next launch."""

from numbers import Real

import numpy as np
import xarray as xr
from scipy.special import stdtr

from twsf_xr.errors import TwsfError
from twsf_xr.numerics.arrays import Floats


def rank(
    result: xr.Dataset, threshold: float = 0.0, *, lead: int | None = None, ascending: bool = False
) -> xr.Dataset:
    """Rank the units or groups of an effect or a forecast.

    Parameters
    ----------
    result
        From ``effect`` or ``forecast``. To rank by the whole horizon, make it with
        ``estimand="cumulative"`` or ``"mean"``.
    threshold
        What a candidate should pass, in the units of ``estimate``.
    lead
        By default the last.
    ascending
        Whether less is better, as with crime or churn. Passing then means falling below.

    Returns
    -------
    xarray.Dataset
        ``result`` at that lead, with ``position`` (1 is the best; NaN where there is no estimate)
        and the ``probability`` of passing, from the distribution behind the interval. Each state
        and origin is ranked by itself. In memory, rows are sorted by their best estimate; a lazy
        result stays lazy, and in its order.
    """
    if result.attrs.get("kind") not in ("forecast", "effect"):
        raise TwsfError("rank takes the result of effect or forecast.")
    if not isinstance(threshold, Real) or not np.isfinite(float(threshold)):
        raise TwsfError(f"`threshold` must be a finite number, not {threshold!r}.")
    rows = "group" if "group" in result.dims else "unit"
    if rows not in result.dims:
        raise TwsfError("There is only one candidate to rank. Select units with a list.")
    leads = result.indexes["lead"].tolist() if "lead" in result.dims else []
    if lead is not None and lead not in leads:
        held = f"its leads run from {leads[0]} to {leads[-1]}" if leads else "it has one value"
        raise TwsfError(f"The result has no lead {lead!r}: {held}.")
    ranked = result.drop_dims("other_lead", errors="ignore")
    if leads:
        ranked = ranked.sel(lead=leads[-1] if lead is None else lead)

    sign = -1 if ascending else 1
    merit = sign * (ranked["estimate"] - threshold)
    lazy = merit.chunks is not None
    position = xr.apply_ufunc(
        _positions,
        merit.chunk({rows: -1}) if lazy else merit,
        input_core_dims=[[rows]],
        output_core_dims=[[rows]],
        dask="parallelized",
        output_dtypes=[float],
    )
    probability = xr.apply_ufunc(
        _chance,
        merit,
        ranked["std_error"],
        ranked["dof"],
        dask="parallelized",
        output_dtypes=[float],
    )
    position = position.chunk(merit.chunksizes) if lazy else position
    ranked = ranked.assign(position=position.transpose(*merit.dims), probability=probability)
    ranked = ranked.assign_attrs(
        kind="ranking",
        ranked=result.attrs["kind"],
        threshold=float(threshold),
        ascending=int(ascending),
    )
    if lazy:
        return ranked
    best = merit.fillna(-np.inf).max([dim for dim in merit.dims if dim != rows])
    return ranked.isel({rows: np.argsort(-best.to_numpy(), kind="stable")})


def _positions(merit: Floats) -> Floats:
    order = np.argsort(-merit, axis=-1, kind="stable")
    return np.where(np.isnan(merit), np.nan, np.argsort(order, axis=-1) + 1.0)


def _chance(merit: Floats, error: Floats, dof: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        chance = stdtr(dof, np.where(merit == 0, 0.0, merit / error))
    # A target that is not scheduled has an effect of exactly zero, which does not pass zero.
    return np.where((merit == 0) & (error == 0), 0.0, chance)
