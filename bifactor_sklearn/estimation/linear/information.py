"""Sampling theory of covariance structures: information, standard errors and least-squares test statistics.

The derivative of the model matrix in any one parameter is ``a b' + b a'`` for two vectors a and b, so every trace of
products of such derivatives is a sum of products of inner products.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, delta_errors, inner, transpose
from .correlated_parts import Oblique, links_of


class Directions:
    """The derivatives of a covariance matrix in P parameters, by their vectors a and b as columns (J, P)."""

    def __init__(self, left: Array, right: Array) -> None:
        self.left, self.right = left, right

    @property
    def size(self) -> int:
        return self.left.shape[1]

    def information(self, weight: Array) -> Array:
        """``tr(W dSigma_p W dSigma_q) / 2``: Fisher's information per respondent when W is the inverse of Sigma."""
        left, right = weight @ self.left, weight @ self.right
        crossed = self.left.T @ right
        return (self.left.T @ left) * (self.right.T @ right) + crossed * crossed.T

    def traces(self, first: Array, other: "Directions", second: Array) -> Array:
        """``tr(dSigma_p A dSigma_q B)`` for p among these and q among the `other`, summed over stacks of symmetric A
        and B."""
        a_left, a_right, b_left, b_right = (m @ side for m in (first, second) for side in (other.left, other.right))
        left, right = self.left.T, self.right.T
        alike = (left @ a_left) * (right @ b_right) + (right @ a_right) * (left @ b_left)
        return (alike + (left @ a_right) * (right @ b_left) + (right @ a_left) * (left @ b_right)).sum(axis=0)

    def along(self, matrices: Array) -> Array:
        """``tr(M dSigma_p) / 2`` for symmetric M (..., J, J)."""
        return inner(self.left.T, transpose(matrices @ self.right))

    def entries(self, rows: Array, columns: Array) -> Array:
        """The Jacobian (n, P) of these entries of the matrix."""
        return self.left[rows] * self.right[columns] + self.left[columns] * self.right[rows]


@dataclass(frozen=True, eq=False)
class Spread:
    """A value for each parameter, set out like the estimates, with zeros where they are fixed."""

    loadings: Array
    correlation: Array
    errors: Array
    uniquenesses: Array


