"""Traits, spells and neighbours, with known lifts planted on the Walmart sales."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import panels
import xarray as xr
from harness import Row, Table
from panels import NEVER, Series

import twsf_xr as tw

DRAWS = 40


def shuffled(walmart: Series) -> Iterator[tuple[np.random.Generator, np.ndarray, int]]:
    """A generator, the stores in its order, and an origin that leaves ten weeks to foretell."""
    for seed in range(DRAWS):
        rng = np.random.default_rng(seed)
        yield rng, walmart.outcomes[rng.permutation(45)], int(rng.integers(100, 134))


def holds(result: xr.Dataset, name: str, truth: np.ndarray | float) -> float:
    prefix = f"{name}_" * (name != "estimate")
    return float(((result[f"{prefix}lower"] <= truth) & (truth <= result[f"{prefix}upper"])).mean())


def traits(walmart: Series, size: float) -> Row:
    found = []
    for rng, sales, end in shuffled(walmart):
        known = pd.DataFrame({"area": rng.normal(size=45), "idle": rng.normal(size=45)})
        known["format"] = rng.choice(["large", "small"], 45)
        lifts = (0.1 + size * (known["area"] + (known["format"] == "large") - 0.5)).to_numpy()
        starts = np.append(rng.integers(40, end - 8, 25), np.full(20, NEVER))
        panel = Series(sales, walmart.times, starts).lifted(starts, lifts[:, None]).until(end)
        plain, told = (
            tw.effect(panel, 8, estimand="mean", traits=given).isel(lead=-1)
            for given in (None, known)
        )
        errors = [np.abs(each["relative"] - lifts[25:]).mean() for each in (plain, told)]
        found.append(
            [*errors, holds(told, "estimate", lifts[25:] * sales[25:, end : end + 8].mean(1))]
        )
    plain, told, covered = np.mean(found, axis=0)
    figures = (f"{x:.2f}" for x in (100 * plain, 100 * told, told / plain))
    return f"{100 * size:.0f} points", *figures, f"{covered:.0%}"


def spells(walmart: Series) -> Iterator[Row]:
    """+20% for six weeks in 15 stores, and then half as much in each week."""
    fading, found, ahead = 0.1 * 0.5 ** np.arange(143), [], []
    during, campaign = np.append([0.2] * 6, fading), np.append([0.2] * 4, fading[:6])
    for rng, sales, end in shuffled(walmart):
        starts, seen = rng.integers(40, end - 12, 15), sales.copy()
        for row, start in enumerate(starts):
            seen[row, start:] *= 1 + during[: 143 - start]
        array = xr.DataArray(seen[:, :end], {"unit": range(45), "time": walmart.times[:end]})
        dates = {row: tuple(walmart.times[[at, at + 5]]) for row, at in enumerate(starts)}
        panel = tw.from_array(array, adoption=dates, reversals="keep")
        past = tw.impact(panel, 12)
        gains = np.array([(seen - sales)[row, at : at + 12] for row, at in enumerate(starts)])
        truths = {"overall": gains[:, :6].mean(), "carryover": gains[:, 6:].mean()}
        found.append(
            [
                (past[name] - x).item() / past[f"{name}_reference"].item()
                for name, x in truths.items()
            ]
            + [holds(past, name, x) for name, x in truths.items()]
        )
        future = tw.effect(panel, 10, duration=4, targets=range(15, 45))
        covered = holds(future, "estimate", campaign * sales[15:, end : end + 10])
        ahead.append([*(future["relative"].mean("unit").to_numpy() - campaign), covered])
    mean, spread = np.mean(found, axis=0), np.abs(found).mean(axis=0)
    for i, name in enumerate(("while it runs", "afterwards")):
        yield _row(f"A campaign's `impact` {name}", mean[i], spread[i], mean[i + 2])
    mean, spread = np.mean(ahead, axis=0), np.abs(ahead).mean(axis=0)
    yield _row(
        "`effect(duration=4)`, at the worst lead",
        max(mean[:10], key=abs),
        spread[:10].max(),
        mean[10],
    )


def neighbours(walmart: Series) -> Iterator[Row]:
    """+10% in 12 stores, and -8% in one neighbour of each."""
    found, lifts = [], np.repeat([0.1, -0.08, 0], [12, 12, 21])[:, None]
    for rng, sales, end in shuffled(walmart):
        launches = rng.integers(40, end - 8, 12)
        seen = Series(sales, walmart.times, launches).lifted(
            np.r_[launches, launches, [NEVER] * 21], lifts
        )
        panel = Series(seen.outcomes, walmart.times, np.append(launches, [NEVER] * 33)).until(end)
        past = tw.impact(panel, 8, neighbours={unit: unit + 12 for unit in range(12)})
        gains = np.array(
            [(seen.outcomes - sales)[row, at : at + 8] for row, at in enumerate(seen.starts[:24])]
        )
        truths = {"overall": gains[:12].mean(), "spillover": gains[12:].mean()}
        found.append(
            [
                (past[name] - x).item() / past[f"{name}_reference"].item()
                for name, x in truths.items()
            ]
            + [holds(past, name, x) for name, x in truths.items()]
        )
    mean, spread = np.mean(found, axis=0), np.abs(found).mean(axis=0)
    for i, name in enumerate(("The direct effect", "The spill-over")):
        yield _row(name, mean[i], spread[i], mean[i + 2])


def _row(work: str, bias: float, error: float, covered: float) -> Row:
    return work, f"{100 * bias:+.2f}", f"{100 * error:.2f}", f"{covered:.0%}"


def run() -> list[Table]:
    walmart = panels.untreated_series()["Walmart"][0]
    return [
        [
            ("a trait is worth", "error without traits", "with them", "ratio", "coverage"),
            *(traits(walmart, size) for size in (0.05, 0.0)),
        ],
        [("figure", "bias", "mean error", "coverage"), *spells(walmart), *neighbours(walmart)],
    ]
