"""Discrepancy functions between a sample correlation matrix S and ``Sigma = F @ F.T + diag(psi)``.

They take a batch of b models of J items. F (b, J, K) holds the loadings on K uncorrelated factors, and psi (b, J)
holds the uniquenesses.
"""

from typing import Protocol

import numpy as np

from ...core.arrays import Array, SymmetricMatrix, diagonal, inner, invert, transpose

METHODS = ("ml", "uls", "gls", "mlr", "wlsmv")
# What the robust methods are to an optimizer. WLSMV's weights come with its sample.
PLAIN_METHODS = {"mlr": "ml", "wlsmv": "uls"}

# No uniqueness goes below this share of its item's variance. It is the bound of R's factanal.
LOWEST_UNIQUENESS = 0.005
# A starting uniqueness is at least this far above the bound, where the gradient in its free parameter is always zero.
START_MARGIN = 1e-3
# S counts as singular unless its eigenvalues exceed this.
SINGULAR_EIGENVALUE = 1e-10
# Items' precisions are estimated with the eigenvalues of S raised to the first of these, and are capped at the second.
PRECISION_EIGENVALUE = 0.05
HIGHEST_PRECISION = 5.0


class Discrepancy(Protocol):
    """A function of the model that a fit minimizes."""

    sample: Array  # S
    spectrum: SymmetricMatrix  # S with its eigenvalues

    def __call__(self, loadings: Array, psi: Array) -> tuple[Array, Array, Array]:
        """Compute the values (b,) and their gradients in `loadings` (b, J, K) and in `psi` (b, J)."""

    def best_factors(self, psi: Array, n_factors: int) -> Array:
        """Find the unrestricted loadings (b, J, K) that are best for given uniquenesses, the most important first."""


def _principal_factors(matrices: Array, n_factors: int) -> Array:
    """Compute the leading eigenvectors (b, J, K) times the roots of their eigenvalues, or zeros for a negative one."""
    eigenvalues, eigenvectors = np.linalg.eigh(matrices)
    largest_first = slice(None, -n_factors - 1, -1)
    return eigenvectors[..., largest_first] * np.sqrt(np.maximum(eigenvalues[..., None, largest_first], 0.0))


def _canonical_factors(sample: Array, psi: Array, n_factors: int) -> Array:
    """Compute the principal factors of ``S - diag(psi)`` in the units in which every uniqueness is 1."""
    unique_sd = np.sqrt(psi)[:, :, None]
    reduced = sample / (unique_sd * transpose(unique_sd)) - np.eye(len(sample))
    return unique_sd * _principal_factors(reduced, n_factors)


class MaximumLikelihood:
    """The discrepancy ``log|Sigma| + tr(S inv(Sigma)) - log|S| - J``, without ``log|S|`` if S is singular.

    The part that is subtracted, which does not depend on the model, is the `offset`.
    """

    def __init__(self, sample: SymmetricMatrix) -> None:
        self.sample = sample.matrix
        self.spectrum = sample
        self.variances = np.diag(sample.matrix).copy()
        eigenvalues = sample.eigenvalues
        log_determinant = np.log(eigenvalues).sum() if eigenvalues[0] > SINGULAR_EIGENVALUE else 0.0
        self.offset = len(eigenvalues) + log_determinant

    def __call__(self, loadings: Array, psi: Array) -> tuple[Array, Array, Array]:
        """Compute the values and gradients by Woodbury's identity, so that only K by K matrices are inverted.

        With ``P = diag(1 / psi)`` and ``M = I + F.T @ P @ F``, the weights of the factor scores are
        ``B = inv(Sigma) @ F = P @ F @ inv(M)``. Then ``inv(Sigma) = P - B @ F.T @ P`` and ``|Sigma| = |M| / |P|``.
        With ``G = inv(Sigma) @ (Sigma - S) @ inv(Sigma)``, the gradients are ``2 G @ F`` and the diagonal of G.
        """
        precision = 1 / psi
        loadings_over_psi = loadings * precision[:, :, None]  # P F
        factor_precision = transpose(loadings_over_psi) @ loadings
        diagonal(factor_precision)[...] += 1.0  # M
        factor_covariance, log_determinant = invert(factor_precision)
        score_weights = loadings_over_psi @ factor_covariance  # B

        item_score_covariance = self.sample @ score_weights  # S B
        explained = transpose(loadings_over_psi) @ item_score_covariance  # F' P S B
        variance_ratio = self.variances * precision
        value_without_factors = (np.log(psi) + variance_ratio).sum(axis=1)
        value = value_without_factors + log_determinant - diagonal(explained).sum(axis=1) - self.offset

        # S B is not needed again, so its memory is reused.
        weighted_covariance = item_score_covariance
        weighted_covariance *= precision[:, :, None]  # P S B
        half_by_loading = score_weights @ explained + score_weights - weighted_covariance  # G F
        weighted_covariance -= half_by_loading
        by_psi = precision * (1 - variance_ratio) + inner(loadings_over_psi, weighted_covariance)
        return value, 2 * half_by_loading, by_psi

    def best_factors(self, psi: Array, n_factors: int) -> Array:
        return _canonical_factors(self.sample, psi, n_factors)


