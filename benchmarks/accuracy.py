"""The scoreboard on real panels: the defaults, and the paper's estimator, against a baseline."""

import warnings
from collections.abc import Callable

import numpy as np
import panels
import xarray as xr
from harness import Row
from panels import Case

import twsf_xr as tw


def baseline(case: Case) -> np.ndarray:
    """Unit weights by PCR at 99% of the spectral energy, and the mean of 7 imputed values."""
    before = case.adopted[case.earliest].min()
    left, values, right = np.linalg.svd(case.observed[case.earliest, :before], full_matrices=False)
    rank = np.searchsorted(np.cumsum(values**2), 0.99 * np.sum(values**2)) + 1
    weights = (case.observed[case.targets, :before] @ right[:rank].T / values[:rank]) @ left.T[
        :rank
    ]
    return (weights @ case.observed[case.earliest, -7:]).mean(axis=1, keepdims=True)


def as_printed(case: Case) -> dict[str, object]:
    """The paper's estimator on the baseline's donors: up to 7 lags, and both ranks 2."""
    treated = case.observed.shape[1] - case.adopted[case.earliest].max()
    lags = int(min(7, treated // 2 - 1))
    return {"donors": case.earliest, "lags": lags, "unit_rank": 2, "time_rank": 2} | {
        "inference": "plugin"
    }


def score(cases: list[Case], settings: Callable[[Case], dict]) -> tuple[float, np.ndarray, float]:
    """Error over the baseline's; which totals were covered; and their interval score."""
    errors, covered, scores = [], [], []
    for case in cases:
        totals = case.panel().twsf.forecast(
            case.future.shape[1],
            targets=case.targets,
            estimand="cumulative",
            interval="prediction",
            **settings(case),
        )
        path = np.diff(totals.estimate.values, prepend=0)
        low, high, total = (
            totals.lower.values[:, -1],
            totals.upper.values[:, -1],
            case.future.sum(1),
        )
        miss = np.maximum(low - total, 0) + np.maximum(total - high, 0)
        covered.append(miss == 0)
        # A future of zeros has no scale to measure an error by.
        size = np.abs(case.future).mean(axis=1)
        alive = size > 0
        both = np.array([np.abs(guess - case.future).mean(1) for guess in (path, baseline(case))])
        errors.append(both[:, alive] / size[alive])
        scores.append((high - low + 20 * miss)[alive] / size[alive] / case.future.shape[1])
    ours, theirs = np.hstack(errors).mean(axis=1)
    return ours / theirs, np.concatenate(covered), float(np.concatenate(scores).mean())


def geometric_mean(values: list[float]) -> float:
    return float(np.exp(np.mean(np.log(values))))


def describe(scored: list[tuple[float, np.ndarray, float]]) -> str:
    errors, covered, scores = map(list, zip(*scored, strict=True))
    coverage = np.mean([each.mean() for each in covered])
    return f"{geometric_mean(errors):.2f}, {coverage:.0%}, {geometric_mean(scores):.2f}"


def forecasts() -> list[Row]:
    groups = {"real": dict(panels.real_rollouts()), "placebo": dict(panels.placebo_rollouts())}
    scored = {
        name: [score(cases, settings) for settings in (lambda case: {}, as_printed)]
        for group in groups.values()
        for name, cases in group.items()
    }
    sets = {f"{name} ({len(both[0][1])} cases)": [name] for name, both in scored.items()}
    sets |= {f"All {kind} roll-outs": list(group) for kind, group in groups.items()}
    sets["All panels: error, coverage, interval score"] = list(scored)
    rows = []
    for label, names in sets.items():
        ours, paper = (describe([scored[name][i] for name in names]) for i in (0, 1))
        target = "0.95, 80–95%, below the paper's" if len(names) == len(scored) else ""
        rows.append((label, target, f"{ours} (the paper's: {paper})"))
    return rows


def mean_effects(cases: list[Case]) -> xr.Dataset:
    results = [
        case.panel().twsf.effect(case.future.shape[1], targets=case.targets, estimand="mean")
        for case in cases
    ]
    kept = [
        r[["estimate", "lower", "upper", "under_reference"]].isel(lead=-1, drop=True)
        for r in results
    ]
    return xr.concat([r.drop_vars(["origin", "unit"]) for r in kept], "unit")


def effects(lift: float = 0.2) -> list[Row]:
    rows = []
    for name, series, horizon in (
        ("County", panels.county_cases(), 14),
        ("Walmart", panels.walmart_sales(), 8),
    ):
        none = mean_effects(panels.placebos(series, horizon))
        alarms = float(((none.lower > 0) | (none.upper < 0)).mean())
        rows.append(
            (f"{name}, no effect: intervals that exclude zero", "15% or less", f"{alarms:.0%}")
        )
        cases = panels.placebos(series, horizon, lift)
        lifted = mean_effects(cases)
        truth = np.concatenate([case.future.mean(axis=1) for case in cases]) * lift / (1 + lift)
        share = np.quantile((lifted.estimate / truth)[truth > 0], [0.25, 0.5, 0.75])
        covered = float(((lifted.lower <= truth) & (truth <= lifted.upper)).mean())
        measured = (
            f"median {share[1]:.0%} of it (quartiles {share[0]:.0%}, {share[2]:.0%}); "
            f"covered {covered:.0%}; detected {float((lifted.lower > 0).mean()):.0%}"
        )
        rows.append((f"{name}, a lift of {lift:.0%}: what is recovered", "", measured))
    return rows


def run() -> list[Row]:
    if not panels.DATA.is_dir():
        return [("Real panels", "", "not run: set TWSF_DATA to their folder")]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tw.TwsfWarning)
        return forecasts() + effects()
