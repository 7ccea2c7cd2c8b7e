"""The summary of a tuning: the candidates with most weight."""

import xarray as xr

from twsf_xr.report import wording
from twsf_xr.report.frame import tidy
from twsf_xr.report.results import further_dims, loaded, narrowed
from twsf_xr.report.text import provenance
from twsf_xr.report.text.document import Column, Summary, Table
from twsf_xr.report.text.tables import label_columns, table
from twsf_xr.report.wording import counted, numbers, percents

_BEST_CANDIDATES = 8
_CANDIDATE_HEADINGS = {
    "candidate_lags": "lags",
    "candidate_rank": "time rank",
    "candidate_windows": "windows",
    "unit_candidate": "unit rank",
}


def summarise_tuning(result: xr.Dataset) -> Summary:
    rules, ranks = ["candidate_rank", "score", "weight"], ["unit_score", "unit_weight"]
    result = loaded(narrowed(result, rules + ranks, provenance.RECORDS))
    layers = further_dims(result["score"], "candidate")
    sizes = [result.sizes.get(dim, 1) for dim in ("candidate", "unit_candidate")]
    text = (
        f"{counted(sizes[0], 'time rule')} and {counted(sizes[1], 'unit rank')} were scored on "
        "donors' outcomes that they had not seen. A score is a typical absolute error over the "
        "series' size, so lower is better. The forecast averages the candidates by their weights."
    )

    def best(caption: str, names: list[str], labels: list[str]) -> Table:
        rows, (score, weight) = tidy(result, names), names[-2:]
        top = rows.sort_values([weight, score], ascending=[False, True]).head(_BEST_CANDIDATES)
        columns = label_columns(top, [*layers, *labels], result)
        columns = [
            c._replace(heading=_CANDIDATE_HEADINGS.get(c.heading, c.heading)) for c in columns
        ]
        columns += [Column("score", numbers(top[score])), Column("weight", percents(top[weight]))]
        return table(caption, columns, len(rows), "" if names is rules else repr(names))

    described = ["candidate_lags", "candidate_rank", "candidate_windows", "centred"]
    return Summary(
        f"Tuning for the forecast of {wording.fit_of(result)}",
        [text, *provenance.sources(result)],
        provenance.repairs(result),
        [
            best("Time rules, by weight", rules, described),
            best("Unit ranks, by weight", ranks, ["unit_candidate"]),
        ],
    )
