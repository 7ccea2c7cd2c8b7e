"""The summary of a diagnosis: each check's verdict."""

import numpy as np
import xarray as xr

from twsf_xr.models.checks import CHECKS
from twsf_xr.report import wording
from twsf_xr.report.frame import tidy
from twsf_xr.report.records import RECORDS, recorded
from twsf_xr.report.results import leads_of, loaded, narrowed
from twsf_xr.report.text import cautions, provenance
from twsf_xr.report.text.document import Column, Summary
from twsf_xr.report.text.tables import evenly, table
from twsf_xr.report.wording import counted, number

_ALLOWED_FOR = "It is above its limit, but this forecast allows for that or does not lean on it."


def check_name(check: str) -> str:
    """The flag that a check raises, which is what a forecast's summary calls it."""
    return CHECKS[check].flag if check in CHECKS else check.replace("_", " ")


def failing(result: xr.Dataset) -> xr.DataArray:
    """Over the targets and checks. A check fails just where the forecast raises its flag."""

    def raised(flags: object, check: str) -> bool:
        return check not in CHECKS or check_name(check) in str(flags).split(", ")

    flagged = xr.apply_ufunc(np.vectorize(raised, [bool]), result["flags"], result["check"])
    return flagged.transpose(*result["value"].dims, missing_dims="ignore") & (
        result["value"] > result["limit"]
    )


def summarise_diagnosis(result: xr.Dataset) -> Summary:
    names = ["value", "limit", "verdict"]
    result = loaded(narrowed(result, [*names, "status", "flags"], (*RECORDS, "launch_effect")))
    targets = tidy(result, ["status"])
    noun = "unit" if len(targets) == result.sizes.get("unit", 1) else "fit"
    checks = tidy(result.assign(fails=failing(result)), [*names, "fails"]).dropna(subset="value")
    rows = []
    for name, tested in checks.groupby("check", sort=False):
        failed = tested[tested["fails"]]
        worst = tested.loc[(tested["value"] / tested["limit"]).fillna(0).idxmax()]
        outcome, verdict = "pass", cautions.in_plain_words(tested["verdict"].iloc[0])
        if len(failed):
            outcome = "FAIL" + f" {len(failed):,}/{len(tested):,}" * (len(tested) > 1)
            verdict = cautions.still_open(failed["verdict"].iloc[0], result)
            if len(failed) < len(tested):
                verdict = f"{wording.named(failed['unit'].unique(), 3)}: {verdict}"
        elif (tested["value"] > tested["limit"]).any():
            outcome, verdict = "allowed", _ALLOWED_FOR
        figures = number(worst["value"]), number(worst["limit"])
        rows.append((check_name(str(name)), outcome, *figures, verdict))

    faults = [check_name(name) for name in checks.loc[checks["fails"], "check"].unique()]
    checked = f"{counted(len(rows), 'check')}, on {counted(len(targets), noun)}"
    text = f"Nothing fails in {checked}." if rows else "No check applies here."
    if faults:
        text = f"Of {checked}, these fail: {wording.joined(faults)}."
    headings = ("check for", "result", "worst", "limit", "verdict")
    columns = [
        Column(heading, cells, heading in ("worst", "limit"))
        for heading, cells in zip(headings, zip(*rows, strict=True), strict=False)
    ]
    return Summary(
        f"Diagnosis of the forecast of {wording.fit_of(result)}",
        [text, *_launch_effect(result)],
        cautions.failures(targets, "unit", noun, "No diagnosis") + cautions.of_the_fit(result),
        [table("Each check, with its worst value beside its limit", columns)] if rows else [],
        method=provenance.sources(result),
    )


def _launch_effect(result: xr.Dataset) -> list[str]:
    if "launch_effect" not in result or set(result["launch_effect"].dims) - {"lead"}:
        return []
    effects = np.ravel(result["launch_effect"])
    known = np.flatnonzero(np.isfinite(effects))
    form = "{:+.1%}".format if "log" in recorded(result, "transform").tolist() else number
    ends = [
        f"{form(effects[i])} {wording.at_lead(leads_of(result)[i], result)}"
        for i in known[evenly(len(known), 2)]
    ]
    return [f"After their launch, the adopters' effect was {wording.joined(ends)}."] if ends else []
