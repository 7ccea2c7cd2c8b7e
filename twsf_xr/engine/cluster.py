"""Handing steps to a dask cluster, and waiting for them under a progress bar."""

import sys
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from dask.base import get_scheduler

from twsf_xr._progress import progress_bar


def active_client() -> Any:
    """The ``distributed.Client`` that dask would use, if any. A worker does its own steps."""
    if (distributed := sys.modules.get("distributed")) is None:
        return None
    with suppress(ValueError):
        distributed.get_worker()
        return None
    client = getattr(get_scheduler(), "__self__", None)
    return client if isinstance(client, distributed.Client) else None


def submitted(
    client: Any, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]], name: str
) -> list[Any]:
    """A future for each call. An argument travels once, however many calls share it."""
    distinct = {id(arg): arg for args in calls for arg in args}
    # Every worker has a copy, so the death of one loses nothing.
    sent = client.scatter(list(distinct.values()), broadcast=True, hash=False)
    futures, token = dict(zip(distinct, sent, strict=True)), uuid.uuid4().hex
    return [
        client.submit(function, *(futures[id(arg)] for arg in args), key=(f"{name}-{token}", i))
        for i, args in enumerate(calls)
    ]


def results_of(client: Any, futures: list[Any], **bar: Any) -> list[Any]:
    """In the futures' order. The first fault is raised at once, and the rest are given up."""
    from distributed import as_completed

    try:
        ending = as_completed(futures, loop=client.loop)
        for future in progress_bar(ending, total=len(futures), **bar):
            if future.status != "finished":
                future.result()
        return list(client.gather(futures))
    finally:
        for future in futures:
            future.release()
