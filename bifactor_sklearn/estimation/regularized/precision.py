"""The normal approximation to the posterior, without a matrix of side J K, for J items and K factors.

One respondent's information about loadings (j, k) and (l, m) is ``W[j, l] M[k, m] + A[j, m] A[l, k]``, where W is the
inverse of the implied matrix, A = W Lambda Phi and M = Phi Lambda' A. With U = Psi^-1 Lambda and the factors' posterior
covariance V = (Phi^-1 + Lambda' U)^-1, those are W = Psi^-1 - U V U', A = U V and M = Phi - V.

Since W is diagonal but for rank K, the information is one block (K, K) for each item plus a term of rank K^2, which
Woodbury's identity inverts. The n uniquenesses, entries of gamma and correlations of the groups are a border around it,
which is eliminated through its Schur complement. The cost is then linear in the items where a dense inverse's is cubic.
"""

import numpy as np
from scipy.linalg.lapack import dgesv

from ...core.arrays import Array, diagonal, inner, invert
from .parameters import Point


class Curvature:
    """The posterior covariance at a point: the inverse of the information of `n_samples` rows plus prior precisions.

    Those are `coefficient_precisions` (J, K) for the point's coefficients and `border_precisions` (n,) for the border.
    Inside, the coordinates are the loadings themselves and the border.

    Attributes
    ----------
    implied_inverse : ndarray of shape (J, J)
        W, the inverse of the implied matrix.
    border_covariance : ndarray of shape (n, n)
        The posterior covariance of the border.
    log_determinant : float
        The log-determinant of the whole posterior precision.
    """

    def __init__(self, point: Point, n_samples: float, coefficient_precisions: Array, border_precisions: Array) -> None:
        loadings = point.loadings
        phi = point.correlation
        self.point = point
        self._departure_weights = point.departure_weights
        self._weighted = loadings / point.psi[:, None]  # U
        factor_covariance = np.linalg.solve(np.eye(point.n_factors) + phi @ loadings.T @ self._weighted, phi)  # V
        self._score_weights = self._weighted @ factor_covariance  # A
        self.implied_inverse = np.diag(1 / point.psi) - self._score_weights @ self._weighted.T
        score_products = n_samples * (phi - factor_covariance)  # N M

        # The loadings' precision is D + Z C Z', with D the items' blocks and Z the Kronecker product of U and I.
        # By Woodbury's identity its inverse is D^-1 - D^-1 Z (I + C Z' D^-1 Z)^-1 C Z' D^-1.
        self._block_inverses, block_log_determinants = invert(self._item_blocks(score_products, coefficient_precisions))
        n_items = len(loadings)
        self._weighted_products = (self._weighted[:, :, None] * self._weighted[:, None, :]).reshape(n_items, -1)
        gram = _regroup(self._weighted_products.T @ self._block_inverses.reshape(n_items, -1), point.n_factors)
        capacitance = _low_rank_times(factor_covariance, score_products, n_samples, gram)
        diagonal(capacitance)[...] += 1.0
        low_rank = _low_rank_matrix(factor_covariance, score_products, n_samples)
        lu_factor, _, self._woodbury_middle, _ = dgesv(capacitance, low_rank)

        with_loadings, schur_complement = self._border_information(n_samples, coefficient_precisions[:, 0])
        diagonal(schur_complement)[...] += border_precisions
        # Minus this (J, K, n) is the regression of the loadings on the border, in the posterior.
        self._border_regression = self._solve_loadings(with_loadings)
        flat_regression = self._border_regression.reshape(loadings.size, -1)
        schur_complement -= with_loadings.reshape(loadings.size, -1).T @ flat_regression
        self.border_covariance, border_log_determinant = invert(schur_complement)

        capacitance_log_determinant = np.log(np.abs(lu_factor.diagonal())).sum()
        loading_log_determinant = block_log_determinants.sum() + capacitance_log_determinant
        self.log_determinant = float(loading_log_determinant + border_log_determinant)

    def _item_blocks(self, score_products: Array, coefficient_precisions: Array) -> Array:
        """Return D (J, K, K): the information that comes from the diagonal part of W, plus the priors' precisions."""
        blocks = score_products / self.point.psi[:, None, None]
        blocks += coefficient_precisions[:, :1, None] * np.outer(self._departure_weights, self._departure_weights)
        diagonal(blocks)[:, 1:] += coefficient_precisions[:, 1:]
        return blocks

    def _border_information(self, n_samples: float, departure_precisions: Array) -> tuple[Array, Array]:
        """Return the border's precisions with the loadings (J, K, n) and with itself (n, n), before its own priors."""
        point = self.point
        inverse = self.implied_inverse
        n_items = len(inverse)
        first_correlation = n_items + len(point.gamma)
        size = first_correlation + len(point.group_correlations)
        psi = slice(n_items)
        gamma = slice(n_items, first_correlation)
        correlations = slice(first_correlation, None)
        with_loadings = np.empty((*point.coefficients.shape, size))
        with_itself = np.zeros((size, size))

        with_loadings[:, :, psi] = inverse[:, None, :] * (n_samples * self._score_weights.T)
        with_itself[psi, psi] = n_samples / 2 * inverse**2

        # At fixed loadings, gamma is not in the likelihood. It enters only through the priors of the departures.
        weighted_groups = departure_precisions[:, None] * point.group_loadings
        with_loadings[:, :, gamma] = -self._departure_weights[:, None] * weighted_groups[:, None, :]
        with_itself[gamma, gamma] = point.group_loadings.T @ weighted_groups

        if point.is_oblique:
            rows, columns = point.correlation_indices
            loadings = point.loadings
            solved = inverse @ loadings  # W Lambda
            gram = loadings.T @ solved  # Lambda' W Lambda
            scored = n_samples * self._score_weights.T @ loadings  # N A' Lambda
            with_loadings[:, :, correlations] = (
                solved[:, None, rows] * scored[:, columns] + solved[:, None, columns] * scored[:, rows]
            )
            with_itself[psi, correlations] = n_samples * solved[:, rows] * solved[:, columns]
            with_itself[correlations, psi] = with_itself[psi, correlations].T
            straight = gram[rows][:, rows] * gram[columns][:, columns]
            crossed = gram[rows][:, columns] * gram[columns][:, rows]
            with_itself[correlations, correlations] = n_samples * (straight + crossed)
        return with_loadings, with_itself

    def _solve_loadings(self, vectors: Array) -> Array:
        """Multiply n `vectors` (J, K, n) by the covariance that the loadings have when the border is held fixed."""
        n_items, n_factors = self._weighted.shape
        blockwise = self._block_inverses @ vectors
        projected = (self._weighted.T @ blockwise.reshape(n_items, -1)).reshape(n_factors**2, -1)
        correction = (self._woodbury_middle @ projected).reshape(n_factors, -1)
        return blockwise - self._block_inverses @ (self._weighted @ correction).reshape(vectors.shape)

    def solve(self, loading_part: Array, border_part: Array) -> tuple[Array, Array]:
        """Multiply a vector over the loadings (J, K) and the border (n,) by the posterior covariance."""
        flat_regression = self._border_regression.reshape(loading_part.size, -1)
        border = self.border_covariance @ (border_part - loading_part.ravel() @ flat_regression)
        loadings = self._solve_loadings(loading_part[:, :, None])[:, :, 0] - self._border_regression @ border
        return loadings, border

    def covariances(self) -> tuple[Array, Array]:
        """Return the covariances of each item's loadings among themselves (J, K, K) and with the border (J, K, n)."""
        blocks = self._block_inverses
        regression = self._border_regression
        correction = self._weighted_products @ _regroup(self._woodbury_middle, self.point.n_factors)
        given_border = blocks - blocks @ correction.reshape(blocks.shape) @ blocks
        with_border = -(regression.reshape(self._weighted.size, -1) @ self.border_covariance).reshape(regression.shape)
        return given_border - with_border @ regression.swapaxes(1, 2), with_border

    def coefficient_variances(self) -> Array:
        """Return the posterior variances (J, K) of the coefficients; those of d come by the delta method."""
        within_item, with_border = self.covariances()
        groups = self.point.group_loadings
        n_items, n_groups = groups.shape
        gamma = slice(n_items, n_items + n_groups)
        weights = self._departure_weights
        through_gamma = groups @ self.border_covariance[gamma, gamma] - 2 * weights @ with_border[:, :, gamma]
        variances = diagonal(within_item).copy()
        variances[:, 0] = within_item @ weights @ weights + inner(groups, through_gamma)
        return variances


