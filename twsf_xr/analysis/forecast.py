"""``forecast`` and ``effect``."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Unpack

import xarray as xr
from numpy.typing import ArrayLike

from twsf_xr.analysis.options import Groups, Labels, Options, RankOption, Step
from twsf_xr.analysis.pipeline import run
from twsf_xr.errors import TwsfError, listed


def forecast(
    panel: xr.DataArray,
    horizon: int,
    *,
    targets: Labels | None = None,
    donors: Labels | None = None,
    state: str | Sequence[str] = "treated",
    origin: Any = None,
    pre: slice | None = None,
    post: slice | None = None,
    method: Literal["recursive", "direct"] = "recursive",
    lags: int | Literal["auto"] = "auto",
    unit_rank: RankOption = "auto",
    time_rank: RankOption = "auto",
    windows: Literal["auto", "page", "overlapping"] = "auto",
    estimand: Literal["path", "cumulative", "mean"] | ArrayLike = "path",
    level: float = 0.9,
    interval: Literal["confidence", "prediction"] = "confidence",
    inference: Literal["calibrated", "plugin"] = "calibrated",
    controls: Labels | None = None,
    control_lags: int | Literal["auto"] = "auto",
    control_rank: RankOption = "auto",
    groups: Groups | None = None,
    aggregate: Literal["total", "mean"] = "total",
    simultaneous: bool = False,
    covariance: bool = False,
    own_spans: Step = "auto",
    fill_gaps: Step = "auto",
    centring: Step = "auto",
    scaling: Step = "auto",
    borrowing: Step = "auto",
    damping: Step = "auto",
    averaging: Step = "auto",
    anchoring: Step = "auto",
) -> xr.Dataset:
    """Forecast what would happen in untreated units, past the origin, had they adopted too.

    Given ``lags``, ``unit_rank``, ``time_rank`` and ``inference="plugin"``, the numbers are those
    of the paper. Nothing after the origin is read.

    Parameters
    ----------
    panel
        Outcomes over (unit, time, state). Further dimensions broadcast. If it is backed by dask,
        so is the result, and no outcome is read until that is computed.
    horizon
        How many periods ahead.
    targets
        Labels. By default, every unit untreated at the origin.
    donors
        Labels. By default they are chosen among the units in ``state`` at the origin.
    state
        The state to forecast under. A list adds a ``state`` dimension.
    origin
        The last time that may be read; by default the panel's last. A list adds an ``origin``
        dimension. A mapping from target to origin gives each its own.
    pre, post
        Inclusive slices of time labels, from which the unit weights and the time rule are learnt.
        By default, before the first donor adopts, and from the donors' adoption to the origin.
    method
        Iterate a one-step rule, or fit a rule for each lead.
    lags, unit_rank, time_rank
        The paper's L, k_y and k_z. ``"auto"`` tunes them. A rank may also be a share of the
        spectral energy, such as 0.95, or a rule: ``"energy"`` (99%), ``"gavish-donoho"`` or
        ``"universal"``.
    windows
        Learn the rule from the paper's disjoint blocks, or from every window. ``"auto"`` is tuned
        along with the rest, and is ``"page"`` when nothing is or inference is plug-in.
    estimand
        Each lead's outcome, the running total or mean, or ``horizon`` weights, which drop ``lead``.
    level
        Of the interval.
    interval
        For the expected outcome, or for the realised one.
    inference
        Intervals from placebo errors, or from the paper's formula.
    controls
        The untreated units to learn from; by default all of them, whatever ``targets`` is.
    control_lags, control_rank
        The paper's L₀ and k₀, for a forecast under ``"control"``.
    groups, aggregate
        Forecast joint launches in place of single targets. ``groups`` maps each name to its
        units, or to their weights; the result is their total or mean, over a ``group`` dimension.
    simultaneous
        Make ``lower`` and ``upper`` a band that holds the whole path with probability ``level``.
    covariance
        Add ``covariance`` over (lead, other_lead).
    own_spans, fill_gaps, centring, scaling, borrowing, damping, averaging, anchoring
        The steps beyond the paper, which docs/tuning.md describes. ``"auto"`` turns them on when
        something is tuned, and leaves them all off on the paper's path.

    Returns
    -------
    xarray.Dataset
        ``estimate``, ``std_error``, ``lower`` and ``upper`` over (unit, lead), with the forecast
        date as ``time``. ``status`` is ``"ok"`` or the reason for a NaN, and ``flags`` names the
        checks that a target fails. Other variables record what was chosen and who was used.

    Examples
    --------
    >>> import twsf_xr as tw
    >>> result = tw.example_panel().twsf.forecast(14)
    >>> dict(result.estimate.sizes)
    {'unit': 18, 'lead': 14}
    """
    options = dict(locals())
    return run(options.pop("panel"), options.pop("horizon"), options)


def effect(
    panel: xr.DataArray,
    horizon: int,
    reference: str = "control",
    *,
    pool_residuals: bool = False,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Forecast what adopting would change: the outcome under ``state``, less under ``reference``.

    Parameters
    ----------
    panel, horizon, **options
        As for ``forecast``.
    reference
        Control, or another arm.
    pool_residuals
        Pool the control side's residuals into the plug-in σ̂² too.

    Returns
    -------
    xarray.Dataset
        The difference, in ``forecast``'s form. ``under_state`` and ``under_reference`` hold the two
        sides, each with its ``_std_error``, ``_lower`` and ``_upper``. ``relative`` is the
        difference over the reference, where the reference's interval lies above zero.
    """
    if reference is None:
        raise TwsfError("`reference` must be a state, such as 'control'.")
    own = {"reference": reference, "pool_residuals": pool_residuals}
    return run(panel, horizon, with_defaults("effect", options) | own)


def with_defaults(
    caller: str, options: Mapping[str, Any], refused: Sequence[str] = ()
) -> dict[str, Any]:
    """``options`` over ``forecast``'s defaults. Those ``refused`` make no sense to ``caller``."""
    defaults = forecast.__kwdefaults__ or {}
    if unknown := [name for name in options if name not in defaults]:
        raise TypeError(f"{caller}() got an unexpected keyword argument {listed(unknown)}")
    if idle := [n for n in refused if n in options and options[n] is not defaults[n]]:
        raise TwsfError(f"{caller} has no use for {listed(idle)}. Leave it out.")
    return defaults | dict(options)
