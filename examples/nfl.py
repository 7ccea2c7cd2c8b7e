"""COVID-19 cases in the two weeks after an NFL stadium admits fans.

    python examples/nfl.py us-counties.csv [--paper]

Forecasts the markets that opened later with the defaults, and prints and plots them beside what
happened. With --paper it runs the paper's study instead. docs/nfl.md discusses the results.

Data from The New York Times, based on reports from state and local health agencies.
"""

import argparse
import sys
import warnings
from pathlib import Path
from typing import Any

import matplotlib.dates
import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

import twsf_xr as tw

CREDIT = "Data from The New York Times, based on reports from state and local health agencies."
HORIZON = 14
FIRST_DAY, LAST_DAY = pd.Timestamp("2020-04-01"), pd.Timestamp("2020-11-22")
DAY = pd.Timedelta(days=1)

# The paper lists no counties. These are the FIPS codes of those that hold the stadiums.
COUNTIES = {
    "Arizona": 4013, "Atlanta": 13121, "Baltimore": 24510, "Buffalo": 36029, "Carolina": 37119,
    "Chicago": 17031, "Cincinnati": 39061, "Cleveland": 39035, "Dallas": 48439, "Denver": 8031,
    "Detroit": 26163, "Green Bay": 55009, "Houston": 48201, "Indianapolis": 18097,
    "Jacksonville": 12031, "Kansas City": 29095, "Las Vegas": 32003, "Los Angeles": 6037,
    "Miami": 12086, "Minnesota": 27053, "New England": 25021, "New Orleans": 22071,
    "New York": 34003, "Philadelphia": 42101, "Pittsburgh": 42003, "San Francisco": 6085,
    "Seattle": 53033, "Tampa Bay": 12057, "Tennessee": 47037, "Washington": 24033,
}  # fmt: skip


def by_market(markets_by_day: dict[str, list[str]]) -> pd.Series:
    days = {market: day for day, markets in markets_by_day.items() for market in markets}
    return pd.to_datetime(pd.Series(days))


OPENED = by_market(
    {
        "2020-09-10": ["Kansas City"],
        "2020-09-13": ["Jacksonville"],
        "2020-09-17": ["Cleveland"],
        "2020-09-20": ["Dallas", "Indianapolis", "Miami"],
        "2020-09-27": ["Denver"],
        "2020-10-04": ["Carolina", "Cincinnati", "Houston", "Tampa Bay"],
        "2020-10-11": ["Atlanta", "Pittsburgh"],
        "2020-10-13": ["Tennessee"],
        "2020-10-18": ["Philadelphia"],
        "2020-10-25": ["Arizona", "New Orleans"],
        "2020-11-01": ["Baltimore"],
        "2020-11-08": ["Washington"],
    }
)
DONORS = OPENED[OPENED <= "2020-09-20"]
VALIDATION = OPENED[OPENED >= "2020-10-04"]
# Markets that stayed closed, as if they had opened at their first home game after October 1.
CLOSED = by_market(
    {
        "2020-10-04": ["Chicago", "Detroit", "Las Vegas", "Los Angeles", "San Francisco"],
        "2020-10-11": ["New York", "Seattle"],
        "2020-10-18": ["Minnesota", "New England"],
        "2020-11-01": ["Buffalo", "Green Bay"],
    }
)
# The paper's lags, unit rank and time rank for each opening day.
PAPER_SETTINGS = {
    "2020-10-04": (3, 4, 2),
    "2020-10-11": (8, 6, 1),
    "2020-10-13": (8, 2, 2),
    "2020-10-18": (5, 5, 3),
    "2020-10-25": (8, 3, 4),
    "2020-11-01": (7, 4, 4),
    "2020-11-08": (8, 3, 7),
}
LOOKS = {"paper": ("tab:red", "-."), "defaults": ("tab:blue", "--")}


def read_totals(source: str) -> xr.DataArray:
    """Each market's cumulative cases, from the eve of the first day."""
    path = Path(source) / "county_cases.csv" if Path(source).is_dir() else source
    rows = pd.read_csv(path, usecols=["date", "fips", "cases"], dtype={"fips": "Int64"})
    rows = rows[rows["fips"].isin(list(COUNTIES.values()))]
    rows = rows.assign(date=pd.to_datetime(rows["date"], format="ISO8601"))
    days = pd.date_range(FIRST_DAY - DAY, LAST_DAY)
    table = rows.pivot(index="fips", columns="date", values="cases")
    table = table.reindex(index=list(COUNTIES.values()), columns=days).astype(float)
    totals = xr.DataArray(table.to_numpy(), {"unit": list(COUNTIES), "time": days})
    if lacking := totals["unit"][totals.isnull().any("time")].to_numpy().tolist():
        span = f"{days[0].date()} to {days[-1].date()}"
        raise ValueError(f"it lacks days from {span} for {', '.join(lacking)}")
    return totals


def daily_panel(totals: xr.DataArray) -> xr.DataArray:
    # The paper counts the opening day as untreated.
    return tw.from_array(totals.diff("time").rename("cases"), adoption=OPENED + DAY)


