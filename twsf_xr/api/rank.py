"""Ranking candidates for the next launch."""

import re
from numbers import Real
from typing import Literal, get_args

import numpy as np
import xarray as xr
from scipy.special import stdtr, stdtrit

from twsf_xr.api.running_totals import ERRORS, cumulative, has_every_lead
from twsf_xr.errors import TwsfError, listed
from twsf_xr.numerics.arrays import Floats

By = Literal["estimate", "total", "relative"]
_SHARES = {"relative": "estimate", "relative_lower": "lower", "relative_upper": "upper"}


def rank(
    result: xr.Dataset,
    threshold: float = 0.0,
    *,
    by: By = "estimate",
    lead: int | None = None,
    ascending: bool = False,
) -> xr.Dataset:
    """Rank the units or groups of an effect or a forecast.

    Parameters
    ----------
    result
        From ``effect`` or ``forecast``.
    threshold
        What a candidate should pass, in the units of what it is ranked by.
    by
        ``"estimate"`` is the result's own figure at ``lead``, which for a path is that one period
        alone. ``"total"`` adds up all the periods through ``lead``. ``"relative"`` is an effect's
        estimate as a share of the outcome without it, so that a ``threshold`` of 0.05 is 5%.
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
        result stays lazy, and in its order. By total, its variables are those of the total.
    """
    if result.attrs.get("kind") not in ("forecast", "effect"):
        raise TwsfError("rank takes the result of effect or forecast.")
    if not isinstance(threshold, Real) or not np.isfinite(float(threshold)):
        raise TwsfError(f"`threshold` must be a finite number, not {threshold!r}.")
    if not isinstance(by, str) or by not in get_args(By):
        raise TwsfError(f"`by` must be one of {listed(get_args(By))}, not {by!r}.")
    if by == "relative" and "relative" not in result:
        raise TwsfError("Only an effect has a relative lift. Rank an effect, or leave `by` out.")
    rows = "group" if "group" in result.dims else "unit"
    if rows not in result.dims:
        raise TwsfError("There is only one candidate to rank. Select units with a list.")
    leads = result.indexes["lead"].tolist() if "lead" in result.dims else []
    if lead is not None and lead not in leads:
        held = f"its leads run from {leads[0]} to {leads[-1]}" if leads else "it has one value"
        raise TwsfError(f"The result has no lead {lead!r}: {held}.")
    ranked = _totals(result, lead) if by == "total" else result
    ranked = ranked.drop_dims("other_lead", errors="ignore")
    if leads:
        ranked = ranked.sel(lead=leads[-1] if lead is None else lead)

    sign = -1 if ascending else 1
    merit = sign * (ranked["relative" if by == "relative" else "estimate"] - threshold)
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
        _relative_error(ranked) if by == "relative" else ranked["std_error"],
        ranked["dof"],
        dask="parallelized",
        output_dtypes=[float],
    )
    position = position.chunk(merit.chunksizes) if lazy else position
    ranked = ranked.assign(position=position.transpose(*merit.dims), probability=probability)
    ranked = ranked.assign_attrs(
        kind="ranking",
        ranked=result.attrs["kind"],
        by=by,
        threshold=float(threshold),
        ascending=int(ascending),
    )
    if lazy:
        return ranked
    best = merit.fillna(-np.inf).max([dim for dim in merit.dims if dim != rows])
    return ranked.isel({rows: np.argsort(-best.to_numpy(), kind="stable")})


def _totals(result: xr.Dataset, lead: int | None) -> xr.Dataset:
    """The running totals, without the variables that are of single periods."""
    estimand = result.attrs["estimand"]
    if not isinstance(estimand, str) or (estimand == "path" and not has_every_lead(result)):
        raise TwsfError(
            "A total needs every period from the first, and this result lacks some. Pass the "
            "whole result, or one made with estimand='cumulative'."
        )
    if estimand == "cumulative":
        return result
    if estimand == "path" and result.sizes.get("lead", 1) > 1 and "covariance" not in result:
        through = lead or result["lead"].to_numpy()[-1]
        reached = "reference" in result.attrs or through == result.attrs["horizon"]
        if ERRORS[0] not in result or not reached:
            raise TwsfError(
                "This result does not hold the error of that total. Make it with "
                "estimand='cumulative', and rank that."
            )
    totals = cumulative(result)
    if estimand == "path" and "relative" in totals:
        base = totals["under_reference"].where(totals["under_reference_lower"] > 0)
        totals = totals.assign({share: totals[name] / base for share, name in _SHARES.items()})
    return totals.drop_vars(
        n for n in totals if re.match(r"(under_\w+|spillover)_(lower|upper|std)", str(n))
    )


def _relative_error(effect: xr.Dataset) -> xr.DataArray:
    """The standard error behind the relative lift's interval."""
    share = (1 + effect.attrs["level"]) / 2
    quantile = xr.apply_ufunc(stdtrit, effect["dof"], share, dask="parallelized")
    return (effect["relative_upper"] - effect["relative"]) / quantile


def _positions(merit: Floats) -> Floats:
    order = np.argsort(-merit, axis=-1, kind="stable")
    return np.where(np.isnan(merit), np.nan, np.argsort(order, axis=-1) + 1.0)


def _chance(merit: Floats, error: Floats, dof: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        chance = stdtr(dof, np.where(merit == 0, 0.0, merit / error))
    # A target that is not scheduled has an effect of exactly zero, which does not pass zero.
    return np.where((merit == 0) & (error == 0), 0.0, chance)
