"""The sets of permitted rotations of K factors, for a batch of b rotations at once.

A rotation is a matrix T (K, K) whose columns are the rotated factors in terms of the unrotated ones: the factor
correlations are ``T.T @ T`` and the loadings are ``unrotated @ inv(T).T``. That ``inv(T).T`` is called the transform.
Steps and gradients (b, n_coordinates) are in a frame that moves with T, so the optimizer can treat them as ordinary
vectors. `loadings_by_gradient` (b, K, K) is always ``loadings.T @ (the criterion's gradient in the loadings)``.
"""

import numpy as np

from ...core.arrays import Array, apply, diagonal, invert, transpose


class Orthogonal:
    """Rotations to uncorrelated factors. A step is the upper triangle of a skew-symmetric matrix."""

    def __init__(self, n_factors: int) -> None:
        self.identity = np.eye(n_factors)
        self.rows, self.columns = np.triu_indices(n_factors, 1)

    def transform_and_correlation(self, rotations: Array) -> tuple[Array, Array]:
        """Return the transforms (b, K, K), which are the rotations themselves, and one identity matrix (K, K)."""
        return rotations, self.identity

    def gradient(self, loadings_by_gradient: Array, correlation: Array) -> Array:
        """Compute the criterion's gradient in the coordinates of a step."""
        return loadings_by_gradient[:, self.rows, self.columns] - loadings_by_gradient[:, self.columns, self.rows]

    def move(self, rotations: Array, step: Array) -> Array:
        """Multiply each rotation by the Cayley transform of its step's skew-symmetric matrix A.

        That is ``inv(I - A / 2) @ (I + A / 2)``, which equals ``inv(M) - I`` for ``M = I / 2 - A / 4``.
        """
        # M is built with the batch innermost, which is the order in which `invert` eliminates.
        matrices = np.empty((*self.identity.shape, len(step)))
        matrices[...] = self.identity[:, :, None] / 2
        matrices[self.columns, self.rows] = step.T / 4
        matrices[self.rows, self.columns] = -matrices[self.columns, self.rows]
        inverses, _ = invert(matrices.transpose(2, 0, 1))
        return rotations @ inverses - rotations


class Oblique:
    """Rotations to correlated factors. A step adds a little of the others to each factor, which is then rescaled.

    With `orthogonal_first`, the first factor stays uncorrelated with the rest: as it takes in some of them, they give
    up just enough of it. That removes the continuum of Theorem 2 in Jennrich and Bentler (2012).
    """

    def __init__(self, n_factors: int, orthogonal_first: bool) -> None:
        self.identity = np.eye(n_factors)
        self.orthogonal_first = orthogonal_first
        # The coordinate in row r and column c is how much of factor r is added to factor c.
        is_coordinate = self.identity == 0
        if orthogonal_first:
            is_coordinate[0] = False
        self.rows, self.columns = np.nonzero(is_coordinate)

    def transform_and_correlation(self, rotations: Array) -> tuple[Array, Array]:
        """Compute the transforms and the factor correlations, both of shape (b, K, K)."""
        correlation = np.ascontiguousarray(transpose(rotations)) @ rotations
        inverse_correlation, _ = invert(correlation)
        return rotations @ inverse_correlation, correlation

    def gradient(self, loadings_by_gradient: Array, correlation: Array) -> Array:
        """Compute the criterion's gradient in the coordinates of a step."""
        by_mixing = correlation * diagonal(loadings_by_gradient)[:, None, :] - transpose(loadings_by_gradient)
        if self.orthogonal_first:
            # A step that adds other factors to the first one also takes some of the first out of the others.
            by_mixing[:, 1:, 0] -= apply(correlation[:, 1:, 1:], by_mixing[:, 0, 1:])
        return by_mixing[:, self.rows, self.columns]

    def move(self, rotations: Array, step: Array) -> Array:
        """Mix the factors of each rotation as its step says, and scale them back to unit variance."""
        mixing = np.tile(self.identity, (len(step), 1, 1))
        mixing[:, self.rows, self.columns] = step
        moved = rotations @ mixing
        if self.orthogonal_first:
            covariance_with_first = np.einsum("bi,bik->bk", moved[:, :, 0], moved)
            covariance_with_first[:, 0] = 0.0
            moved -= rotations[:, :, :1] * covariance_with_first[:, None, :]
        variances = np.einsum("bik,bik->bk", moved, moved)
        moved /= np.sqrt(variances)[:, None, :]
        return moved


def random_rotations(rng: np.random.Generator, n_starts: int, n_factors: int) -> Array:
    """Draw uniformly distributed orthogonal matrices (n_starts, K, K)."""
    q, r = np.linalg.qr(rng.standard_normal((n_starts, n_factors, n_factors)))
    return q * np.sign(diagonal(r))[:, None, :]


def rotation_between(unrotated: Array, loadings: Array, correlation: Array) -> Array:
    """Find the rotation T (K, K) that takes `unrotated` to these loadings and factor correlations.

    With R the Cholesky factor of the correlations, ``loadings @ R`` are loadings on uncorrelated factors, which an
    orthogonal Procrustes rotation reaches. T is that rotation times ``R.T``.
    """
    root = np.linalg.cholesky(correlation)
    left, _, right = np.linalg.svd(unrotated.T @ loadings @ root)
    return left @ right @ root.T