def later_openers(totals: xr.DataArray) -> xr.Dataset:
    """The defaults' running totals from each opening day, beside the `actual` ones.

    `repeated` is a simple rival: the running total of the same number of days before the opening.
    """
    result = daily_panel(totals).twsf.forecast(
        HORIZON, origin=VALIDATION, estimand="cumulative", interval="prediction"
    )

    def running_total(shift: pd.Timedelta) -> xr.Variable:
        start, ends = (
            totals.sel(unit=result["unit"], time=result[times].variable - shift).variable
            for times in ("origin", "time")
        )
        return ends - start

    return result.assign(actual=running_total(0 * DAY), repeated=running_total(HORIZON * DAY))


def openers_table(result: xr.Dataset) -> str:
    rows = result.isel(lead=-1).to_dataframe().rename_axis(None)
    counts = ["actual", "estimate", "lower", "upper", "repeated"]
    shown = rows[counts].map("{:,.0f}".format).rename(columns={"estimate": "forecast"})
    shown.insert(0, "opened", rows["origin"].dt.strftime("%b %d"))
    lines = [shown.to_string(), ""]
    for column, name in (("estimate", "The forecast"), ("repeated", "Repeating the days before")):
        miss = (rows[column] / rows["actual"] - 1).abs()
        lines.append(f"{name} misses by {miss.mean():.0%} on average (median {miss.median():.0%}).")
    inside = rows["actual"].between(rows["lower"], rows["upper"]).sum()
    return "\n".join([*lines, f"The 90% interval holds {inside} of the {len(rows)} totals."])


def draw_openers(result: xr.Dataset, path: Path) -> None:
    figure, grid = plt.subplots(3, 4, figsize=(13, 8.5), sharex=True, layout="constrained")
    days = result["lead"]
    for ax, unit in zip(grid.flat, result["unit"].to_numpy(), strict=True):
        market = result.sel(unit=unit)
        ax.plot(days, market["actual"], "o-", color="black", markersize=3, label="what happened")
        ax.plot(days, market["estimate"], color="tab:blue", linewidth=2, label="forecast")
        ends = market["lower"], market["upper"]
        ax.fill_between(days, *ends, facecolor="tab:blue", alpha=0.2, label="90% interval")
        ax.plot(days, market["repeated"], ":", color="tab:orange", label="the 14 days before")
        ax.set_title(f"{unit}: {pd.Timestamp(market['origin'].item()):%b %d}", fontsize="medium")
        ax.set(xticks=[1, 7, HORIZON], ylim=(0, None))
        ax.yaxis.set_major_formatter("{x:,.0f}")
    for ax in grid[-1]:
        ax.set_xlabel("Days since opening")
    grid[0, 0].legend(loc="upper left", fontsize="small", frameon=False)
    figure.suptitle("Markets that opened later, each forecast from its opening day")
    figure.supylabel("COVID-19 cases since opening", fontsize="medium")
    figure.supxlabel(CREDIT, fontsize="small")
    figure.savefig(path, dpi=110)
    plt.close(figure)


def forecast_both_ways(panel: xr.DataArray, origins: pd.Series, interval: str) -> xr.Dataset:
    """Running totals after each market's origin, over (settings, unit, lead)."""
    asked: dict[str, Any] = {"estimand": "cumulative", "interval": interval}
    kept = ["estimate", "lower", "upper", "flags"]
    by_day = []
    with warnings.catch_warnings():
        # The flags below the table say the same, market by market.
        warnings.filterwarnings("ignore", "The time rule explodes", tw.TwsfWarning)
        for day, together in origins.groupby(origins.dt.strftime("%Y-%m-%d")):
            lags, unit_rank, time_rank = PAPER_SETTINGS[str(day)]
            result = tw.forecast(
                panel,
                HORIZON,
                origin=together,
                donors=DONORS.index,
                lags=lags,
                unit_rank=unit_rank,
                time_rank=time_rank,
                inference="plugin",
                **asked,
            )
            by_day.append(result[kept])
        defaults = tw.forecast(panel, HORIZON, origin=origins, **asked)[kept]
    both = [xr.concat(by_day, "unit"), defaults]
    return xr.concat(both, pd.Index(list(LOOKS), name="settings"), join="exact")


def study(totals: xr.DataArray, origins: pd.Series, interval: str) -> xr.Dataset:
    """The forecasts, with the `actual` running totals and the count `before` them."""
    result = forecast_both_ways(daily_panel(totals), origins, interval)
    before = totals.sel(unit=result["unit"], time=result["origin"]).variable
    after = totals.sel(unit=result["unit"], time=result["time"]).variable
    return result.assign(before=before, actual=after - before).assign_attrs(interval=interval)


