"""How polychoric correlations and thresholds vary from sample to sample, from each respondent's influence on them.

The estimates are two-step, so a respondent moves a correlation both directly and through the thresholds. Derivatives
of the estimating equations are outer products of scores, as in lavaan. An influence depends only on the answers to one
pair of items, so it is looked up in a table. In those tables a missing answer is category 0, and the others follow.

There are J items with at most m categories each, and n pairs in a block. The `cuts` of an item (m + 1) are its
thresholds with an outer edge added at either end.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import get_blas_funcs
from scipy.special import ndtr

from ...core.arrays import Array, apply, blocks
from ...data.answers.categories import edges
from .bivariate import FAR
from .contingency_tables import BLOCK_TABLE_CELLS, cross_tables
from .polychoric import Polychorics
from .table_likelihood import cell_probabilities

# The correlations of more estimates than this are summed and kept in single precision, which halves time and memory.
DOUBLE_PRECISION = 1000
# Influences are looked up for this many rows and this many estimates at a time, which keeps the indices small.
BLOCK_ROWS = 1024
BLOCK_ESTIMATES = 32
# This many columns of the estimates' correlation matrix are converted to double precision at a time.
BLOCK_COLUMNS = 256
# A correlation's information is raised to this, so that it can be divided by.
LOWEST_INFORMATION = 1e-12


class Influence:
    """The influence of each row on the polychoric estimates, and the sampling variances and correlations that follow.

    The estimates are the correlations of the observed pairs, preceded by the thresholds if those are asked for.

    Attributes
    ----------
    first, second : ndarray of shape (n_estimates,)
        The two items of each estimate. A threshold is listed as its item paired with itself.
    estimates, variances : ndarray of shape (n_estimates,)
        The estimates and their sampling variances.
    tables : ndarray of shape (n_estimates, m + 1, m + 1)
        The influence of one respondent on each estimate, by the answers to its two items.
    """

    def __init__(self, codes: Array, weights: Array, polychorics: Polychorics, thresholds: bool = False) -> None:
        """`codes` (n_rows, J) holds the category numbers that gave `polychorics`, with -1 for a missing answer."""
        n_items, width = polychorics.counts.shape
        self.codes = codes + np.int8(1)
        self.weights = weights
        cuts = np.clip(edges(polychorics.thresholds), -FAR, FAR)
        threshold_exists = np.isfinite(polychorics.thresholds)
        on_thresholds = _influence_on_thresholds(polychorics.counts, cuts, threshold_exists)

        threshold_items, threshold_places = np.nonzero(threshold_exists & thresholds)
        row_items, column_items = np.nonzero(np.tril(polychorics.observed, -1))
        n_thresholds = len(threshold_items)
        self.first = np.r_[threshold_items, row_items]
        self.second = np.r_[threshold_items, column_items]
        self.estimates = np.r_[
            polychorics.thresholds[threshold_items, threshold_places],
            polychorics.correlation[row_items, column_items],
        ]

        all_counts = cross_tables(self.codes, weights, slice(0, n_items), width + 1)
        counts = all_counts[:, self.first, :, self.second]
        self.tables = np.empty(counts.shape)
        self.tables[:n_thresholds] = on_thresholds[threshold_items, :, threshold_places][:, :, None]
        for pairs in blocks(len(row_items), BLOCK_TABLE_CELLS // width**2):
            j = row_items[pairs]
            k = column_items[pairs]
            places = slice(n_thresholds + pairs.start, n_thresholds + pairs.stop)
            self.tables[places] = _influence_on_correlations(
                counts[places, 1:, 1:], cuts[j], cuts[k], self.estimates[places], on_thresholds[j], on_thresholds[k]
            )
        self.variances = (counts * self.tables**2).sum(axis=(1, 2))

    @cached_property
    def _lower_triangle(self) -> Array:
        """The lower triangle of the estimates' correlation matrix: the sum of products of standardized influences."""
        n_estimates = len(self.tables)
        width = len(self.tables.T)
        dtype = np.float64 if n_estimates <= DOUBLE_PRECISION else np.float32
        standardized = (self.tables / np.sqrt(self.variances)[:, None, None]).astype(dtype).ravel()
        table_starts = np.arange(n_estimates)[:, None] * width**2

        triangle = np.zeros((n_estimates, n_estimates), dtype, order="F")
        for rows in blocks(len(self.codes), BLOCK_ROWS):
            answers = np.ascontiguousarray(self.codes[rows].T, dtype=np.int16)
            influences: Array = np.empty((n_estimates, answers.shape[1]), dtype)
            for part in blocks(n_estimates, BLOCK_ESTIMATES):
                cells = answers[self.first[part]] * np.int16(width) + answers[self.second[part]]
                standardized.take(cells + table_starts[part], out=influences[part], mode="clip")
            if (self.weights[rows] != 1).any():
                influences *= np.sqrt(self.weights[rows]).astype(dtype)
            # This adds the lower triangle of ``influences @ influences.T`` in place.
            syrk = get_blas_funcs("syrk", [influences])
            triangle = syrk(1.0, influences.T, 1.0, triangle, trans=1, lower=1, overwrite_c=1)
        return triangle

    def correlation_times(self, vectors: Array) -> Array:
        """Multiply the estimates' correlation matrix by `vectors` (n_estimates, n_vectors)."""
        triangle = self._lower_triangle
        # The triangle and its transpose both hold the diagonal, so it is taken out once.
        product = -triangle.diagonal()[:, None] * vectors
        for part in blocks(len(triangle), BLOCK_COLUMNS):
            columns = triangle[part.start :, part].astype(float)
            product[part.start :] += columns @ vectors[part]
            product[part] += columns.T @ vectors[part.start :]
        return product

    @cached_property
    def _squares_by_estimate(self) -> Array:
        """For each estimate, the sum of the squared entries that it shares with itself and with later estimates."""
        triangle = self._lower_triangle
        column_sums = [
            np.sum(triangle[part.start :, part].astype(float) ** 2, axis=0)
            for part in blocks(len(triangle), BLOCK_COLUMNS)
        ]
        return 2 * np.concatenate(column_sums) - triangle.diagonal().astype(float) ** 2

    def squared_norm(self, start: int = 0) -> float:
        """Sum the squared entries of the estimates' correlation matrix, among the estimates from `start` on."""
        return float(self._squares_by_estimate[start:].sum())


