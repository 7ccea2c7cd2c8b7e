"""The summary of a design: where to test, for how long, and what the test could show."""

import numpy as np
import xarray as xr

from twsf_xr.report import wording
from twsf_xr.report.frame import members_of
from twsf_xr.report.periods import period_of
from twsf_xr.report.results import loaded, narrowed, with_dims
from twsf_xr.report.text import cautions, provenance
from twsf_xr.report.text.document import MOST_ROWS, Column, Summary, TextTable
from twsf_xr.report.text.power import ENOUGH_POWER, meaning_of_power, power_columns
from twsf_xr.report.text.tables import table, text_column
from twsf_xr.report.wording import counted, numbers, percents

_NEEDED = ("member", "detectable", "n_units", "periods", "share", "cost", "flags")
_MOST_NAMED, _RUNNERS_UP = 10, 5


def best_first(result: xr.Dataset) -> xr.Dataset:
    """In memory, along ``design``."""
    result = with_dims(loaded(narrowed(result, _NEEDED, map(str, result))), "design")
    return result.isel(design=np.argsort(result["detectable"].to_numpy(), kind="stable"))


def summarise_design(result: xr.Dataset) -> Summary:
    result = best_first(result)
    best, outcome = result.isel(design=0), wording.outcome_of(result)
    count, names = int(best["n_units"]), members_of(result)[0]
    text = f"{'The best' if result.sizes['design'] > 1 else 'This'} test runs in "
    text += (
        f"{wording.named(names, _MOST_NAMED) if len(names) == count else counted(count, 'unit')}"
    )
    text += (
        f" for the {wording.periods(best['periods'], result)} after {wording.origins_of(result)}"
    )
    least = best["detectable"].item()
    text += (
        f", and has an {ENOUGH_POWER:.0%} chance of showing a lift of {least:.1%}. "
        if np.isfinite(least)
        else ", and could show no lift. "
    )
    text += f"It covers {best['share'].item():.1%} of {outcome}"
    if np.isfinite(best["cost"]):
        text += f", and costs {wording.number(best['cost'].item())}"
        text += (
            f" of the {wording.number(result.attrs['budget'])} allowed"
            if "budget" in result.attrs
            else ""
        )
    doubts = _unlike(best)
    alike = "" if doubts else "the test's units are like the rest in size and growth"
    doubts += cautions.of_the_fit(best)
    return Summary(
        f"Design of a test on {outcome}",
        [f"{text}."],
        doubts,
        _tables(result),
        method=[meaning_of_power(result), *provenance.adjustments(result)],
        trust=cautions.trust(doubts, alike),
    )


def _unlike(best: xr.Dataset) -> list[str]:
    if not (flags := best["flags"].item()):
        return []
    ways = wording.joined(flag.removesuffix(" than the rest") for flag in flags.split(", "))
    size = ""
    if "size_ratio" in best and ("larger" in flags or "smaller" in flags):
        size = f", at {best['size_ratio'].item():.2g} times the size of a typical unit"
    return [
        f"The test's units are {ways} than the rest{size}, so what it finds may not carry over to "
        "a roll-out. Prefer a design without a warning, or `exclude` the unusual units."
    ]


def _tables(result: xr.Dataset) -> list[TextTable]:
    shapes = result[["n_units", "periods"]].reset_coords(drop=True).to_dataframe()
    firsts = np.flatnonzero(~shapes.duplicated())
    if len(firsts) == 1:
        return [_table("The best designs", result.head(design=MOST_ROWS), len(shapes))]
    of_each = result.isel(design=firsts[:MOST_ROWS])
    return [
        _table("The best design of each size and length", of_each, len(firsts)),
        _table("The best designs of all", result.head(design=_RUNNERS_UP), len(shapes)),
    ]


def _table(caption: str, rows: xr.Dataset, total: int) -> TextTable:
    warnings = [str(flags).replace(" than the rest", "") for flags in rows["flags"].to_numpy()]
    columns = [
        Column("#", numbers(rows["design"], 10)),
        text_column(
            "units",
            [wording.named(names, _MOST_NAMED) if names else "" for names in members_of(rows)],
        ),
        Column(f"{period_of(rows)}s", numbers(rows["periods"], 10)),
        Column("least lift", percents(rows["detectable"], ".1%")),
        Column("share", percents(rows["share"], ".1%")),
        Column("cost", [wording.number(cost) for cost in rows["cost"].to_numpy()]),
        *(power_columns(rows, most=3) if "power" in rows else ()),
        text_column("warnings", warnings),
    ]
    caption += ", with the least lift that each could show" + " and its power" * ("power" in rows)
    return table(caption, columns, total)
