"""Summaries of the ways to check a forecast: diagnoses, tunings, backtests and sweeps."""

import numpy as np
import pandas as pd
import xarray as xr

from twsf_xr.analysis.scores import FORECASTERS
from twsf_xr.core.baselines import RECENT
from twsf_xr.core.checks import CHECKS
from twsf_xr.core.features import OK
from twsf_xr.report import provenance, wording
from twsf_xr.report.document import MOST_ROWS, Column, Summary, Table
from twsf_xr.report.frame import tidy
from twsf_xr.report.results import (
    SWEEP_SCORES,
    further_dims,
    loaded,
    narrowed,
    rescored,
)
from twsf_xr.report.tables import evenly, label_columns, table, text_column
from twsf_xr.report.wording import FORECASTER_NAMES, counted, number, numbers, percents

_BEST_CANDIDATES = 8
_MOST_LAYERS = 3
# Coverage this far below the level is more than a few cases' bad luck.
_SHORTFALL = 0.1


def _fit_of(result: xr.Dataset) -> str:
    horizon = counted(result.attrs["horizon"], "period")
    return f"{wording.quantity_of(result)}, over the {horizon} after {wording.origins_of(result)}"


def summarise_diagnosis(result: xr.Dataset) -> Summary:
    names = ["value", "limit", "passed"]
    result = loaded(narrowed(result, [*names, "status"], provenance.RECORDS))
    targets = tidy(result, ["status"])
    noun = "unit" if len(targets) == result.sizes.get("unit", 1) else "fit"
    checks = tidy(result, names).dropna(subset="value")
    rows = []
    for name, tested in checks.groupby("check", sort=False):
        failing, check = tested[~tested["passed"].astype(bool)], CHECKS[str(name)]
        worst = tested.loc[(tested["value"] - tested["limit"]).idxmax()]
        verdict = check.failed if len(failing) else check.passed
        if 0 < len(failing) < len(tested):
            verdict = f"{wording.named(failing['unit'].unique(), 3)}: {verdict}"
        outcome = "pass" if failing.empty else "FAIL"
        outcome += f" {len(failing):,}/{len(tested):,}" if len(failing) and len(tested) > 1 else ""
        rows.append((name, outcome, number(worst["value"]), number(worst["limit"]), verdict))

    failed = checks.loc[~checks["passed"].astype(bool), "check"].unique()
    text = f"{counted(len(rows), 'check')} of the method's assumptions, on "
    text += f"{counted(len(targets), noun)}. "
    text += f"Failing: {wording.joined(failed)}." if len(failed) else "None fails."
    cautions = provenance.failures(targets, "unit", noun, "No diagnosis")
    headings = ("check", "result", "worst", "limit", "verdict")
    columns = [
        Column(heading, cells, heading in ("worst", "limit"))
        for heading, cells in zip(headings, zip(*rows, strict=True), strict=False)
    ]
    return Summary(
        f"Diagnosis of the forecast of {_fit_of(result)}",
        [text, *provenance.sources(result)],
        cautions + provenance.repairs(result),
        [table("A check fails where its value is above its limit", columns)] if rows else [],
    )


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
        f"Tuning for the forecast of {_fit_of(result)}",
        [text, *provenance.sources(result)],
        provenance.repairs(result),
        [
            best("Time rules, by weight", rules, described),
            best("Unit ranks, by weight", ranks, ["unit_candidate"]),
        ],
    )


_CANDIDATE_HEADINGS = {
    "candidate_lags": "lags",
    "candidate_rank": "time rank",
    "candidate_windows": "windows",
    "unit_candidate": "unit rank",
}


