"""``design``'s promises, kept or not in the window after its origin; and what it costs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import panels
from harness import TIMES, Row, Table, compared, quickest
from panels import NEVER, Series

import twsf_xr as tw

ORIGINS, TOP, RANDOM = 10, 3, 6


def launched(series: Series, units: np.ndarray, now: int, horizon: int, lift: float = 0.0):
    starts = np.full(len(series.starts), NEVER)
    starts[units] = now
    return tw.impact(series.lifted(starts, lift).until(now + horizon), horizon)


def by_correlation(series: Series, now: int, horizon: int) -> np.ndarray:
    """GeoLift's rule: each market with its two most correlated, by the least lift found lately.

    That lift is the distance from zero to the lower end of the interval in the latest window.
    """
    triples = np.argsort(-np.corrcoef(series.outcomes[:, :now]), axis=1)[:, :3]
    triples = np.unique(np.sort(triples), axis=0)
    lately = [launched(series, triple, now - horizon, horizon) for triple in triples]
    least = [abs(found["overall_relative_lower"].item()) for found in lately]
    errors = [abs(found["overall_relative"].item()) for found in lately]
    return triples[np.lexsort((errors, np.ceil(np.nan_to_num(least, nan=9) * 100)))[:TOP]]


def trials(whole: Series, horizon: int) -> Iterator[dict[str, object]]:
    count, periods = whole.outcomes.shape
    for now in np.linspace(max(periods // 2, 10), periods - horizon, ORIGINS).astype(int):
        rng = np.random.default_rng(now)
        rows = rng.permutation(count)[:80]
        series = Series(whole.outcomes[rows], whole.times, whole.starts[rows])
        best = tw.design(series.until(now), horizon, size=3, top=TOP)
        chosen = {
            "ours": np.nonzero(best["member"].to_numpy())[1].reshape(-1, 3),
            "random": rng.random((RANDOM, len(rows))).argsort(axis=1)[:, :3],
            "correlated": by_correlation(series, now, horizon),
        }
        for rule, triples in chosen.items():
            for place, triple in enumerate(triples):
                idle, found = launched(series, triple, now, horizon), np.nan
                if rule == "ours":
                    lift = best["detectable"][place].item()
                    found = launched(series, triple, now, horizon, lift)["total_lower"].item() > 0
                error = idle["total"].item() / idle["under_state"].sum().item()
                yield {
                    "rule": rule,
                    "square": error**2,
                    "alarm": idle["p_value"].item() < 0.1,
                    "found": found,
                }


def promises(every: dict[str, tuple[Series, int]]) -> Table:
    made = {name: pd.DataFrame(trials(*each)) for name, each in every.items()}
    table = pd.concat(made, names=["series", None]).astype({"found": float})
    table = table.groupby(["series", "rule"], sort=False).mean().unstack(sort=False)
    table["square"] = np.log(table["square"].div(table["square", "random"], axis=0))
    table.loc["all"] = table.mean()
    rows = [("series", "error", "false alarms", "found", "GeoLift's error", "its false alarms")]
    for name, row in table.iterrows():
        ours, theirs = (
            (f"{np.exp(row['square', rule] / 2):.2f}", f"{row['alarm', rule]:.0%}")
            for rule in ("ours", "correlated")
        )
        rows.append((name, *ours, f"{row['found', 'ours']:.0%}", *theirs))
    return rows


def cost() -> Row:
    sales = panels.shop_sales(np.random.default_rng(0), 200, 730)
    series = Series(sales, pd.date_range("2020-01-01", periods=730), np.full(200, NEVER))
    before, after = (
        series.until(730),
        series.lifted(np.where(np.arange(200) < 3, 702, NEVER), 0.1).until(730),
    )
    search, one = quickest(
        lambda: tw.design(before, [14, 28, 56], size=[2, 3, 5, 8, 12]),
        lambda: tw.impact(after, 28),
        rounds=3,
    )
    return compared("5 sizes and 3 lengths on 200 × 730, against one `impact`", search, one)


def run() -> list[Table]:
    return [promises(panels.complete_series()), [TIMES, cost()]]
