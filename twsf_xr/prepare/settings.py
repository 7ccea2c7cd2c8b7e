"""Checking the arguments that need no panel to be judged, and sorting them into small objects."""

from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any, Literal, get_args, get_origin

import numpy as np

from twsf_xr._version import __version__
from twsf_xr._warn import warn
from twsf_xr.errors import TwsfError, listed
from twsf_xr.intervals.wanted import Bounds, Estimand, Uncertainty
from twsf_xr.models.registry import MODELS
from twsf_xr.models.rules.candidates import RuleSettings
from twsf_xr.models.twsf.donor_windows import TwsfSettings
from twsf_xr.models.untreated.common_path import Seasons
from twsf_xr.models.untreated.forecaster import UntreatedSettings
from twsf_xr.numerics.arrays import Floats
from twsf_xr.numerics.ranks import RANK_RULES, Rank
from twsf_xr.panel.layout import CONTROL
from twsf_xr.prepare.baseline import plugged_in
from twsf_xr.prepare.declarations import STEP, Arguments, Unasked

LONGEST_HORIZON = 2000
STEPS = tuple(field.name for field in fields(Arguments) if field.metadata.get("topic") == STEP)
_SIZES = ("lags", "unit_rank", "time_rank", "control_lags", "control_rank")
_PLUGIN_IGNORES = ("centring", "borrowing", "damping", "averaging")


@dataclass(frozen=True)
class Settings:
    """What is wanted, apart from which units and times."""

    model: str
    estimand: Estimand
    wanted: Uncertainty
    bounds: Bounds
    twsf: TwsfSettings
    control: RuleSettings
    """For the paper's rule under control, where that is used."""
    untreated: UntreatedSettings
    has_regressors: bool
    """Whether there are holidays or covariates, for which a target's whole past is read."""
    attrs: dict[str, Any]


def settings_of(given: Arguments) -> Settings:
    horizon = horizon_of(given.horizon)
    check_choices(given)
    estimand = estimand_of(given.estimand, horizon)
    sizes = {
        name: (_rank if "rank" in name else _lags)(name, getattr(given, name)) for name in _SIZES
    }
    switches = ("simultaneous", "covariance", "pool_residuals")
    wanted = Uncertainty(
        level_of(given.level),
        given.interval == "prediction",
        *(switch_of(name, getattr(given, name, False)) for name in switches),
    )
    if wanted.covariance and not estimand.by_lead:
        raise TwsfError("A vector `estimand` has one value, so no covariance: see `std_error`.")
    model, plugin = _model(given), given.inference == "plugin"
    twsf, steps = _twsf(
        given, estimand.horizon, sizes["lags"], sizes["unit_rank"], sizes["time_rank"]
    )
    control = _twsf(given, estimand.horizon, sizes["control_lags"], 1, sizes["control_rank"])[0]
    if plugin:
        _check_plugin(given, model, twsf, steps)
    elif model not in ("auto", "launch") and not (model == "twsf" and twsf.anchoring):
        for name in ("traits", "duration"):
            if getattr(given, name) is not None:
                raise TwsfError(
                    f"`{name}` acts on the lift, and this model forecasts outcomes without one. "
                    "Use model='auto' or 'launch', or TWSF with anchoring=True."
                )
    if wanted.pool_residuals and not plugin:
        raise TwsfError("`pool_residuals` concerns the plug-in σ̂². Pass inference='plugin' too.")
    if isinstance(given.state, str) and given.state == CONTROL and not hasattr(given, "reference"):
        _warn_of_arm_settings(twsf.rule, control.rule)
    own_rule = control.rule.lags is not None or control.rule.rank is not None
    if own_rule and given.baseline is not None:
        raise TwsfError(
            "`baseline` and the `control_` settings both forecast under control. Give only one."
        )
    transform = transform_of(given.transform)
    untreated = UntreatedSettings(
        estimand.horizon,
        Seasons(),
        None if transform == "auto" and (plugin or own_rule) else transform,
        for_sums=estimand.kind != "path" or given.groups is not None,
        compare_donors=given.controls is None,
        fill_gaps=control.fill_gaps,
        mends=twsf.tuned and not own_rule and given.baseline is None,
        baseline=plugged_in(given.baseline),
        rule=control.rule if own_rule else None,
    )
    attrs = {
        "horizon": horizon,
        "estimand": estimand.kind
        if estimand.by_lead
        else np.asarray(given.estimand, float).tolist(),
        "level": wanted.level,
        "band": "simultaneous" if wanted.simultaneous else "pointwise",
        "model": model,
        **{
            name: str(getattr(given, name))
            for name in ("method", "windows", "interval", "inference")
        },
        **{name: "auto" if size is None else size for name, size in sizes.items()},
        "steps": ", ".join(steps),
        "twsf_version": __version__,
    }
    if not isinstance(given.transform, Unasked):
        attrs["transform"] = transform or "none"
    if given.baseline is not None:
        attrs["baseline"] = getattr(given.baseline, "__name__", type(given.baseline).__name__)
    bounds = Bounds() if plugin and isinstance(given.bounds, Unasked) else _bounds(given.bounds)
    if not isinstance(given.bounds, Unasked) and not bounds.automatic:
        attrs["bounds"] = f"{bounds.low!r} to {bounds.high!r}"
    known = given.holidays is not None or given.covariates is not None
    return Settings(model, estimand, wanted, bounds, twsf, control.rule, untreated, known, attrs)


