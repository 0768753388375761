"""Parallel work and progress reports."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np
from joblib import effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

S = TypeVar("S")
T = TypeVar("T")

_lock = threading.Lock()
_limiters: list[Any] = []


@cache
def _controller() -> ThreadpoolController:
    # glibc hands freed memory back to the system, to be faulted in afresh, until it has seen a block this large come
    # and go. One untouched array spares every later step that cost, which is a third of a rotation's time.
    np.empty(2**24, dtype=np.uint8)
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread: on small matrices more are slower, and would make rounding depend on `n_jobs`.

    The limit is process-wide, so the first thread to enter sets it and the last to leave lifts it.
    """
    with _lock:
        _limiters.append(None if _limiters else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limiter = _limiters.pop()
            if limiter is not None:
                limiter.restore_original_limits()


def _call(function: Callable[[S], T], task: S) -> T:
    with one_blas_thread():
        return function(task)


@dataclass(frozen=True)
class Workers:
    """How many jobs may run at once, and whether to show progress."""

    n_jobs: int | None = 1  # None leaves it to joblib's configuration
    verbose: bool = False

    @classmethod
    def within_fit(cls, n_jobs: int | None, verbose: bool) -> "Workers":
        """Serial unless asked, and also inside another parallel job, which already has the cores."""
        nested = n_jobs is not None and get_active_backend()[0].nesting_level
        return cls(1 if n_jobs is None or nested else n_jobs, bool(verbose))

    def map(self, function: Callable[[S], T], tasks: Sequence[S], label: str) -> list[T]:
        """Results of independent tasks, in order, on joblib's current backend."""
        if len(tasks) > 1 and effective_n_jobs(self.n_jobs) > 1:
            # Even batches, several for each worker: joblib's own sizing leaves one worker with a long last one.
            batch_size = 1 + len(tasks) // (8 * effective_n_jobs(self.n_jobs))
            parallel = Parallel(self.n_jobs, return_as="generator", batch_size=batch_size)
            results = parallel(delayed(_call)(function, task) for task in tasks)
        else:
            results = (_call(function, task) for task in tasks)
        return list(self.track(results, len(tasks), label))

    def threaded(self, function: Callable[[S], T], tasks: Sequence[S]) -> Iterator[T]:
        """Results in order, on threads: for short tasks that share large arrays and spend their time inside NumPy."""
        n_threads = min(effective_n_jobs(self.n_jobs), len(tasks)) if len(tasks) > 1 else 1
        with one_blas_thread():
            if n_threads == 1:
                yield from map(function, tasks)
            else:
                with ThreadPoolExecutor(n_threads) as pool:
                    yield from pool.map(function, tasks)

    def track(self, steps: Iterable[T], total: int, label: str) -> Iterable[T]:
        """The same steps, with a progress bar if verbose."""
        if not self.verbose:
            return steps
        try:
            from tqdm.auto import tqdm
        except ImportError:
            return self._count(steps, total, label)
        return tqdm(steps, total=total, desc=label)

    def say(self, message: str) -> None:
        if self.verbose:
            print(message, file=sys.stderr, flush=True)

    def _count(self, steps: Iterable[T], total: int, label: str) -> Iterator[T]:
        last = time.monotonic()
        for done, step in enumerate(steps, 1):
            yield step
            if done == total or time.monotonic() - last > 1:
                self.say(f"{label}: {done}/{total}")
                last = time.monotonic()
