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
    """How hard a multistart fit tries."""

    n_init: int = 1000
    max_iter: int = 2000
    tol: float = 1e-6
    seed: int = 0
    workers: Workers = field(default_factory=Workers)


def multistart(
    solve: Callable[[Array], Minima], starts: Array, block_size: int, workers: Workers, label: str
) -> Minima:
    """Apply `solve` to equal blocks of at most `block_size` starts.

    The blocks do not depend on the number of workers, so neither does the result.
    """
    size = math.ceil(len(starts) / math.ceil(len(starts) / max(block_size, 1)))
    return Minima.join(workers.map(solve, [starts[rows] for rows in blocks(len(starts), size)], label))


def group_optima(values: Array, same: Callable[[int, Array], Array], window: float) -> list[tuple[int, int]]:
    """The distinct optima, lowest first, as (the best start that reached it, how many did).

    ``same(leader, others)`` says which of `others` ended where `leader` did. It is only asked about starts whose value
    lies within `window` of the leader's.
    """
    left = np.argsort(values, kind="stable")
    optima = []
    while len(left):
        near = int(np.searchsorted(values[left], values[left[0]] + window, side="right"))
        matched = same(left[0], left[:near])
        matched[0] = True
        optima.append((int(left[0]), int(matched.sum())))
        left = np.concatenate([left[:near][~matched], left[near:]])
    return optima
