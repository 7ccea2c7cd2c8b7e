"""The part of a report that says how such forecasts did before."""

import warnings
from dataclasses import replace

import xarray as xr

from twsf_xr.errors import TwsfError, TwsfWarning
from twsf_xr.report import wording
from twsf_xr.report.layers import first_layers
from twsf_xr.report.markup import Html, paragraphs, section
from twsf_xr.report.page.pictures import picture
from twsf_xr.report.page.rerun import not_repeated, small_backtest
from twsf_xr.report.periods import period_of
from twsf_xr.report.plots import history
from twsf_xr.report.plots.backtest import SCORED
from twsf_xr.report.results import is_effect
from twsf_xr.report.scores import rescored
from twsf_xr.report.text import cautions
from twsf_xr.report.text.backtest import backtest_design, backtest_verdicts, track_record
from twsf_xr.report.text.document import Summary

_HEADING = "How such forecasts did before"
_UNTESTED = (
    "No backtest is feasible, so nothing shows how such forecasts have done before. Treat the "
    "answer as untested, and measure the effect after a small launch."
)


def with_track_record(
    summary: Summary,
    result: xr.Dataset,
    panel: xr.DataArray | None,
    backtest: xr.Dataset | bool | None,
) -> tuple[Summary, list[Html]]:
    """The summary with what a backtest adds, and its sections. None says nothing of one."""
    if backtest is None:
        return summary, []
    tried, doubts, method = [], [], []
    if isinstance(backtest, xr.Dataset):
        tried.append(("", backtest))
    for name, layer in first_layers(result)[0] if backtest is True and panel is not None else ():
        assert panel is not None
        try:
            # What the settings deserve a warning for is among the result's own cautions.
            with warnings.catch_warnings(action="ignore", category=TwsfWarning):
                tried.append((name, small_backtest(layer, history.matching(panel, layer))))
        except TwsfError as error:
            reason = str(error).removeprefix("No backtest is feasible. ")
            doubts.append(wording.about(name, _UNTESTED))
            method.append(wording.about(name, f"No backtest is feasible here. {reason}"))

    sections, record = [], "no backtest was run" * (not doubts)
    for name, found in tried:
        found = rescored(found).assign_attrs(period=period_of(result))
        verdicts, more = backtest_verdicts(found)
        doubts += [wording.about(name, text) for text in more]
        method.append(wording.about(name, backtest_design(found)))
        record = track_record(found) if len(tried) == 1 else "each was tried in a backtest"
        charts = picture(SCORED.draw(found, ["error", "coverage"]))
        heading = _HEADING + f" ({name})" * bool(name)
        sections.append(section(heading, *paragraphs(verdicts), charts, name="past"))
    if tried and backtest is True:
        method.append(_own_backtest(result))
    doubts += summary.cautions
    trust = summary.trust and cautions.trust(doubts, record)
    return replace(
        summary, cautions=doubts, method=[*summary.method, *method], trust=trust
    ), sections


def _own_backtest(result: xr.Dataset) -> str:
    notes = ["The backtest tries some of the adopters, with these settings and no later data."]
    if is_effect(result):
        notes.append("It scores outcomes with the policy, since an effect is never observed.")
    if missing := not_repeated(result):
        notes.append(f"It does not allow for the {wording.joined(missing)}, as the forecast does.")
    return " ".join(notes)
