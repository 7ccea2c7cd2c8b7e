"""The summary of a tuning: the candidates with most weight."""

from typing import NamedTuple

import pandas as pd
import xarray as xr

from twsf_xr.report import wording
from twsf_xr.report.frame import tidy
from twsf_xr.report.records import RECORDS
from twsf_xr.report.results import further_dims, loaded, narrowed
from twsf_xr.report.text import cautions, provenance
from twsf_xr.report.text.document import Column, Summary, TextTable
from twsf_xr.report.text.tables import label_columns, table
from twsf_xr.report.wording import numbers, percents

_BEST = 8


class Choice(NamedTuple):
    """Something that is tuned, and the variables that hold its candidates."""

    title: str
    dim: str
    score: str
    weight: str
    label: str
    """A candidate's name, with its variables in braces."""


CHOICES = {
    "time_rules": Choice(
        "TWSF's time rules",
        *("candidate", "score", "weight"),
        "lags {candidate_lags}, rank {candidate_rank:.0f}, {candidate_windows}{centred}",
    ),
    "unit_ranks": Choice(
        "TWSF's unit ranks", "unit_candidate", "unit_score", "unit_weight", "rank {unit_candidate}"
    ),
    "models": Choice("Models", "member", "model_score", "model_weight", "{member}"),
    "smoothers": Choice(
        "Smoothers in the untreated forecast",
        *("smoother", "smoother_score", "smoother_weight", "{smoother}"),
    ),
}
SCORES = ("candidate_rank", *(n for choice in CHOICES.values() for n in choice[2:4]))


def best_candidates(result: xr.Dataset, choice: Choice) -> pd.DataFrame:
    """Those with most weight, each with its ``label``. None if the model has no such choice."""
    if choice.score not in result:
        return pd.DataFrame()
    described = ["candidate_rank"] * (choice.dim == "candidate")
    rows = tidy(result, [choice.score, choice.weight, *described])
    rows = rows.rename(columns={choice.score: "score", choice.weight: "weight"})
    if rows["score"].isna().all() and not (rows["weight"] > 0).any():
        return pd.DataFrame()
    rows = rows.sort_values(["weight", "score"], ascending=[False, True]).head(_BEST)
    if "centred" in rows:
        rows["centred"] = [", centred" * bool(centred) for centred in rows["centred"]]
    return rows.assign(label=[choice.label.format(**row) for row in rows.to_dict("records")])


def summarise_tuning(result: xr.Dataset) -> Summary:
    result = loaded(narrowed(result, ["score"], (*RECORDS, *SCORES)))
    names = ("models", "smoothers", "time_rules", "unit_ranks")
    tables = [found for name in names for found in _table(result, CHOICES[name])]
    text = (
        "An error is a typical miss on outcomes that the candidate had not seen, so lower is "
        "better, and one without an error was not tested. The forecast averages the candidates by "
        "their weights."
    )
    return Summary(
        f"Tuning for the forecast of {wording.fit_of(result)}",
        [*_winner(result), text],
        cautions.of_the_fit(result),
        tables,
        method=provenance.sources(result),
    )


def _table(result: xr.Dataset, choice: Choice) -> list[TextTable]:
    rows = best_candidates(result, choice)
    if rows.empty:
        return []
    columns = [
        *label_columns(rows, further_dims(result[choice.score], choice.dim), result),
        Column("candidate", rows["label"].tolist(), numeric=False),
        Column("error", numbers(rows["score"])),
        Column("weight", percents(rows["weight"])),
    ]
    rest = "" if choice.dim == "candidate" else repr([choice.score, choice.weight])
    return [table(f"{choice.title}, by weight", columns, result[choice.score].size, rest)]


def _winner(result: xr.Dataset) -> list[str]:
    if "model_weight" not in result or result["model_weight"].dims != ("member",):
        return []
    if not (weights := result["model_weight"].fillna(0)).any():
        return []
    name = wording.short(weights.idxmax().item())
    return [f"The model with most weight is '{name}', at {weights.max().item():.0%}."]
