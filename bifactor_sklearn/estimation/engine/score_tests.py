"""Modification indices: score tests of cells that a table holds at zero, one at a time.

A candidate's score is freed of what the model's own parameters could absorb. Its square over its variance is the test,
and the score over its information is about the estimate that freeing the cell would give.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, blocks, inner
from .basis import Basis
from .cells import Cells
from .ml import normal_information
from .objective import TableObjective
from .standard_errors import SamplingCovariance
from .table import ParameterTable

# A candidate with less than this share of its information left would not be identified.
ABSORBED = 1e-6
BLOCK_CELLS = 2**20


@dataclass(frozen=True, eq=False)
class ScoreTests:
    """For each of C candidates, its test on one degree of freedom and the expected change in its cell.

    Both are NaN for a candidate that would not be identified.
    """

    chi2: Array
    change: Array


def candidate_cells(cells: Cells, loadings: Array, residual_covariances: Array) -> Cells:
    """The marked `loadings` (J, K) and `residual_covariances` (J, J), as candidates for a model with these `cells`."""
    nothing = np.zeros(cells.paths.shape, dtype=bool)
    no_thresholds = np.zeros((cells.n_items, 0), dtype=bool)
    return Cells(loadings, nothing, nothing, residual_covariances, no_thresholds, residual_variances=False)


def score_tests(objective: TableObjective, table: ParameterTable, candidates: Cells, population: int = 0) -> ScoreTests:
    """Test each of the `candidates` in one `population` of a fitted `table`. The tests are robust if the method is."""
    moments = table.moments(population)
    scores = objective.functions[population].candidate_scores(moments, moments.jacobian(candidates))
    information = objective.information(table.values, observed=False)
    basis = Basis.of(table.constraints, information.breads)

    # The regression of each candidate's score on the whitened scores of the model's own parameters.
    directions = basis.of_population(population)
    coefficients = scores.crossed_bread @ directions
    information_left = scores.bread - inner(coefficients, coefficients)
    newton_step = basis.solve(objective.gradients(table.values))
    gradient = scores.gradient - scores.crossed_bread @ newton_step[population]

    variance = information_left
    if scores.meat is not None and scores.crossed_meat is not None:
        of_absorbed = SamplingCovariance(basis, information.meats).variances({population: scores.crossed_bread})
        variance = scores.meat - 2 * inner(scores.crossed_meat @ directions, coefficients) + of_absorbed
        variance -= gradient**2 / scores.n_uncentered

    is_identified = (information_left > ABSORBED * scores.bread) & (variance > 0)
    chi2 = gradient**2 / np.where(is_identified, variance, np.nan)
    return ScoreTests(chi2, change=-gradient / np.where(is_identified, information_left, np.nan))


def rough_equality_tests(basis: Basis, information: Array, gradient: Array, population: int, mask: Array) -> Array:
    """The score tests, on one degree of freedom, of letting each cell in a `mask` (n,) differ in one `population`.

    They need only that population's rough `information` (n, n) and `gradient` (n,) at the estimate, and the `basis`
    there. So they are cheap but not robust, and serve as a screen. A cell that is free already has zero.
    """
    coefficients = information[mask] @ basis.of_population(population)
    whole = information.diagonal()[mask]
    left = whole - inner(coefficients, coefficients)
    return gradient[mask] ** 2 / np.where(left > ABSORBED * whole, left, np.inf)


def shares_left(table: ParameterTable, candidates: Cells) -> Array:
    """The share (C,) of each candidate's information in complete normal rows that the `table`'s parameters leave."""
    moments = table.moments()
    precision = np.linalg.inv(moments.covariance)[None]
    directions = Basis.of(table.constraints, [normal_information(moments)]).of_population(0)
    of_model = moments.covariance_jacobian()
    of_candidates = moments.covariance_jacobian(candidates)
    shares = np.empty(candidates.size)
    for part in blocks(candidates.size, BLOCK_CELLS // of_model.size):
        of_part = of_candidates.of_cells(part)
        coefficients = of_part.traces(precision, of_model, precision / 2) @ directions
        shares[part] = 1 - inner(coefficients, coefficients) / of_part.information_diagonal(precision)[0]
    return shares
