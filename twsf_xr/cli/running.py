"""Where the work runs, and what shows meanwhile. Progress is drawn only in a terminal."""

import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

import dask
from tqdm import tqdm
from tqdm.dask import TqdmCallback

from twsf_xr._warn import warn
from twsf_xr.errors import TwsfError

# Work that ends within a second shows nothing, and no bar stays on the screen.
_BAR: dict[str, Any] = {"delay": 1, "leave": False, "disable": None}


@contextmanager
def waiting(doing: str) -> Iterator[None]:
    """Show the time that passes, for work whose steps cannot be counted."""
    ended = threading.Event()

    def tick() -> None:
        with tqdm(desc=doing, bar_format="{desc}: {elapsed}", miniters=0, **_BAR) as bar:
            while not ended.wait(0.25):
                bar.update(0)

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield
    finally:
        ended.set()
        ticker.join()


def computed(lazy: Any, client: Any) -> Any:
    """Compute a dask collection under a progress bar."""
    if client is None:
        with TqdmCallback(desc="Computing", unit="task", **_BAR):
            return dask.compute(lazy)[0]
    from distributed import progress

    future = client.compute(lazy)
    if sys.stderr.isatty():
        with redirect_stdout(sys.stderr):
            progress(future, notebook=False)
    return future.result()


@contextmanager
def connected(scheduler: str | None = None, timeout: float = 10) -> Iterator[Any]:
    """A client of the scheduler, or None without one."""
    if scheduler is None:
        yield None
        return
    # Importing it takes a while, and most runs do without.
    from distributed import Client, KilledWorker

    # It logs a traceback for each fault that it also raises.
    log = logging.getLogger("distributed")
    logs = [log, log.getChild("client")]
    levels = [each.level for each in logs]
    try:
        for each in logs:
            each.setLevel(logging.CRITICAL + 1)
        try:
            # A client with a malformed address would stay dask's default, so try it first.
            Client(scheduler, timeout=timeout, set_as_default=False).close()
            client = Client(scheduler, timeout=timeout)
        except (OSError, ValueError) as error:
            raise TwsfError(
                f"Cannot reach a scheduler at {scheduler!r}. Check that `dask scheduler` runs "
                "there, and that the address is the one that it printed."
            ) from error
        with client:
            if not client.nthreads():
                warn("The scheduler has no workers yet. Waiting for one.")
            yield client
    except KilledWorker as error:
        raise TwsfError(
            "Workers died at this work. Check their logs, their memory, and that they have twsf_xr."
        ) from error
    finally:
        for each, level in zip(logs, levels, strict=True):
            each.setLevel(level)
