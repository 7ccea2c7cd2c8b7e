"""``sweep``: a Monte Carlo study over a grid of designs and settings."""

import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from itertools import count
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr

from twsf_xr._progress import progress_bar
from twsf_xr._version import __version__
from twsf_xr._warn import warn
from twsf_xr.errors import TwsfWarning
from twsf_xr.io.stores.location import Location
from twsf_xr.study.checkpoint import open_checkpoint
from twsf_xr.study.fingerprint import fingerprint
from twsf_xr.study.point import Point, Scores, build_point
from twsf_xr.study.process import require_count
from twsf_xr.study.simulate import simulate
from twsf_xr.study.sweep_grid import SweepGrid, build_grid, text_of
from twsf_xr.study.tally import Tally
from twsf_xr.study.work import Batch, batches_left, families_of, run_batches


def sweep(
    design: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    process: Callable[..., tuple[xr.DataArray, xr.DataArray]] | None = None,
    n_latent: int = 100,
    n_noise: int = 10,
    seed: int = 0,
    store: str | os.PathLike[str] | None = None,
    storage_options: Mapping[str, Any] | None = None,
    progress: bool | None = None,
    batch_size: int = 10,
) -> xr.Dataset:
    """Measure the bias, error and coverage of forecasts on simulated panels, over a grid.

    It runs on the current ``distributed.Client`` if there is one, and else on dask's local
    scheduler. Panels are drawn in the tasks, and the numbers do not depend on how those are
    batched or spread. Warnings about single forecasts are not shown.

    Parameters
    ----------
    design
        Arguments of the process. A list, range or flat array becomes a dimension, and a Series
        one with the Series' labels. Anything else, a tuple included, is one value.
    settings
        Arguments of ``forecast``, in the same way, with these additions:

        - ``horizon`` is 10 unless given.
        - ``reference`` studies ``effect`` in place of ``forecast``.
        - ``estimand`` may also be the horizon's ``"average"``, its ``"total"`` or its
          ``"terminal"`` lead. The default is ``"average"``, or ``"path"`` if ``simultaneous`` is
          among the settings. A flat list of numbers is one vector of weights.
        - A setting follows the design if it is a function of it, such as
          ``lambda design: design["n"] // 2``. The horizon, lags and ranks may also name one of
          its arguments, as in ``"lags": "n"``.
    process
        Called in place of ``simulate``, with a point of the design and ``horizon``, ``seed``,
        ``latent`` and ``replication``. It returns a panel and its truth: expected outcomes over
        (unit, time, state), with a coordinate ``realised`` if prediction intervals are studied.
        It may raise ``InfeasibleError`` to have a point marked.
    n_latent, n_noise
        How many latent panels, and how many draws of the noise on each.
    seed
        Passed to the process.
    store, storage_options
        A folder or fsspec URL that keeps each finished task, so that the same call resumes. A
        store from any other sweep is refused. Workers need no access to it.
    progress
        Whether to show a bar. By default, in a terminal or a notebook.
    batch_size
        The most replications of one latent panel in a task.

    Returns
    -------
    xarray.Dataset
        Over the grid: ``bias``, ``rmse``, ``coverage`` and ``length``, each with a ``_se``
        clustered by latent panel; ``status``, which is ``"ok"`` or why replications failed; and
        ``n_scored``, how many did not. Over ``latent`` and ``replication`` too: ``estimate``,
        ``std_error``, ``lower``, ``upper``, ``truth``, ``error`` and ``covered``. Several targets
        or groups lie along ``target``, and the summaries pool them. The estimands ``"path"``,
        ``"cumulative"`` and ``"mean"`` add a ``lead`` dimension, and ``path_coverage``: how often
        the intervals hold at every lead at once.

    Examples
    --------
    >>> paper = {"lags": "n", "unit_rank": 4, "time_rank": 8, "inference": "plugin"}
    >>> study = sweep({"n": [25, 50]}, paper | {"horizon": [1, 5, 10]}, n_latent=4, n_noise=2)
    >>> dict(study.rmse.sizes)
    {'n': 2, 'horizon': 3}
    """
    for name, value in (("n_latent", n_latent), ("n_noise", n_noise), ("batch_size", batch_size)):
        require_count(name, value, 1)
    require_count("seed", seed, 0)
    process = simulate if process is None else process
    grid = build_grid(design, settings, process)
    by_design = _points(grid)
    points = [point for own in by_design for point in own]
    families = families_of(by_design, process, seed)
    tally = Tally(grid, points, n_latent, n_noise)
    done = np.zeros((len(families), n_latent, n_noise), bool)
    draws = {"n_latent": int(n_latent), "n_noise": int(n_noise), "seed": int(seed)}

    def record(batch: Batch, scores: Scores) -> None:
        positions = [point.position for point in families[batch.family].points]
        tally.add(positions, batch.latent, batch.replications, scores)
        done[batch.family, batch.latent, batch.replications] = True

    def keep(batch: Batch, scores: Scores) -> None:
        if checkpoint is not None:
            checkpoint.save(batch, scores)
        record(batch, scores)
        bar.update(len(batch.replications))

    with ExitStack() as stack:
        checkpoint = None
        if store is not None:
            inputs = _inputs(grid, process)
            study = _description(grid, inputs) | draws
            checkpoint = stack.enter_context(
                open_checkpoint(Location.of(store, storage_options), study, inputs)
            )
            for finished in checkpoint.finished():
                record(*finished)
        counts = {"initial": int(done.sum()), "total": done.size, "unit": "draw"}
        bar = stack.enter_context(progress_bar(shown=progress, desc="sweep", **counts))
        if batches := batches_left(done, batch_size):
            run_batches(families, batches, keep)
    return tally.dataset(_attrs(grid, points, process) | draws)


def _points(grid: SweepGrid) -> list[list[Point]]:
    """Each design's points. A warning about the settings is given once, not once for each."""
    positions = count()
    with warnings.catch_warnings(record=True, action="always", category=TwsfWarning) as caught:
        by_design = [
            [build_point(next(positions), design, settings) for settings in own]
            for design, own in zip(grid.designs, grid.settings, strict=True)
        ]
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        warn(message)
    return by_design


def _inputs(grid: SweepGrid, process: Callable[..., Any]) -> dict[str, object]:
    return {
        "design": [sorted(design.items()) for design in grid.designs],
        "settings": [[sorted(each.items()) for each in own] for own in grid.settings],
        "process": process,
    }


def _description(grid: SweepGrid, inputs: dict[str, object]) -> dict[str, Any]:
    """What a store must agree on to be resumed."""
    return {
        "dimensions": [[name, labels.tolist()] for name, labels in grid.axes.items()],
        "fixed arguments": {name: text_of(value) for name, value in grid.fixed.items()},
        "design": fingerprint(inputs["design"]),
        "settings": fingerprint(inputs["settings"]),
        "process": f"{text_of(inputs['process'])} {fingerprint(inputs['process'])}",
    }


def _attrs(grid: SweepGrid, points: list[Point], process: Callable[..., Any]) -> dict[str, Any]:
    given = {name: _plain(value) for name, value in grid.fixed.items()}
    shared = {
        name: points[0].settings.attrs[name]
        for name in ("horizon", "method", "interval", "inference")
        if name not in grid.axes and name not in given
    }
    levels = list(dict.fromkeys(point.settings.wanted.level for point in points))
    own = {"kind": "sweep", "level": levels if len(levels) > 1 else levels[0]}
    return given | shared | own | {"process": text_of(process), "twsf_version": __version__}


def _plain(value: object) -> int | float | str:
    """As every file format can hold it in an attribute."""
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    return text_of(value)
