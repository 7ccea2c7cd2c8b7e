"""Checking the arguments that need no panel to be judged."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from twsf_xr._version import __version__
from twsf_xr.analysis.options import STEPS
from twsf_xr.analysis.warn import warn
from twsf_xr.core.arrays import Floats
from twsf_xr.core.settings import Rank, Settings, Uncertainty
from twsf_xr.core.spectral import RANK_RULES
from twsf_xr.errors import TwsfError, listed
from twsf_xr.panel.layout import CONTROL

LONGEST_HORIZON = 2000
_CHOICES = {
    "method": ("recursive", "direct"),
    "windows": ("auto", "page", "overlapping"),
    "interval": ("confidence", "prediction"),
    "inference": ("calibrated", "plugin"),
    "aggregate": ("total", "mean"),
}
_PLUGIN_IGNORES = ("centring", "borrowing", "damping", "averaging", "anchoring")


@dataclass(frozen=True)
class Request:
    """What is wanted, apart from which units and times."""

    arm: Settings
    control: Settings
    wanted: Uncertainty
    by_lead: bool
    attrs: dict[str, Any]


def parse_request(horizon: int, options: dict[str, Any]) -> Request:
    horizon = count_of("horizon", horizon)
    if horizon > LONGEST_HORIZON:
        raise TwsfError(
            f"`horizon` is {horizon}, and the limit is {LONGEST_HORIZON} periods. "
            "To look further ahead, resample the panel to longer periods."
        )
    for name, allowed in _CHOICES.items():
        if not isinstance(options[name], str) or options[name] not in allowed:
            raise TwsfError(f"`{name}` must be one of {listed(allowed)}, not {options[name]!r}.")
    level = options["level"]
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise TwsfError(f"`level` must lie between 0 and 1, such as 0.9; it is {level!r}.")
    estimand = options["estimand"]
    by_lead = isinstance(estimand, str)
    eta = _estimand_weights(estimand, horizon)
    lags, control_lags = (_lags(name, options[name]) for name in ("lags", "control_lags"))
    unit_rank, time_rank, control_rank = (
        _rank(name, options[name]) for name in ("unit_rank", "time_rank", "control_rank")
    )
    wanted = Uncertainty(
        float(level),
        options["interval"] == "prediction",
        *(
            _switch(n, options.get(n, False))
            for n in ("simultaneous", "covariance", "pool_residuals")
        ),
    )
    if wanted.covariance and not by_lead:
        raise TwsfError("A vector `estimand` has one value, so no covariance: see `std_error`.")
    arm = _settings(eta, lags, unit_rank, time_rank, options)
    if arm.plugin:
        _warn_of_plugin(arm)
    elif wanted.pool_residuals:
        raise TwsfError("`pool_residuals` concerns the plug-in σ̂². Pass inference='plugin' too.")
    only_control = isinstance(options["state"], str) and options["state"] == CONTROL
    if only_control and "reference" not in options:
        _warn_of_arm_settings((lags, control_lags), (time_rank, control_rank))
    given = {"lags": lags, "unit_rank": unit_rank, "time_rank": time_rank}
    given |= {"control_lags": control_lags, "control_rank": control_rank}
    attrs = {
        "horizon": horizon,
        "estimand": estimand if by_lead else np.asarray(estimand, float).tolist(),
        "level": wanted.level,
        "band": "simultaneous" if wanted.simultaneous else "pointwise",
        **{name: options[name] for name in ("method", "windows", "interval", "inference")},
        **{name: "auto" if value is None else value for name, value in given.items()},
        "steps": ", ".join(step for step in STEPS if getattr(arm, step)),
        "twsf_version": __version__,
    }
    return Request(
        arm, _settings(eta, control_lags, 1, control_rank, options), wanted, by_lead, attrs
    )


def count_of(name: str, value: object, besides: str = "") -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise TwsfError(f"`{name}` must be a whole number from 1 up{besides}, not {value!r}.")
    return int(value)


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def _lags(name: str, value: object) -> int | None:
    return None if _is_auto(value) else count_of(name, value, ", or 'auto'")


def _rank(name: str, value: object) -> Rank | None:
    if isinstance(value, str) and value in RANK_RULES:
        return value
    if isinstance(value, float) and 0 < value < 1:
        return float(value)
    besides = f", a share of the energy below 1, 'auto' or one of {listed(RANK_RULES)}"
    return None if _is_auto(value) else count_of(name, value, besides)


def _switch(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TwsfError(f"`{name}` must be True or False, not {value!r}.")
    return bool(value)


def _estimand_weights(estimand: Any, horizon: int) -> Floats:
    if isinstance(estimand, str):
        if estimand == "path":
            return np.eye(horizon)
        if estimand in ("cumulative", "mean"):
            running = np.tri(horizon)
            return running if estimand == "cumulative" else running / running.sum(1, keepdims=True)
    try:
        eta = np.array(estimand, dtype=float)
    except (TypeError, ValueError):
        eta = np.array(np.nan)
    if eta.shape != (horizon,) or not np.isfinite(eta).all() or not eta.any():
        raise TwsfError(
            f"`estimand` must be 'path', 'cumulative', 'mean', or {horizon} finite weights (one "
            f"for each lead of the horizon) that are not all zero; it is {estimand!r}."
        )
    return eta[None, : np.flatnonzero(eta)[-1] + 1]


def _settings(
    eta: Floats, lags: int | None, unit_rank: Rank | None, time_rank: Rank | None, options: Any
) -> Settings:
    plugin, tuned = options["inference"] == "plugin", None in (lags, unit_rank, time_rank)
    adaptive = tuned and not plugin
    automatic = dict.fromkeys(STEPS, adaptive)
    automatic |= {"own_spans": tuned, "fill_gaps": tuned or not plugin}
    # A caller who names the window to learn from means it.
    automatic["borrowing"] = adaptive and options["post"] is None
    steps = {
        step: automatic[step] if _is_auto(options[step]) else _switch(step, options[step])
        for step in STEPS
    }
    windows: tuple[str, ...] = (options["windows"],)
    if windows == ("auto",):
        windows = ("overlapping", "page") if adaptive else ("page",)
    direct = options["method"] == "direct"
    return Settings(eta, lags, unit_rank, time_rank, windows, direct, plugin, **steps)


def _warn_of_arm_settings(*pairs: tuple[object, object]) -> None:
    if any(arm is not None and control is None for arm, control in pairs):
        warn(
            "`lags` and `time_rank` do not apply under control, where the rule is being tuned. "
            "Set `control_lags` and `control_rank` instead."
        )


def _warn_of_plugin(settings: Settings) -> None:
    if "overlapping" in settings.windows:
        warn(
            "The plug-in variance assumes disjoint blocks, so with windows='overlapping' its "
            "intervals are too narrow. Use inference='calibrated', or windows='page'."
        )
    if ignored := [step for step in _PLUGIN_IGNORES if getattr(settings, step)]:
        warn(
            f"The plug-in variance is that of the paper's estimator, and takes no account of "
            f"{' or '.join(ignored)}. Use inference='calibrated' for an interval that does."
        )
