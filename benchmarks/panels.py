"""The panels that benchmarks run on: real ones from ``TWSF_DATA``, and simulated shops."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import twsf_xr as tw

DATA = Path(os.environ.get("TWSF_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
NEVER = np.iinfo(np.int32).max


@dataclass(frozen=True)
class Series:
    """Outcomes as (unit, time), and the position of each unit's first treated time."""

    outcomes: np.ndarray
    times: pd.Index
    starts: np.ndarray

    @classmethod
    def of(cls, wide: pd.DataFrame) -> "Series":
        return cls(wide.to_numpy(float).T, wide.index, np.full(wide.shape[1], NEVER))

    def until(self, end: int) -> xr.DataArray:
        """The panel as it was known before the time ``end``. Units are labelled by position."""
        labels = {"unit": np.arange(len(self.starts)), "time": self.times[:end].to_numpy()}
        adopters = np.flatnonzero(self.starts < end)
        adoption = dict(zip(adopters.tolist(), self.times[self.starts[adopters]], strict=True))
        return tw.from_array(xr.DataArray(self.outcomes[:, :end], labels), adoption=adoption)

    def lifted(self, starts: np.ndarray, lift: np.ndarray | float) -> "Series":
        treated = np.arange(len(self.times)) >= starts[:, None]
        return Series(self.outcomes * (1 + treated * lift), self.times, starts)


def catalogue() -> pd.DataFrame:
    return pd.read_csv(DATA / "rollouts" / "catalog.csv", index_col="name")


def rollout(name: str) -> Series:
    blanks = {"na_values": {"outcome": "", "adopted": ""}, "keep_default_na": False}
    rows = pd.read_csv(DATA / "rollouts" / f"{name}.csv.gz", dtype={"unit": str}, **blanks)
    if not pd.api.types.is_numeric_dtype(rows["time"]):
        rows[["time", "adopted"]] = rows[["time", "adopted"]].apply(pd.to_datetime)
    wide = rows.pivot(index="time", columns="unit", values="outcome")
    adopted = rows.groupby("unit")["adopted"].first()[wide.columns]
    starts = np.full(len(adopted), NEVER)
    starts[adopted.notna()] = wide.index.searchsorted(adopted.dropna())
    return Series(wide.to_numpy(float).T, wide.index, starts)


def untreated_series() -> dict[str, tuple[Series, int]]:
    """Real series to plant effects on, each with its horizon."""
    sales = pd.read_csv(DATA / "panels" / "walmart_weekly_sales.csv")
    sales = sales.pivot(index="week", columns="store", values="sales")
    sales.index = pd.date_range("2010-02-05", periods=len(sales), freq="7D")
    packs = pd.read_csv(DATA / "panels" / "california_prop99.csv", sep=";")
    packs = packs.pivot(index="Year", columns="State", values="PacksPerCapita")
    return {"Walmart": (Series.of(sales), 8), "Cigarettes": (Series.of(packs), 3)}


def complete_series() -> dict[str, tuple[Series, int]]:
    """Seven public series with no launch and no gap, each with the length of a usual test."""
    planted, claims = untreated_series(), rollout("benefits_end_claims")
    markets = pd.read_csv(DATA / "panels" / "geolift_test_data.csv", parse_dates=["date"])
    markets = markets.pivot(index="date", columns="location", values="Y")
    income = pd.read_stata(DATA / "panels" / "repgermany.dta").astype({"year": int})
    income = income.pivot(index="year", columns="country", values="gdp")
    packs = pd.read_csv(DATA / "panels" / "california_prop99.csv", sep=";")
    packs = packs.pivot(index="Year", columns="State", values="PacksPerCapita")
    stations, avocados = (
        pd.read_csv(DATA / "series" / f"{name}.csv.gz", index_col="time", parse_dates=True)
        for name in ("chicago_stations", "avocado_sales")
    )
    sales = planted["Walmart"][0]
    tables = {
        "GeoLift": (markets[:90], 15),
        "Walmart": (pd.DataFrame(sales.outcomes.T, sales.times), 8),
        "Cigarettes": (packs.drop(columns="California"), 5),
        "GDP": (income.drop(columns="West Germany"), 5),
        "Claims": (pd.DataFrame(claims.outcomes.T, claims.times)[: claims.starts.min()], 4),
        "Stations": (stations, 14),
        "Avocados": (avocados, 6),
    }
    return {
        name: (Series.of(t.loc[:, (t > 0).all()]), leads) for name, (t, leads) in tables.items()
    }


def shop_sales(rng: np.random.Generator, units: int, periods: int) -> np.ndarray:
    """Daily sales with a weekly season, a path that all share, drift and noise."""
    days = np.arange(periods)
    week = 1 + rng.uniform(0.05, 0.3, (units, 1)) * np.sin(2 * np.pi * days / 7)
    shared = np.random.default_rng(0).normal(0, 0.01, periods).cumsum()
    logs = rng.normal(0, 0.005, (units, periods)).cumsum(axis=1) + shared
    logs += rng.normal(0, 0.05, (units, periods)) + rng.normal(5, 0.5, (units, 1))
    return np.exp(logs) * week


def launches(donors: int, periods: int) -> np.ndarray:
    return np.random.default_rng(1).integers(0.55 * periods, 0.85 * periods, donors)


def shops(targets: int, donors: int = 50, periods: int = 365) -> xr.DataArray:
    """The donors adopt one by one, which lifts their sales by a tenth."""
    sales = shop_sales(np.random.default_rng(2), donors + targets, periods)
    starts = np.append(launches(donors, periods), np.full(targets, NEVER))
    days = pd.date_range("2020-01-01", periods=periods)
    return Series(sales, days, starts).lifted(starts, 0.1).until(periods)
