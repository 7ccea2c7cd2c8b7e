"""What a report says, and in which order."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from twsf_xr.errors import TwsfError, TwsfWarning
from twsf_xr.report import wording
from twsf_xr.report.layers import first_layers
from twsf_xr.report.page import markup
from twsf_xr.report.page.markup import Html, element, paragraphs, section
from twsf_xr.report.page.pictures import forecast_pictures, picture
from twsf_xr.report.page.ranking import ranking
from twsf_xr.report.page.rerun import not_repeated, small_backtest
from twsf_xr.report.plots import history
from twsf_xr.report.plots.backtest import BACKTEST
from twsf_xr.report.plots.impact import IMPACT
from twsf_xr.report.results import along_targets, is_effect
from twsf_xr.report.scores import rescored
from twsf_xr.report.text.answer import answers
from twsf_xr.report.text.backtest import backtest_design, backtest_verdicts
from twsf_xr.report.text.forecast import summarise_forecast
from twsf_xr.report.text.impact import by_lead, impact_answers, summarise_impact
from twsf_xr.report.text.tables import text_column
from twsf_xr.report.totals import adopter_means, final_totals

_TRACK_RECORD = "How such forecasts did before"
# The marks round an argument's name mean nothing to a reader who does not program.
_ARGUMENT = re.compile(r"(?<= )`([a-z_]+)`(?=[ .,)])")
_NOT_SETTINGS = ("kind", "ranked", "twsf_version")


@dataclass
class _Part:
    """A section, and what it adds to the warnings at the top of the page."""

    section: Html
    cautions: list[str] = field(default_factory=list)


def report_page(
    result: xr.Dataset, panel: xr.DataArray, backtest: xr.Dataset | bool, title: str | None
) -> str:
    """``result`` is in memory."""
    impact = result.attrs["kind"] == "impact"
    summary = (summarise_impact if impact else summarise_forecast)(result)
    opening = impact_answers(result) if impact else answers(final_totals(result))
    parts = []
    for name, layer in first_layers(result)[0]:
        where = f" ({name})" * bool(name)
        parts += _impact(layer, where) if impact else _forecast(layer, panel, where)
        if backtest is True and not impact:
            parts.append(_own_backtest(layer, panel, name))
    if isinstance(backtest, xr.Dataset):
        parts.append(_backtest(backtest, ""))
    elif not (backtest or impact):
        parts.append(
            _Part(section(_TRACK_RECORD, element("p", "No backtest was run."), name="past"))
        )

    cautions = [text for part in parts for text in part.cautions] + list(summary.cautions)
    body = [element("div", *paragraphs(opening), class_="answer")]
    if plain := [_ARGUMENT.sub(r"\1", text) for text in cautions]:
        body.append(section("Before you rely on it", markup.bullets(plain), name="warnings"))
    method = paragraphs(text for text in summary.paragraphs if text not in opening)
    body += [part.section for part in parts]
    body.append(section("How it was made", *method, _settings(result), name="settings"))
    version = result.attrs.get("twsf_version", "")
    footer = element("footer", f"Made with twsf_xr {version}".strip() + ".")
    return markup.document(summary.title if title is None else str(title), *body, footer)


def _forecast(result: xr.Dataset, panel: xr.DataArray, where: str) -> list[_Part]:
    result = along_targets(result)
    totals, noun = final_totals(result), wording.target_noun(result)
    pictures = forecast_pictures(result, totals, panel)
    return [
        _Part(section(f"The {noun}s, ranked{where}", *ranking(result, totals), name="targets")),
        _Part(section(f"In pictures{where}", *pictures, name="pictures")),
    ]


def _impact(result: xr.Dataset, where: str) -> list[_Part]:
    study = picture(replace(IMPACT, at_once=None).draw(result, IMPACT.charts))
    averages = markup.captioned(by_lead(result, hint=False))
    each = along_targets(result)
    adopters = ranking(each, adopter_means(each))
    return [
        _Part(section(f"By time since adoption{where}", study, *averages, name="pictures")),
        _Part(section(f"The adopters, ranked{where}", *adopters, name="targets")),
    ]


def _own_backtest(result: xr.Dataset, panel: xr.DataArray, name: str) -> _Part:
    try:
        # What the settings deserve a warning for is among the result's own cautions.
        with warnings.catch_warnings(action="ignore", category=TwsfWarning):
            backtest = small_backtest(result, history.matching(panel, result))
    except TwsfError as error:
        reason = str(error).removeprefix("No backtest is feasible. ")
        text = element("p", f"No backtest is feasible here. {reason}")
        caution = (
            "No backtest is feasible, so nothing shows how such forecasts have done before. Treat "
            "the answer as untested, and measure the effect after a small launch."
        )
        heading = _TRACK_RECORD + f" ({name})" * bool(name)
        return _Part(section(heading, text, name="past"), [wording.about(name, caution)])
    notes = ["The backtest tries some of the adopters, with these settings and no later data."]
    if is_effect(result):
        notes.append("It scores outcomes with the policy, since an effect is never observed.")
    if missing := not_repeated(result):
        notes.append(f"It does not allow for the {wording.joined(missing)}, as the forecast does.")
    return _backtest(backtest, name, [" ".join(notes)])


def _backtest(backtest: xr.Dataset, name: str, notes: Sequence[str] = ()) -> _Part:
    backtest = rescored(backtest)
    verdicts, cautions = backtest_verdicts(backtest)
    texts = paragraphs([*verdicts, backtest_design(backtest), *notes])
    charts = picture(BACKTEST.draw(backtest, ["error", "coverage"]))
    heading = _TRACK_RECORD + f" ({name})" * bool(name)
    return _Part(
        section(heading, *texts, charts, name="past"),
        cautions=[wording.about(name, text) for text in cautions],
    )


def _settings(result: xr.Dataset) -> Html:
    given = {
        str(name): ", ".join(map(str, np.ravel(value)))
        for name, value in result.attrs.items()
        if name not in _NOT_SETTINGS
    }
    given = {"origin": wording.origins_of(result)} | {n: v for n, v in given.items() if v}
    return markup.grid([text_column("setting", given), text_column("value", given.values())])
