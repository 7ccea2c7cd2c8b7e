"""``impact`` on launches pretended in real series, where nothing happened, beside four rivals."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import panels
from harness import Table
from panels import NEVER, Series
from scipy.optimize import nnls

import twsf_xr as tw

DRAWS, MOST_UNITS = 25, 80
DESIGNS = ("one", "few", "waves", "most", "alike", "steadiest", "largest", "long")


def launch_times(design: str, past: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each unit's first treated time. The last launch follows the end of ``past``."""
    (count, now), starts = past.shape, np.full(len(past), NEVER)
    if design == "waves":
        starts[:6] = now - np.arange(6) // 2 * max(now // 10, 1)
    elif design == "most":
        starts[: 3 * count // 4] = now - np.arange(3 * count // 4) % 6
    elif design == "alike":
        changes = np.diff(np.log(past))
        starts[np.argsort(-np.corrcoef(changes - changes.mean(axis=0))[0])[:4]] = now
    elif design == "steadiest":
        triples, lately = rng.random((300, count)).argsort(axis=1)[:, :3], past[:, now // 2 :]
        shares = np.log(lately[triples].sum(axis=1) / lately.sum(axis=0))
        starts[triples[np.diff(shares).std(axis=1).argmin()]] = now
    elif design == "largest":
        starts[past.mean(axis=1).argsort()[-1 - rng.integers(3)]] = now
    else:
        starts[: 1 if design == "one" else 4] = now
    return starts


def convex_weights(columns: np.ndarray, goal: np.ndarray, penalty: float) -> np.ndarray:
    """Ridge weights that are positive and sum to one, with a free intercept."""
    misses = columns - goal[:, None]
    misses = misses - misses.mean(axis=0)
    unit, count = np.sqrt(np.mean(misses**2) + penalty) or 1.0, columns.shape[1]
    ridge = np.sqrt(penalty / unit**2 + 1e-12) * np.eye(count)
    system = np.vstack([np.ones(count), misses / unit, ridge])
    weights = nnls(system, np.arange(len(system)) == 0, maxiter=100 * count)[0]
    return weights / weights.sum()


def synthetic_differences(cohort: np.ndarray, controls: np.ndarray, start: int) -> float:
    """After Arkhangelsky, Athey, Hirshberg, Imbens and Wager (2021)."""
    before, own = controls[:, :start], cohort.mean(axis=0)
    variance = np.diff(before).var(ddof=1)
    on_units = convex_weights(
        before.T, own[:start], np.sqrt(cohort[:, start:].size) * variance * start
    )
    on_times = convex_weights(
        before, controls[:, start:].mean(axis=1), 1e-12 * variance * len(before)
    )
    gaps = own - on_units @ controls
    return gaps[start:].mean() - gaps[:start] @ on_times


def differences(cohort: np.ndarray, controls: np.ndarray, start: int, since: int = 0) -> float:
    gaps = cohort.mean(axis=0) - controls.mean(axis=0)
    return gaps[start:].mean() - gaps[since:start].mean()


RIVALS: dict[str, tuple[Callable[..., float], bool]] = {
    "synthetic": (synthetic_differences, False),
    "synthetic in logs": (synthetic_differences, True),
    "differences in logs": (differences, True),
    "from the last period": (lambda *data: differences(*data, since=data[2] - 1), True),
}


def rival_total(name: str, series: Series, horizon: int) -> float:
    (rule, in_logs), total = RIVALS[name], 0.0
    for start in np.unique(series.starts[series.starts < NEVER]):
        seen, cohort = series.outcomes[:, : start + horizon], series.starts == start
        values = np.log(seen) if in_logs else seen
        effect, after = (
            rule(values[cohort], values[series.starts == NEVER], start),
            seen[cohort, start:],
        )
        total += (1 - np.exp(-effect)) * after.sum() if in_logs else effect * after.size
    return total


def trials(whole: Series, usual_horizon: int) -> Iterator[dict[str, object]]:
    count, periods = whole.outcomes.shape
    for number, design in enumerate(DESIGNS):
        horizon = periods // 3 if design == "long" else usual_horizon
        for draw in range(DRAWS):
            rng = np.random.default_rng([number, draw])
            now = rng.integers(max(periods // 2, 10), periods - horizon + 1)
            outcomes = whole.outcomes[rng.permutation(count)[:MOST_UNITS]]
            series = Series(outcomes, whole.times, launch_times(design, outcomes[:, :now], rng))
            found = tw.impact(series.until(now + horizon), horizon)
            size, (low, high) = (
                found["under_state"].sum().item(),
                (found[f"total_{end}"].item() for end in ("lower", "upper")),
            )
            yield {
                "design": design,
                "ours": found["total"].item() / size,
                "reach": (high - low) / 2 / size,
                "alarm": not low <= 0 <= high,
                "alarm before": found["placebo_p_value"].item() < 0.1,
                **{name: rival_total(name, series, horizon) / size for name in RIVALS},
            }


def run() -> list[Table]:
    made = {name: pd.DataFrame(trials(*each)) for name, each in panels.complete_series().items()}
    cells = pd.concat(made, names=["series", None]).groupby(["series", "design"], sort=False)
    errors = cells[["ours", *RIVALS]].agg(lambda x: np.sqrt(np.mean(x**2)))
    ideal = cells["ours"].agg(lambda x: x.abs().quantile(0.9))
    table = cells[["alarm", "alarm before"]].mean()
    table["error"] = np.log(errors["ours"] / errors[list(RIVALS)].min(axis=1))
    table["width"] = np.log(cells["reach"].mean() / ideal)
    measures, tables = ("error", "width", "false alarms", "alarms before launch"), []
    for level in ("design", "series"):
        means = table.groupby(level, sort=False).mean()
        if level == "design":
            means.loc["all"] = table.mean()
        rows = [
            (name, f"{np.exp(error):.2f}", f"{np.exp(width):.2f}", f"{alarm:.0%}", f"{before:.0%}")
            for name, (alarm, before, error, width) in means.iterrows()
        ]
        tables.append([(level, *measures), *rows])
    return tables
