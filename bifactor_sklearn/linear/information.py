"""Sampling theory of covariance structures: information, standard errors and least-squares test statistics.

The derivative of the model matrix in any one parameter is ``a b' + b a'`` for two vectors a and b, so every trace of
products of such derivatives is a sum of products of inner products.
"""

import numpy as np

from .._arrays import Array, blocks, delta_errors, transpose
from .incomplete import FullInformation


class Tangents:
    """The parameters of a standardized model, in order: free loadings, factor correlations, uniquenesses."""

    def __init__(self, loadings: Array, phi: Array, psi: Array, free: Array, oblique: bool) -> None:
        self.loadings, self.phi, self.psi, self.free = loadings, phi, psi, free
        self.sigma = loadings @ phi @ loadings.T + np.diag(psi)
        self.items, self.factors = np.nonzero(free)
        rows, columns = np.tril_indices(len(phi) - 1 if oblique else 0, -1)
        self.rows, self.columns = rows + 1, columns + 1
        identity = np.eye(len(psi))
        self.left = np.hstack([identity[:, self.items], loadings[:, self.rows], identity / 2])
        self.right = np.hstack([(loadings @ phi)[:, self.factors], loadings[:, self.columns], identity])

    def information(self, weight: Array) -> Array:
        """``tr(W dSigma_p W dSigma_q) / 2``: Fisher's information per respondent when W is the inverse of Sigma."""
        left, right = weight @ self.left, weight @ self.right
        crossed = self.left.T @ right
        return (self.left.T @ left) * (self.right.T @ right) + crossed * crossed.T

    def pair_information(self, weights: Array) -> Array:
        """About the loadings and factor correlations, from correlations with independent errors of these precisions."""
        n_loadings, size = len(self.items), len(self.items) + len(self.rows)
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

    def score_covariance_of_correlations(self) -> Array:
        """Covariance of ``a' R b`` for one respondent, where R is a sample correlation, not covariance, matrix."""
        left, right = self.sigma @ self.left, self.sigma @ self.right
        rescaling = (self.left * right + self.right * left) / 2
        crossed = 2 * (left * right).T @ rescaling
        return self.information(self.sigma) - crossed - crossed.T + 2 * rescaling.T @ self.sigma**2 @ rescaling

    def standardizing_jacobian(self) -> Array:
        """Derivatives of the parameters, once each item is rescaled to unit variance, in the parameters."""
        variances = 2 * self.left * self.right
        n_pairs = len(self.rows)
        correction = [
            self.loadings[self.items, self.factors, None] / 2 * variances[self.items],
            np.zeros((n_pairs, variances.shape[1])),
            self.psi[:, None] * variances,
        ]
        return np.eye(variances.shape[1]) - np.vstack(correction)

    def spread(self, vector: Array) -> tuple[Array, Array, Array]:
        """Vectors over the parameters (..., P) as loadings, correlations and uniquenesses, with zeros where fixed."""
        by_loading, by_pair, by_item = np.split(vector, np.cumsum([len(self.items), len(self.rows)]), axis=-1)
        loadings = np.zeros((*vector.shape[:-1], *self.free.shape))
        phi = np.zeros((*vector.shape[:-1], *self.phi.shape))
        loadings[..., self.items, self.factors] = by_loading
        phi[..., self.rows, self.columns] = phi[..., self.columns, self.rows] = by_pair
        return loadings, phi, by_item

    def observed_information(self, rows: FullInformation) -> Array:
        """Per respondent, by central differences of the gradient, allowing for the means being estimated too."""
        n_items = len(self.psi)
        size, h = self.left.shape[1] + n_items, 1e-5
        steps = h * np.vstack([np.eye(size), -np.eye(size)])
        gradients = np.empty(steps.shape)
        ridge = 1e-4 if np.linalg.eigvalsh(self.phi)[0] < 1e-4 else 0.0
        for part in blocks(len(steps), 8):
            loadings, phi, psi = self.spread(steps[part, :-n_items])
            loadings += self.loadings
            root = np.linalg.cholesky(phi + self.phi + ridge * np.eye(len(self.phi)))
            _, by_factor, by_psi, by_mean = rows(loadings @ root, psi + self.psi, steps[part, -n_items:])
            by_loading = (by_factor @ transpose(root))[:, self.items, self.factors]
            by_pair = (transpose(loadings) @ by_factor @ np.linalg.inv(root))[:, self.rows, self.columns]
            gradients[part] = np.hstack([by_loading, by_pair, by_psi, by_mean])
        hessian = (gradients[:size] - gradients[size:]) / (4 * h)
        hessian = (hessian + hessian.T) / 2
        own, crossed = hessian[:-n_items, :-n_items], hessian[:-n_items, -n_items:]
        means = hessian[-n_items:, -n_items:]
        return own - crossed @ np.linalg.solve(means, crossed.T)

    def errors(
        self, n_samples: float, method: str, rows: FullInformation | None = None, onward: Array | None = None
    ) -> Array:
        """Standard errors of the standardized parameters, or of functions of them with the Jacobian `onward`."""
        jacobian = self.standardizing_jacobian()
        if onward is not None:
            jacobian = onward @ jacobian
        if method == "uls":
            bread = self.information(np.eye(len(self.psi)))
            return delta_errors(bread, jacobian, self.score_covariance_of_correlations()) / np.sqrt(n_samples)
        information = self.information(np.linalg.inv(self.sigma)) if rows is None else self.observed_information(rows)
        return delta_errors(information, jacobian) / np.sqrt(n_samples)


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
