"""Run many starts in blocks, and tell their optima apart."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array, blocks
from ..workers import Workers
from .quasi_newton import Minima


@dataclass(frozen=True)
class Starts:
    """The settings of a fit from many starts: their number, the stopping rule, the seed and the parallel jobs."""

    n_init: int = 1000
    max_iter: int = 2000
    tol: float = 1e-6
    seed: int = 0
    workers: Workers = field(default_factory=Workers)


def multistart(
    solve: Callable[[Array], Minima], starts: Array, block_size: int, workers: Workers, label: str
) -> Minima:
    """Apply `solve` to equal blocks of at most `block_size` of the starting points, and join the results.

    The blocks do not depend on the number of workers, so neither does the result. `label` names the progress bar.
    """
    n_blocks = math.ceil(len(starts) / max(block_size, 1))
    equal_size = math.ceil(len(starts) / n_blocks)
    tasks = [starts[rows] for rows in blocks(len(starts), equal_size)]
    return Minima.join(workers.map(solve, tasks, label))


def group_optima(values: Array, same: Callable[[int, Array], Array], window: float) -> list[tuple[int, int]]:
    """List the distinct optima, lowest first, each as the best start that reached it and the number of starts that did.

    `values` holds the objective at the end of each start. ``same(best, others)`` says which of the starts `others`
    ended where the start `best` did. It is only asked about starts whose value lies within `window` of the best one's.
    """
    remaining = np.argsort(values, kind="stable")
    optima = []
    while len(remaining):
        best = remaining[0]
        n_candidates = int(np.searchsorted(values[remaining], values[best] + window, side="right"))
        candidates = remaining[:n_candidates]
        at_optimum = same(best, candidates)
        at_optimum[0] = True  # the best start itself, so that the loop always advances
        optima.append((int(best), int(at_optimum.sum())))
        remaining = np.concatenate([candidates[~at_optimum], remaining[n_candidates:]])
    return optima
