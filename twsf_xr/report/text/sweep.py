"""The summary of a sweep: its scores over the grid."""

import numpy as np
import xarray as xr

from twsf_xr.intervals.features import OK
from twsf_xr.report import wording
from twsf_xr.report.frame import tidy
from twsf_xr.report.results import SWEEP_SCORES, loaded, narrowed
from twsf_xr.report.text import cautions
from twsf_xr.report.text.document import MOST_ROWS, Column, Summary
from twsf_xr.report.text.tables import label_columns, table, text_column
from twsf_xr.report.wording import counted, numbers, percents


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
    advice = "Change the design or the settings there."
    doubts = cautions.failures(points, "", "grid point", "Failures", advice)
    if short := int((points["coverage"] + 2 * points["coverage_se"] < level).sum()):
        doubts.append(
            f"Coverage is more than two standard errors below its level at {short:,} of "
            f"{counted(len(points), 'grid point')}. Distrust the intervals on such panels."
        )
    rows = points.head(MOST_ROWS)
    columns = label_columns(rows, [*dims, "lead"], result)
    columns = [c._replace(heading="period") if c.heading == "lead" else c for c in columns]
    for name in SWEEP_SCORES:
        held, error = rows[name], rows[f"{name}_se"]
        if name == "coverage":
            cells = percents(held, ".1%"), percents(error, ".1%")
        else:
            cells = numbers(held, rows["rmse"] / 10), numbers(error, rows["rmse"] / 10)
        columns += [Column(name, cells[0]), Column("se", cells[1])]
    if "path_coverage" in rows:
        columns.append(Column("whole path", percents(rows["path_coverage"], ".1%")))
    notes = np.where(rows["rmse"].isna(), "no result", "some failed")
    columns.append(text_column("note", np.where(rows["status"] == OK, "", notes)))
    caption = "Scores" + " in the last period" * ("lead" in result.dims)
    listing = table(f"{caption}, each with its standard error", columns, len(points))
    return Summary("Simulation study", [text], doubts, [listing])
