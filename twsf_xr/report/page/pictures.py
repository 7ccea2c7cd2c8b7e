"""A drawing on a page. Each chart is an image by itself, so that they stack on a narrow screen."""

from __future__ import annotations

import io
import warnings
from base64 import b64encode
from collections.abc import Callable
from typing import TYPE_CHECKING

from twsf_xr.report.markup import Html, element, paragraphs
from twsf_xr.report.plots import canvas
from twsf_xr.report.plots.canvas import Drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDTH, _HEIGHTS = 4.2, (3.0, 5.5)


def picture(drawing: Drawing) -> Html:
    caption = element(
        "figcaption", element("strong", drawing.title), *paragraphs([" ".join(drawing.notes)])
    )
    images = [_image(chart, drawing) for chart in drawing.charts]
    return element("figure", caption, element("div", *images, class_="charts"))


def _image(chart: Callable[[Axes], None], drawing: Drawing) -> Html:
    height = min(max(drawing.size[1], _HEIGHTS[0]), _HEIGHTS[1])
    figure = canvas.matplotlib("figure").Figure((_WIDTH, height), layout="constrained")
    svg = io.BytesIO()
    # The reader's browser sets the text, in whatever fonts it has.
    with canvas.matplotlib("style").context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        canvas.fill(figure, Drawing(drawing.title, [chart], one_legend=True), 1, 1)
        # Unlike savefig, this does not lay the figure out and draw it twice.
        canvas.matplotlib("backends.backend_svg").FigureCanvasSVG(figure).print_svg(
            svg, metadata={"Date": None}
        )
    ax = figure.axes[0]
    words = filter(None, [drawing.title, ax.get_title("left"), ax.get_ylabel() or ax.get_xlabel()])
    source = "data:image/svg+xml;base64," + b64encode(svg.getvalue()).decode()
    return element("img", src=source, alt=" ".join(": ".join(words).split()))