class Tangents(Directions):
    """The parameters of a standardized model: free loadings, factor correlations, error covariances, uniquenesses."""

    def __init__(
        self,
        loadings: Array,
        phi: Array,
        psi: Array,
        free: Array,
        oblique: Oblique,
        errors: Array | None = None,
        second_order: bool = False,
    ) -> None:
        """`errors` are the errors' correlations, free where not zero. In a `second_order` model the factors correlate
        through the first alone, and their correlations with that are the parameters."""
        self.loadings, self.phi, self.psi, self.free = loadings, phi, psi, free
        self.links, self.second_order = links_of(oblique, len(phi)), second_order
        identity, structure = np.eye(len(psi)), loadings @ phi
        self.errors = identity if errors is None else errors
        self.sigma = structure @ loadings.T + self.errors * np.sqrt(np.outer(psi, psi))
        self.items, self.factors = np.nonzero(free)
        self.rows, self.columns = np.nonzero(self.links)
        self.first, self.second = np.nonzero(np.triu(self.errors, 1))
        partners = loadings[:, self.columns]
        if second_order:
            partners = structure[:, :1] - loadings[:, self.rows] * phi[self.rows, 0]
        super().__init__(
            np.hstack([identity[:, self.items], loadings[:, self.rows], identity[:, self.first], identity / 2]),
            np.hstack([structure[:, self.factors], partners, identity[:, self.second], identity]),
        )

    @property
    def n_shared(self) -> int:
        """How many parameters bear on the items' correlations: all but the uniquenesses."""
        return self.size - len(self.psi)

    def pair_information(self, weights: Array) -> Array:
        """About the shared parameters, from correlations with independent errors of these precisions."""
        n_loadings, size = len(self.items), self.n_shared
        left, right = self.left[:, :size], self.right[:, :size]
        weights = weights - np.diag(np.diag(weights))
        # A loading moves only its own item's row and column.
        pulls = weights[self.items] * right[:, :n_loadings].T
        information = np.empty((size, size))
        information[:n_loadings] = left[self.items] * (pulls @ right) + right[self.items] * (pulls @ left)
        information[n_loadings:, :n_loadings] = information[:n_loadings, n_loadings:].T
        first, second = left[:, n_loadings:], right[:, n_loadings:]
        for row, (one, other) in enumerate(zip(first.T, second.T, strict=True), n_loadings):
            change = weights * (np.outer(one, other) + np.outer(other, one))
            information[row, n_loadings:] = (first * (change @ second)).sum(axis=0)
        return information

    def cell_information(self, weights: Array) -> Array:
        """Half the Hessian of weighted least squares over all cells of the matrix, the diagonal included."""
        variances = 2 * self.left * self.right
        information = variances.T * np.diag(weights) / 2 @ variances
        information[: self.n_shared, : self.n_shared] += self.pair_information(weights)
        return information

    def score_covariance_of_correlations(self) -> Array:
        """Covariance of ``a' R b`` for one respondent, where R is a sample correlation, not covariance, matrix."""
        left, right = self.sigma @ self.left, self.sigma @ self.right
        rescaling = (self.left * right + self.right * left) / 2
        crossed = 2 * (left * right).T @ rescaling
        return self.information(self.sigma) - crossed - crossed.T + 2 * rescaling.T @ self.sigma**2 @ rescaling

    def standardizing_jacobian(self) -> Array:
        """Derivatives of the parameters as they are reported: for items of unit variance, and with the errors'
        correlations in place of their covariances."""
        variances, jacobian = 2 * self.left * self.right, np.eye(self.size)
        jacobian[: len(self.items)] -= self.loadings[self.items, self.factors, None] / 2 * variances[self.items]
        jacobian[self.n_shared :] -= self.psi[:, None] * variances
        places = np.arange(self.n_shared - len(self.first), self.n_shared)
        jacobian[places, places] = 1 / np.sqrt(self.psi[self.first] * self.psi[self.second])
        for items in (self.first, self.second):
            jacobian[places, self.n_shared + items] = -self.errors[self.first, self.second] / (2 * self.psi[items])
        return jacobian

    def at_unit_variances(self) -> Array:
        """Derivatives of all parameters in the shared ones, if the uniquenesses make up each variance to one."""
        return np.vstack([np.eye(self.n_shared), -2 * (self.left * self.right)[:, : self.n_shared]])

    def spread(self, vector: Array) -> Spread:
        """Of vectors (..., P) over the parameters."""
        ends = np.cumsum([len(self.items), len(self.rows), len(self.first)])
        by_loading, by_link, by_pair, by_item = np.split(vector, ends, axis=-1)
        loadings, phi, errors = (
            np.zeros((*vector.shape[:-1], *like.shape)) for like in (self.free, self.phi, self.errors)
        )
        loadings[..., self.items, self.factors] = by_loading
        phi[..., self.rows, self.columns] = phi[..., self.columns, self.rows] = by_link
        errors[..., self.first, self.second] = errors[..., self.second, self.first] = by_pair
        return Spread(loadings, phi, errors, by_item)

    def curvature(self, gradient: Array) -> Array:
        """``tr(G d2Sigma)``: what a function with the gradient G (J, J) in the matrix adds to its Hessian, because the
        matrix is not linear in the parameters."""
        changes = np.zeros((len(self.rows), *self.phi.shape))
        changes[np.arange(len(self.rows)), self.rows, self.columns] = 1.0
        if self.second_order:
            changes[np.arange(len(self.rows)), self.rows] = self.phi[0] * (1 - np.eye(len(self.phi)))[self.rows]
        loadings, links = slice(len(self.items)), slice(len(self.items), len(self.items) + len(self.rows))
        hessian, pulled = np.zeros((self.size, self.size)), gradient @ self.loadings
        hessian[loadings, loadings] = gradient[np.ix_(self.items, self.items)]
        hessian[loadings, loadings] *= self.phi[np.ix_(self.factors, self.factors)]
        hessian[links, loadings] = (pulled @ (changes + transpose(changes)))[:, self.items, self.factors]
        hessian[loadings, links] = hessian[links, loadings].T
        if self.second_order:
            hessian[links, links] = (self.loadings.T @ pulled)[np.ix_(self.rows, self.rows)] * (
                1 - np.eye(len(self.rows))
            )
        return 2 * hessian

    def normal_errors(self, n_samples: float, method: str, jacobian: Array) -> Array:
        """Standard errors, in complete normal rows, of functions of the parameters with this Jacobian."""
        if method == "uls":
            bread = self.information(np.eye(len(self.psi)))
            return delta_errors(bread, jacobian, self.score_covariance_of_correlations()) / np.sqrt(n_samples)
        return delta_errors(self.information(np.linalg.inv(self.sigma)), jacobian) / np.sqrt(n_samples)


def least_squares_statistics(sample: Array, sigma: Array, tangents: Tangents | None) -> tuple[float, float]:
    """Chi-square per respondent of a least-squares fit, and of independent items.

    For generalized least squares it is the discrepancy itself. For any other estimate, pass the model's `tangents` (in
    the scale of `sigma`'s correlations): the part of the residual that the parameters could still remove is then taken
    out, which gives Browne's residual-based statistic.
    """
    weight = np.linalg.inv(sample)
    residual = np.eye(len(sample)) - weight @ sigma
    statistic = np.sum(residual * residual.T) / 2
    if tangents is not None:
        rescale = np.sqrt(np.outer(np.diag(sigma), np.diag(sigma)))
        score = np.einsum("jp,jp->p", tangents.left, (residual @ weight * rescale) @ tangents.right)
        statistic -= score @ np.linalg.lstsq(tangents.information(weight * rescale), score, rcond=1e-10)[0]
    baseline = (len(sample) - np.diag(weight) @ np.linalg.solve(weight * weight, np.diag(weight))) / 2
    return float(statistic), float(baseline)
