"""The demo's table: forecasts of the example roll-out, beside the truth."""

import textwrap

import pandas as pd
import xarray as xr

import twsf_xr as tw

HORIZON = 14


def beside_truth(result: xr.Dataset) -> str:
    """``result`` is the cumulative forecast of ``example_panel`` over the horizon."""
    rows = result[["estimate", "lower", "upper"]].sel(lead=HORIZON).to_dataframe()
    truth = tw.example_truth(HORIZON).sel(unit=rows.index).sum("time").to_pandas()
    error = rows["estimate"] / truth["treated"] - 1
    inside = truth["treated"].between(rows["lower"], rows["upper"])
    level, whole = f"{result.attrs['level']:.0%}", "{:,.0f}".format
    table = pd.DataFrame(
        {
            "forecast": rows["estimate"].map(whole),
            f"{level} interval": rows["lower"].map(whole) + " to " + rows["upper"].map(whole),
            "truth": truth["treated"].map(whole),
            "error": error.map("{:+.1%}".format),
            "inside": inside.map({True: "yes", False: "no"}),
            "if not adopted": truth["control"].map(whole),
        }
    )
    widths = dict.fromkeys(table, 8) | {"if not adopted": 16}
    return (
        f"In a simulated chain, {int(result['n_donors'])} stores have adopted a loyalty scheme.\n"
        f"What would the other {len(rows)} sell in the next {HORIZON} days if they did too?\n\n"
        f"{textwrap.fill(tw.summary(result).paragraphs[0], 80)}\n\n"
        f"{table.rename_axis(None).to_string(col_space=widths)}\n\n"
        f"The forecasts miss the truth by {error.abs().mean():.1%} on average, and {inside.sum()} "
        f"of the {len(rows)} intervals hold it.\n"
        "For your own data, see: twsf forecast --help"
    )