class LeastSquares:
    """The discrepancy ``tr((W (S - Sigma))^2) / 2``, with W the identity, or the inverse of S when `generalized`."""

    def __init__(self, sample: SymmetricMatrix, generalized: bool) -> None:
        self.sample = sample.matrix
        self.spectrum = sample
        self.weight = np.linalg.inv(sample.matrix) if generalized else None

    def _weigh(self, residual: Array) -> Array:
        return residual if self.weight is None else self.weight @ residual @ self.weight

    def __call__(self, loadings: Array, psi: Array) -> tuple[Array, Array, Array]:
        """Compute the values and gradients. The gradient in Sigma is the weighted residual ``W (Sigma - S) W``."""
        residual = loadings @ np.ascontiguousarray(transpose(loadings)) - self.sample
        diagonal(residual)[...] += psi
        weighted_residual = self._weigh(residual)
        value = np.einsum("bij,bij->b", residual, weighted_residual) / 2
        by_loading = 2 * weighted_residual @ loadings
        by_psi = diagonal(weighted_residual)
        return value, by_loading, by_psi

    def best_factors(self, psi: Array, n_factors: int) -> Array:
        if self.weight is not None:
            return _canonical_factors(self.sample, psi, n_factors)
        reduced = self.sample - psi[:, :, None] * np.eye(len(self.sample))
        return _principal_factors(reduced, n_factors)


class WeightedLeastSquares(LeastSquares):
    """The discrepancy ``sum(cells * (S - Sigma)**2) / 2``, where `cells` (J, J) holds a weight for each entry.

    An entry of S whose weight is zero holds a placeholder, which only `best_factors` sees.
    """

    def __init__(self, sample: SymmetricMatrix, cells: Array) -> None:
        super().__init__(sample, generalized=False)
        self.cells = cells
        self.observed = cells > 0

    def _weigh(self, residual: Array) -> Array:
        return residual * self.cells


def item_precisions(sample: SymmetricMatrix, lowest: float = PRECISION_EIGENVALUE) -> Array:
    """Estimate roughly one over each uniqueness (J,), as the diagonal of inv(S) with eigenvalues of at least `lowest`.

    Near the likelihood's maximum, a squared residual counts by the product of its two items' precisions.
    """
    return np.minimum(sample.inverse_diagonal(lowest), HIGHEST_PRECISION)


def make_discrepancy(method: str, sample: SymmetricMatrix, observed: Array | None = None) -> Discrepancy:
    """Make the discrepancy of the method "ml", "uls" or "gls".

    `observed` (J, J) marks the pairs of items that were observed. If not all were, least squares over those stands in.
    """
    if observed is not None and not observed.all():
        precisions = np.ones(len(observed)) if method == "uls" else item_precisions(sample)
        return WeightedLeastSquares(sample, observed * np.outer(precisions, precisions))
    if method == "ml":
        return MaximumLikelihood(sample)
    return LeastSquares(sample, generalized=method == "gls")


def to_uniquenesses(roots: Array) -> Array:
    """Compute uniquenesses from their free parameters, which are the roots of their excess over the bound.

    The bound is met at a finite, smooth minimum in the free parameter, so the optimizer needs no constraints.
    """
    return LOWEST_UNIQUENESS + roots * roots


def from_uniquenesses(psi: Array) -> Array:
    """Compute the free parameters of starting uniquenesses, kept off the stationary point at the bound."""
    return np.sqrt(np.maximum(psi - LOWEST_UNIQUENESS, START_MARGIN))
