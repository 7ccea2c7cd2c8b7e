"""Dividing a sweep into tasks, and running them on whichever scheduler the user has."""

import pickle
import threading
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any
from uuid import uuid4

import dask.base
import dask.threaded
import numpy as np
from dask.callbacks import Callback
from dask.task_spec import Task

from twsf_xr.engine.threads import one_blas_thread
from twsf_xr.errors import TwsfWarning
from twsf_xr.numerics.arrays import Bools
from twsf_xr.study.fingerprint import fingerprint
from twsf_xr.study.labelled import score_labelled
from twsf_xr.study.point import Point, Scores
from twsf_xr.study.simulate import simulate
from twsf_xr.study.unlabelled import is_quick, score_quickly, shared_design

_lock = threading.Lock()
_silencers: list[ExitStack] = []


@dataclass(frozen=True)
class Family:
    """Points that are scored on the same draws."""

    points: list[Point]
    scorer: Callable[..., Scores]
    seed: int


@dataclass(frozen=True)
class Batch:
    """One task: some replications of one latent panel, for one family."""

    family: int
    latent: int
    replications: range


def families_of(
    by_design: list[list[Point]], process: Callable[..., Any], seed: int
) -> list[Family]:
    quick: dict[str, list[Point]] = defaultdict(list)
    families = []
    for points in by_design:
        rest = []
        for point in points:
            if process is simulate and is_quick(point):
                quick[fingerprint(shared_design(point))].append(point)
            else:
                rest.append(point)
        if rest:
            families.append(Family(rest, partial(score_labelled, process), seed))
    return families + [Family(points, score_quickly, seed) for points in quick.values()]


def batches_left(done: Bools, size: int) -> list[Batch]:
    """Tasks for what is not ``done``, which is over (family, latent, replication)."""
    batches = []
    for latent, family in np.ndindex(done.shape[1], done.shape[0]):
        start = 0
        for finished, run in groupby(done[family, latent].tolist()):
            span = range(start, start := start + len(list(run)))
            if not finished:
                batches += [
                    Batch(family, latent, span[i : i + size]) for i in range(len(span))[::size]
                ]
    return batches


def run_batches(
    families: Sequence[Family], batches: Sequence[Batch], keep: Callable[[Batch, Scores], None]
) -> None:
    """Call ``keep`` in this thread with each result, as it arrives."""
    token = uuid4().hex
    get = dask.base.get_scheduler() or dask.threaded.get
    client = getattr(get, "__self__", None)
    # Within a partial, dask does not search the points for collections.
    scorers = [partial(_score, f) if client is None else _packed(f) for f in families]
    by_key = {(f"sweep-{token}", i): batch for i, batch in enumerate(batches)}
    graph = {
        key: Task(key, scorers[batch.family], batch.latent, batch.replications)
        for key, batch in by_key.items()
    }
    # A worker sends its warnings here.
    with _silence():
        if client is not None:
            _run_on_cluster(client, graph, lambda key, scores: keep(by_key[key], scores))
        else:
            _run_locally(get, graph, lambda key, scores: keep(by_key[key], scores))


def _run_locally(get: Any, graph: dict[Any, Task], keep: Callable[..., None]) -> None:
    # Callbacks are process-wide, so another thread's computation may take this one over.
    waiting = set(graph)

    def arrived(key: Any, scores: Scores, *_: Any) -> None:
        if key in waiting:
            waiting.remove(key)
            keep(key, scores)

    with Callback(posttask=arrived):
        results = get(graph, list(graph))
    for key, scores in zip(graph, results, strict=True):
        arrived(key, scores)


def _run_on_cluster(client: Any, graph: dict[Any, Task], keep: Callable[..., None]) -> None:
    from distributed import as_completed

    waiting = {future.key: future for future in client.get(graph, list(graph), sync=False)}
    try:
        for future, scores in as_completed(waiting.values(), loop=client.loop, with_results=True):
            if isinstance(scores, BaseException):  # The task was cancelled.
                raise scores
            keep(future.key, scores)
            waiting.pop(future.key).release()
    finally:
        for future in waiting.values():
            future.release()


def _packed(family: Family) -> Callable[[int, range], Scores]:
    """As bytes, or the client and the scheduler would go through every point for each task."""
    from distributed.protocol.pickle import dumps

    return partial(_score_packed, dumps(family))


def _score_packed(family: bytes, latent: int, replications: range) -> Scores:
    return _score(pickle.loads(family), latent, replications)


def _score(family: Family, latent: int, replications: range) -> Scores:
    with one_blas_thread(), _silence():
        return family.scorer(family.points, family.seed, latent, replications)


@contextmanager
def _silence() -> Iterator[None]:
    """Drop warnings about single forecasts, whose errors the sweep measures anyway.

    Filters are process-wide, so the last thread to leave restores them.
    """
    with _lock:
        if _silencers:
            _silencers.append(_silencers[0])
        else:
            _silencers.append(ExitStack())
            _silencers[0].enter_context(
                warnings.catch_warnings(action="ignore", category=TwsfWarning)
            )
    try:
        yield
    finally:
        with _lock:
            silencer = _silencers.pop()
            if not _silencers:
                silencer.close()
