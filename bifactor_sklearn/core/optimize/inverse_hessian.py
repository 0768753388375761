"""Inverse-Hessian approximations, one for each start of a batch."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array, apply, inner

Preconditioner = Callable[[Array, Array], Array]


class Curvature:
    """Limited-memory BFGS in compact form, so that a step costs a few array products whatever the memory.

    Rescaling at every step makes it quicker than full BFGS even in six dimensions: criteria flatten near a minimum.
    `triangle` is the inverse of the upper triangle of ``steps @ changes.T`` in order of arrival. Forgetting the oldest
    pair only clears its row and column, so all three are ring buffers with one position for the whole batch.
    """

    def __init__(self, n_starts: int, size: int, memory: int, precondition: Preconditioner | None) -> None:
        self.steps = np.zeros((n_starts, memory, size))
        self.changes = np.zeros((n_starts, memory, size))
        self.triangle = np.zeros((n_starts, memory, memory))
        self.products = np.zeros((n_starts, memory))
        self.scale = np.ones(n_starts)
        self.precondition = precondition or (lambda vectors, starts: vectors)
        self.slot = 0

    def keep(self, rows: Array) -> None:
        self.steps, self.changes, self.triangle = self.steps[rows], self.changes[rows], self.triangle[rows]
        self.products, self.scale = self.products[rows], self.scale[rows]

    def solve(self, gradient: Array, starts: Array) -> Array:
        forward = apply(self.triangle, apply(self.steps, gradient))
        middle = self.scale[:, None] * self.precondition(gradient - (forward[:, None] @ self.changes)[:, 0], starts)
        backward = (self.products * forward - apply(self.changes, middle))[:, None] @ self.triangle
        return middle + (backward @ self.steps)[:, 0]

    def update(self, step: Array, change: Array, rho: Array, starts: Array) -> None:
        """Take in the secant pairs; `rho` is 1 / (step . change), and zero where there is no pair."""
        slot, self.slot = self.slot, (self.slot + 1) % self.steps.shape[1]
        self.steps[:, slot], self.changes[:, slot] = step, change
        self.triangle[:, slot] = self.triangle[:, :, slot] = 0.0
        crossed = apply(self.steps, change)
        self.triangle[:, :, slot] = -rho[:, None] * apply(self.triangle, crossed)
        self.triangle[:, slot, slot] = rho
        self.products[:, slot] = crossed[:, slot]
        np.divide(crossed[:, slot], inner(change, self.precondition(change, starts)), out=self.scale, where=rho > 0)
