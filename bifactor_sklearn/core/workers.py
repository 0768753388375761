"""Parallel work and progress reports."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache, partial
from numbers import Integral
from typing import TypeVar

import numpy as np
from joblib import effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

S = TypeVar("S")
T = TypeVar("T")

MOST_JOBS = 10_000

_lock = threading.Lock()


@cache
def _blas() -> ThreadpoolController:
    # glibc hands freed memory back to the system, to be faulted in afresh, until it has seen a block this large come
    # and go. One untouched array spares every later step that cost, which is a third of a rotation's time.
    np.empty(2**24, dtype=np.uint8)
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread: on small matrices more are slower, and would make rounding depend on `n_jobs`.

    The limit may be process-wide, and threadpoolctl lets only the thread that set it lift it. So a thread that finds
    it in place leaves it alone, and one that sets it lifts it, even if another thread's fit is still running.
    """
    limit = ExitStack()
    with _lock:
        if any(library.num_threads != 1 for library in _blas().lib_controllers):
            limit.enter_context(_blas().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            limit.close()


def _call(function: Callable[[S], T], task: S) -> T:
    with one_blas_thread():
        return function(task)


@dataclass(frozen=True)
class Workers:
    """How many jobs may run at once, and whether to show progress."""

    n_jobs: int | None = 1  # None leaves it to joblib's configuration
    verbose: bool = False

    def __post_init__(self) -> None:
        n_jobs = self.n_jobs
        if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0):
            raise ValueError(f"n_jobs must be None or an integer other than 0; got {n_jobs!r}.")
        if n_jobs is not None and n_jobs > MOST_JOBS:
            raise ValueError(f"n_jobs is {n_jobs:,}, and the limit is {MOST_JOBS:,}. Use -1 for all cores.")

    @classmethod
    def within_fit(cls, n_jobs: int | None, verbose: bool) -> "Workers":
        """Serial unless asked, and also inside another parallel job, which already has the cores."""
        nested = n_jobs is not None and get_active_backend()[0].nesting_level
        return cls(1 if n_jobs is None or nested else n_jobs, bool(verbose))

    def map(self, function: Callable[[S], T], tasks: Sequence[S], label: str) -> list[T]:
        """Results of independent tasks, in order, on joblib's current backend."""
        n_jobs = effective_n_jobs(self.n_jobs) if len(tasks) > 1 else 1
        with one_blas_thread():
            if n_jobs == 1:
                return list(self.track(map(function, tasks), len(tasks), label))
            # Even batches, several for each worker: joblib's own sizing leaves one worker with a long last one.
            batch_size = 1 + len(tasks) // (8 * n_jobs)
            streams = getattr(get_active_backend()[0], "supports_return_generator", False)
            parallel = Parallel(self.n_jobs, return_as="generator" if streams else "list", batch_size=batch_size)
            return list(self.track(parallel(delayed(_call)(function, task) for task in tasks), len(tasks), label))

    def threaded(self, function: Callable[[S], T], tasks: Sequence[S]) -> Iterator[T]:
        """Results in order, on threads: for short tasks that share large arrays and spend their time inside NumPy."""
        n_threads = min(effective_n_jobs(self.n_jobs), len(tasks)) if len(tasks) > 1 else 1
        with one_blas_thread():
            if n_threads == 1:
                yield from map(function, tasks)
            else:
                with ThreadPoolExecutor(n_threads) as pool:
                    yield from pool.map(partial(_call, function), tasks)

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
