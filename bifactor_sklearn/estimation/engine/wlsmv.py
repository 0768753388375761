"""WLSMV: diagonally weighted least squares on thresholds and polychoric correlations, with a scaled and shifted test.

The E sample statistics s, their sampling variances and their correlations R come from `statistics.influence`. The model
implies the statistics sigma, and the fit function is ``sum((s - sigma)^2 / variance) / 2``. Everything below is in
units of those standard errors, so that with D for the Jacobian (E, n) of sigma::

    bread = D' D        meat = D' R D        U Gamma = (I - D inv(bread) D') R

In one population the thresholds are met exactly, and are left out of both the table and the statistics.
"""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array, blocks
from ..statistics.influence import Influence
from .basis import Basis
from .jacobian import MomentJacobian
from .moments import ImpliedMoments, MomentGradient
from .objective import CandidateScores, FitFunction, Information
from .scaled_tests import RobustTest, Scaling
from .table import ParameterTable

# Score tests are computed in blocks of about this many numbers.
SCORE_BLOCK = 2**22


class DiagonalLeastSquares(FitFunction):
    """The fit function of WLSMV for one population of `n_samples` respondents.

    The statistic and the standard errors have N - 1 where the variances have N, as in lavaan. Without that
    `correction`, as for modification indices, both have N.
    """

    def __init__(self, influence: Influence, n_samples: float, correction: bool = True) -> None:
        self.influence = influence
        self.n_samples = n_samples
        self.weights = (1 - 1 / n_samples if correction else 1.0) / influence.variances

        # The thresholds come first, each listed as its item paired with itself.
        is_threshold = influence.first == influence.second
        self.n_thresholds = int(is_threshold.sum())
        self.threshold_items = influence.first[is_threshold]
        self.first = influence.first[~is_threshold]
        self.second = influence.second[~is_threshold]

    def _implied(self, moments: ImpliedMoments) -> tuple[Array, Array]:
        """The standardized thresholds and the correlations (E,), and what each was divided by to standardize it."""
        scale = np.sqrt(moments.covariance.diagonal())
        thresholds = moments.values[moments.cells.at.thresholds.span] - moments.mean[self.threshold_items]
        unstandardized = np.concatenate([thresholds, moments.covariance[self.first, self.second]])
        divisors = np.concatenate([scale[self.threshold_items], scale[self.first] * scale[self.second]])
        return unstandardized / divisors, divisors

    def statistic(self, moments: ImpliedMoments) -> float:
        """The weighted sum of the squared residuals, which is the test statistic before it is scaled."""
        implied, _ = self._implied(moments)
        return float(self.weights @ (implied - self.influence.estimates) ** 2)

    def baseline_statistic(self) -> float:
        """The same for unrelated items, which meet the thresholds and leave all the correlations."""
        correlations = slice(self.n_thresholds, None)
        return float(self.weights[correlations] @ self.influence.estimates[correlations] ** 2)

    def value_and_gradient(self, moments: ImpliedMoments) -> tuple[float, Array]:
        n_items = moments.cells.n_items
        implied, divisors = self._implied(moments)
        residuals = implied - self.influence.estimates
        by_implied = self.weights * residuals

        by_unstandardized = by_implied / divisors
        by_threshold = by_unstandardized[: self.n_thresholds]
        by_pair = by_unstandardized[self.n_thresholds :] / 2
        by_mean = -np.bincount(self.threshold_items, by_threshold, n_items)
        by_covariance = np.zeros((n_items, n_items))
        by_covariance[self.first, self.second] = by_pair
        by_covariance[self.second, self.first] = by_pair

        # An item's standard deviation divides every statistic that the item is part of.
        by_log_divisor = -by_implied * implied
        by_log_scale = np.bincount(self.influence.first, by_log_divisor, n_items)
        by_log_scale += np.bincount(self.second, by_log_divisor[self.n_thresholds :], n_items)
        np.fill_diagonal(by_covariance, by_log_scale / (2 * moments.covariance.diagonal()))
        gradient = moments.gradient(MomentGradient(by_mean, by_covariance, by_threshold))
        return float(by_implied @ residuals / 2), gradient

    def _jacobian_of(self, moments: ImpliedMoments, cells: MomentJacobian) -> Array:
        """D (E, n) for cells that move mu and Sigma as `cells` says, apart from what thresholds do themselves."""
        implied, divisors = self._implied(moments)
        of_thresholds = slice(self.n_thresholds)
        of_pairs = slice(self.n_thresholds, None)
        covariance_cells = slice(cells.covariance.size)

        jacobian = np.zeros((len(implied), cells.size))
        jacobian[of_thresholds] = -cells.mean[self.threshold_items]
        jacobian[of_pairs, covariance_cells] = cells.covariance.entries(self.first, self.second)
        if moments.cells.residual_variances:
            of_log_scale = cells.covariance.variances() / (2 * moments.covariance.diagonal()[:, None])
            unstandardized = (implied * divisors)[:, None]
            jacobian[:, covariance_cells] -= unstandardized * of_log_scale[self.influence.first]
            jacobian[of_pairs, covariance_cells] -= unstandardized[of_pairs] * of_log_scale[self.second]
        jacobian *= (np.sqrt(self.weights) / divisors)[:, None]
        return jacobian

    def jacobian(self, moments: ImpliedMoments) -> Array:
        """D (E, n): the derivatives of the implied statistics, over their standard errors, in the table's cells."""
        jacobian = self._jacobian_of(moments, moments.jacobian())
        thresholds = np.arange(self.n_thresholds)
        scale = np.sqrt(moments.covariance.diagonal()[self.threshold_items])
        jacobian[thresholds, moments.cells.at.thresholds.places] = np.sqrt(self.weights[thresholds]) / scale
        return jacobian

    def rough_information(self, moments: ImpliedMoments) -> Array:
        jacobian = self.jacobian(moments)
        return jacobian.T @ jacobian

    def sandwich(self, moments: ImpliedMoments, observed: bool) -> tuple[Array, Array]:
        jacobian = self.jacobian(moments)
        return jacobian.T @ jacobian, jacobian.T @ self.influence.correlation_times(jacobian)

    def candidate_scores(self, moments: ImpliedMoments, candidates: MomentJacobian) -> CandidateScores:
        model = self.jacobian(moments)
        implied, _ = self._implied(moments)
        residuals = np.sqrt(self.weights) * (implied - self.influence.estimates)
        gradient, bread, meat = np.empty((3, candidates.size))
        crossed_bread, crossed_meat = np.empty((2, candidates.size, model.shape[1]))
        for part in blocks(candidates.size, SCORE_BLOCK // len(residuals)):
            jacobian = self._jacobian_of(moments, candidates.of_cells(part))
            correlated = self.influence.correlation_times(jacobian)
            gradient[part] = residuals @ jacobian
            bread[part] = np.sum(jacobian * jacobian, axis=0)
            meat[part] = np.sum(jacobian * correlated, axis=0)
            crossed_bread[part] = jacobian.T @ model
            crossed_meat[part] = correlated.T @ model
        return CandidateScores(gradient, bread, crossed_bread, meat, crossed_meat)


def wlsmv_test(functions: Sequence[DiagonalLeastSquares], table: ParameterTable, df: float) -> RobustTest:
    """The sandwich, the unscaled statistic, and the scale and shift that give that a chi-square's mean and variance.

    `Scaling.to_mean_and_variance` turns the two traces below into those, and `models.linear.chi_square` applies them.

    There is a fit function for each population of the fitted `table`. With B for the inverse of the bread::

        tr(U Gamma)     = E - tr(B meat)
        tr((U Gamma)^2) = tr(R^2) - 2 tr(B D' R^2 D) + tr((B meat)^2)
    """
    statistic = 0.0
    breads = []
    meats = []
    squared_meats = []  # D' R^2 D
    for population, function in enumerate(functions):
        moments = table.moments(population)
        jacobian = function.jacobian(moments)
        correlated = function.influence.correlation_times(jacobian)
        statistic += function.statistic(moments)
        breads.append(jacobian.T @ jacobian)
        meats.append(jacobian.T @ correlated)
        squared_meats.append(correlated.T @ correlated)

    # In this basis the bread is the identity, so B drops out of the traces.
    basis = Basis.of(table.constraints, breads)
    meat = basis.express(meats)
    n_statistics = sum(len(function.weights) for function in functions)
    squared_correlations = sum(function.influence.squared_norm() for function in functions)
    trace = n_statistics - meat.trace()
    trace_of_square = squared_correlations - 2 * basis.express(squared_meats).trace() + meat.squared_norm()
    scaling = Scaling.to_mean_and_variance(df, trace, trace_of_square)
    return RobustTest(Information(breads, meats), scaling, _scaled_baseline(functions), statistic)


def _scaled_baseline(functions: Sequence[DiagonalLeastSquares]) -> float:
    """The chi-square of unrelated items. No parameter bears on their correlations, so U Gamma is that part of R."""
    n_pairs = sum(len(function.first) for function in functions)
    trace_of_square = sum(function.influence.squared_norm(function.n_thresholds) for function in functions)
    scaling = Scaling.to_mean_and_variance(n_pairs, n_pairs, trace_of_square)
    return scaling(sum(function.baseline_statistic() for function in functions))
