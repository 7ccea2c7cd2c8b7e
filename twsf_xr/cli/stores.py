"""The commands that write a store."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

import twsf_xr as tw
from twsf_xr.cli import values
from twsf_xr.cli.command import Command
from twsf_xr.cli.flags import CLUSTER, OVERWRITE, Section, own, typed
from twsf_xr.cli.messages import one_line
from twsf_xr.cli.reading import READING, load_panel
from twsf_xr.cli.running import connected, waiting
from twsf_xr.io.stores.location import Location
from twsf_xr.io.stores.lock import remove_if_unused


@click.command(
    cls=Command,
    params=[
        click.Argument(["source"]),
        click.Argument(["store"]),
        own("--append", None, "Add the periods of SOURCE to STORE."),
        own("--chunks", "DIM=N", "A chunk's length, as unit=1000. May be repeated.", multiple=True),
        *READING,
        OVERWRITE,
        *CLUSTER,
    ],
)
def convert(source: str, store: str, append: bool, overwrite: bool, **given: Any) -> None:
    """Save a file as a zarr store, which opens at once.

    SOURCE is a file, or a store to copy. STORE is a path or an fsspec URL.
    """
    if append and (overwrite or given["chunks"]):
        raise click.UsageError("--append keeps the store, so it takes no --overwrite or --chunks.")
    chunks = values.grid(given["chunks"], "--chunks") or None
    with connected(**typed(Section.CLUSTER)):
        panel = load_panel(source)
        with waiting("Saving"):
            if append:
                tw.append_panel(panel, store)
            else:
                with _no_folder_on_failure(Location.of(store)):
                    tw.save_panel(panel, store, overwrite=bool(overwrite), chunks=chunks)
    _describe(store)


@contextmanager
def _no_folder_on_failure(location: Location) -> Iterator[None]:
    fresh = location.is_local and not os.path.lexists(location.root)
    try:
        yield
    except BaseException:
        if fresh:
            remove_if_unused(location)
        raise


@click.command(
    cls=Command, params=[click.Argument(["source"]), click.Argument(["store"]), *READING, *CLUSTER]
)
def update(source: str, store: str, **_: Any) -> None:
    """Merge new or corrected rows into a store.

    SOURCE is a file or another store, with later times, corrected or late values, new units or new
    adoptions. An empty cell leaves what is stored. STORE is a path or an fsspec URL.
    """
    with connected(**typed(Section.CLUSTER)):
        panel = load_panel(source)
        with waiting("Updating"):
            tw.update_panel(panel, store)
    _describe(store)


def _describe(store: str) -> None:
    saved = tw.open_panel(store)
    click.echo(
        f"{one_line(store)} holds {saved.sizes['unit']:,} units over {saved.sizes['time']:,} "
        f"periods, and {int(saved['adopted'].count()):,} of them adopt."
    )


COMMANDS = [convert, update]
