"""The parameters of the regularized model.

There are J items, G groups, L layers and K = 1 + G + L factors. Layers are factors that overlap the groups and are
uncorrelated with all others. The general loadings are written as ``B @ gamma + d``, for group loadings B (J, G). The
departures d (J,) are zero in a second-order model, whose general loadings are proportional to its group loadings.

The entries of d and B and the loadings on the layers are called the coefficients; they have mixture priors. The other
parameters (the uniquenesses, gamma and the groups' correlations, in that order) are called the border, because they
border the loadings' block of the information matrix.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array

# Keeps the regression of the general loadings on the group loadings regular when a group is empty.
RIDGE = 0.01


@dataclass(frozen=True, eq=False)
class Point:
    """A value of all the parameters, or a step in them."""

    coefficients: Array  # (J, K): d, then B, then the loadings on the layers
    psi: Array  # (J,) the uniquenesses
    gamma: Array  # (G,)
    group_correlations: Array  # those below the diagonal, row by row; empty if the groups are uncorrelated

    @classmethod
    def of(cls, loadings: Array, psi: Array, correlation: Array | None = None, n_layers: int = 0) -> "Point":
        """Convert `loadings` (J, K), with gamma from a regression of the general loadings on the group loadings."""
        general = loadings[:, 0]
        groups = loadings[:, 1 : loadings.shape[1] - n_layers]
        n_groups = groups.shape[1]
        gamma = np.linalg.solve(groups.T @ groups + RIDGE * np.eye(n_groups), groups.T @ general)
        coefficients = np.column_stack([general - groups @ gamma, loadings[:, 1:]])
        if correlation is None:
            return cls(coefficients, psi, gamma, np.empty(0))
        return cls(coefficients, psi, gamma, correlation[1:, 1:][np.tril_indices(n_groups, -1)])

    @property
    def n_factors(self) -> int:
        return self.coefficients.shape[1]

    @property
    def n_layers(self) -> int:
        return self.n_factors - 1 - len(self.gamma)

    @property
    def is_oblique(self) -> bool:
        return len(self.group_correlations) > 0

    @property
    def group_loadings(self) -> Array:
        """The group loadings B (J, G)."""
        return self.coefficients[:, 1 : 1 + len(self.gamma)]

    @property
    def departure_weights(self) -> Array:
        """The weights (K,) whose product with an item's loadings is its departure d."""
        return np.concatenate([[1.0], -self.gamma, np.zeros(self.n_layers)])

    @property
    def loadings(self) -> Array:
        """The loadings (J, K) on the general factor, the groups and the layers."""
        loadings = self.coefficients.copy()
        loadings[:, 0] += self.group_loadings @ self.gamma
        return loadings

    @property
    def correlation_indices(self) -> tuple[Array, Array]:
        """The rows and columns of `group_correlations` in the correlation matrix of all factors."""
        if not self.is_oblique:
            return np.empty(0, dtype=int), np.empty(0, dtype=int)
        rows, columns = np.nonzero(np.tri(len(self.gamma), k=-1))
        return rows + 1, columns + 1

    @property
    def correlation(self) -> Array:
        """The correlation matrix Phi (K, K) of all factors."""
        rows, columns = self.correlation_indices
        correlation = np.eye(self.n_factors)
        correlation[rows, columns] = self.group_correlations
        correlation[columns, rows] = self.group_correlations
        return correlation

    def implied(self) -> Array:
        """Return the model's covariance matrix (J, J), ``Lambda Phi Lambda' + Psi``."""
        loadings = self.loadings
        return loadings @ self.correlation @ loadings.T + np.diag(self.psi)

    def moved(self, step: "Point", length: float) -> "Point":
        return Point(
            self.coefficients + length * step.coefficients,
            self.psi + length * step.psi,
            self.gamma + length * step.gamma,
            self.group_correlations + length * step.group_correlations,
        )
