"""Which three markets should launch next, and with which version of the loyalty scheme?

    python examples/next_markets.py

The roll-out is simulated, so the truth can be shown beside each answer.
"""

from collections.abc import Hashable

import pandas as pd
import xarray as xr

import twsf_xr as tw

ARMS = ["coupon", "points"]
HORIZON = 28
LAUNCHES = 3
# The extra sales over the horizon at which a launch pays for itself.
BREAK_EVEN = 9000


def show(title: str, result: xr.Dataset, truth: xr.DataArray, *further: str) -> pd.DataFrame:
    """Print the estimates and their intervals, with the truth beside them."""
    result = result.assign(truth=truth).reset_coords(drop=True)
    table = result[["estimate", "lower", "upper", *further, "truth"]].to_dataframe()
    shown = table.to_string(
        float_format="{:,.0f}".format, formatters={"probability": "{:.0%}".format}
    )
    print(f"{title}\n{shown}\n")
    return table


def main() -> dict[str, pd.DataFrame]:
    """Answer the question step by step, and return each step's table."""
    panel, future = tw.example_panel(arms=ARMS), tw.example_truth(HORIZON, arms=ARMS)
    true_sales = future.cumsum("time").rename(time="lead").assign_coords(lead=range(1, HORIZON + 1))
    true_lift = true_sales - true_sales.sel(state="control", drop=True)
    true_total = true_lift.sel(lead=HORIZON, drop=True)
    tables = {}

    # Every untreated market under each arm. Each arm is learnt from its own donors.
    lift = panel.twsf.effect(HORIZON, state=ARMS, estimand="cumulative")
    ranking = lift.twsf.rank(BREAK_EVEN)
    tables["ranking"] = show(
        f"1. Extra sales in {HORIZON} days, with 90% intervals and the probability of passing "
        f"{BREAK_EVEN:,}:",
        ranking.head(unit=2 * LAUNCHES).transpose("unit", "state"),
        true_total,
        "probability",
        "flags",
    )
    markets: list[Hashable] = ranking["unit"].to_numpy()[:LAUNCHES].tolist()
    by_arm = ranking["estimate"].sel(unit=markets).sum("unit").to_series()
    arm, runner_up = by_arm.nlargest(2).index

    # The two effects share the untreated forecast, so their intervals cannot just be compared.
    contrast = panel.twsf.effect(
        HORIZON, state=arm, reference=runner_up, targets=markets, estimand="cumulative"
    )
    tables["contrast"] = show(
        f"2. What {arm} adds over {runner_up} in the best {LAUNCHES}:",
        contrast.sel(lead=HORIZON),
        true_total.sel(state=arm, drop=True) - true_total.sel(state=runner_up, drop=True),
    )

    # The markets share their donors and their future, so their errors are not independent.
    launch = {"state": arm, "groups": {"launch": markets}, "estimand": "cumulative"}
    together = panel.twsf.effect(HORIZON, **launch).sel(group="launch")
    true_together = true_lift.sel(state=arm, unit=markets).sum("unit")
    tables["launch"] = show(
        "3. Extra sales from launching them together:", together.sel(lead=[HORIZON]), true_together
    )

    band = panel.twsf.effect(HORIZON, simultaneous=True, **launch).sel(group="launch")
    tables["band"] = show(
        "4. A band that holds the whole path of expected extra sales with probability 90%:",
        band.sel(lead=[1, *range(7, HORIZON + 1, 7)]),
        true_together,
    )

    true_best = true_total.sel(state=ARMS, unit=lift["unit"]).to_pandas()
    true_markets = true_best.max(axis=1).nlargest(LAUNCHES).index
    true_arm = true_best.loc[true_markets].sum().idxmax()
    print(f"Answer: launch {arm} in {', '.join(map(str, markets))}.")
    print(f"Truth:  the best is {true_arm} in {', '.join(true_markets)}.")
    total = tables["launch"].iloc[0]
    print(
        f"The answer's true lift is {total['truth']:,.0f}, against "
        f"{true_best.loc[true_markets, true_arm].sum():,.0f} for the best choice."
    )
    print("Markets that are picked for their high estimates tend to fall short of them.")
    return tables


if __name__ == "__main__":
    main()
