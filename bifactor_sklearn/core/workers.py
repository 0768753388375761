"""Parallel work and progress reports."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import TypeVar

import numpy as np
from joblib import effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

from .checks import is_count

Task = TypeVar("Task")
Result = TypeVar("Result")

MAX_JOBS = 10_000
# Tasks go out in even batches, about this many for each worker. joblib's own sizing leaves one with a long last batch.
BATCHES_PER_WORKER = 8
# Without tqdm, progress is printed at most this often.
SECONDS_BETWEEN_REPORTS = 1
# glibc hands freed memory back to the system, to be faulted in afresh, until it has seen a block this large come and
# go. One untouched array spares every later step that cost, which is a third of a rotation's time.
ALLOCATOR_WARM_UP_BYTES = 2**24

_blas_limit_lock = threading.Lock()


@cache
def _blas_controller() -> ThreadpoolController:
    """Find the loaded BLAS libraries. This runs once in every process that fits, so it also warms up the allocator."""
    np.empty(ALLOCATOR_WARM_UP_BYTES, dtype=np.uint8)
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread: on small matrices more are slower, and would make rounding depend on `n_jobs`.

    The limit may be process-wide, and threadpoolctl lets only the thread that set it lift it. So a thread that finds
    it in place leaves it alone, and one that sets it lifts it, even if another thread's fit is still running.
    """
    limit = ExitStack()
    with _blas_limit_lock:
        blas = _blas_controller()
        if any(library.num_threads != 1 for library in blas.lib_controllers):
            limit.enter_context(blas.limit(limits=1))
    try:
        yield
    finally:
        with _blas_limit_lock:
            limit.close()


def _run_with_one_blas_thread(function: Callable[[Task], Result], task: Task) -> Result:
    with one_blas_thread():
        return function(task)


@dataclass(frozen=True)
class Workers:
    """How many jobs may run at once, and whether to show progress."""

    n_jobs: int | None = 1  # None leaves it to joblib's configuration
    verbose: bool = False

    def __post_init__(self) -> None:
        n_jobs = self.n_jobs
        if n_jobs is None:
            return
        if not is_count(n_jobs) or n_jobs == 0:
            raise ValueError(f"n_jobs must be None or an integer other than 0; got {n_jobs!r}.")
        if n_jobs > MAX_JOBS:
            raise ValueError(f"n_jobs is {n_jobs:,}, and the limit is {MAX_JOBS:,}. Use -1 for all cores.")

    @classmethod
    def within_fit(cls, n_jobs: int | None, verbose: bool) -> "Workers":
        """Return the workers for the steps of one fit.

        They are serial unless `n_jobs` is given, and also inside another parallel job, which already has the cores.
        """
        if n_jobs is None:
            return cls(1, bool(verbose))
        backend, _ = get_active_backend()
        return cls(1 if backend.nesting_level else n_jobs, bool(verbose))

    def map(self, function: Callable[[Task], Result], tasks: Sequence[Task], label: str) -> list[Result]:
        """Run independent tasks on joblib's current backend, and return their results in order."""
        n_jobs = effective_n_jobs(self.n_jobs) if len(tasks) > 1 else 1
        with one_blas_thread():
            results = map(function, tasks) if n_jobs == 1 else self._in_parallel(function, tasks, n_jobs)
            return list(self.track(results, len(tasks), label))

    def _in_parallel(self, function: Callable[[Task], Result], tasks: Sequence[Task], n_jobs: int) -> Iterable[Result]:
        batch_size = 1 + len(tasks) // (BATCHES_PER_WORKER * n_jobs)
        backend, _ = get_active_backend()
        # A generator lets the progress bar advance as results arrive, but not every backend offers one.
        return_as = "generator" if getattr(backend, "supports_return_generator", False) else "list"
        parallel = Parallel(self.n_jobs, return_as=return_as, batch_size=batch_size)
        return parallel(delayed(_run_with_one_blas_thread)(function, task) for task in tasks)

    def threaded(self, function: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        """Run tasks on threads, and yield their results in order.

        This suits short tasks that share large arrays and spend their time inside NumPy.
        """
        n_threads = min(effective_n_jobs(self.n_jobs), len(tasks)) if len(tasks) > 1 else 1
        with one_blas_thread():
            if n_threads == 1:
                yield from map(function, tasks)
            else:
                with ThreadPoolExecutor(n_threads) as pool:
                    yield from pool.map(partial(_run_with_one_blas_thread, function), tasks)

    def track(self, steps: Iterable[Result], total: int, label: str) -> Iterable[Result]:
        """Pass the steps on unchanged, and show their progress if verbose."""
        if not self.verbose:
            return steps
        try:
            from tqdm.auto import tqdm
        except ImportError:
            return self._track_in_plain_text(steps, total, label)
        return tqdm(steps, total=total, desc=label)

    def say(self, message: str) -> None:
        """Print a message to standard error if verbose."""
        if self.verbose:
            print(message, file=sys.stderr, flush=True)

    def _track_in_plain_text(self, steps: Iterable[Result], total: int, label: str) -> Iterator[Result]:
        last_report = time.monotonic()
        for n_done, step in enumerate(steps, 1):
            yield step
            if n_done == total or time.monotonic() - last_report > SECONDS_BETWEEN_REPORTS:
                self.say(f"{label}: {n_done}/{total}")
                last_report = time.monotonic()