def _normal_density(z: Array) -> Array:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def _influence_on_thresholds(counts: Array, cuts: Array, threshold_exists: Array) -> Array:
    """Compute the influence (J, m + 1, m - 1) of each answer to an item on each of that item's thresholds.

    For a threshold t of an item that N answered it is ``(1[answer is below t] - Phi(t)) / (N phi(t))``, and a missing
    answer has none. `counts` (J, m) are those of the categories.
    """
    width = counts.shape[1]
    thresholds = cuts[:, 1:-1]
    n_answers = counts.sum(axis=1, keepdims=True)
    below_threshold = np.arange(width)[:, None] <= np.arange(width - 1)
    deviations = below_threshold - ndtr(thresholds[:, None, :])
    shift_per_answer = np.where(threshold_exists, 1 / (_normal_density(thresholds) * n_answers), 0.0)
    return np.pad(deviations * shift_per_answer[:, None, :], ((0, 0), (1, 0), (0, 0)))


def _influence_on_correlations(
    counts: Array,
    row_cuts: Array,
    column_cuts: Array,
    rho: Array,
    on_row_thresholds: Array,
    on_column_thresholds: Array,
) -> Array:
    """Compute the influence (n, m + 1, m + 1) of each pair of answers on the correlations rho (n,).

    The direct part is the cell's score over the information, and is zero unless both items were answered, as they were
    in `counts` (n, m, m). The indirect part is the answers' influence on their items' thresholds, which is given
    (n, m + 1, m - 1), times the effect of those thresholds on the correlation.
    """
    probability, scores, _ = cell_probabilities(counts, row_cuts, column_cuts, rho)
    information = (counts * scores * scores).sum(axis=(1, 2), keepdims=True)
    direct = scores / np.maximum(information, LOWEST_INFORMATION)

    cell_weights = counts * direct / probability
    fall_by_row_threshold = _fall_by_threshold(row_cuts, column_cuts, rho, cell_weights)
    fall_by_column_threshold = _fall_by_threshold(column_cuts, row_cuts, rho, cell_weights.swapaxes(1, 2))
    fall_through_rows = apply(on_row_thresholds, fall_by_row_threshold)
    fall_through_columns = apply(on_column_thresholds, fall_by_column_threshold)
    indirect_fall = fall_through_rows[:, :, None] + fall_through_columns[:, None, :]
    return np.pad(direct, ((0, 0), (1, 0), (1, 0))) - indirect_fall


def _fall_by_threshold(cuts: Array, other_cuts: Array, rho: Array, cell_weights: Array) -> Array:
    """Compute how fast each correlation falls (n, m - 1) as each threshold of the item with these `cuts` rises.

    It is the sum over the cells of `cell_weights` (n, m, m), whose rows are this item's categories, times the
    derivative of the cell's probability in the threshold.
    """
    thresholds = cuts[:, 1:-1]
    rho = rho[:, None, None]
    # The other item's distribution, given that this item's underlying response lies on the threshold.
    conditional_cdf = ndtr((other_cuts[:, None, :] - rho * thresholds[:, :, None]) / np.sqrt(1 - rho * rho))
    conditional_probabilities = np.diff(conditional_cdf, axis=2)
    weight_differences = np.diff(cell_weights, axis=1)
    return -_normal_density(thresholds) * (conditional_probabilities * weight_differences).sum(axis=2)
