"""The summary of a backtest: its scores by lead, beside the baselines."""

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.api.backtest_scores import FORECASTERS
from twsf_xr.core.baselines import RECENT
from twsf_xr.report import wording
from twsf_xr.report.frame import tidy
from twsf_xr.report.results import further_dims, rescored
from twsf_xr.report.text import provenance
from twsf_xr.report.text.document import Column, Summary
from twsf_xr.report.text.tables import evenly, label_columns, table
from twsf_xr.report.wording import FORECASTER_NAMES, counted, number, numbers, percents

_ROLES = {
    "donor": "a donor is forecast from the other donors",
    "adopter": "a later adopter is forecast from the eve of its adoption",
}
_MOST_LAYERS = 3
# Coverage this far below the level is more than a few cases' bad luck.
_SHORTFALL = 0.1


def summarise_backtest(result: xr.Dataset) -> Summary:
    result = rescored(result)
    cases = tidy(result, ["status", "flags"])
    roles = pd.Series(np.ravel(result["role"])).value_counts()
    made = " ".join(f"In {count:,}, {_ROLES[str(role)]}." for role, count in roles.items())
    paragraphs = [
        f"{counted(result.sizes['case'], 'case')} from {wording.origins_of(result)}, each set "
        f"against what then happened. {made} The baselines carry forward the mean of the last "
        f"{RECENT} periods: the target's own, and its synthetic twin's."
    ]
    cautions = []
    layers = further_dims(result["coverage"], "lead")
    scores = tidy(result, ["n_cases", "coverage", "width"])
    for forecaster in FORECASTERS:
        scores[forecaster] = tidy(result.sel(forecaster=forecaster), ["n_cases", "mae"])["mae"]
    scores["bias"] = tidy(result.sel(forecaster=FORECASTERS[0]), ["n_cases", "bias"])["bias"]
    parts = scores.groupby(layers, sort=False) if layers else [((), scores)]
    pooled = len(parts) > _MOST_LAYERS
    for labels, part in [((), scores)] if pooled else parts:
        where = "".join(f"For {d} {x}: " for d, x in zip(layers, labels, strict=False))
        verdict, doubts = _backtest_verdict(part, result)
        where = f"Pooled over {wording.named(layers)}: " if pooled else where
        paragraphs.append(where + verdict)
        cautions += [where + doubt for doubt in doubts]
    noun = "forecast" if layers else "case"
    cautions += provenance.failures(cases, "unit", noun)
    cautions += provenance.flags(cases, "unit", noun)

    rows = scores.iloc[evenly(len(scores))]
    precision = rows[list(FORECASTERS)].min(axis=1) / 3
    columns = label_columns(rows, [*layers, "lead"], result)
    columns.append(Column("cases", numbers(rows["n_cases"], 10)))
    columns += [Column(FORECASTER_NAMES[m], numbers(rows[m], precision)) for m in FORECASTERS]
    columns.append(Column("bias", numbers(rows["bias"], precision)))
    columns.append(Column("coverage", percents(rows["coverage"])))
    columns.append(Column("width", numbers(rows["width"], precision)))
    caption = "Each forecaster's mean absolute error, then TWSF's bias and interval"
    title = f"Backtest of {wording.quantity_of(result)}, "
    title += f"up to {counted(result.attrs['horizon'], 'period')} ahead"
    listing = table(caption, columns, len(scores), "['mae', 'bias', 'coverage', 'width']")
    return Summary(title, paragraphs, cautions, [listing])


def _backtest_verdict(scores: pd.DataFrame, result: xr.Dataset) -> tuple[str, list[str]]:
    scores = scores[scores["n_cases"] > 0]
    if scores.empty:
        return "No case has both a forecast and an outcome to score it against.", []
    mean = {
        n: float(np.average(scores[n], weights=scores["n_cases"]))
        for n in (*FORECASTERS, "coverage")
    }
    ours, *baselines = FORECASTERS
    against = wording.joined(f"{number(mean[b])} for the {FORECASTER_NAMES[b]}" for b in baselines)
    verdict = (
        f"TWSF's mean absolute error is {number(mean[ours])}, against {against}. The "
        f"{wording.interval_of(result)} held {mean['coverage']:.0%} of the outcomes."
    )
    doubts = []
    if better := [f"the {FORECASTER_NAMES[b]}" for b in baselines if mean[b] < mean[ours]]:
        doubts.append(f"TWSF did worse here than {wording.joined(better)}.")
    if result.attrs["interval"] != "prediction":
        doubts.append("A confidence interval leaves out noise, so is not meant to hold outcomes.")
    elif mean["coverage"] < result.attrs["level"] - _SHORTFALL:
        doubts.append("The intervals were too narrow: they held fewer outcomes than they should.")
    return verdict, doubts
