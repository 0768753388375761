"""Derivatives of the implied moments, in a form that keeps every trace cheap.

The derivative of the covariance matrix Sigma (J, J) in any one cell is ``a b' + b a'`` for two vectors a and b. So the
Jacobian is kept as those vectors, and every trace of a product of such derivatives is a sum of products of inner
products.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, inner, transpose


@dataclass(frozen=True, eq=False)
class CovarianceJacobian:
    """The derivatives of Sigma in m cells. The vectors a are the columns of `left` (J, m), and b those of `right`."""

    left: Array
    right: Array

    @property
    def size(self) -> int:
        return self.left.shape[1]

    def of_cells(self, cells: slice) -> "CovarianceJacobian":
        return CovarianceJacobian(self.left[:, cells], self.right[:, cells])

    def entries(self, rows: Array, columns: Array) -> Array:
        """The ordinary Jacobian of some entries of Sigma: a row for each entry, and a column for each cell."""
        return self.left[rows] * self.right[columns] + self.left[columns] * self.right[rows]

    def variances(self) -> Array:
        """The Jacobian (J, m) of the diagonal of Sigma."""
        return 2 * self.left * self.right

    def half_traces(self, matrices: Array) -> Array:
        """``tr(M dSigma_p) / 2`` (..., m), for symmetric matrices M (..., J, J)."""
        return inner(self.left.T, transpose(matrices @ self.right))

    def information(self, weight: Array) -> Array:
        """``tr(W dSigma_p W dSigma_q) / 2`` (m, m). With the inverse of Sigma for W, that is Fisher's information in
        one complete normal row."""
        weighted_left = weight @ self.left
        weighted_right = weight @ self.right
        crossed = self.left.T @ weighted_right
        return (self.left.T @ weighted_left) * (self.right.T @ weighted_right) + crossed * crossed.T

    def information_diagonal(self, weights: Array) -> Array:
        """The diagonal (b, m) of `information`, for each of a stack of `weights` (b, J, J)."""
        left_squares = inner(self.left.T, transpose(weights @ self.left))
        right_squares = inner(self.right.T, transpose(weights @ self.right))
        return left_squares * right_squares + self.half_traces(weights) ** 2

    def traces(self, first: Array, other: "CovarianceJacobian", second: Array) -> Array:
        """``tr(dSigma_p A dSigma_q B)``, for p among these cells and q among those of the `other`.

        It is summed over the stacks (b, J, J) of symmetric matrices A, `first`, and B, `second`.
        """
        a_left = first @ other.left
        a_right = first @ other.right
        b_left = second @ other.left
        b_right = second @ other.right
        left = self.left.T
        right = self.right.T
        products = (left @ a_left) * (right @ b_right)
        products += (right @ a_right) * (left @ b_left)
        products += (left @ a_right) * (right @ b_left)
        products += (right @ a_left) * (left @ b_right)
        return products.sum(axis=0)


@dataclass(frozen=True, eq=False)
class MomentJacobian:
    """The derivatives of the items' means (J, n) in all n cells, and of their covariances in the first m."""

    mean: Array
    covariance: CovarianceJacobian

    @property
    def size(self) -> int:
        return self.mean.shape[1]

    def of_cells(self, cells: slice) -> "MomentJacobian":
        return MomentJacobian(self.mean[:, cells], self.covariance.of_cells(cells))

    def padded(self, by_covariance_cell: Array) -> Array:
        """An array (..., m) with zeros added for the cells that do not bear on the covariances, (..., n)."""
        by_cell = np.zeros((*by_covariance_cell.shape[:-1], self.size))
        by_cell[..., : self.covariance.size] = by_covariance_cell
        return by_cell
