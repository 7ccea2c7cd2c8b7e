"""Later adopters of real policies, forecast from the eve of their adoption."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import panels
from harness import Row, Table
from panels import Series

import twsf_xr as tw

MOST_LAUNCHES = MOST_TARGETS = 12
WEEK, LEVEL, WORST_RATIO = 7, 0.9, 5
MODELS = {
    "The defaults": {},
    '`model="launch"`': {"model": "launch"},
    '`model="twsf"`': {"model": "twsf"},
    "The untreated forecast, which ignores the policy": {"state": "control"},
    "The paper's estimator, tuned, with plug-in intervals": {"inference": "plugin"},
}


def launches(series: Series, horizon: int) -> Iterator[tuple[int, np.ndarray]]:
    """Launches that come after three donors with some history, and their well-observed adopters."""
    seen, starts, found = np.isfinite(series.outcomes), series.starts, []
    before = (seen & (np.arange(seen.shape[1]) < starts[:, None])).sum(axis=1)
    for start in np.unique(starts[starts <= seen.shape[1] - horizon]).tolist():
        after = seen[:, :start].sum(axis=1) - before
        donors = (starts < start) & (before >= 5) & (after >= WEEK)
        whole = seen[:, max(start - 3, 0) : start + horizon].all(axis=1)
        targets = np.flatnonzero((starts == start) & whole & (before >= WEEK))
        if donors.sum() >= 3 and targets.size:
            found.append((start, targets[:MOST_TARGETS]))
    picked = np.linspace(0, len(found) - 1, min(len(found), MOST_LAUNCHES)).round()
    return (found[i] for i in np.unique(picked.astype(int)))


def cases(series: Series, horizon: int, options: dict) -> Iterator[pd.DataFrame]:
    for start, targets in launches(series, horizon):
        outcomes = series.outcomes[targets]
        actual, made = (
            outcomes[:, start : start + horizon],
            np.full((3, len(targets), horizon), np.nan),
        )
        try:
            result = tw.forecast(
                series.until(start), horizon, targets=targets, interval="prediction", **options
            )
            made = result[["estimate", "lower", "upper"]].to_dataarray().to_numpy()
        except tw.TwsfError:
            pass
        answered = np.isfinite(made).all(axis=(0, 2))
        # A case with no answer is scored as the last value, with no interval.
        estimate, lower, upper = np.where(answered[:, None], made, outcomes[:, start - 1, None])
        outside = (lower - actual).clip(min=0) + (actual - upper).clip(min=0)
        yield pd.DataFrame(
            {
                "size": np.nanmean(np.abs(outcomes[:, start - WEEK : start + horizon]), axis=1),
                "error": np.abs(estimate - actual).mean(axis=1),
                "interval": (upper - lower + 2 / (1 - LEVEL) * outside).mean(axis=1),
                "coverage": np.where(answered, (outside == 0).mean(axis=1), np.nan),
                "unanswered": ~answered,
                "negative": (lower < 0).any(axis=1) & (np.nanmin(series.outcomes[:, :start]) >= 0),
            }
        )


def scores(**options: object) -> pd.DataFrame:
    """By roll-out. Errors are over those of the better of the last value and AutoETS."""
    found = {}
    for name, known in panels.catalogue().iterrows():
        table = pd.concat(cases(panels.rollout(name), known["horizon"], options))
        size = table["size"] + table["size"].mean() / 10
        found[name] = {
            **{n: (table[n] / size).mean() / known[f"rival_{n}"] for n in ("error", "interval")},
            **{n: table[n].sum() for n in ("unanswered", "negative")},
            "coverage": table["coverage"].mean(),
            "cases": len(table),
        }
    return pd.DataFrame(found).T


def described(table: pd.DataFrame) -> Row:
    ratios = np.exp(np.log(table[["error", "interval"]].clip(upper=WORST_RATIO)).mean())
    return f"{ratios['error']:.2f}", f"{ratios['interval']:.2f}", f"{table['coverage'].mean():.0%}"


def run() -> list[Table]:
    with warnings.catch_warnings(action="ignore", category=tw.TwsfWarning):
        tables = {name: scores(**options) for name, options in MODELS.items()}
    defaults, frequencies = tables["The defaults"], panels.catalogue()["frequency"]
    measures = "error", "interval score", "coverage"
    by_model = [
        (name, *described(table), *(f"{table[n].sum():.0f}" for n in ("unanswered", "negative")))
        for name, table in tables.items()
    ]
    by_rollout = [
        (name, frequencies[name], f"{count:.0f}", *described(defaults.loc[[name]]))
        for name, count in defaults["cases"].items()
    ]
    return [
        [("all 16", *measures, "cases with no answer", "with a negative bound"), *by_model],
        [("roll-out", "calendar", "cases", *measures), *by_rollout],
    ]
