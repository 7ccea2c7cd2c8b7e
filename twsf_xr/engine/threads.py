"""Keeping BLAS to one thread. On small matrices, more only wait for one another."""

import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


class _Limit:
    """The limit is process-wide: the first task to start sets it, and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._tasks = threading.Lock(), 0
        self._blas = ThreadpoolController().select(user_api="blas")
        self._held, self._is_ours = ExitStack(), False
        # A limit belongs to the thread that set it, and until that thread lifts it those of all
        # others are ignored. So one thread does both, and holds ours no longer than it must.
        self._keeper = ThreadPoolExecutor(1, "twsf-blas")

    def enter(self) -> None:
        with self._lock:
            if not self._tasks and not self._is_single():
                self._is_ours = self._keeper.submit(self._impose).result()
            self._tasks += 1

    def leave(self) -> None:
        with self._lock:
            self._tasks -= 1
            if not self._tasks and self._is_ours:
                self._is_ours = False
                self._keeper.submit(self._held.close).result()

    @contextmanager
    def in_this_thread(self) -> Iterator[None]:
        """Waking the keeper can take as long as a small fit, so this thread sets and lifts it."""
        with self._lock:
            held = None if self._is_single() else self._blas.limit(limits=1)
        try:
            yield
        finally:
            if held is not None:
                with self._lock:
                    held.restore_original_limits()

    def _impose(self) -> bool:
        self._held.enter_context(self._blas.limit(limits=1))
        if not (took_effect := self._is_single()):  # The user holds a limit, which stands.
            self._held.close()
        return took_effect

    def _is_single(self) -> bool:
        return all(pool.num_threads == 1 for pool in self._blas.lib_controllers)


_creating = threading.Lock()


@cache
def _limit_in(process: int) -> _Limit:
    """One for each process, since a fork keeps no thread."""
    return _Limit()


def _limit() -> _Limit:
    with _creating:
        return _limit_in(os.getpid())


def one_blas_thread_here() -> AbstractContextManager[None]:
    """For a step in the caller's own thread."""
    return _limit().in_this_thread()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For tasks that run side by side."""
    limit = _limit()
    limit.enter()
    try:
        yield
    finally:
        limit.leave()
