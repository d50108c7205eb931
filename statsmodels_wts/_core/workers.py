"""Threads for independent blocks of work. Results come back in order, so sums do not depend on the thread count."""

import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import LibController, ThreadpoolController
from tqdm.std import TqdmDefaultWriteLock, tqdm

Item = TypeVar("Item")
Output = TypeVar("Output")

DEFAULT_THREAD_LIMIT = 4  # each thread holds a block in memory, and beyond this they queue for the interpreter lock

# Once it has freed a block this large, glibc's allocator reuses the blocks' work arrays, where it would otherwise
# hand each back to the system and fault it in again: a quarter of a large fit's time. The block is never touched.
np.empty(31 * 2**20, dtype=np.uint8)


class _Bar(tqdm):  # type: ignore[misc]
    """A bar that leaves nothing behind.

    tqdm's own starts a thread that never ends, and takes a lock that fixes the start method of multiprocessing.
    """

    monitor_interval = 0
    _lock = TqdmDefaultWriteLock.th_lock


class _ErrorStream:
    """Standard error, for text that may be lost: the stream can be absent, closed or unable to encode it."""

    def __getattr__(self, name: str) -> Any:
        return getattr(sys.stderr, name)

    def write(self, text: str) -> None:
        with suppress(AttributeError, OSError, TypeError, ValueError):
            sys.stderr.write(text)
            sys.stderr.flush()

    def flush(self) -> None:
        """Do nothing, since `write` has flushed."""


def progress_bar(items: Iterable[Item], total: int, progress: bool | None, description: str) -> Iterable[Item]:
    """Wrap `items` in a bar: always, never, or with None once they have taken two seconds."""
    if progress is False:
        return items
    delay = 0 if progress else 2
    return _Bar(
        items, description, total, file=_ErrorStream(), leave=False, miniters=1, dynamic_ncols=True, delay=delay
    )


@cache
def _blas() -> list[LibController]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _SingleBlasThread:
    """A limit that holds BLAS to one thread while a computation runs, and then restores the user's setting.

    Only the thread that set a limit can restore it. So of several computations that overlap, the first does both, and
    the others leave BLAS alone: they may finish with more threads, which costs only time.
    """

    def __init__(self) -> None:
        self._held, self._allowed = threading.Lock(), 1

    @contextmanager
    def hold(self) -> Iterator[int]:
        """Yield the number of threads that BLAS was allowed."""
        if not self._held.acquire(blocking=False):
            yield self._allowed
            return
        before: list[tuple[LibController, int]] = []
        try:
            before = [(library, library.num_threads or 1) for library in _blas()]
            self._allowed = min((threads for _, threads in before), default=1)
            for library, _ in before:
                library.set_num_threads(1)
            yield self._allowed
        finally:
            for library, threads in before:
                library.set_num_threads(threads)
            self._held.release()


_single_blas_thread = _SingleBlasThread()


class Workers:
    """Threads that map functions over blocks of work. They start only when there are several blocks."""

    def __init__(self, threads: int, progress: bool | None) -> None:
        self._threads = threads
        self._progress = progress
        self._pool: ThreadPoolExecutor | None = None

    def map(self, function: Callable[[Item], Output], items: Sequence[Item], stage: str) -> Iterable[Output]:
        if len(items) == 1:
            return progress_bar(map(function, items), 1, bool(self._progress), stage)
        results = self._in_threads(function, items) if self._threads > 1 else map(function, items)
        return progress_bar(results, len(items), self._progress, stage)

    def sum(self, function: Callable[[Item], Iterable[Any]], items: Sequence[Item], stage: str) -> list[Any]:
        """Add up each of the function's outputs."""
        totals: list[Any] = []
        for parts in self.map(function, items, stage):
            totals = [total + part for total, part in zip(totals, parts, strict=True)] if totals else list(parts)
        return totals

    def _in_threads(self, function: Callable[[Item], Output], items: Sequence[Item]) -> Iterator[Output]:
        if self._pool is None:
            self._pool = ThreadPoolExecutor(self._threads, initializer=lambda: np.seterr(all="ignore"))
        pending: deque[Future[Output]] = deque()
        for item in items:
            pending.append(self._pool.submit(function, item))
            if len(pending) > 2 * self._threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(wait=False, cancel_futures=True)


@contextmanager
def working(threads: int | None = None, progress: bool | None = False) -> Iterator[Workers]:
    """Give the core its workers. With `threads=None` it takes the threads that BLAS would have used.

    Floating-point warnings are off: tails underflow by design, and each stage checks its own results.
    """
    with _single_blas_thread.hold() as allowed, np.errstate(all="ignore"):
        workers = Workers(threads or min(allowed, DEFAULT_THREAD_LIMIT), progress)
        try:
            yield workers
        finally:
            workers.close()
