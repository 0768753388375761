"""The likelihood of a two-way table in the correlation rho of its underlying normal variables, and its maximum.

There are n tables of m by m cells. The `cuts` (n, m + 1) of their rows or columns are the thresholds with an outer edge
added at either end.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ...core.arrays import Array
from .bivariate import bivariate_density, bivariate_excess, far_cell_ratios

LARGEST_CORRELATION = 0.999
# Probabilities are raised to this, so that they can be divided by.
LOWEST_PROBABILITY = 1e-15
# A cell is far from the diagonal, and integrated in the tail, if its probability is below the first of these and also
# below the second as a share of its probability under independence.
FAR_CELL_PROBABILITY = 1e-10
FAR_CELL_SHARE = 1e-3

MAX_ITERATIONS = 60
# A Newton step squares the error, so one of this length leaves nothing that matters. Bisection must go further.
NEWTON_TOL = 1e-6
BISECTION_TOL = 1e-9
LOWEST_EFFICIENCY = 1e-4


class CellProbabilities(NamedTuple):
    """The probabilities p (n, m, m) of the cells, and their derivatives in rho relative to them."""

    probability: Array
    first_ratio: Array  # p' / p, the score of one respondent in the cell
    second_ratio: Array  # p'' / p


def cell_probabilities(tables: Array, row_cuts: Array, column_cuts: Array, rho: Array) -> CellProbabilities:
    """Compute each cell's probability at the correlations rho (n,), with its relative derivatives.

    The counts in `tables` only say which far cells are occupied, and so worth integrating in the tail.
    """
    row_thresholds = row_cuts[:, 1:-1]
    column_thresholds = column_cuts[:, 1:-1]
    if_independent = np.diff(ndtr(row_cuts))[:, :, None] * np.diff(ndtr(column_cuts))[:, None, :]
    excess = _corners_to_cells(bivariate_excess(row_thresholds, column_thresholds, rho)) if rho.any() else 0.0
    probability = if_independent + excess
    floored = np.maximum(probability, LOWEST_PROBABILITY)

    density, density_derivative = bivariate_density(row_thresholds, column_thresholds, rho)
    first_ratio = _corners_to_cells(density) / floored
    second_ratio = _corners_to_cells(density_derivative) / floored

    is_far = (probability < FAR_CELL_PROBABILITY) & (probability < FAR_CELL_SHARE * if_independent)
    pair, row, column = np.nonzero(is_far & (tables > 0))
    if len(pair):
        both_sides = np.arange(2)
        row_edges = row_cuts[pair[:, None], row[:, None] + both_sides]
        column_edges = column_cuts[pair[:, None], column[:, None] + both_sides]
        far_first_ratio, far_second_ratio = far_cell_ratios(row_edges, column_edges, rho[pair])
        first_ratio[pair, row, column] = far_first_ratio
        second_ratio[pair, row, column] = far_second_ratio
    return CellProbabilities(floored, first_ratio, second_ratio)


def _corners_to_cells(at_corners: Array) -> Array:
    """Take differences over both axes of a function that is given at a table's inner corners and is 0 on its border."""
    n_tables, n_rows, n_columns = at_corners.shape
    with_border = np.zeros((n_tables, n_rows + 2, n_columns + 2))
    with_border[:, 1:-1, 1:-1] = at_corners
    return np.diff(np.diff(with_border, axis=1), axis=2)


def maximize_likelihood(tables: Array, row_cuts: Array, column_cuts: Array) -> tuple[Array, Array]:
    """Estimate each table's correlation (n,) at the given thresholds, and the efficiency (n,) of that estimate.

    Newton's method runs on all tables at once, inside a bracket on the root of the score. A step that would leave the
    bracket is replaced by bisection. The efficiency is the estimate's expected information over that of the normal
    responses themselves.
    """
    n_tables = len(tables)
    rho = np.zeros(n_tables)
    lower = np.full(n_tables, -LARGEST_CORRELATION)
    upper = np.full(n_tables, LARGEST_CORRELATION)
    efficiency = np.ones(n_tables)
    active = np.flatnonzero(tables.any(axis=(1, 2)))

    for iteration in range(MAX_ITERATIONS):
        counts = tables[active]
        current = rho[active]
        probability, first_ratio, second_ratio = cell_probabilities(
            counts, row_cuts[active], column_cuts[active], current
        )
        expected_information = (probability * first_ratio * first_ratio).sum(axis=(1, 2))
        efficiency[active] = expected_information * (1 - current * current) ** 2

        score = (counts * first_ratio).sum(axis=(1, 2))
        lower[active] = np.where(score > 0, current, lower[active])
        upper[active] = np.where(score < 0, current, upper[active])

        # The first step goes by the outer product of the scores, and the later ones by the observed information.
        second_order_term = second_ratio if iteration else 0.0
        information = (counts * (first_ratio * first_ratio - second_order_term)).sum(axis=(1, 2))
        newton = current + score / np.where(information > 0, information, np.nan)
        in_bracket = (newton >= lower[active]) & (newton <= upper[active])
        midpoint = (lower[active] + upper[active]) / 2
        rho[active] = np.where(in_bracket, newton, midpoint)

        tol = np.where(in_bracket, NEWTON_TOL, BISECTION_TOL)
        active = active[np.abs(rho[active] - current) > tol]
        if not len(active):
            break
    return rho, np.clip(efficiency, LOWEST_EFFICIENCY, 1.0)
