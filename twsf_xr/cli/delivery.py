"""From a result to the terminal, a table or store, and a picture."""

import os
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import xarray as xr

import twsf_xr as tw
from twsf_xr._extras import require
from twsf_xr.cli.destinations import staged
from twsf_xr.cli.flags import Section, typed
from twsf_xr.cli.messages import one_line
from twsf_xr.cli.running import computed, connected, waiting
from twsf_xr.cli.spreadsheet import write_csv
from twsf_xr.cli.summary import worded_for_the_terminal
from twsf_xr.errors import InfeasibleError, TwsfError, listed
from twsf_xr.intervals.features import OK
from twsf_xr.report.percentages import with_logs
from twsf_xr.report.workbook import openpyxl

_SUFFIXES = {
    "output": (".html", ".xlsx", ".csv", ".parquet", ".zarr"),
    "plot": (".png", ".svg", ".pdf"),
}


@dataclass
class Delivery:
    """The drafts of the files that were asked for, and the text to print once they are in place."""

    client: Any
    output: Path | None = None
    plot: Path | None = None
    view: str | None = None
    in_logs: bool | None = None
    text: str = ""

    def take(
        self,
        result: xr.Dataset,
        panel: xr.DataArray | None = None,
        describe: Callable[[xr.Dataset], str] | None = None,
    ) -> xr.Dataset:
        """Returns the result as it now is: in memory, or in the store."""
        result = with_logs(result, self.in_logs)
        if self.output is not None and self.output.suffix == ".zarr":
            result = _stream(result, self.output, self.client)
        elif result.chunks:
            result = computed(result, self.client)
        _refuse_all_missing(result)
        with waiting("Writing"):
            if self.output is not None and self.output.suffix == ".csv":
                write_csv(tw.to_frame(result), self.output)
            if self.output is not None and self.output.suffix == ".parquet":
                tw.to_frame(result).to_parquet(self.output, index=False)
            if self.output is not None and self.output.suffix in (".html", ".xlsx"):
                tw.save_report(result, panel, self.output)
            self.text = (
                describe(result) if describe else str(worded_for_the_terminal(result, panel))
            )
        if self.plot is not None:
            _draw(result, panel, self.plot, self.view)
        return result


@contextmanager
def delivery(*read: object) -> Iterator[Delivery]:
    """Check the output flags before the work, and put every file in place only after it.

    What the command will ``read`` is never replaced.
    """
    paths = typed(Section.OUTPUT)
    overwrite, view = paths.pop("overwrite", False), paths.pop("view", None)
    in_logs = paths.pop("in_logs", None)
    if view is not None and "plot" not in paths:
        raise click.UsageError("--view chooses what --plot draws. Pass --plot too.")
    given = [part for one in read for part in (one if isinstance(one, tuple) else [one])]
    for flag, path in paths.items():
        _check(flag, path, [Path(name) for name in given if isinstance(name, str | Path)])
    with ExitStack() as stack:
        drafts = {flag: stack.enter_context(staged(p, overwrite)) for flag, p in paths.items()}
        client = stack.enter_context(connected(**typed(Section.CLUSTER)))
        made = Delivery(client, drafts.get("output"), drafts.get("plot"), view, in_logs)
        yield made
    click.echo(made.text)
    for path in paths.values():
        click.echo(f"Wrote {one_line(path)}", err=True)


def _check(flag: str, path: Path, read: Collection[Path]) -> None:
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES[flag]:
        raise TwsfError(f"`{flag}` must end in one of {listed(_SUFFIXES[flag])}: {str(path)!r}.")
    if path.exists() and any(os.path.exists(source) and path.samefile(source) for source in read):
        raise TwsfError(f"`{flag}` is {str(path)!r}, which is also the input. Choose another name.")
    if suffix == ".parquet":
        require("pyarrow", "parquet", "Writing Parquet")
    if suffix == ".xlsx":
        openpyxl()
    if flag == "plot" or suffix == ".html":
        require("matplotlib", "plot", "Plotting")


def _stream(result: xr.Dataset, store: Path, client: Any) -> xr.Dataset:
    """Write chunk by chunk, and reopen, so that the result need not fit in memory."""
    with warnings.catch_warnings():
        # Without consolidated metadata it is the reader who gets a warning, at every opening.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        if not result.chunks:
            result.to_zarr(store)
            return result
        computed(result.to_zarr(store, compute=False), client)
    saved = xr.open_zarr(store)
    if client is not None and (saved["status"] == "").any():
        raise TwsfError(
            "Some workers wrote elsewhere. For zarr, `output` must be on a disk that they share."
        )
    return saved


def _refuse_all_missing(result: xr.Dataset) -> None:
    """The library cannot know this of a lazy result, and a script needs the exit status."""
    if "status" not in result:
        return
    status = result["status"].to_numpy().ravel()
    if result.attrs["kind"] != "sweep" and not (status == OK).any():
        raise InfeasibleError(f"Nothing could be forecast: {status[0].rstrip('.')}.")


def _draw(result: xr.Dataset, panel: xr.DataArray | None, path: Path, view: str | None) -> None:
    import matplotlib

    matplotlib.use("agg")  # No window is wanted, and there may be no screen.
    from matplotlib import pyplot

    with waiting("Drawing"):
        figure = tw.plot(result, panel, view=view)
        figure.savefig(path, dpi=150)
        pyplot.close(figure)
