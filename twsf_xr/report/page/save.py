"""``save_report``: a result as one HTML file."""

import os
import tempfile
from pathlib import Path

import xarray as xr

from twsf_xr._extras import require
from twsf_xr.errors import TwsfError, listed
from twsf_xr.report.page.contents import report_page
from twsf_xr.report.results import kind_of, loaded, require_rows

_KINDS = ("forecast", "effect", "ranking", "impact")


def save_report(
    result: xr.Dataset,
    panel: xr.DataArray,
    path: str | os.PathLike[str],
    *,
    backtest: xr.Dataset | bool = True,
    ascending: bool | None = None,
    title: str | None = None,
) -> Path:
    """Write one HTML file for someone who decides. It needs matplotlib, the ``plot`` extra.

    The page gives the answer, the warnings, the ranked targets, plots, a backtest and the
    settings. It loads nothing from the network.

    Parameters
    ----------
    result
        From ``forecast``, ``effect``, ``rank`` or ``impact``. If it is lazy, it is computed once.
    panel
        The panel that it was made from, or a later one.
    path
        The file to write. One that exists is replaced, and only once the new one is whole.
    backtest
        By default a small one is run, with the result's settings and nothing after its origin.
        Pass a result of ``backtest`` to show that one, or False for none. An impact shows its
        placebo launches, and a backtest only if one is passed.
    ascending
        Whether less is better, so that the lowest comes first. By default as in a ranking, and
        otherwise False.
    title
        The page's heading. By default that of the summary.

    Returns
    -------
    pathlib.Path
        The file.
    """
    if (kind := kind_of(result)) not in _KINDS:
        raise TwsfError(
            f"A report is of one of {listed(_KINDS)}, and this result's kind is {kind!r}. Show it "
            "with summary or plot" + ", or pass it as `backtest`" * (kind == "backtest") + "."
        )
    require_rows(result)
    if not isinstance(panel, xr.DataArray):
        raise TwsfError(
            "A report needs the DataArray that the result was made from as `panel`, not a "
            f"{type(panel).__name__}."
        )
    if not isinstance(backtest, bool) and getattr(backtest, "attrs", {}).get("kind") != "backtest":
        raise TwsfError("`backtest` must be True, False, or what backtest returned.")
    if kind == "ranking" and ascending not in (None, bool(result.attrs["ascending"])):
        raise TwsfError("A ranking has its own order. Pass `ascending` to rank, not to the report.")
    require("matplotlib", "plot", "A report")
    place = Path(path).expanduser()
    if place.is_dir() or not place.parent.is_dir():
        raise TwsfError(f"Cannot write {str(path)!r}. Name a file in a folder that exists.")

    # Beside its place, since a rename is one step only within a file system.
    with tempfile.TemporaryDirectory(prefix=".twsf-", dir=place.resolve().parent) as folder:
        result = loaded(result.drop_dims("other_lead", errors="ignore"))
        result = result.assign_attrs(ascending=int(ascending)) if ascending else result
        draft = Path(folder, "report.html")
        draft.write_text(report_page(result, panel, backtest, title), encoding="utf-8")
        draft.replace(place.resolve())
    return place
