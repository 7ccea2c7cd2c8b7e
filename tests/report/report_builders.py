"""Results with values that are known by construction, so that tests can state what is shown."""

import numpy as np
import xarray as xr
from scipy import stats

DOF = 9.0
QUANTILE = stats.t.ppf(0.95, DOF)


def known_effect(estimand="path", horizon=4, units=("a", "b", "c")):
    """Unit i gains 10 (i + 1) a period on a base of 100 (i + 1), with a standard error of 5.

    The running total through lead h has an own error of 3 sqrt(h), and a shared one of h.
    """
    coords = {"unit": list(units), "lead": np.arange(1, horizon + 1)}
    size = xr.DataArray(np.arange(1.0, len(units) + 1), {"unit": coords["unit"]})
    ones = xr.DataArray(np.ones((len(units), horizon)), coords)
    lead = ones["lead"]
    own, shared = 3 * ones * lead**0.5, ones * lead
    error = {"path": 5 * ones, "cumulative": np.hypot(own, shared)}
    error["mean"] = error["cumulative"] / lead
    periods = ones * lead if estimand == "cumulative" else ones
    variables = {"total_own_error": own, "total_shared_error": shared, "dof": DOF}
    for name, level in {"": 10, "under_state_": 110, "under_reference_": 100}.items():
        middle, reach = level * size * periods, QUANTILE * error[estimand]
        variables[name[:-1] or "estimate"] = middle
        variables |= {f"{name}lower": middle - reach, f"{name}upper": middle + reach}
    variables |= {"std_error": error[estimand], "relative": 0.1 * ones}
    variables |= {"relative_lower": 0.08 * ones, "relative_upper": 0.12 * ones}
    for name, text in {"status": "ok", "flags": ""}.items():
        variables[name] = ("unit", np.full(len(units), text, object))
    attrs = {"kind": "effect", "horizon": horizon, "estimand": estimand, "level": 0.9}
    attrs |= {"state": "treated", "reference": "control", "outcome": "sales"}
    attrs |= {"band": "pointwise", "interval": "confidence", "inference": "calibrated"}
    return xr.Dataset(variables, {"origin": 110, "time": 110 + lead}, attrs)


def known_forecast(estimand="path"):
    """The treated forecast of ``known_effect``."""
    effect = known_effect(estimand)
    names = {f"under_state{end}": end[1:] or "estimate" for end in ("", "_lower", "_upper")}
    result = effect[[*names, "std_error", "status", "flags", "dof"]].rename(names)
    for name in ("total_own_error", "total_shared_error"):
        result[name] = effect[name].isel(lead=-1, drop=True)
    result["total_untreated"] = ("unit", [400.0, 800.0, 1200.0])
    attrs = {name: value for name, value in effect.attrs.items() if name != "reference"}
    return result.drop_attrs().assign_attrs(attrs, kind="forecast")


def as_released(result):
    """Without the variables that the first release did not write."""
    later = ["twsf_weight", "weighed_on", "transform", "floor", "ceiling", "last_reported"]
    later += ["total_own_error", "total_shared_error", "total_untreated", "last_value", "untreated"]
    later += ["model_score", "model_weight", "smoother_score", "smoother_weight", "launch_effect"]
    result = result.drop_vars([*later, "member", "smoother", "forecaster"], errors="ignore")
    result.attrs = {name: value for name, value in result.attrs.items() if name != "model"}
    return result


def with_errors(backtest, **errors):
    """A backtest in which each of these forecasters is always off by so much."""
    values = {name: backtest["actual"] + error for name, error in errors.items()}
    return as_released(backtest).drop_vars(["mae", "rmse", "bias"]).assign(values)


def known_impact(estimand="path", horizon=4, units=("a", "b", "c")):
    """As the second release saved one, with no totals.

    It is as ``known_effect``, but the last adopter is seen for two periods and the first for all.
    """
    effect = known_effect(estimand, horizon, units)
    periods = np.linspace(horizon, 2, len(units)).round().astype(int)
    seen = effect["lead"] <= xr.DataArray(periods, {"unit": effect["unit"]})
    values = [name for name in effect if effect[name].ndim == 2 and "total" not in name]
    result = effect[values].where(seen).assign(effect[["status", "flags", "dof"]].data_vars)
    origin = xr.DataArray(119 - periods, {"unit": effect["unit"]})
    result = result.assign_coords(origin=origin, time=origin + result["lead"])
    average = result["estimate"].mean("unit")
    placebo = xr.DataArray([0.5, -1.0, 0.2], {"placebo_lead": [-3, -2, -1]})
    for name, middle in {"average": average, "placebo": placebo, "overall": 160 / 9}.items():
        result = result.assign({name: middle, f"{name}_lower": middle - 4})
        result[f"{name}_upper"] = middle + 4
    result = result.assign(
        average_std_error=average * 0 + 4 / QUANTILE, n_adopters=seen.sum("unit")
    )
    result = result.assign(
        average_reference=10 * average, overall_reference=1600 / 9, transform="log"
    )
    kept = ("horizon", "estimand", "level", "state", "reference", "outcome")
    return result.drop_attrs().assign_attrs({n: effect.attrs[n] for n in kept}, kind="impact")


def known_power(errors=(0.04, 0.01, np.nan, 0.02), label="unit"):
    error = xr.DataArray(list(errors), {label: [f"m{i}" for i in range(len(errors))]})
    lift = xr.DataArray([0, 0.02, 0.05, 0.1], {"lift": [0, 0.02, 0.05, 0.1]})
    shift = 1 / error * lift
    power = shift.copy(data=stats.norm.sf(1.645 - shift) + stats.norm.cdf(-1.645 - shift))
    status = error.copy(data=np.where(error.isnull(), "too few outcomes", "ok").astype(object))
    attrs = {"kind": "power", "horizon": 8, "level": 0.9, "outcome": "sales"}
    attrs |= {"aggregate": "total"} if label == "group" else {}
    variables = {"power": power, "detectable": 2.5 * error, "relative_error": error}
    return xr.Dataset(
        variables | {"status": status}, {"origin": np.datetime64("2024-03-01", "ns")}, attrs
    )
