"""A report: a result's summary, with pictures, a track record and the settings."""

from base64 import b64encode
from dataclasses import replace
from hashlib import sha256

import numpy as np
import xarray as xr

from twsf_xr.api.running_totals import has_every_lead
from twsf_xr.report import markup, wording
from twsf_xr.report.layers import first_layers
from twsf_xr.report.markup import Html, element, section
from twsf_xr.report.page.pictures import picture
from twsf_xr.report.page.track_record import with_track_record
from twsf_xr.report.plots.canvas import Drawing
from twsf_xr.report.plots.overview import Whole, can_be_summed, draw_answer, whole_of
from twsf_xr.report.plots.plot import VIEWS
from twsf_xr.report.plots.targets import draw_intervals
from twsf_xr.report.plots.traits import draw_traits
from twsf_xr.report.results import (
    BOUNDS,
    along_targets,
    loaded,
    loaded_together,
    narrowed,
    target_dim,
)
from twsf_xr.report.text.answer import best_first
from twsf_xr.report.text.document import MOST_ROWS_IN_A_FILE, Summary
from twsf_xr.report.text.forecast import is_one_path, summarise_totals
from twsf_xr.report.text.summary import in_full
from twsf_xr.report.text.tables import text_column
from twsf_xr.report.text.traits import has_traits
from twsf_xr.report.totals import final_totals

_NOT_SETTINGS = ("kind", "ranked", "twsf_version", "period")
_PAGE = "body { margin: 0; color: #222; background: #fff; font: 16px system-ui, sans-serif; } "
_PAGE += "main { max-width: 58rem; margin: 0 auto; padding: 1rem 1rem 3rem; }"


def report_page(
    result: xr.Dataset, panel: xr.DataArray | None, backtest: xr.Dataset | bool, title: str | None
) -> str:
    if views := VIEWS.get(result.attrs["kind"]):
        result = loaded(result.drop_dims("control", errors="ignore"))
        summary, drawings = in_full(result), views.for_a_report(result)
        given = backtest if isinstance(backtest, xr.Dataset) else None
        summary, past = with_track_record(summary, result, panel, given)
    else:
        totals, summary, drawings = _of_a_forecast(result, panel)
        totals = totals.assign_attrs(result.attrs)  # The backtest repeats the result's estimand.
        summary, past = with_track_record(summary, totals, panel, backtest)
    first, *rest = [picture(drawing) for drawing in drawings] or [Html()]
    sections = [section("In more detail", *rest, name="pictures")] * bool(rest)
    summary = summary if title is None else replace(summary, title=str(title))
    return _page(
        summary.title, markup.article(summary, [first], sections + past, _settings(result))
    )


def _of_a_forecast(
    result: xr.Dataset, panel: xr.DataArray | None
) -> tuple[xr.Dataset, Summary, list[Drawing]]:
    """One pass over the result, which keeps a few numbers for each target."""
    narrowed(result, (*BOUNDS, "status", "flags"))
    path = None
    if is_one_path(result):
        path = result = loaded(result)
    layers, paths = first_layers(result)[0], "lead" in result.dims and has_every_lead(result)
    summed = paths and can_be_summed(layers[0][1])
    wholes = [part for _, layer in layers for part in whole_of(layer)] if summed else []
    totals, *wholes = loaded_together([final_totals(result), *wholes])
    label, drawings, parts = target_dim(result), [], len(Whole._fields)
    for i, ((name, layer), (_, ends)) in enumerate(
        zip(layers, first_layers(totals)[0], strict=True)
    ):
        found, ends = [], along_targets(ends)
        if summed and ends["estimate"].count() > 1:
            found.append(draw_answer(Whole(*wholes[i * parts : (i + 1) * parts]), panel))
        elif paths:
            best = along_targets(layer).isel({label: best_first(ends)[:1]})
            found.append(draw_answer(best, panel))
        if ends.sizes[label] > 1 or not found:
            each = draw_intervals(ends.assign_attrs(kind="ranking"), None, alone=True)
            found.append(replace(each, title=f"Each {wording.target_noun(ends)}, best first"))
        found += [draw_traits(ends)] if has_traits(ends) else []
        drawings += [replace(d, title=wording.about(name, d.title)) for d in found]
    return totals, summarise_totals(totals, path, MOST_ROWS_IN_A_FILE), drawings


def _settings(result: xr.Dataset) -> list[Html]:
    given = {
        str(name): ", ".join(map(str, np.ravel(value)))
        for name, value in result.attrs.items()
        if name not in _NOT_SETTINGS
    }
    given = {name: value for name, value in given.items() if value}
    made = f"Made with twsf_xr {result.attrs.get('twsf_version', '')}".strip()
    columns = [text_column("setting", given), text_column("value", given.values())]
    return [element("p", f"{made}, and these settings.", class_="caption"), markup.grid(columns)]


def _page(title: str, article: Html) -> str:
    script = markup.asset("page/search.js")
    digest = b64encode(sha256(script.encode()).digest()).decode()
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    policy += f"script-src 'sha256-{digest}'"
    head = element(
        "head",
        element("meta", charset="utf-8"),
        element("meta", http_equiv="Content-Security-Policy", content=policy),
        element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        element("title", title),
        element("style", Html(_PAGE), markup.asset("summary.css")),
    )
    body = element("body", element("main", article), element("script", script))
    return f"<!doctype html>\n{element('html', head, body, lang='en')}\n"
