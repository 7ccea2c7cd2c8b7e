"""A report's pictures. Each chart is an image by itself, so that they stack on a narrow screen."""

from __future__ import annotations

import io
import warnings
from base64 import b64encode
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import xarray as xr

from twsf_xr.report.page.markup import Html, element, paragraphs
from twsf_xr.report.plots import canvas
from twsf_xr.report.plots.canvas import Drawing
from twsf_xr.report.plots.overview import draw_overview
from twsf_xr.report.plots.paths import draw_paths
from twsf_xr.report.plots.targets import draw_intervals
from twsf_xr.report.results import target_dim
from twsf_xr.report.text.answer import best_first
from twsf_xr.report.totals import has_every_lead
from twsf_xr.report.wording import counted, target_noun

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BEST = 4
_INCHES = (4.3, 3.2)


def forecast_pictures(result: xr.Dataset, totals: xr.Dataset, panel: xr.DataArray) -> list[Html]:
    """Of one layer: the whole, the targets' totals, and the paths of the first few."""
    label, drawings = target_dim(result), []
    best = result.isel({label: best_first(totals)[:_BEST]})
    many = result.sizes[label] > 1
    if "lead" in result.dims and has_every_lead(result):
        whole = result if label == "unit" else best.isel(group=[0])
        drawings.append(draw_overview(whole, panel, None, most=0))
    if many or not drawings:
        ranking = totals.assign(flags=result["flags"]).assign_attrs(kind="ranking")
        title = f"Each {target_noun(result)}, with its interval"
        drawings.append(replace(draw_intervals(ranking, None, alone=True), title=title))
    if many and "lead" in result.dims:
        paths = draw_paths(best, panel, None, alone=False, sides=False)
        title = f"The first {counted(best.sizes[label], target_noun(result))}, period by period"
        drawings.append(replace(paths, title=title))
    return [picture(drawing) for drawing in drawings]


def picture(drawing: Drawing) -> Html:
    caption = element("figcaption", element("strong", drawing.title), *paragraphs(drawing.notes))
    images = [_image(chart, drawing.title) for chart in drawing.charts]
    return element("figure", caption, element("div", *images, class_="charts"))


def _image(chart: Callable[[Axes], None], title: str) -> Html:
    figure = canvas.matplotlib("figure").Figure(_INCHES, layout="constrained")
    svg = io.BytesIO()
    # The browser sets the text, and has fonts for scripts that matplotlib's lacks.
    with canvas.matplotlib("style").context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        canvas.fill(figure, Drawing(title, [chart], one_legend=True), 1, 1)
        figure.savefig(svg, format="svg", metadata={"Date": None})
    (ax,) = figure.axes
    words = filter(None, [title, ax.get_title("left"), ax.get_ylabel()])
    source = "data:image/svg+xml;base64," + b64encode(svg.getvalue()).decode()
    return element("img", src=source, alt=": ".join(words))
