"""Known lifts, planted on real series: how well ``effect`` foretells them."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import panels
from harness import Table
from panels import NEVER, Series

import twsf_xr as tw

DONORS, TARGETS, SEEDS = 12, 8, 12
Shape = Callable[[np.ndarray, np.ndarray], np.ndarray]
SHAPES: dict[str, Shape] = {
    "no effect": lambda age, time: np.zeros(age.shape),
    "a step of 10%": lambda age, time: np.full(age.shape, 0.1),
    "a ramp to 20%": lambda age, time: 0.2 * np.minimum((age + 1) / 16, 1),
    "a spike": lambda age, time: 0.05 + 0.3 * np.exp(-age / 3),
    "a seasonal lift": lambda age, time: np.broadcast_to(0.15 + 0.15 * np.sin(time / 4), age.shape),
}


def event_study(series: Series, end: int, horizon: int) -> float:
    """Each donor's change in logs from its last four untreated periods, less the untreated's."""
    logs, untreated, changes = np.log(series.outcomes[:, :end]), series.starts >= end, []
    for donor in np.flatnonzero(~untreated):
        start = series.starts[donor]
        change = logs[:, start : start + horizon].mean(1) - logs[:, start - 4 : start].mean(1)
        changes.append(change[donor] - change[untreated].mean())
    return float(np.expm1(np.mean(changes)))


def trial(clean: Series, horizon: int, shape: Shape, seed: int) -> pd.DataFrame:
    rng, (units, periods) = np.random.default_rng(seed), clean.outcomes.shape
    end, order = rng.integers(0.7 * periods, periods - horizon + 1), rng.permutation(units)
    strength, targets = rng.lognormal(0, 0.25, (units, 1)), order[DONORS : DONORS + TARGETS]
    starts, time = np.full(units, NEVER), np.arange(periods)
    starts[order[:DONORS]] = rng.integers(0.35 * end, end - min(7, end // 3), DONORS)
    starts[targets] = end
    seen = clean.lifted(starts, strength * shape((time - starts[:, None]).clip(min=0), time))
    without, with_it = (
        s.outcomes[targets, end : end + horizon].mean(axis=1) for s in (clean, seen)
    )
    result = tw.effect(seen.until(end), horizon, targets=targets, estimand="mean").isel(lead=-1)
    estimate, lower, upper = (
        result[n].to_numpy() / without for n in ("estimate", "lower", "upper")
    )
    truth = with_it / without - 1
    return pd.DataFrame(
        {
            "error": np.abs(estimate - truth),
            "rival": np.abs(event_study(seen, end, horizon) - truth),
            "covered": (lower <= truth) & (truth <= upper),
            "detected": (lower > 0) | (upper < 0),
        }
    )


def run() -> list[Table]:
    rows, ratios, coverages = [], [], []
    for name, (clean, horizon) in panels.untreated_series().items():
        means = pd.DataFrame(
            {
                kind: pd.concat(trial(clean, horizon, shape, seed) for seed in range(SEEDS)).mean()
                for kind, shape in SHAPES.items()
            }
        ).T
        rows += [
            (
                f"{name}, {kind}",
                *(f"{error:.1%}" for error in (m.error, m.rival)),
                *(f"{share:.0%}" for share in (m.covered, m.detected)),
            )
            for kind, m in means.iterrows()
        ]
        ratios.append(means["error"].sum() / means["rival"].sum())
        coverages.append(means["covered"].mean())
    overall = "All", f"{np.exp(np.log(ratios).mean()):.2f}", f"{np.mean(coverages):.0%}"
    return [
        [("series and lift", "error", "the event study's", "coverage", "excludes zero"), *rows],
        [("lifts", "error over the event study's", "coverage"), overall],
    ]
