"""``save_report``: a result as one file to send on."""

import os
import tempfile
from dataclasses import replace
from pathlib import Path

import xarray as xr

from twsf_xr._extras import require
from twsf_xr.errors import TwsfError
from twsf_xr.report.frame import to_frame
from twsf_xr.report.page.contents import report_page
from twsf_xr.report.text.summary import for_people, in_full
from twsf_xr.report.workbook import check_size, write_workbook


def save_report(
    result: xr.Dataset,
    panel: xr.DataArray | None,
    path: str | os.PathLike[str],
    *,
    backtest: xr.Dataset | bool = True,
    ascending: bool | None = None,
    title: str | None = None,
    in_logs: bool | None = None,
) -> Path:
    """Write one file for someone who decides: an HTML page, or an Excel workbook.

    The page opens with the answer, how sure it is, whether to trust it and a picture. Then come
    the warnings, the ranked targets, a backtest and the method. It loads nothing from the network,
    and needs the ``plot`` extra. The workbook has a sheet for the summary and one for ``to_frame``,
    in which no name becomes a formula. It needs the ``excel`` extra.

    Parameters
    ----------
    result
        From any analysis. A lazy forecast, effect or ranking is reduced chunk by chunk.
    panel
        The panel that it was made from, or a later one. With None, the page has no history and
        runs no backtest.
    path
        The file to write: a workbook if it ends in ``.xlsx``. One that exists is replaced, and
        only once the new one is whole.
    backtest
        By default the page of a forecast, an effect or a ranking runs a small one, with the
        result's settings and nothing after its origin. Pass a result of ``backtest`` to show that
        one, or False for none.
    ascending
        Whether less is better, so that the lowest comes first. By default as in a ranking, and
        otherwise False.
    title
        The heading. By default that of the summary.
    in_logs
        Whether the outcome is already a natural logarithm, as in ``summary``.

    Returns
    -------
    pathlib.Path
        The file.
    """
    if panel is not None and not isinstance(panel, xr.DataArray):
        raise TwsfError(
            "A report needs the DataArray that the result was made from as `panel`, or None, not "
            f"a {type(panel).__name__}."
        )
    result = for_people(result, panel, in_logs)
    kind = result.attrs["kind"]
    if not isinstance(backtest, bool) and getattr(backtest, "attrs", {}).get("kind") != "backtest":
        raise TwsfError("`backtest` must be True, False, or what backtest returned.")
    if kind == "ranking" and ascending not in (None, bool(result.attrs["ascending"])):
        raise TwsfError("A ranking has its own order. Pass `ascending` to rank, not to the report.")
    result = result.assign_attrs(ascending=1) if ascending else result
    place = Path(path).expanduser()
    if place.is_dir() or not place.parent.is_dir():
        raise TwsfError(f"Cannot write {str(path)!r}. Name a file in a folder that exists.")

    # Beside its place, since a rename is one step only within a file system.
    with tempfile.TemporaryDirectory(prefix=".twsf-", dir=place.resolve().parent) as folder:
        draft = Path(folder, "report")
        if place.suffix.lower() == ".xlsx":
            check_size(result["estimate"].size if "estimate" in result else 0)
            result = result.compute()
            words = in_full(result)
            words = words if title is None else replace(words, title=str(title))
            write_workbook(words, to_frame(result), draft)
        else:
            require("matplotlib", "plot", "A report")
            draft.write_text(report_page(result, panel, backtest, title), encoding="utf-8")
        draft.replace(place.resolve())
    return place
