"""Running the same steps now, on arrays in memory, or later, as a dask graph."""

import math
import uuid
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from dask.graph_manipulation import bind
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef

from twsf_xr._progress import progress_bar, task_bar
from twsf_xr.engine.cluster import active_client, results_of, submitted
from twsf_xr.engine.threads import one_blas_thread, one_blas_thread_here
from twsf_xr.numerics.arrays import Ints, Span
from twsf_xr.panel.layout import DIMS
from twsf_xr.prepare.slabs import Slab

Layer = tuple[int, ...]
"""A position along the further dimensions."""
Chunks = Sequence[tuple[int, ...]]
_CELLS_TO_HOLD = 1 << 23
_JOINED_AT_ONCE = 4
_BAR: dict[str, Any] = {"delay": 2, "leave": False}


class Runner:
    """Does each step at once. What it returns are values; for ``LazyRunner``, references."""

    lazy = False

    def __init__(self, panel: xr.DataArray, client: Any = None) -> None:
        self._client = client
        self.further = tuple(dim for dim in panel.dims if dim not in DIMS)
        self.data = panel.variable.transpose(*self.further, "state", "unit", "time").data
        self.shape: tuple[int, ...] = self.data.shape[:-3]
        self.layers: list[Layer] = list(np.ndindex(self.shape))

    def call(self, function: Callable[..., Any], *args: Any) -> Any:
        with one_blas_thread_here():
            return function(*args)

    def each(
        self,
        function: Callable[..., Any],
        calls: Sequence[tuple[Any, ...]],
        doing: str,
        large: bool = False,
    ) -> list[Any]:
        """Independent steps, which may take long. ``large`` ones keep BLAS's threads."""
        if self.lazy:
            return [self.call(function, *args) for args in calls]
        if len(calls) > 1 and self._client is not None:
            futures = submitted(self._client, partial(_on_one_thread, function), calls, doing)
            return results_of(self._client, futures, desc=doing, unit="step", **_BAR)
        if len(calls) > 1:
            calls = progress_bar(calls, desc=doing, unit="step", **_BAR)
        return [function(*args) if large else self.call(function, *args) for args in calls]

    def fold(self, function: Callable[..., Any], parts: list[Any], *shared: Any) -> Any:
        """Join ``parts`` a few at a time, so that those of all chunks are never held at once."""
        while len(parts) > 1:
            some = (parts[i : i + _JOINED_AT_ONCE] for i in range(0, len(parts), _JOINED_AT_ONCE))
            parts = [self.call(function, *shared, self.many(each)) for each in some]
        return parts[0]

    def now(self, results: Sequence[Any], doing: str) -> list[Any]:
        """The values of these results, for a caller that cannot label anything without them."""
        return list(results)

    def many(self, results: Sequence[Any]) -> Any:
        """Several results as one argument."""
        return list(results)

    def inline(self, function: Callable[..., Any], *args: Any) -> Any:
        """A small step that is done within the one step that takes it as an argument."""
        return function(*args)

    def runs(self, units: Ints) -> dict[int, slice]:
        """Where each chunk's share of these sorted units lies. They are worked on together."""
        return {0: slice(0, len(units))} if len(units) else {}

    def view(self, layer: Layer, state: int, chunk: int, spans: Sequence[Span]) -> Any:
        """A slab of one chunk of units, as an argument for one step."""
        return Slab([(0, self.data[(*layer, state)])])

    def gather(self, layer: Layer, state: int, units: Ints, spans: Sequence[Span]) -> Any:
        """A slab of a few sorted units from any chunks, for many steps to share."""
        if self._client is not None:  # The rest of the panel need not travel.
            return Slab([(0, self.data[(*layer, state)][units])], units)
        return self.view(layer, state, 0, spans)

    def rows(self, array: Any, units: Ints) -> Any:
        """These units' part of another array than the panel, as an argument for a step."""
        return np.asarray(array[units])

    def wait_for(self, results: Sequence[Any]) -> None:
        """Read nothing more until ``results`` are done."""

    def array(self, blocks: dict[Layer, Any], name: str, chunks: Chunks, dtype: Any) -> Any:
        """Join the entry ``name`` of each result. Keys are positions along the leading axes."""
        shape = tuple(map(sum, chunks))
        parts = [np.asarray(block[name], dtype) for block in blocks.values()]
        # In memory only the further dimensions are split, and their layers come in order.
        return (parts[0] if len(parts) == 1 else np.stack(parts)).reshape(shape)

    def seal(self) -> None:
        """Called when every step has been added, before ``array``."""


