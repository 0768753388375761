"""The completely standardized solution of one population, lavaan's ``std.all``, and its standard errors.

Items and factors are scaled to unit variance, and covariances become correlations. Each standardized value is a cell
times a ratio of standard deviations, so its derivative follows from those of their logarithms.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array, diagonal
from .cells import Block, Cells
from .moments import ImpliedMoments
from .standard_errors import DeltaMethod

# A first-order factor with a smaller disturbance than this, as a standard deviation, has no group loadings to speak of.
LEAST_DISTURBANCE = 1e-3


@dataclass(frozen=True, eq=False)
class PerParameter:
    """A value, such as a standard error, for each parameter of a standardized solution. It is zero where that is
    fixed."""

    loadings: Array  # (J, K)
    correlation: Array  # (K, K) of the factors; a second-order loading is its factor's correlation with the first
    residual_correlation: Array  # (J, J)
    uniquenesses: Array  # (J,)

    @classmethod
    def of(cls, cells: Cells, of_cells: Array, uniquenesses: Array) -> "PerParameter":
        """From values for the cells that come before the residual variances, and for the `uniquenesses`."""
        values = np.zeros(cells.size)
        values[: len(of_cells)] = of_cells
        matrices = cells.fill(values)
        correlation = matrices.factor_covariance + matrices.paths + matrices.paths.T
        np.fill_diagonal(correlation, 0.0)
        return cls(matrices.loadings, correlation, matrices.residual_covariance, uniquenesses)


@dataclass(frozen=True, eq=False)
class SecondOrderErrors:
    """The standard errors of a second-order model, in its Schmid-Leiman form and as it was fitted."""

    schmid_leiman: PerParameter
    first_order: Array  # (J, K - 1)
    second_order: Array  # (K - 1,)


class StandardizedSolution:
    """The standardized `values` (c + J,) of the c cells before the residual variances, followed by the uniquenesses,
    and their `jacobian` (c + J, n) in all the cells."""

    def __init__(self, moments: ImpliedMoments) -> None:
        self.cells = cells = moments.cells
        self._raw = moments.values
        at = cells.at
        n_values = at.residual_variances.span.start + cells.n_items
        self.uniquenesses = slice(at.residual_variances.span.start, n_values)
        self.values = np.zeros(n_values)
        self.jacobian = np.zeros((n_values, cells.size))

        items, residuals = _item_variances(moments)
        factors, disturbances = _factor_variances(moments)
        self._standardize(at.loadings, (items, -1), (factors, 1))
        self._standardize(at.factor_covariances, (disturbances, -1), (disturbances, -1))
        self._standardize(at.paths, (factors, -1), (factors, 1))
        self._standardize(at.residual_covariances, (residuals, -1), (residuals, -1))

        uniquenesses = residuals.values / items.values
        self.values[self.uniquenesses] = uniquenesses
        changes = residuals.jacobian - uniquenesses[:, None] * items.jacobian
        self.jacobian[self.uniquenesses] = changes / items.values[:, None]

    def _standardize(self, block: Block, by_row: tuple["_Variances", int], by_column: tuple["_Variances", int]) -> None:
        """Multiply each cell by the standard deviations of its row and its column, each to the power given with it."""
        if not block.size:
            return
        scalings = [(block.rows, *by_row), (block.columns, *by_column)]
        multipliers = np.ones(block.size)
        for places, variances, power in scalings:
            multipliers *= variances.values[places] ** (power / 2)
        values = self._raw[block.span] * multipliers
        self.values[block.span] = values
        self.jacobian[block.places, block.places] = multipliers
        for places, variances, power in scalings:
            if variances.jacobian.any():
                slopes = power / 2 * values / variances.values[places]
                self.jacobian[block.span] += slopes[:, None] * variances.jacobian[places]

    def per_parameter(self, values: Array) -> PerParameter:
        """Set out `values` (c + J,), such as standard errors, like the solution itself."""
        return PerParameter.of(self.cells, values[: self.uniquenesses.start], values[self.uniquenesses])

    def standard_errors(self, delta_method: DeltaMethod) -> PerParameter:
        return self.per_parameter(delta_method(self.jacobian))

    def second_order_errors(self, delta_method: DeltaMethod, equal_paths: bool) -> SecondOrderErrors:
        """For a table whose first factor is a second-order one.

        With first-order loadings F and second-order loadings g, the Schmid-Leiman form has the general loadings ``F g``
        and the group loadings ``F sqrt(1 - g^2)``. With `equal_paths`, two paths were made equal in size because only
        their product is identified, and the second was then fixed.
        """
        loadings = self.cells.at.loadings
        paths = self.cells.at.paths
        first_order = self.values[loadings.span]
        of_first_order = self.jacobian[loadings.span]

        # An item that loads on the second-order factor itself goes through a path of one.
        second_order = np.ones(self.cells.n_factors)
        second_order[paths.rows] = self.values[paths.span]
        of_second_order = np.zeros((self.cells.n_factors, self.cells.size))
        of_second_order[paths.rows] = self.jacobian[paths.span]
        if equal_paths:
            signs = [1.0, np.sign(second_order[1] * second_order[2])]
            of_second_order[1:] = np.outer(signs, of_second_order[1]) / 2

        path = second_order[loadings.columns, None]
        of_path = of_second_order[loadings.columns]
        of_general = np.zeros((self.cells.n_items, self.cells.size))
        np.add.at(of_general, loadings.rows, path * of_first_order + first_order[:, None] * of_path)
        disturbance = np.sqrt(np.maximum(1 - path**2, 1e-12))
        has_group = disturbance[:, 0] > LEAST_DISTURBANCE
        of_group = disturbance * of_first_order - first_order[:, None] * path / disturbance * of_path
        of_group[~has_group] = 0.0

        as_fitted = self.standard_errors(delta_method)
        errors = np.zeros(self.cells.loadings.shape)
        errors[loadings.rows, loadings.columns] = np.where(has_group, delta_method(of_group), np.nan)
        errors[:, 0] = delta_method(of_general)
        schmid_leiman = replace(as_fitted, loadings=errors, correlation=np.zeros(as_fitted.correlation.shape))
        return SecondOrderErrors(schmid_leiman, as_fitted.loadings[:, 1:], delta_method(of_second_order[1:]))


@dataclass(frozen=True, eq=False)
class _Variances:
    """Some variances (v,), and their Jacobian (v, n) in the cells."""

    values: Array
    jacobian: Array


def _item_variances(moments: ImpliedMoments) -> tuple[_Variances, _Variances]:
    """The items' total variances, and their residual variances."""
    cells = moments.cells
    changes = moments.covariance_jacobian().variances()
    of_total = np.zeros((cells.n_items, cells.size))
    of_residual = np.zeros((cells.n_items, cells.size))
    if cells.residual_variances:
        of_total[:, : changes.shape[1]] = changes
        of_residual[cells.at.residual_variances.rows, cells.at.residual_variances.places] = 1.0
    else:
        of_residual[:, : changes.shape[1]] = -changes
    total = _Variances(moments.covariance.diagonal(), of_total)
    return total, _Variances(moments.matrices.residual_covariance.diagonal(), of_residual)


def _factor_variances(moments: ImpliedMoments) -> tuple[_Variances, _Variances]:
    """The factors' total variances, and those of their disturbances."""
    cells = moments.cells
    variances = cells.at.factor_variances
    paths = cells.at.paths
    of_total = np.zeros((cells.n_factors, cells.size))
    of_disturbance = np.zeros((cells.n_factors, cells.size))
    if cells.factor_variances:
        of_total[:, variances.span.start : paths.span.stop] = diagonal(moments.factor_covariance_jacobian()).T
        of_disturbance[variances.rows, variances.places] = 1.0
    else:
        of_disturbance[paths.rows, paths.places] = -2 * moments.values[paths.span]
    total = _Variances(moments.factor_covariance.diagonal(), of_total)
    return total, _Variances(moments.matrices.factor_covariance.diagonal(), of_disturbance)
