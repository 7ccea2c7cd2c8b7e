"""The summary of a diagnosis: each check's verdict."""

import numpy as np
import xarray as xr

from twsf_xr.report import wording
from twsf_xr.report.frame import tidy
from twsf_xr.report.records import RECORDS, recorded
from twsf_xr.report.results import leads_of, loaded, narrowed
from twsf_xr.report.text import cautions, provenance
from twsf_xr.report.text.document import Column, Summary
from twsf_xr.report.text.tables import evenly, table
from twsf_xr.report.wording import counted, number


def summarise_diagnosis(result: xr.Dataset) -> Summary:
    names = ["value", "limit", "passed", "verdict"]
    result = loaded(narrowed(result, [*names, "status"], (*RECORDS, "launch_effect")))
    targets = tidy(result, ["status"])
    noun = "target" if len(targets) == result.sizes.get("unit", 1) else "fit"
    checks = tidy(result, names).dropna(subset="value")
    rows = []
    for name, tested in checks.groupby("check", sort=False):
        failing = tested[~tested["passed"].astype(bool)]
        worst = tested.loc[(tested["value"] / tested["limit"]).fillna(0).idxmax()]
        verdict = (failing if len(failing) else tested)["verdict"].iloc[0]
        if 0 < len(failing) < len(tested):
            verdict = f"{wording.named(failing['unit'].unique(), 3)}: {verdict}"
        outcome = "pass" if failing.empty else "FAIL"
        outcome += f" {len(failing):,}/{len(tested):,}" if len(failing) and len(tested) > 1 else ""
        rows.append((name, outcome, number(worst["value"]), number(worst["limit"]), verdict))

    failed = checks.loc[~checks["passed"].astype(bool), "check"].unique()
    checked = f"{counted(len(rows), 'check')}, on {counted(len(targets), noun)}"
    text = f"Nothing fails in {checked}." if rows else "No check applies here."
    if len(failed):
        text = f"Of {checked}, these fail: {wording.joined(failed)}."
    headings = ("check", "result", "worst", "limit", "verdict")
    columns = [
        Column(heading, cells, heading in ("worst", "limit"))
        for heading, cells in zip(headings, zip(*rows, strict=True), strict=False)
    ]
    return Summary(
        f"Diagnosis of the forecast of {wording.fit_of(result)}",
        [text, *_launch_effect(result), *provenance.sources(result)],
        cautions.failures(targets, "unit", noun, "No diagnosis") + cautions.of_the_fit(result),
        [table("A check fails where its value is above its limit", columns)] if rows else [],
    )


def _launch_effect(result: xr.Dataset) -> list[str]:
    if "launch_effect" not in result or set(result["launch_effect"].dims) - {"lead"}:
        return []
    effects = np.ravel(result["launch_effect"])
    known = np.flatnonzero(np.isfinite(effects))
    form = "{:+.1%}".format if "log" in recorded(result, "transform").tolist() else number
    ends = [
        f"{form(effects[i])} at lead {leads_of(result)[i]}" for i in known[evenly(len(known), 2)]
    ]
    return [f"After they adopted, the donors' effect was {wording.joined(ends)}."] if ends else []
