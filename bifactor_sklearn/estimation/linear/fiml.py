"""Full-information maximum likelihood for rows with missing answers.

There are n rows of standardized answers to J items, and a batch of b models with K uncorrelated factors each.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, SymmetricMatrix, apply, blocks, inner, transpose, unique_rows
from ...core.optimize import Preconditioner, minimize
from ..scoring.normal_density import RowBlock, rows_per_block
from ..statistics.sample_moments import weighted_moments
from .discrepancy import Discrepancy, MaximumLikelihood
from .pattern_fitter import MAX_STEP, FitBatch, PatternFitter

# The rows are divided into blocks before any model is known, so their size is chosen for this many factors.
TYPICAL_FACTORS = 6
# The optimizer remembers this many steps.
MEMORY = 30

# A preconditioner pays with over this many incomplete rows for each parameter, and up to this many parameters.
PRECONDITIONED_ROWS = 10
MOST_PRECONDITIONED_PARAMETERS = 1500
# Its Hessian comes from forward differences of the gradient with this step, for this many parameters at a time.
DIFFERENCE_STEP = 1e-6
DIFFERENCE_BLOCK = 128
# A direction is flat if twice its curvature is below this.
FLAT_CURVATURE = 1e-4


class _WeightedRows(NamedTuple):
    """A block of rows, with the weights of the two terms of their deviance."""

    rows: RowBlock
    row_weights: Array  # of each row's squared Mahalanobis distance
    pattern_weights: Array  # of the log-determinant of each pattern of answered items


class FullInformation:
    """The deviance per respondent of standardized answers with some missing, without the constant in 2 pi.

    Complete rows enter through their moments. Their mean is one more row, whose determinant is already counted.
    """

    def __init__(self, values: Array, weights: Array) -> None:
        """`values` (n, J) has NaN for a missing answer."""
        complete = ~np.isnan(values).any(axis=1)
        weights = weights / weights.sum()
        self.complete_share = float(weights[complete].sum())
        self.n_incomplete = int((~complete).sum())

        rows = values[~complete]
        distance_weights = weights[~complete]
        determinant_weights = weights[~complete]
        if self.complete_share:
            mean, covariance = weighted_moments(values[complete], weights[complete])
            self.complete_discrepancy = MaximumLikelihood(SymmetricMatrix(covariance))
            rows = np.vstack([rows, mean])
            distance_weights = np.r_[distance_weights, self.complete_share]
            determinant_weights = np.r_[determinant_weights, 0.0]

        # Rows with the same pattern go together, so that they share a matrix inverse.
        _, pattern_of_row = unique_rows(np.isnan(rows))
        order = np.argsort(pattern_of_row, kind="stable")
        self.blocks = []
        for part in blocks(len(rows), rows_per_block(values.shape[1], TYPICAL_FACTORS)):
            chosen = order[part]
            block = RowBlock(rows[chosen])
            pattern_weights = np.bincount(block.pattern, determinant_weights[chosen])
            self.blocks.append(_WeightedRows(block, distance_weights[chosen], pattern_weights))

    def __call__(self, loadings: Array, psi: Array, mean: Array) -> tuple[Array, Array, Array, Array]:
        """Compute the deviances (b,) and their gradients in `loadings` (b, J, K), `psi` (b, J) and `mean` (b, J).

        A row adds ``log|Sigma| + d.T @ inv(Sigma) @ d`` over its answered items, where d is its deviation from `mean`.
        """
        n_models, n_items, n_factors = loadings.shape
        value, by_loading, by_psi = self._complete_part(loadings, psi)
        by_mean = np.zeros(psi.shape)
        loadings_over_psi = loadings / psi[:, :, None]

        for rows, row_weights, pattern_weights in self.blocks:
            factor_covariances, log_determinants, deviations, factor_means, weighted_deviations = rows.condition(
                loadings, psi, mean
            )
            squared_distances = inner(deviations, weighted_deviations)
            value += log_determinants @ pattern_weights + squared_distances @ row_weights

            # The determinants' gradients need ``inv(Sigma) @ loadings`` and the diagonal of ``inv(Sigma)``, summed over
            # the patterns. Both follow from the factors' posterior covariances, summed over those who answered an item.
            flat_covariances = factor_covariances.reshape(n_models, len(pattern_weights), -1)
            covariance_sums = (rows.pattern_masks.T * pattern_weights) @ flat_covariances
            score_weights = apply(covariance_sums.reshape(n_models, n_items, n_factors, n_factors), loadings_over_psi)
            inverse_diagonal = pattern_weights @ rows.pattern_masks / psi - inner(score_weights, loadings_over_psi)

            by_loading += 2 * (score_weights - transpose(weighted_deviations) @ (factor_means * row_weights[:, None]))
            by_psi += inverse_diagonal - row_weights @ (weighted_deviations * weighted_deviations)
            by_mean -= 2 * row_weights @ weighted_deviations
        return value, by_loading, by_psi, by_mean

    def _complete_part(self, loadings: Array, psi: Array) -> tuple[Array, Array, Array]:
        """Compute the complete rows' share of the deviance about their own mean, with its two gradients."""
        share = self.complete_share
        if not share:
            return np.zeros(len(loadings)), np.zeros(loadings.shape), np.zeros(psi.shape)
        discrepancy, by_loading, by_psi = self.complete_discrepancy(loadings, psi)
        value = share * discrepancy + share * self.complete_discrepancy.offset
        return value, share * by_loading, share * by_psi

    def refit(
        self, fitter: PatternFitter, start: FitBatch, tol: float, max_iter: int, guide: Discrepancy | None = None
    ) -> FitBatch:
        """Maximize the likelihood over the `fitter`'s parameters and the means, from each of the models in `start`.

        `guide` is a discrepancy of the correlation matrix that has about the same curvature. It is far quicker than
        many rows, so its Hessian can precondition the optimizer.
        """
        n_items = fitter.n_items
        structure_part = slice(None, -n_items)
        mean_part = slice(-n_items, None)

        def objective(x: Array, starts: Array) -> tuple[Array, Array]:
            # The fitter knows nothing of the means, so their gradient is passed around it.
            by_mean = np.empty((len(x), n_items))

            def at_these_means(loadings: Array, psi: Array) -> tuple[Array, Array, Array]:
                value, by_loading, by_psi, by_mean[...] = self(loadings, psi, x[:, mean_part])
                return value, by_loading, by_psi

            value, by_structure = fitter.evaluate(at_these_means, x[:, structure_part], starts)
            return value, np.hstack([by_structure, by_mean])

        x = np.hstack([fitter.pack(start), start.mean])
        precondition = None
        if guide is not None and self._preconditioner_pays(n_parameters=x.shape[1]):
            precondition = _preconditioner(guide, fitter, x[:, structure_part])
        minima = minimize(
            objective, x, tol=tol, max_iter=max_iter, max_step=MAX_STEP, precondition=precondition, memory=MEMORY
        )

        mean = minima.x[:, mean_part]
        minima.x = minima.x[:, structure_part]
        fits = fitter.unpack(minima)
        fits.mean = mean
        return fits

    def _preconditioner_pays(self, n_parameters: int) -> bool:
        has_many_rows = self.n_incomplete > PRECONDITIONED_ROWS * n_parameters
        return has_many_rows and n_parameters <= MOST_PRECONDITIONED_PARAMETERS