def table(result: xr.Dataset) -> str:
    """Each market's total over the horizon."""
    last = result.isel(lead=-1)
    columns = {
        "opening": last["origin"].dt.strftime("%b %d").to_series(),
        "actual": last["actual"].to_series().map("{:,.0f}".format),
    }
    verdicts = []
    for settings in LOOKS:
        rows = last.sel(settings=settings).to_dataframe()
        error = rows["estimate"] / rows["actual"] - 1
        inside = rows["actual"].between(rows["lower"], rows["upper"])
        columns[settings] = rows["estimate"].map("{:,.0f}".format)
        columns[f"{settings}: 90%"] = rows.apply("{0.lower:,.0f} to {0.upper:,.0f}".format, axis=1)
        columns[f"{settings}: gap"] = error.map("{:+.0%}".format) + inside.map({1: " ", 0: "*"}.get)
        verdicts.append(
            f"{settings.capitalize()}: mean absolute gap {error.abs().mean():.0%} (median "
            f"{error.abs().median():.0%}); {inside.sum()} of {len(rows)} inside the interval."
        )
        flags = rows["flags"][rows["flags"] != ""].str.split(", ").explode()
        for flag, flagged in flags.groupby(flags):
            verdicts.append(f"  Flagged for {flag}: {', '.join(flagged.index)}")
    shown = pd.DataFrame(columns).rename_axis(None).to_string()
    return "\n".join([shown, "* The actual total is outside the interval.", *verdicts])


def draw_market(ax: Axes, totals: xr.DataArray, market: xr.Dataset) -> None:
    origin = pd.Timestamp(market["origin"].item())
    days = pd.date_range(origin, periods=HORIZON + 1)
    seen = totals.sel(unit=market["unit"], time=slice("2020-09-01", days[-1]))
    ax.plot(seen["time"], seen, color="black", label="observed", zorder=3)
    for day in (DONORS.min(), DONORS.max() + DAY, origin):
        ax.axvline(day, color="grey", linestyle=":", linewidth=1)
    curves = market[["estimate", "lower", "upper"]].pad(lead=(1, 0), constant_values=0)
    curves = curves + market["before"]
    for settings, (colour, dashes) in LOOKS.items():
        curve = curves.sel(settings=settings)
        ax.plot(days, curve["estimate"], dashes, color=colour, label=settings)
    # The curves set the scale, so that a wide band does not flatten them.
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.15 * (high - low))
    for settings, (colour, _) in LOOKS.items():
        curve = curves.sel(settings=settings)
        ax.fill_between(days, curve["lower"], curve["upper"], color=colour, alpha=0.15, linewidth=0)
    ax.set_title(f"{market['unit'].item()}: {origin:%b %d}", fontsize="medium")
    ax.xaxis.set_major_locator(matplotlib.dates.DayLocator([1, 15]))
    ax.xaxis.set_major_formatter(matplotlib.dates.DateFormatter("%b %d"))
    ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.tick_params(labelsize="small")


def draw(totals: xr.DataArray, result: xr.Dataset, title: str, path: Path) -> None:
    figure, grid = plt.subplots(4, 3, figsize=(12, 12), layout="constrained")
    for ax, unit in zip(grid.flat, result["unit"].to_numpy(), strict=False):
        draw_market(ax, totals, result.sel(unit=unit))
    for ax in grid.flat[result.sizes["unit"] :]:
        ax.remove()
    grid[0, 0].legend(loc="upper left", framealpha=1)
    figure.suptitle(f"{title}: cumulative cases, with 90% {result.attrs['interval']} intervals")
    dotted = "Dotted: the unit window's end, the paper's time window's start, and the opening."
    figure.supxlabel(f"{dotted}\n{CREDIT}", fontsize="small")
    figure.savefig(path, dpi=110)
    plt.close(figure)


def run_defaults(totals: xr.DataArray, folder: Path) -> None:
    result = later_openers(totals)
    print(f"Cases in the {HORIZON} days after opening\n\n{openers_table(result)}")
    draw_openers(result, path := folder / "nfl_openers.png")
    print(f"Drew {path.as_posix()}\n")


def run_papers_study(totals: xr.DataArray, folder: Path) -> None:
    for name, title, origins, interval in (
        ("validation", "Markets that opened later", VALIDATION, "prediction"),
        ("closed", "Closed markets, had they opened", CLOSED, "confidence"),
    ):
        result = study(totals, origins, interval)
        print(f"{title}: cases in the next {HORIZON} days, with {interval} intervals\n")
        print(table(result))
        draw(totals, result, title, path := folder / f"nfl_{name}.png")
        print(f"Drew {path.as_posix()}\n")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], epilog=CREDIT)
    parser.add_argument(
        "source",
        help="the Times's us-counties.csv (path or URL), or a folder with county_cases.csv",
    )
    parser.add_argument("--paper", action="store_true", help="run the paper's study")
    parser.add_argument("--output", type=Path, default="output", help="the folder for the figures")
    given = parser.parse_args(arguments)
    try:
        totals = read_totals(given.source)
    except (OSError, ValueError) as error:
        sys.exit(f"Cannot use {given.source}: {error}")
    given.output.mkdir(parents=True, exist_ok=True)
    (run_papers_study if given.paper else run_defaults)(totals, given.output)
    print(CREDIT)


if __name__ == "__main__":
    main()
