"""The parameters of the regularized model."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array


@dataclass(frozen=True, eq=False)
class Point:
    """The general loadings are ``B @ gamma + d``, for group loadings B. With d at zero the model is second-order.

    `cells` (J, 1 + G + L) holds d, then B, and then the loadings on any L layers: factors that overlap the groups and
    are uncorrelated with all others. `pairs` are the correlations of the group factors below the diagonal, and are
    empty if those are uncorrelated.
    """

    cells: Array
    psi: Array
    gamma: Array
    pairs: Array

    @classmethod
    def of(cls, loadings: Array, psi: Array, correlation: Array | None = None, n_layers: int = 0) -> "Point":
        groups = loadings[:, 1 : loadings.shape[1] - n_layers]
        gamma = np.linalg.solve(groups.T @ groups + 0.01 * np.eye(groups.shape[1]), groups.T @ loadings[:, 0])
        pairs = np.empty(0) if correlation is None else correlation[1:, 1:][np.tril_indices(len(gamma), -1)]
        return cls(np.column_stack([loadings[:, 0] - groups @ gamma, loadings[:, 1:]]), psi, gamma, pairs)

    @property
    def groups(self) -> Array:
        """The group loadings B (J, G)."""
        return self.cells[:, 1 : 1 + len(self.gamma)]

    @property
    def n_layers(self) -> int:
        return self.cells.shape[1] - 1 - len(self.gamma)

    @property
    def departure(self) -> Array:
        """The weights (K,) that turn an item's loadings into its d."""
        return np.concatenate([[1.0], -self.gamma, np.zeros(self.n_layers)])

    @property
    def loadings(self) -> Array:
        loadings = self.cells.copy()
        loadings[:, 0] += self.groups @ self.gamma
        return loadings

    @property
    def places(self) -> tuple[Array, Array]:
        """The rows and columns of `pairs` in the correlation matrix of all factors."""
        if not len(self.pairs):
            return np.empty(0, dtype=int), np.empty(0, dtype=int)
        rows, columns = np.nonzero(np.tri(len(self.gamma), k=-1))
        return rows + 1, columns + 1

    @property
    def correlation(self) -> Array:
        correlation, (rows, columns) = np.eye(self.cells.shape[1]), self.places
        correlation[rows, columns] = correlation[columns, rows] = self.pairs
        return correlation

    def implied(self) -> Array:
        loadings = self.loadings
        return loadings @ self.correlation @ loadings.T + np.diag(self.psi)

    def moved(self, step: "Point", length: float) -> "Point":
        return Point(**{name: value + length * getattr(step, name) for name, value in vars(self).items()})
