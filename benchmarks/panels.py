"""Real roll-outs, and placebo roll-outs on real series, as cases with a known future."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import twsf_xr as tw

DATA = Path(os.environ.get("TWSF_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
NEVER = 10**6
CRIMES = ("hom_all_rate", "hom_ym_rate", "theft_violent_rate", "theft_nonviolent_rate")


class Case(NamedTuple):
    observed: np.ndarray
    """(unit, time), up to the origin."""
    adopted: np.ndarray
    targets: np.ndarray
    future: np.ndarray
    """(target, lead), under treatment."""
    earliest: np.ndarray
    """The baseline's donors."""

    def panel(self) -> xr.DataArray:
        units, times = (np.arange(size) for size in self.observed.shape)
        adoption = {unit: self.adopted[unit] for unit in units[self.adopted < NEVER]}
        array = xr.DataArray(self.observed, {"unit": units, "time": times + 1000})
        return tw.from_array(array, adoption=pd.Series(adoption) + 1000)


def wide(file: str, unit: str, time: str, outcome: str, **options: str) -> pd.DataFrame:
    path = DATA / file
    table = pd.read_stata(path) if path.suffix == ".dta" else pd.read_csv(path, **options)
    return table.pivot_table(outcome, unit, time).astype(float)


def county_cases() -> pd.DataFrame:
    return wide("nfl/county_cases.csv", "market", "date", "cases").diff(axis=1).loc[:, "2020-04":]


def walmart_sales() -> pd.DataFrame:
    return wide("panels/walmart_weekly_sales.csv", "store", "week", "sales")


def later_adopters(series: pd.DataFrame, first: pd.Series, horizon: int, donors: int) -> list[Case]:
    """Each adopter from the eve of its adoption, once the earliest donors have had 7 periods."""
    first = first.reindex(series.index)
    adopted = np.array([NEVER if pd.isna(t) else series.columns.searchsorted(t) for t in first])
    values, settled = series.to_numpy(), np.sort(adopted)[donors - 1]
    earliest = np.flatnonzero(adopted <= settled)
    return [
        Case(values[:, :end], adopted, targets, values[targets, end : end + horizon], earliest)
        for end in np.unique(adopted)
        if settled + 7 <= end <= values.shape[1] - horizon
        for targets in [np.flatnonzero(adopted == end)]
    ]


def placebos(series: pd.DataFrame, horizon: int, lift: float = 0.0, count: int = 24) -> list[Case]:
    """Roll-outs of a policy that multiplies outcomes by ``1 + lift``, at random units and dates.

    They have 4 to 20 donors with 7 to 60 treated periods, and 3 to 40 units that never adopt.
    """
    rng, cases = np.random.default_rng(0), []
    units, periods = series.shape
    for i in range(count):
        donors = min((4, 6, 10, 20)[i % 4], units - 3)
        treated = rng.integers(7, np.clip((periods - horizon) // 2, 8, 61))
        stagger = rng.integers(min(treated, periods - horizon - treated - 5) // 2 + 1)
        end = rng.integers(max(treated + stagger + 5, periods // 2), periods - horizon + 1)
        values = series.to_numpy()[rng.permutation(units)[: donors + (3, 12, 40)[i % 3]]]
        adopted = np.full(len(values), NEVER)
        adopted[:donors] = end - treated - rng.integers(stagger + 1, size=donors)
        observed = values * (1 + lift * (np.arange(periods) >= adopted[:, None]))
        targets = np.arange(donors, len(values))[:12]
        future = (1 + lift) * values[targets, end : end + horizon]
        cases.append(Case(observed[:, :end], adopted, targets, future, np.arange(donors)))
    return cases


def real_rollouts() -> Iterator[tuple[str, list[Case]]]:
    opened = pd.read_csv(DATA / "nfl/openings.csv", index_col="market", parse_dates=["opened"])
    treated = (opened["opened"] + pd.Timedelta(days=1)).dt.strftime("%Y-%m-%d")
    cases = later_adopters(county_cases(), treated, 14, 6)
    yield "NFL", cases[1:]  # The paper leaves out Denver, which opened a week after the donors.
    file = "panels/guanajuato_crime_ssc.csv"
    reformed = wide(file, "idunico", "time", "Policial")
    first = reformed.idxmax(axis=1).where(reformed.any(axis=1))
    for crime in CRIMES:
        yield (
            f"Guanajuato {crime}",
            later_adopters(wide(file, "idunico", "time", crime), first, 6, 4),
        )


def placebo_rollouts() -> Iterator[tuple[str, list[Case]]]:
    yield "County cases, placebo", placebos(county_cases(), 14)
    yield "Walmart sales, placebo", placebos(walmart_sales(), 8)
    packs = wide("panels/california_prop99.csv", "State", "Year", "PacksPerCapita", sep=";")
    yield "Cigarette sales, placebo", placebos(packs.drop("California"), 4)
    gdp = wide("panels/repgermany.dta", "country", "year", "gdp")
    yield "GDP, placebo", placebos(gdp.drop("West Germany"), 5)
