"""Planning and measuring a launch on real series: holidays, ``impact`` and ``power``."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
import panels
from harness import Row, Table
from panels import DATA, NEVER, Series

import twsf_xr as tw

DRAWS, LIFTS = 200, [0, 0.02, 0.05, 0.1]
CALLAWAY_SANT_ANNA = -0.020, -0.051, -0.137, -0.101


def adopting(series: Series, units: np.ndarray, times: np.ndarray | int, lift: float) -> Series:
    starts = np.full(len(series.starts), NEVER)
    starts[units] = times
    return series.lifted(starts, lift)


def holidays(walmart: Series) -> Table:
    errors = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        seen = adopting(walmart, rng.permutation(45)[:12], rng.integers(30, 86, 12), 0.1)
        results = [tw.forecast(seen.until(93), 8, holidays=known) for known in ("US", None)]
        targets = walmart.outcomes[results[0]["unit"].to_numpy()]
        made = [*(result["estimate"].to_numpy() for result in results), 1.1 * targets[:, 92:93]]
        errors.append([np.abs(each / (1.1 * targets[:, 93:101]) - 1).mean() for each in made])
    names = 'With `holidays="US"`', "Without", "The last value"
    shown = (f"{error:.1%}" for error in np.mean(errors, axis=0))
    return [("Walmart at Christmas", "error"), *zip(names, shown, strict=True)]


def published() -> Iterator[Row]:
    columns = {"unit": "countyreal", "time": "year", "outcome": "lemp", "adoption": "first.treat"}
    found = tw.impact(tw.read_panel(DATA / "panels" / "mpdta.csv", **columns, never=0), 4)
    ends = found[["average", "average_lower", "average_upper"]].to_dataarray().to_numpy().T
    for year, (figures, theirs) in enumerate(zip(ends, CALLAWAY_SANT_ANNA, strict=True), 1):
        yield f"Minimum wages, year {year}", *(f"{x:.3f}" for x in (*figures, theirs))
    columns = {"unit": "State", "time": "Year", "outcome": "PacksPerCapita", "treatment": "treated"}
    found = tw.impact(tw.read_panel(DATA / "panels" / "california_prop99.csv", **columns), 12)
    figures = (f"{found[f'overall{end}'].item():.1f}" for end in ("", "_lower", "_upper"))
    yield "Proposition 99, packs a head in a year", *figures, ""


def coverage(name: str, clean: Series, horizon: int) -> Row:
    (count, periods), held = clean.outcomes.shape, []
    for seed in range(DRAWS):
        rng = np.random.default_rng(seed)
        units, times = (
            np.sort(rng.permutation(count)[:8]),
            rng.integers(0.4 * periods, periods - horizon, 8),
        )
        found = tw.impact(adopting(clean, units, times, 0.1).until(periods), horizon)
        truth = 0.1 * clean.outcomes[units[:, None], times[:, None] + np.arange(horizon)]
        pairs = (("", truth), ("average_", truth.mean(axis=0)), ("overall_", truth.mean()))
        held.append(
            [((found[f"{n}lower"] <= x) & (x <= found[f"{n}upper"])).mean() for n, x in pairs]
        )
    return name, *(f"{share:.0%}" for share in np.mean(held, axis=0))


def power(name: str, clean: Series, horizon: int, size: int) -> Iterator[Row]:
    (count, periods), foretold, detected = clean.outcomes.shape, [], []
    for seed in range(DRAWS):
        rng = np.random.default_rng(seed)
        units, time = (
            rng.permutation(count)[:size],
            rng.integers(periods // 2, periods - horizon + 1),
        )
        foretold.append(
            tw.power(clean.until(time), horizon, lift=LIFTS, groups={"test": units})["power"][0]
        )
        for lift in LIFTS:
            panel = adopting(clean, units, time, lift).until(time + horizon)
            total = tw.impact(panel, horizon, estimand="cumulative").isel(lead=-1)
            detected.append(total["average_lower"] > 0 or total["average_upper"] < 0)
    for name_of_rate, rates in {
        "`power` says": np.mean(foretold, axis=0),
        "`impact` finds": np.reshape(detected, (DRAWS, -1)).mean(axis=0),
    }.items():
        yield f"{name}, {size} adopting: {name_of_rate}", *(f"{rate:.0%}" for rate in rates)


def run() -> list[Table]:
    series = panels.untreated_series()
    powers = (power(name, *each, size) for name, each in series.items() for size in (1, 5))
    return [
        [("study", "effect", "lower", "upper", "published"), *published()],
        [
            ("coverage", "each adopter", "their average", "overall"),
            *(coverage(name, *each) for name, each in series.items()),
        ],
        [("lift", *(f"{lift:.0%}" for lift in LIFTS)), *chain.from_iterable(powers)],
        holidays(series["Walmart"][0]),
    ]