def _preconditioner(guide: Discrepancy, fitter: PatternFitter, x: Array) -> Preconditioner:
    """Make a function that multiplies vectors by the inverse of the guide's Hessian at each start's parameters `x`.

    The vectors also have entries for the means, which are kept apart from the rest. Their Hessian is ``2 inv(Sigma)``,
    and the sample's matrix stands in for Sigma.
    """
    n_parameters = x.shape[1]
    inverse_hessians = np.array([_inverse_hessian(guide, fitter, point, start) for start, point in enumerate(x)])

    def precondition(vectors: Array, starts: Array) -> Array:
        for_structure = apply(inverse_hessians[starts], vectors[:, :n_parameters])
        for_means = vectors[:, n_parameters:] @ guide.sample / 2
        return np.hstack([for_structure, for_means])

    return precondition


def _inverse_hessian(guide: Discrepancy, fitter: PatternFitter, point: Array, start: int) -> Array:
    """Invert the guide's Hessian at one start's parameters, with its eigenvalues made positive."""
    n_parameters = len(point)
    # The first row is the point itself, and each later row has one parameter moved.
    points = point + DIFFERENCE_STEP * np.eye(n_parameters + 1, n_parameters, k=-1)
    gradient_blocks = []
    for rows in blocks(len(points), DIFFERENCE_BLOCK):
        _, gradients = fitter.evaluate(guide, points[rows], np.full(len(points[rows]), start))
        gradient_blocks.append(gradients)
    gradient_at_point = gradient_blocks[0][0]
    hessian = (np.vstack(gradient_blocks)[1:] - gradient_at_point) / DIFFERENCE_STEP

    doubled_eigenvalues, eigenvectors = np.linalg.eigh(hessian + hessian.T)
    # The gradient has no part along a direction that is quite flat, so that direction needs no long step.
    is_flat = np.abs(doubled_eigenvalues) < FLAT_CURVATURE
    curvatures = np.where(is_flat, 1.0, np.abs(doubled_eigenvalues) / 2)
    return eigenvectors / curvatures @ eigenvectors.T
