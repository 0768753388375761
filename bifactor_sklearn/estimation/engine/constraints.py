"""Which parameters are fixed, which are shared by all populations, and which are each one's own."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array

FIXED, SHARED, OWN = 0, 1, 2
LEVELS = ("configural", "thresholds", "metric", "scalar", "strict")


def reaches(level: str, other: str) -> bool:
    return LEVELS.index(level) >= LEVELS.index(other)


class Layout:
    """Every population has the same list of n parameters, whose values (P, n) are read from one free vector."""

    def __init__(self, roles: Array) -> None:
        self.shared, self.own = np.flatnonzero(roles[0] == SHARED), [np.flatnonzero(row == OWN) for row in roles]
        self.free, index = roles != FIXED, np.zeros(roles.shape, dtype=int)
        self.size = len(self.shared) + int((roles == OWN).sum())
        index[:, self.shared], index[roles == OWN] = np.arange(len(self.shared)), np.arange(len(self.shared), self.size)
        self.index = index[self.free]

    def total(self, parts: Array) -> Array:
        """For each free parameter, the sum of its places in `parts` (P, n)."""
        return np.bincount(self.index, parts[self.free], self.size)

    def pack(self, values: Array, sizes: Array) -> Array:
        """A shared parameter gets its mean over populations of these sizes."""
        weights = np.broadcast_to(sizes[:, None], values.shape)
        return self.total(values * weights) / self.total(weights)

    def unpack(self, x: Array, fixed: Array) -> Array:
        values = fixed.copy()
        values[self.free] = x[self.index]
        return values


@dataclass(frozen=True, eq=False)
class Estimate:
    """Values and roles (P, n). The objective is minus the log-likelihood, or half a sum of squares."""

    values: Array
    roles: Array
    objective: float = np.inf
    n_iter: int = 0
    converged: bool = False