class LazyRunner(Runner):
    lazy = True

    def __init__(self, panel: xr.DataArray) -> None:
        super().__init__(panel)
        self._source = self.data
        self._edges = [np.cumsum((0, *sizes)) for sizes in self.data.chunks]
        self._token, self._names = uuid.uuid4().hex, 0
        self._tasks: dict[Any, Task] = {}
        self._before: Any = None
        self._others: list[Any] = []

    def call(self, function: Callable[..., Any], *args: Any) -> Any:
        self._names += 1
        key = (f"{function.__name__.strip('_')}-{self._token}", self._names)
        self._tasks[key] = Task(key, _on_one_thread, function, *args)
        return TaskRef(key)

    def now(self, results: Sequence[Any], doing: str) -> list[Any]:
        delayed, bar = [self._delayed(each) for each in results], {"desc": doing, "unit": "step"}
        if (client := active_client()) is not None:
            return results_of(client, client.compute(delayed), **bar, **_BAR)
        with task_bar(**bar, **_BAR):
            return list(dask.compute(*delayed))

    def many(self, results: Sequence[Any]) -> Any:
        return List(*results) if len(results) != 1 else List([results[0]])

    def inline(self, function: Callable[..., Any], *args: Any) -> Any:
        return Task(None, function, *args)

    def runs(self, units: Ints) -> dict[int, slice]:
        cuts = pairwise(units.searchsorted(self._edges[-2]).tolist())
        return {chunk: slice(a, b) for chunk, (a, b) in enumerate(cuts) if a < b}

    def view(self, layer: Layer, state: int, chunk: int, spans: Sequence[Span]) -> Any:
        outer, inner = self._locate(layer, state)
        times = self._time_chunks(spans)
        blocks = [TaskRef((self.data.name, *outer, chunk, t)) for t in times]
        starts = self._edges[-1][times].tolist()
        return Task(None, _slab, inner, starts, int(self._edges[-2][chunk]), *blocks)

    def gather(self, layer: Layer, state: int, units: Ints, spans: Sequence[Span]) -> Any:
        outer, inner = self._locate(layer, state)
        times = self._time_chunks(spans)
        rows = {c: units[run] - self._edges[-2][c] for c, run in self.runs(units).items()}
        pieces = [
            self.call(_cut, TaskRef((self.data.name, *outer, chunk, t)), inner, rows[chunk])
            for t in times
            for chunk in rows
        ]
        return self.call(_gathered, self._edges[-1][times].tolist(), units, *pieces)

    def rows(self, array: Any, units: Ints) -> Any:
        if isinstance(array, np.ndarray):
            return array[units]
        self._others.append(whole := array[units].rechunk(-1))
        return TaskRef((whole.name,) + (0,) * whole.ndim)

    def wait_for(self, results: Sequence[Any]) -> None:
        # Left alone, a scheduler would read the targets' chunks early and hold them all.
        if math.prod(self.data.shape) > _CELLS_TO_HOLD and self.data.numblocks[-2] > 2:
            after = self._delayed(self.call(_nothing, *results))
            self.data = bind(self._source, after, assume_layers=True)

    def seal(self) -> None:
        if self._tasks:
            name = f"twsf-{self._token}-{self._names}"
            earlier = [self.data, *self._others] + ([] if self._before is None else [self._before])
            graph = HighLevelGraph.from_collections(name, self._tasks, dependencies=earlier)
            self._before, self._tasks = Delayed(name, graph), {}

    def array(self, blocks: dict[Layer, Any], name: str, chunks: Chunks, dtype: Any) -> Any:
        label = f"{name}-{self._token}-{self._names}"
        tasks: dict[Any, Task] = {}
        for position, block in blocks.items():
            position += (0,) * (len(chunks) - len(position))
            key, shape = (label, *position), [c[i] for c, i in zip(chunks, position, strict=True)]
            tasks[key] = Task(key, _entry, block, name, dtype, shape)
        graph = HighLevelGraph.from_collections(label, tasks, dependencies=[self._before])
        return dask.array.Array(graph, label, chunks, meta=np.empty((0,) * len(chunks), dtype))

    def _delayed(self, result: Any) -> Delayed:
        self.seal()
        return Delayed(result.key, self._before.dask, layer=self._before.key)

    def _locate(self, layer: Layer, state: int) -> tuple[list[int], Layer]:
        """The block that holds a layer and state, and where they lie in it."""
        pairs = list(zip(self._edges, (*layer, state), strict=False))
        outer = [int(edges.searchsorted(i, side="right")) - 1 for edges, i in pairs]
        return outer, tuple(int(i - edges[c]) for (edges, i), c in zip(pairs, outer, strict=True))

    def _time_chunks(self, spans: Sequence[Span]) -> list[int]:
        starts, stops = np.array(spans, int).reshape(-1, 2).T
        edges = self._edges[-1][:, None]
        return np.flatnonzero(((edges[:-1] < stops) & (edges[1:] > starts)).any(axis=1)).tolist()


def runner_for(panel: xr.DataArray, spreads: bool) -> Runner:
    if panel.chunks is not None:
        return LazyRunner(panel)
    client = active_client() if spreads else None
    # What is in memory need not wait for a cluster's first worker.
    return Runner(panel, client if client is not None and client.nthreads() else None)


def _slab(inner: Layer, starts: list[int], first: int, *blocks: Any) -> Slab:
    return Slab([(t, np.asarray(b)[inner]) for t, b in zip(starts, blocks, strict=True)], first)


def _cut(block: Any, inner: Layer, rows: Ints) -> Any:
    return np.asarray(block)[inner][rows]


def _gathered(starts: list[int], units: Ints, *pieces: Any) -> Slab:
    step = len(pieces) // max(len(starts), 1)
    columns = [np.concatenate(pieces[i * step : (i + 1) * step]) for i in range(len(starts))]
    return Slab(list(zip(starts, columns, strict=True)), units)


def _entry(block: Any, name: str, dtype: Any, shape: list[int]) -> Any:
    return np.asarray(block[name], dtype).reshape(shape)


def _nothing(*results: Any) -> None:
    return None


def _on_one_thread(function: Callable[..., Any], *args: Any) -> Any:
    with one_blas_thread():
        return function(*args)
