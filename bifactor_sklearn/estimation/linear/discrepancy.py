"""Distances between a sample correlation matrix S and ``F @ F.T + diag(psi)``, over a batch of F and psi."""

from typing import Protocol

import numpy as np

from ...core.arrays import Array, SymmetricMatrix, diagonal, inner, invert, transpose

# No uniqueness goes below this share of its item's variance. It is the bound of R's factanal.
LOWEST_UNIQUENESS = 0.005


class Discrepancy(Protocol):
    sample: Array
    spectrum: SymmetricMatrix  # of `sample`

    def __call__(self, factors: Array, psi: Array) -> tuple[Array, Array, Array]:
        """Values (b,) and their gradients in `factors` (b, J, K) and `psi` (b, J)."""

    def best_factors(self, psi: Array, n_factors: int) -> Array:
        """The unrestricted loadings that are best for given uniquenesses, in falling order of importance."""


def _leading_axes(matrices: Array, n_factors: int) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    return vectors[..., : -n_factors - 1 : -1] * np.sqrt(np.maximum(values[..., None, : -n_factors - 1 : -1], 0.0))


def _canonical_factors(sample: Array, psi: Array, n_factors: int) -> Array:
    root = np.sqrt(psi)[:, :, None]
    return root * _leading_axes(sample / (root * transpose(root)) - np.eye(len(sample)), n_factors)


class MaximumLikelihood:
    """``log|Sigma| + tr(S inv(Sigma)) - log|S| - J``, by Woodbury's identity; without log|S| if S is singular."""

    def __init__(self, sample: SymmetricMatrix) -> None:
        self.sample, self.spectrum = sample.matrix, sample
        self.variances = np.diag(sample.matrix).copy()
        eigenvalues = sample.eigenvalues
        self.offset = len(eigenvalues) + (np.log(eigenvalues).sum() if eigenvalues[0] > 1e-10 else 0.0)

    def __call__(self, factors: Array, psi: Array) -> tuple[Array, Array, Array]:
        precision = 1 / psi
        weighted = factors * precision[:, :, None]
        core = transpose(weighted) @ factors
        diagonal(core)[...] += 1.0
        inverse, log_determinant = invert(core)
        scoring = weighted @ inverse
        spread = self.sample @ scoring
        explained = transpose(weighted) @ spread
        spread *= precision[:, :, None]
        half = scoring @ explained + scoring - spread
        ratio = self.variances * precision
        value = (np.log(psi) + ratio).sum(axis=1) + log_determinant - diagonal(explained).sum(axis=1) - self.offset
        spread -= half
        return value, 2 * half, precision * (1 - ratio) + inner(weighted, spread)

    def best_factors(self, psi: Array, n_factors: int) -> Array:
        return _canonical_factors(self.sample, psi, n_factors)


class LeastSquares:
    """``tr((W (S - Sigma))^2) / 2``, with W the identity, or the inverse of S when `generalized`."""

    def __init__(self, sample: SymmetricMatrix, generalized: bool) -> None:
        self.sample, self.spectrum = sample.matrix, sample
        self.weight = np.linalg.inv(sample.matrix) if generalized else None

    def _weigh(self, residual: Array) -> Array:
        return residual if self.weight is None else self.weight @ residual @ self.weight

    def __call__(self, factors: Array, psi: Array) -> tuple[Array, Array, Array]:
        residual = factors @ np.ascontiguousarray(transpose(factors)) - self.sample
        diagonal(residual)[...] += psi
        pull = self._weigh(residual)
        return np.einsum("bij,bij->b", residual, pull) / 2, 2 * pull @ factors, diagonal(pull)

    def best_factors(self, psi: Array, n_factors: int) -> Array:
        if self.weight is not None:
            return _canonical_factors(self.sample, psi, n_factors)
        return _leading_axes(self.sample - psi[:, :, None] * np.eye(len(self.sample)), n_factors)


def item_precisions(sample: SymmetricMatrix, lowest: float = 0.05) -> Array:
    """Roughly one over each uniqueness. Near the likelihood's maximum, a residual counts by the product of two."""
    return np.minimum(sample.inverse_diagonal(lowest), 5.0)


class WeightedLeastSquares(LeastSquares):
    """Least squares with a weight for each of the `cells`. One of weight zero holds a placeholder, which only
    `best_factors` sees."""

    def __init__(self, sample: SymmetricMatrix, cells: Array) -> None:
        super().__init__(sample, False)
        self.observed, self.cells = cells > 0, cells

    def _weigh(self, residual: Array) -> Array:
        return residual * self.cells


METHODS = ("ml", "uls", "gls", "mlr", "wlsmv")
# What the robust methods are to an optimizer. WLSMV's weights come with its sample.
PLAIN_METHODS = {"mlr": "ml", "wlsmv": "uls"}


def make_discrepancy(method: str, sample: SymmetricMatrix, observed: Array | None = None) -> Discrepancy:
    """`observed` says which pairs of items were observed. If not all were, least squares over those stands in."""
    if observed is not None and not observed.all():
        precisions = np.ones(len(observed)) if method == "uls" else item_precisions(sample)
        return WeightedLeastSquares(sample, observed * np.outer(precisions, precisions))
    return MaximumLikelihood(sample) if method == "ml" else LeastSquares(sample, method == "gls")


def to_uniquenesses(free: Array) -> Array:
    """The bound is met at a finite, smooth minimum of the free parameter, so the optimizer needs no constraints."""
    return LOWEST_UNIQUENESS + free * free


def from_uniquenesses(psi: Array) -> Array:
    """Starting values, kept off the stationary point at the bound."""
    return np.sqrt(np.maximum(psi - LOWEST_UNIQUENESS, 1e-3))
