"""The summary of a diagnosis: each check's verdict."""

import xarray as xr

from twsf_xr.models.checks import CHECKS
from twsf_xr.report import wording
from twsf_xr.report.frame import tidy
from twsf_xr.report.results import loaded, narrowed
from twsf_xr.report.text import provenance
from twsf_xr.report.text.document import Column, Summary
from twsf_xr.report.text.tables import table
from twsf_xr.report.wording import counted, number


def summarise_diagnosis(result: xr.Dataset) -> Summary:
    names = ["value", "limit", "passed"]
    result = loaded(narrowed(result, [*names, "status"], provenance.RECORDS))
    targets = tidy(result, ["status"])
    noun = "unit" if len(targets) == result.sizes.get("unit", 1) else "fit"
    checks = tidy(result, names).dropna(subset="value")
    rows = []
    for name, tested in checks.groupby("check", sort=False):
        failing, check = tested[~tested["passed"].astype(bool)], CHECKS[str(name)]
        worst = tested.loc[(tested["value"] / tested["limit"]).fillna(0).idxmax()]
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
        f"Diagnosis of the forecast of {wording.fit_of(result)}",
        [text, *provenance.sources(result)],
        cautions + provenance.repairs(result),
        [table("A check fails where its value is above its limit", columns)] if rows else [],
    )