def for_stopping(settings: Settings) -> Settings:
    """The lift alone says what stopping would do, since TWSF knows no time after a policy."""
    if settings.model not in ("auto", "launch"):
        raise TwsfError(
            f"model={settings.model!r} cannot say what stopping would do. Leave out `model`, and "
            "TWSF's settings."
        )
    return replace(settings, model="launch")


def check_choices(given: Any) -> None:
    """Every argument that is declared as one of some words must be one of them."""
    for field in fields(given):
        value, allowed = getattr(given, field.name), get_args(field.type)
        if get_origin(field.type) is Literal and not (isinstance(value, str) and value in allowed):
            raise TwsfError(f"`{field.name}` must be one of {listed(allowed)}, not {value!r}.")


def refuse_idle(caller: str, given: Arguments, *names: str) -> None:
    """Arguments that make no sense to ``caller`` must be left at their defaults."""
    defaults = {field.name: field.default for field in fields(given)}
    values = {name: getattr(given, name) for name in names}
    idle = [n for n, v in values.items() if type(v) is not type(defaults[n]) or v != defaults[n]]
    if idle:
        raise TwsfError(f"{caller} has no use for {listed(idle)}. Leave it out.")


def count_of(name: str, value: object, besides: str = "") -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise TwsfError(f"`{name}` must be a whole number from 1 up{besides}, not {value!r}.")
    return int(value)


def horizon_of(value: object) -> int:
    if (horizon := count_of("horizon", value)) > LONGEST_HORIZON:
        raise TwsfError(
            f"`horizon` is {horizon}, and the limit is {LONGEST_HORIZON} periods. "
            "To look further ahead, resample the panel to longer periods."
        )
    return horizon


def level_of(level: object) -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise TwsfError(f"`level` must lie between 0 and 1, such as 0.9; it is {level!r}.")
    return float(level)


def lifts_of(given: object) -> Floats:
    try:
        lifts = np.atleast_1d(np.array(given, float))
    except (TypeError, ValueError):
        lifts = np.array([np.nan])
    if lifts.ndim > 1 or not np.isfinite(lifts).all() or not 0 < len(set(lifts)) == len(lifts):
        raise TwsfError(
            "`lift` must be a share, such as 0.05 for 5%, or a list of different ones; "
            f"it is {given!r}."
        )
    if (large := np.abs(lifts[np.abs(lifts) > 1])).size:
        warn(
            f"A `lift` of {large[0]:g} is {large[0]:.0%}. If you meant {large[0]:g}%, "
            f"give {large[0] / 100:g}."
        )
    return lifts


def transform_of(value: object) -> str | None:
    if value is not None and not (isinstance(value, str) and value in ("auto", "log")):
        raise TwsfError(f"`transform` must be 'auto', 'log' or None, not {value!r}.")
    return value and str(value)


def estimand_of(estimand: Any, horizon: int) -> Estimand:
    if isinstance(estimand, str) and estimand in ("path", "cumulative", "mean"):
        return Estimand.named(estimand, horizon)
    try:
        eta = np.array(estimand, dtype=float)
    except (TypeError, ValueError):
        eta = np.array(np.nan)
    if eta.shape != (horizon,) or not np.isfinite(eta).all() or not eta.any():
        raise TwsfError(
            f"`estimand` must be 'path', 'cumulative', 'mean', or {horizon} finite weights (one "
            f"for each lead of the horizon) that are not all zero; it is {estimand!r}."
        )
    return Estimand("weights", eta[None, : np.flatnonzero(eta)[-1] + 1])


