"""Builders of the tables of one population. `invariance` extends any of them to several.

In all of them the factors have unit variance. Each takes values for the cells, which may be starting values or
estimates, and `residual_correlation` (J, J), whose entries that are not zero are free.
"""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from .cells import Cells, Matrices
from .constraints import Constraints
from .table import ParameterTable


def pattern_table(
    loadings: Array,
    free: Array,
    uniquenesses: Array,
    factor_correlation: Array | None = None,
    free_correlations: Array | None = None,
    residual_correlation: Array | None = None,
) -> ParameterTable:
    """A bifactor model or correlated factors: the `loadings` (J, K) are zero except where `free` marks them.

    The factors are uncorrelated, except where `free_correlations` (K, K) marks a cell below the diagonal.
    """
    cells = _cells(free, residual_correlation)
    matrices = _matrices(loadings, uniquenesses, residual_correlation)
    if factor_correlation is not None and free_correlations is not None:
        cells = replace(cells, factor_covariances=free_correlations)
        matrices = replace(matrices, factor_covariance=factor_correlation)
    return _unconstrained(cells, matrices)


def esem_table(unrotated: Array, uniquenesses: Array, residual_correlation: Array | None = None) -> ParameterTable:
    """ESEM, or any other rotated solution: uncorrelated factors with all their `unrotated` loadings (J, K) free.

    Rotating them changes nothing, so K (K - 1) / 2 directions are flat. The engine leaves those out by itself, and
    whatever is reported comes from a rotation, which does not depend on them.
    """
    every_loading = np.ones(unrotated.shape, dtype=bool)
    return pattern_table(unrotated, every_loading, uniquenesses, residual_correlation=residual_correlation)


def second_order_table(
    loadings: Array, free: Array, second_order: Array, uniquenesses: Array, residual_correlation: Array | None = None
) -> ParameterTable:
    """The first factor is a second-order one, with a path to each of the others of the size in `second_order` (K - 1,).

    The first column of `loadings` and `free` (J, K) is for the items that load on it directly.
    """
    n_factors = free.shape[1]
    has_path = np.zeros((n_factors, n_factors), dtype=bool)
    has_path[1:, 0] = True
    paths = np.zeros((n_factors, n_factors))
    paths[1:, 0] = second_order

    cells = replace(_cells(free, residual_correlation), paths=has_path)
    matrices = replace(_matrices(loadings, uniquenesses, residual_correlation), paths=paths)
    table = _unconstrained(cells, matrices)
    if rests_on_two_factors(cells):
        second_path = cells.mark(cells.at.paths, np.array([False, True]))
        table = replace(table, constraints=table.constraints.fix_for_scale(second_path))
    return table


def rests_on_two_factors(cells: Cells) -> bool:
    """Whether a second-order factor has just two factors beneath it and no items.

    Their one correlation then gives only the product of the two paths.
    """
    return cells.at.paths.size == 2 and not cells.loadings[:, 0].any()


def _cells(free: Array, residual_correlation: Array | None) -> Cells:
    n_items, n_factors = free.shape
    pairs = np.zeros((n_items, n_items), dtype=bool)
    if residual_correlation is not None:
        pairs = np.triu(residual_correlation != 0, 1)
    nothing = np.zeros((n_factors, n_factors), dtype=bool)
    no_thresholds = np.zeros((n_items, 0), dtype=bool)
    return Cells(free, factor_covariances=nothing, paths=nothing, residual_covariances=pairs, thresholds=no_thresholds)


def _matrices(loadings: Array, uniquenesses: Array, residual_correlation: Array | None) -> Matrices:
    n_items, n_factors = loadings.shape
    residual_covariance = np.diag(uniquenesses)
    if residual_correlation is not None:
        residual_covariance = residual_correlation * np.sqrt(np.outer(uniquenesses, uniquenesses))
    return Matrices(
        loadings,
        factor_covariance=np.eye(n_factors),
        paths=np.zeros((n_factors, n_factors)),
        residual_covariance=residual_covariance,
        intercepts=np.zeros(n_items),
        factor_means=np.zeros(n_factors),
        thresholds=np.zeros((n_items, 0)),
    )


def _unconstrained(cells: Cells, matrices: Matrices) -> ParameterTable:
    return ParameterTable(cells, cells.read(matrices)[None], Constraints.none(1, cells.size))
