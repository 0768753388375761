"""Limited-memory BFGS approximations of the inverse Hessian, one for each start of a batch.

Shapes: b starts, n parameters and m secant pairs. A secant pair is a step s and the change y of the gradient over it.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Array, apply, inner

# ``precondition(vectors, starts)`` multiplies each start's vector (b, n) by an approximate inverse Hessian.
Preconditioner = Callable[[Array, Array], Array]


def _no_preconditioner(vectors: Array, starts: Array) -> Array:
    return vectors


class LimitedMemoryBFGS:
    """The approximation in compact form, in which a step costs a few array products however many pairs are kept.

    Let the rows of S and Y (m, n) be the steps and the changes of the gradient in order of arrival, R the upper
    triangle of S Y', D its diagonal, and P the preconditioner. The inverse Hessian is approximated by

        H = (I - S' R^-T Y) H0 (I - Y' R^-1 S) + S' R^-T D R^-1 S,

    where H0 = P (s'y) / (y' P y) for the latest pair. That rescaling at every step makes the method quicker than full
    BFGS even in six dimensions, because criteria flatten near a minimum.

    Forgetting the oldest pair only clears its row and column of R^-1. So the arrays are ring buffers, with one position
    for the whole batch.
    """

    def __init__(self, n_starts: int, n_parameters: int, memory: int, precondition: Preconditioner | None) -> None:
        self.steps = np.zeros((n_starts, memory, n_parameters))  # S
        self.gradient_changes = np.zeros((n_starts, memory, n_parameters))  # Y
        self.inverse_triangle = np.zeros((n_starts, memory, memory))  # R^-1
        self.curvatures = np.zeros((n_starts, memory))  # the diagonal of D
        self.scale = np.ones(n_starts)  # H0 is this multiple of P
        self.precondition = precondition or _no_preconditioner
        self.next_slot = 0

    def keep(self, rows: Array) -> None:
        """Drop all starts from the batch but those in `rows`."""
        self.steps = self.steps[rows]
        self.gradient_changes = self.gradient_changes[rows]
        self.inverse_triangle = self.inverse_triangle[rows]
        self.curvatures = self.curvatures[rows]
        self.scale = self.scale[rows]

    def multiply(self, gradient: Array, starts: Array) -> Array:
        """Return H g (b, n) for the gradients g (b, n) of the starts numbered `starts`."""
        # alpha = R^-1 S g
        alpha = apply(self.inverse_triangle, apply(self.steps, gradient))
        # direction = H0 (g - Y' alpha)
        direction = gradient - (alpha[:, None] @ self.gradient_changes)[:, 0]
        direction = self.scale[:, None] * self.precondition(direction, starts)
        # beta = R^-T (D alpha - Y direction), as rows (b, 1, m)
        mismatch = self.curvatures * alpha - apply(self.gradient_changes, direction)
        beta = mismatch[:, None] @ self.inverse_triangle
        return direction + (beta @ self.steps)[:, 0]

    def update(self, step: Array, gradient_change: Array, rho: Array, starts: Array) -> None:
        """Put a new secant pair (b, n) in place of the oldest.

        `rho` (b,) is 1 / (s'y), and zero for a start that has no new pair.
        """
        slot = self.next_slot
        self.next_slot = (slot + 1) % self.steps.shape[1]
        self.steps[:, slot] = step
        self.gradient_changes[:, slot] = gradient_change

        self.inverse_triangle[:, slot] = 0.0
        self.inverse_triangle[:, :, slot] = 0.0
        # R gains the column S y, so its inverse gains the column -rho R^-1 S y, with rho on the diagonal.
        new_column = apply(self.steps, gradient_change)
        self.inverse_triangle[:, :, slot] = -rho[:, None] * apply(self.inverse_triangle, new_column)
        self.inverse_triangle[:, slot, slot] = rho

        curvature = new_column[:, slot]
        self.curvatures[:, slot] = curvature
        squared_change = inner(gradient_change, self.precondition(gradient_change, starts))
        np.divide(curvature, squared_change, out=self.scale, where=rho > 0)