def _low_rank_matrix(factor_covariance: Array, score_products: Array, n_samples: float) -> Array:
    """Return C (K^2, K^2), whose entry for (a, k) and (b, m) is ``N V[a, m] V[k, b] - V[a, b] N M[k, m]``."""
    size = len(factor_covariance) ** 2
    swapped = n_samples * factor_covariance[:, None, None, :] * factor_covariance[None, :, :, None]
    return (swapped - factor_covariance[:, None, :, None] * score_products[None, :, None, :]).reshape(size, size)


def _low_rank_times(factor_covariance: Array, score_products: Array, n_samples: float, matrix: Array) -> Array:
    """Multiply a `matrix` with K^2 rows by C. That is made of Kronecker products, so this takes K times less work."""
    n_factors = len(factor_covariance)
    halfway = (factor_covariance @ matrix.reshape(n_factors, -1)).reshape(n_factors, n_factors, -1)
    swapped = (n_samples * factor_covariance @ halfway).swapaxes(0, 1)
    return (swapped - score_products @ halfway).reshape(matrix.shape)


def _regroup(matrix: Array, size: int) -> Array:
    """Rearrange a matrix from rows (a, b) and columns (k, m) to rows (a, k) and columns (b, m), or back."""
    return matrix.reshape((size,) * 4).swapaxes(1, 2).reshape(matrix.shape)
