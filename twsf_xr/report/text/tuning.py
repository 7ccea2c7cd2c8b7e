"""The summary of a tuning: the candidates with most weight."""

import xarray as xr

from twsf_xr.report import wording
from twsf_xr.report.frame import tidy
from twsf_xr.report.records import RECORDS
from twsf_xr.report.results import further_dims, loaded, narrowed
from twsf_xr.report.text import cautions, provenance
from twsf_xr.report.text.document import Column, Summary, Table
from twsf_xr.report.text.tables import label_columns, table
from twsf_xr.report.wording import counted, numbers, percents

_BEST_CANDIDATES = 8
_CANDIDATE_HEADINGS = {
    "candidate_lags": "lags",
    "candidate_rank": "time rank",
    "candidate_windows": "windows",
    "unit_candidate": "unit rank",
    "member": "model",
}


def summarise_tuning(result: xr.Dataset) -> Summary:
    rules, ranks = ["candidate_rank", "score", "weight"], ["unit_score", "unit_weight"]
    models, smoothers = ["model_score", "model_weight"], ["smoother_score", "smoother_weight"]
    result = loaded(narrowed(result, rules + ranks, (*RECORDS, *models, *smoothers)))
    layers = further_dims(result["score"], "candidate")

    def best(caption: str, names: list[str], labels: list[str]) -> list[Table]:
        if any(name not in result for name in names):
            return []
        rows, (score, weight) = tidy(result, names), names[-2:]
        if rows[score].isna().all() and not (rows[weight] > 0).any():
            return []
        top = rows.sort_values([weight, score], ascending=[False, True]).head(_BEST_CANDIDATES)
        columns = label_columns(top, [*layers, *labels], result)
        columns = [
            c._replace(heading=_CANDIDATE_HEADINGS.get(c.heading, c.heading)) for c in columns
        ]
        columns += [Column("score", numbers(top[score])), Column("weight", percents(top[weight]))]
        return [table(caption, columns, len(rows), "" if names is rules else repr(names))]

    described = ["candidate_lags", "candidate_rank", "candidate_windows", "centred"]
    tables = best("Models, by weight; one without a score was not tested", models, ["member"])
    tables += best("Smoothers in the untreated forecast, by weight", smoothers, ["smoother"])
    tables += best("TWSF's time rules, by weight", rules, described)
    tables += best("TWSF's unit ranks, by weight", ranks, ["unit_candidate"])
    text = (
        "A score is a typical error on outcomes that the candidate had not seen, so lower is "
        "better. The forecast averages the candidates by their weights."
    )
    if result["score"].notnull().any():
        sizes = [result.sizes.get(dim, 1) for dim in ("candidate", "unit_candidate")]
        text += f" For TWSF, {counted(sizes[0], 'time rule')} and "
        text += f"{counted(sizes[1], 'unit rank')} were scored, relative to the series' size."
    return Summary(
        f"Tuning for the forecast of {wording.fit_of(result)}",
        [*_winner(result), *provenance.sources(result), text],
        cautions.of_the_fit(result),
        tables,
    )


def _winner(result: xr.Dataset) -> list[str]:
    if "model_weight" not in result or result["model_weight"].dims != ("member",):
        return []
    if not (weights := result["model_weight"].fillna(0)).any():
        return []
    name = wording.short(weights.idxmax().item())
    return [f"The model with most weight is '{name}', at {weights.max().item():.0%}."]