def _model(given: Arguments) -> str:
    if not isinstance(given.model, str) or given.model not in MODELS:
        raise TwsfError(f"`model` must be one of {listed(MODELS, 20)}, not {given.model!r}.")
    if not isinstance(given.model, Unasked):
        return given.model
    words = (getattr(given, name) for name in (*_SIZES[:3], "windows", *STEPS))
    implied = (
        not all(map(_is_auto, words))
        or not isinstance(given.method, Unasked)
        or given.inference == "plugin"
        or given.pre is not None
        or given.post is not None
    )
    return "twsf" if implied else "auto"


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def _lags(name: str, value: object) -> Any:
    return None if _is_auto(value) else count_of(name, value, ", or 'auto'")


def _rank(name: str, value: object) -> Any:
    if isinstance(value, str) and value in RANK_RULES:
        return value
    if isinstance(value, float) and 0 < value < 1:
        return float(value)
    besides = f", a share of the energy below 1, 'auto' or one of {listed(RANK_RULES)}"
    return None if _is_auto(value) else count_of(name, value, besides)


def switch_of(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TwsfError(f"`{name}` must be True or False, not {value!r}.")
    return bool(value)


def _bounds(value: Any) -> Bounds:
    if value is None or _is_auto(value):
        return Bounds() if value is None else Bounds(0.0, automatic=True)
    ends = list(value) if isinstance(value, tuple | list | np.ndarray) else []
    if len(ends) == 2 and all(end is None or isinstance(end, Real) for end in ends):
        low, high = (
            float(no if end is None else end)
            for end, no in zip(ends, (-np.inf, np.inf), strict=True)
        )
        if low < high:
            return Bounds(low, high)
    raise TwsfError(
        f"`bounds` must be 'auto', None, or (low, high) with low below high and None for an open "
        f"end; it is {value!r}."
    )


def _twsf(
    given: Arguments, horizon: int, lags: int | None, unit_rank: Rank | None, rank: Rank | None
) -> tuple[TwsfSettings, list[str]]:
    """With each step that is "auto" turned on or off, and the names of those that are on."""
    plugin, tuned = given.inference == "plugin", None in (lags, unit_rank, rank)
    adaptive = tuned and not plugin
    on = dict.fromkeys(STEPS, adaptive) | {"own_spans": tuned, "fill_gaps": tuned or not plugin}
    # A caller who names the window to learn from means it.
    on["borrowing"] = adaptive and given.post is None
    asked = {step: getattr(given, step) for step in STEPS}
    on |= {step: switch_of(step, value) for step, value in asked.items() if not _is_auto(value)}
    windows: tuple[str, ...] = (given.windows,)
    if given.windows == "auto":
        windows = ("overlapping", "page") if adaptive else ("page",)
    of_rule = {step: on[step] for step in ("centring", "scaling", "damping", "averaging")}
    rule = RuleSettings(horizon, lags, rank, windows, given.method == "direct", **of_rule)
    rest = {step: value for step, value in on.items() if step not in of_rule}
    return TwsfSettings(rule, unit_rank, plugin, **rest), [step for step in STEPS if on[step]]


def _warn_of_arm_settings(arm: RuleSettings, control: RuleSettings) -> None:
    if (arm.lags and not control.lags) or (arm.rank and not control.rank):
        warn(
            "`lags` and `time_rank` do not apply under control. "
            "Set `control_lags` and `control_rank` instead."
        )


def _check_plugin(given: Arguments, model: str, twsf: TwsfSettings, steps: list[str]) -> None:
    beyond = [f"model={model!r}"] * (model != "twsf")
    beyond += [
        f"`{n}`"
        for n in ("baseline", "schedule", "holidays", "covariates", "traits", "duration")
        if getattr(given, n) is not None
    ]
    one_path = isinstance(given.estimand, str) and given.estimand == "path" and given.groups is None
    one_arm = CONTROL not in np.ravel(given.state) and not hasattr(given, "reference")
    if given.transform == "log" and not (one_path and one_arm and not given.covariance):
        beyond.append("sums, differences or a covariance with transform='log'")
    if beyond:
        raise TwsfError(
            f"The paper's plug-in variance does not cover {' or '.join(beyond)}. "
            "Use inference='calibrated', which does."
        )
    if "overlapping" in twsf.rule.windows:
        warn(
            "The plug-in variance assumes disjoint blocks, so with windows='overlapping' its "
            "intervals are too narrow. Use inference='calibrated', or windows='page'."
        )
    if ignored := [step for step in _PLUGIN_IGNORES if step in steps]:
        warn(
            f"The plug-in variance is that of the paper's estimator, and takes no account of "
            f"{' or '.join(ignored)}. Use inference='calibrated' for an interval that does."
        )
    if twsf.anchoring:
        warn(
            "The plug-in variance leaves no past errors to weigh an anchored forecast by, so "
            "`anchoring` is not applied. Use inference='calibrated'."
        )
