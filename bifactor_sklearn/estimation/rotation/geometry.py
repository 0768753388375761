"""The sets of permitted rotations.

A point is a matrix T whose columns are the rotated factors in terms of the unrotated ones: the factor correlations
are ``T.T @ T`` and the loadings ``unrotated @ inv(T).T``. Steps and gradients are in a frame that moves with T, so the
optimizer can treat them as ordinary vectors. `cross` is always ``loadings.T @ (criterion's gradient)``.
"""

import numpy as np

from ...core.arrays import Array, apply, diagonal, invert, transpose


class Orthogonal:
    """Uncorrelated factors. A step is a skew-symmetric matrix, applied by its Cayley transform."""

    def __init__(self, n_factors: int) -> None:
        self.identity = np.eye(n_factors)
        self.rows, self.columns = np.triu_indices(n_factors, 1)

    def frame(self, turns: Array) -> tuple[Array, Array]:
        """The matrices that turn the unrotated loadings, and the factor correlations."""
        return turns, self.identity

    def gradient(self, cross: Array, correlation: Array) -> Array:
        return cross[:, self.rows, self.columns] - cross[:, self.columns, self.rows]

    def move(self, turns: Array, step: Array) -> Array:
        half = np.empty((*self.identity.shape, len(step)))
        half[...] = self.identity[:, :, None] / 2
        half[self.columns, self.rows] = step.T / 4
        half[self.rows, self.columns] = -half[self.columns, self.rows]
        return turns @ invert(half.transpose(2, 0, 1))[0] - turns


class Oblique:
    """Correlated factors. A step adds a little of the others to each factor, which is then rescaled.

    With `orthogonal_first`, the first factor stays uncorrelated with the rest: as it takes in some of them, they give
    up just enough of it. That removes the continuum of Theorem 2 in Jennrich and Bentler (2012).
    """

    def __init__(self, n_factors: int, orthogonal_first: bool) -> None:
        self.identity = np.eye(n_factors)
        self.orthogonal_first = orthogonal_first
        free = self.identity == 0
        free[0] &= not orthogonal_first
        self.rows, self.columns = np.nonzero(free)

    def frame(self, turns: Array) -> tuple[Array, Array]:
        correlation = np.ascontiguousarray(transpose(turns)) @ turns
        return turns @ invert(correlation)[0], correlation

    def gradient(self, cross: Array, correlation: Array) -> Array:
        full = correlation * diagonal(cross)[:, None, :] - transpose(cross)
        if self.orthogonal_first:
            full[:, 1:, 0] -= apply(correlation[:, 1:, 1:], full[:, 0, 1:])
        return full[:, self.rows, self.columns]

    def move(self, turns: Array, step: Array) -> Array:
        mixing = np.tile(self.identity, (len(step), 1, 1))
        mixing[:, self.rows, self.columns] = step
        moved = turns @ mixing
        if self.orthogonal_first:
            overlap = np.einsum("bi,bik->bk", moved[:, :, 0], moved)
            overlap[:, 0] = 0.0
            moved -= turns[:, :, :1] * overlap[:, None, :]
        moved /= np.sqrt(np.einsum("bik,bik->bk", moved, moved))[:, None, :]
        return moved


def random_turns(rng: np.random.Generator, n_starts: int, n_factors: int) -> Array:
    """Uniformly distributed orthogonal matrices."""
    q, r = np.linalg.qr(rng.standard_normal((n_starts, n_factors, n_factors)))
    return q * np.sign(diagonal(r))[:, None, :]


def turn_of(unrotated: Array, loadings: Array, correlation: Array) -> Array:
    """The rotation that takes `unrotated` to these loadings and correlations."""
    root = np.linalg.cholesky(correlation)
    left, _, right = np.linalg.svd(unrotated.T @ loadings @ root)
    return left @ right @ root.T
