"""The matrices of a linear factor model, and which of their cells a parameter table lists.

In LISREL's notation the model is::

    y   = nu + Lambda eta + epsilon        Cov(epsilon) = Theta
    eta = alpha + B eta + zeta             Cov(zeta) = Psi

An ordinal answer says between which thresholds its y lies. There are J items, K factors and at most T thresholds.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array


@dataclass(frozen=True, eq=False)
class Matrices:
    """The values of one population's model."""

    loadings: Array  # Lambda (J, K)
    factor_covariance: Array  # Psi (K, K)
    paths: Array  # B (K, K), from the column's factor to the row's
    residual_covariance: Array  # Theta (J, J)
    intercepts: Array  # nu (J,)
    factor_means: Array  # alpha (K,)
    thresholds: Array  # (J, T)


class Block(NamedTuple):
    """The listed cells of one matrix: their `span` in the table, and the row and the column of each."""

    span: slice
    rows: Array
    columns: Array

    @property
    def size(self) -> int:
        return len(self.rows)

    @property
    def places(self) -> Array:
        """The positions in the table."""
        return np.arange(self.span.start, self.span.stop)


class Blocks(NamedTuple):
    """The blocks of a table, in its order. Those that bear on the items' covariances come first."""

    loadings: Block
    factor_variances: Block
    factor_covariances: Block
    paths: Block
    residual_covariances: Block
    residual_variances: Block
    intercepts: Block
    factor_means: Block
    thresholds: Block


@dataclass(frozen=True, eq=False)
class Cells:
    """Which cells a table lists. Every population has the same.

    A cell that is not listed is zero, with one exception. If the factors' or the residuals' variances are not listed,
    each is whatever makes the total variance of its factor or item one. For items, that is Mplus's delta
    parameterization.

    Paths go one level deep, so no factor both sends and receives one. If the factors' variances are not listed, no
    factor receives more than one.
    """

    loadings: Array  # (J, K)
    factor_covariances: Array  # (K, K), below the diagonal
    paths: Array  # (K, K)
    residual_covariances: Array  # (J, J), above the diagonal
    thresholds: Array  # (J, T)
    factor_variances: bool = False
    residual_variances: bool = True
    intercepts: bool = False
    factor_means: bool = False

    @property
    def n_items(self) -> int:
        return self.loadings.shape[0]

    @property
    def n_factors(self) -> int:
        return self.loadings.shape[1]

    @property
    def reach(self) -> Array:
        """The items (J, K) that each factor bears on, directly or by way of a path."""
        return self.loadings | self.loadings @ self.paths

    @cached_property
    def at(self) -> Blocks:
        """Where each matrix's cells are in the table, as in ``values[cells.at.loadings.span]``."""
        coordinates = [
            np.nonzero(self.loadings),
            _diagonal(self.n_factors, self.factor_variances),
            np.nonzero(self.factor_covariances),
            np.nonzero(self.paths),
            np.nonzero(self.residual_covariances),
            _diagonal(self.n_items, self.residual_variances),
            _diagonal(self.n_items, self.intercepts),
            _diagonal(self.n_factors, self.factor_means),
            np.nonzero(self.thresholds),
        ]
        blocks = []
        start = 0
        for rows, columns in coordinates:
            blocks.append(Block(slice(start, start + len(rows)), rows, columns))
            start += len(rows)
        return Blocks(*blocks)

    @property
    def size(self) -> int:
        """The number of cells, n."""
        return self.at.thresholds.span.stop

    @cached_property
    def owners(self) -> Array:
        """The item (n,) that each cell belongs to, or -1 for a cell of the factors or of a pair of items."""
        at = self.at
        owners = np.full(self.size, -1)
        for block in (at.loadings, at.residual_variances, at.intercepts, at.thresholds):
            owners[block.span] = block.rows
        return owners

    def mark(self, block: Block, chosen: Array | bool = True) -> Array:
        """A mask (n,) of the cells of one block, or of those of them that are `chosen`."""
        mask = np.zeros(self.size, dtype=bool)
        mask[block.span] = chosen
        return mask

    def read(self, matrices: Matrices) -> Array:
        """The values (n,) that the listed cells have in these matrices."""
        at = self.at
        return np.concatenate(
            [
                _entries(matrices.loadings, at.loadings),
                _entries(matrices.factor_covariance, at.factor_variances),
                _entries(matrices.factor_covariance, at.factor_covariances),
                _entries(matrices.paths, at.paths),
                _entries(matrices.residual_covariance, at.residual_covariances),
                _entries(matrices.residual_covariance, at.residual_variances),
                matrices.intercepts[at.intercepts.rows],
                matrices.factor_means[at.factor_means.rows],
                _entries(matrices.thresholds, at.thresholds),
            ]
        )

    def fill(self, values: Array) -> Matrices:
        """The matrices with the `values` (n,) in the listed cells, and zeros in all others."""
        at = self.at
        return Matrices(
            loadings=_matrix(self.loadings.shape, values, at.loadings),
            factor_covariance=_symmetric(self.n_factors, values, at.factor_variances, at.factor_covariances),
            paths=_matrix(self.paths.shape, values, at.paths),
            residual_covariance=_symmetric(self.n_items, values, at.residual_variances, at.residual_covariances),
            intercepts=values[at.intercepts.span] if self.intercepts else np.zeros(self.n_items),
            factor_means=values[at.factor_means.span] if self.factor_means else np.zeros(self.n_factors),
            thresholds=_matrix(self.thresholds.shape, values, at.thresholds),
        )


def _diagonal(size: int, is_listed: bool) -> tuple[Array, Array]:
    places = np.arange(size if is_listed else 0)
    return places, places


def _entries(matrix: Array, block: Block) -> Array:
    return matrix[block.rows, block.columns]


def _matrix(shape: tuple[int, ...], values: Array, block: Block) -> Array:
    matrix = np.zeros(shape)
    if block.size:
        matrix[block.rows, block.columns] = values[block.span]
    return matrix


def _symmetric(size: int, values: Array, variances: Block, covariances: Block) -> Array:
    matrix = _matrix((size, size), values, variances)
    if covariances.size:
        matrix[covariances.rows, covariances.columns] = values[covariances.span]
        matrix[covariances.columns, covariances.rows] = values[covariances.span]
    return matrix
