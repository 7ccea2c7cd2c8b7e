"""Keeping BLAS to one thread while tasks run side by side."""

import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


class _Limit:
    """The limit is process-wide: the first task to start sets it, and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._tasks = threading.Lock(), 0
        self._blas = ThreadpoolController().select(user_api="blas")
        self._set: Any = None
        # Only the thread that set a limit can lift it, so one thread does both.
        self._keeper = ThreadPoolExecutor(1, "twsf-blas")

    def enter(self) -> None:
        with self._lock:
            if not self._tasks and any(
                pool.num_threads != 1 for pool in self._blas.lib_controllers
            ):
                self._set = self._keeper.submit(self._blas.limit, limits=1).result()
            self._tasks += 1

    def leave(self) -> None:
        with self._lock:
            self._tasks -= 1
            if not self._tasks and self._set is not None:
                self._keeper.submit(self._set.restore_original_limits).result()
                self._set = None


_creating = threading.Lock()


@cache
def _limit_in(process: int) -> _Limit:
    """One for each process, since a fork keeps no thread."""
    return _Limit()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    with _creating:
        limit = _limit_in(os.getpid())
    limit.enter()
    try:
        yield
    finally:
        limit.leave()