def summarise_backtest(result: xr.Dataset) -> Summary:
    result = rescored(result)
    cases = tidy(result, ["status", "flags"])
    roles = pd.Series(np.ravel(result["role"])).value_counts()
    kinds = {
        "donor": "of a donor from the other donors",
        "adopter": "of a later adopter from the eve of its adoption",
    }
    made = wording.joined(f"{counted(n, 'forecast')} {kinds[str(r)]}" for r, n in roles.items())
    paragraphs = [
        f"{made}, from {wording.origins_of(result)}, each against what then happened. The "
        f"baselines carry forward the mean of the last {RECENT} periods: the target's own, and "
        "its synthetic twin's."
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
    cautions += provenance.failures(cases, "unit", "case", "No forecast")
    cautions += provenance.flags(cases.drop(columns="unit", errors="ignore"), "unit", "case")

    rows = scores.iloc[evenly(len(scores))]
    precision = rows[list(FORECASTERS)].min(axis=1) / 10
    columns = label_columns(rows, [*layers, "lead"], result)
    columns.append(Column("cases", numbers(rows["n_cases"], 10)))
    columns += [Column(FORECASTER_NAMES[m], numbers(rows[m], precision)) for m in FORECASTERS]
    columns.append(Column("bias", numbers(rows["bias"], precision)))
    columns.append(Column("coverage", percents(rows["coverage"])))
    columns.append(Column("width", numbers(rows["width"], precision)))
    caption = "Each method's mean absolute error, then TWSF's bias and interval"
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


def summarise_sweep(result: xr.Dataset) -> Summary:
    names = [name + end for name in SWEEP_SCORES for end in ("", "_se")]
    result = loaded(narrowed(result, [*names, "status"], ["path_coverage"]))
    scores = result[[*names, "status"]]
    if "lead" in result.dims:
        # Horizons may differ from point to point, so each has its own last lead.
        last = result.sizes["lead"] - 1 - result["rmse"][..., ::-1].notnull().argmax("lead")
        scores = scores.isel(lead=last)
    scores = scores.assign(result.drop_dims("lead", errors="ignore").data_vars)
    points, dims = tidy(scores, list(map(str, scores))), result["status"].dims
    draws = counted(result.attrs["n_latent"], "latent panel")
    text = counted(len(points), "grid point") + (f" over {wording.named(dims, 9)}" if dims else "")
    text += f", simulated on {draws} with {counted(result.attrs['n_noise'], 'noise draw')} each."
    level = points["level"] if "level" in points else result.attrs["level"]
    if (coverage := points["coverage"].dropna()).size:
        low, high = percents([coverage.min(), coverage.max()])
        text += f" The {wording.joined(f'{100 * x:g}%' for x in np.unique(level))} intervals cover "
        text += f"the truth {low if low == high else f'{low} to {high}'} of the time."
    cautions = provenance.failures(points, "", "grid point", "Failures")
    if short := int((points["coverage"] + 2 * points["coverage_se"] < level).sum()):
        cautions.append(
            f"Coverage is more than two standard errors below its level at {short:,} of "
            f"{counted(len(points), 'grid point')}."
        )
    rows = points.head(MOST_ROWS)
    columns = label_columns(rows, [*dims, "lead"], result)
    for name in SWEEP_SCORES:
        held, error = rows[name], rows[f"{name}_se"]
        if name == "coverage":
            cells = percents(held, ".1%"), percents(error, ".1%")
        else:
            cells = numbers(held, rows["rmse"] / 10), numbers(error, rows["rmse"] / 10)
        texts = [f"{x} ({se})" if se else x for x, se in zip(*cells, strict=True)]
        columns.append(Column(name, texts))
    if "path_coverage" in rows:
        columns.append(Column("whole path", percents(rows["path_coverage"], ".1%")))
    notes = np.where(rows["rmse"].isna(), "no result", "some failed")
    columns.append(text_column("note", np.where(rows["status"] == OK, "", notes)))
    caption = "Scores" + " at the last lead" * ("lead" in result.dims)
    listing = table(f"{caption}, with standard errors in brackets", columns, len(points))
    return Summary("Simulation study", [text], cautions, [listing])
