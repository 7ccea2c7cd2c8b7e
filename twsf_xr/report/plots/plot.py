"""``plot``: a result as a picture."""

from __future__ import annotations

from collections.abc import Collection
from numbers import Integral
from typing import TYPE_CHECKING, overload

import xarray as xr

from twsf_xr.errors import TwsfError, listed
from twsf_xr.report.plots import canvas
from twsf_xr.report.plots.backtest import BACKTEST
from twsf_xr.report.plots.design import DESIGN
from twsf_xr.report.plots.diagnosis import DIAGNOSIS
from twsf_xr.report.plots.impact import IMPACT
from twsf_xr.report.plots.overview import draw_overview, suits_overview
from twsf_xr.report.plots.panel import PANEL_CHARTS, draw_panel
from twsf_xr.report.plots.paths import draw_paths
from twsf_xr.report.plots.power import POWER
from twsf_xr.report.plots.sweep import SWEEP
from twsf_xr.report.plots.targets import draw_intervals, draw_spread
from twsf_xr.report.plots.traits import draw_traits
from twsf_xr.report.plots.tuning import TUNING
from twsf_xr.report.results import target_dim
from twsf_xr.report.text.summary import for_people

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

VIEWS = {"diagnosis": DIAGNOSIS, "tuning": TUNING, "backtest": BACKTEST, "sweep": SWEEP}
VIEWS |= {"impact": IMPACT, "power": POWER, "design": DESIGN}


@overload
def plot(
    result: xr.Dataset | xr.DataArray,
    panel: xr.DataArray | None = None,
    *,
    ax: None = None,
    view: str | None = None,
    history: int | None = None,
    in_logs: bool | None = None,
) -> Figure: ...


@overload
def plot(
    result: xr.Dataset | xr.DataArray,
    panel: xr.DataArray | None = None,
    *,
    ax: Axes,
    view: str | None = None,
    history: int | None = None,
    in_logs: bool | None = None,
) -> Axes: ...


def plot(
    result: xr.Dataset | xr.DataArray,
    panel: xr.DataArray | None = None,
    *,
    ax: Axes | None = None,
    view: str | None = None,
    history: int | None = None,
    in_logs: bool | None = None,
) -> Figure | Axes:
    """Draw a result with matplotlib. Where not all of it can be drawn, the picture says so.

    Parameters
    ----------
    result
        From any analysis. Choose what to draw with ``.sel``. If it is lazy, what is needed is
        computed once. Or a panel, to see who is treated when.
    panel
        The panel that a forecast or an effect was made from, or a later one. It adds the observed
        history, the imputed treated history, and what happened after the origin.
    ax
        Draw one chart on these axes. By default a new figure holds as many as are needed.
    view
        What to draw. Of a forecast: ``"paths"``, ``"intervals"`` (a row for each target, at the
        last lead) or ``"spread"`` (of all targets' estimates). An effect has ``"overview"``
        and ``"difference"`` too, and a result with traits has ``"traits"``. Of other results, one
        of their charts:

        - impact: ``"event_study"``, ``"outcomes"``, ``"running_total"``, ``"adopters"``,
          ``"spillover"``, ``"controls"``
        - design: ``"detectable"``, ``"twin"``
        - power: ``"detectable"``, ``"curves"``
        - diagnosis: ``"checks"``, ``"fit"``, ``"unit_weights"``, ``"time_weights"``,
          ``"spectra"``, ``"variance"``
        - tuning: ``"time_rules"``, ``"unit_ranks"``, ``"models"``, ``"smoothers"``
        - backtest: ``"error"``, ``"coverage"``, ``"bias"``, ``"cases"``
        - sweep: ``"rmse"``, ``"coverage"``, ``"bias"``, ``"length"``
        - panel: ``"treatment"``, ``"outcomes"``
    history
        How many periods to draw up to the origin. By default three horizons and at least 28, or
        one horizon beside a cumulative forecast or several origins. Where the panel has the same
        dates a year before, those are drawn too.
    in_logs
        Whether the outcome is already a natural logarithm. Means then take the place of totals.

    Returns
    -------
    matplotlib.figure.Figure or matplotlib.axes.Axes
        The new figure, or ``ax`` if it was given. Either has ``.figure.savefig``.
    """
    alone = ax is not None
    axes = canvas.matplotlib("axes").Axes
    if alone and not isinstance(ax, axes):
        raise TwsfError(
            f"`ax` must be one matplotlib Axes, not a {type(ax).__name__}. To fill a grid, call "
            "plot for each of its axes, with a `view` or a selection of the result."
        )
    if history is not None and (not isinstance(history, Integral) or history < 0):
        raise TwsfError(f"`history` must be a whole number of periods from 0 up, not {history!r}.")
    if panel is not None and not isinstance(panel, xr.DataArray):
        raise TwsfError(
            f"`panel` must be the DataArray that the result was made from, not a "
            f"{type(panel).__name__}. Axes go in `ax=`."
        )
    if isinstance(result, xr.DataArray) and {"time", "state"} <= set(result.dims):
        _check_view(view, PANEL_CHARTS, "panel")
        drawing = draw_panel(result, [view] if view else list(PANEL_CHARTS)[: 1 if alone else None])
    else:
        drawing = _draw_result(for_people(result, panel, in_logs), panel, view, history, alone)
    return canvas.on_figure(drawing) if ax is None else canvas.on_axes(drawing, ax)


def _draw_result(
    result: xr.Dataset,
    panel: xr.DataArray | None,
    view: str | None,
    history: int | None,
    alone: bool,
) -> canvas.Drawing:
    kind = result.attrs["kind"]
    if views := VIEWS.get(kind):
        _check_view(view, views.charts, kind)
        names = [view] if view else list(views.charts)[: 1 if alone else None]
        return views.draw(result, names)
    return _draw_estimates(result, panel, view, history, alone)


def _draw_estimates(
    result: xr.Dataset, panel: xr.DataArray | None, view: str | None, past: int | None, alone: bool
) -> canvas.Drawing:
    kind, views = result.attrs["kind"], ["intervals", "spread"]
    if "lead" in result.dims:
        views.insert(0, "paths")
        if kind == "effect":
            views.insert(int(panel is not None), "difference")
        if suits_overview(result, panel):
            views.insert(len(views) if alone else 0, "overview")
    views += ["traits"] * ("trait_effect" in result)
    _check_view(view, views, kind)
    crowded = alone and result.sizes.get(target_dim(result), 1) > canvas.MOST_COLOURS
    view = view or ("spread" if crowded and "paths" in views and panel is None else views[0])
    if view == "overview":
        return draw_overview(result, panel, past)
    if view == "traits":
        return draw_traits(result)
    if view == "spread":
        return draw_spread(result)
    if view == "intervals":
        return draw_intervals(result, panel, alone)
    return draw_paths(result, panel, past, alone, sides=view == "paths")


def _check_view(view: object, views: Collection[str], kind: str) -> None:
    if view is not None and (not isinstance(view, str) or view not in views):
        raise TwsfError(
            f"This {kind} has no view {view!r}. Use one of {listed(views, len(views))}."
        )
