"""``tr(inv(bread) meat)`` of the saturated normal model and of unrelated items, which MLR needs for its scaling.

The bread is the observed information, and the meat the sum of the outer products of the rows' scores. P and u are as in
`normal_rows`.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.linalg.blas import dgemm

from ...core.arrays import Array, blocks, inner
from .normal_rows import NormalRows

BLOCK_CELLS = 2**16


def saturated_trace(rows: NormalRows, observed: Array) -> float:
    """The trace of the saturated model, or NaN if its estimate is not a regular maximum.

    The `rows` are under that estimate. Only the covariances that `observed` (J, J) marks are parameters.
    """
    if not len(rows.incomplete):
        return _complete_trace(rows)
    first, second = np.nonzero(np.tril(observed))
    information = _saturated_information(rows, first, second)
    try:
        root = cholesky(information.T, lower=True, overwrite_a=True, check_finite=False)
    except np.linalg.LinAlgError:
        return np.nan
    trace = 0.0
    for block in rows.blocks():
        residuals = block.weighted_residuals
        of_covariances = residuals[:, first] * residuals[:, second] - block.precisions[:, first, second][block.pattern]
        scores = np.hstack([of_covariances, residuals])
        whitened = solve_triangular(root, scores.T, lower=True, check_finite=False)
        trace += float((whitened * whitened).sum(axis=0) @ block.weights)
    return trace


def _complete_trace(rows: NormalRows) -> float:
    """For complete rows the trace is (b + J) / 2, where b is Mardia's multivariate kurtosis."""
    total = 0.0
    for block in rows.blocks():
        squared_distances = inner(block.weighted_residuals @ rows.covariance, block.weighted_residuals)
        total += block.weights @ squared_distances**2
    kurtosis = total / rows.weights.sum()
    return float(kurtosis + len(rows.covariance)) / 2


def _saturated_information(rows: NormalRows, first: Array, second: Array) -> Array:
    """The observed information in the directions ``e_j e_k' + e_k e_j'`` of Sigma, and then in the means.

    j and k run through `first` and `second`. Every entry is a sum over the patterns of an entry of P times an entry of
    ``u u' - P / 2``. All such sums together are one matrix product, however many patterns there are.
    """
    n_items = len(rows.covariance)
    lower = np.tril_indices(n_items)
    n_entries = len(lower[0])
    entry = np.zeros((n_items, n_items), dtype=int)  # the position of each cell in the lower triangle
    entry[lower] = np.arange(n_entries)
    entry[lower[::-1]] = np.arange(n_entries)

    sums = np.zeros((n_entries, n_entries), order="F")
    sums_with_means = np.zeros((n_entries, n_items))
    of_means = np.zeros((n_items, n_items))
    for block in rows.blocks():
        total_precisions = block.total_precisions
        precisions = block.precisions[:, lower[0], lower[1]]
        weights = (block.total_products() - total_precisions / 2)[:, lower[0], lower[1]]
        sums = dgemm(1.0, precisions, weights, 1.0, sums, trans_a=1, overwrite_c=1)
        sums_with_means += precisions.T @ block.totals(block.weighted_residuals)
        of_means += total_precisions.sum(axis=0)

    size = len(first)
    information = np.empty((size + n_items, size + n_items))
    for part in blocks(size, BLOCK_CELLS // size):
        of_first = entry[first[part]]
        of_second = entry[second[part]]
        alike = (of_first[:, first], of_second[:, second])
        unlike = (of_first[:, second], of_second[:, first])
        information[part, :size] = sums[alike] + sums[alike[::-1]] + sums[unlike] + sums[unlike[::-1]]
    crossed = sums_with_means[entry[first], second[:, None]] + sums_with_means[entry[second], first[:, None]]
    information[:size, size:] = crossed
    information[size:, :size] = crossed.T
    information[size:, size:] = of_means
    return information


def baseline_trace(values: Array, weights: Array) -> float:
    """The trace of unrelated items: one for each mean, and (kurtosis - 1) / 2 for each variance."""
    n_items = values.shape[1]
    center = np.nanmean(values, axis=0)
    power_sums = np.zeros((5, n_items))
    for rows in blocks(len(values), BLOCK_CELLS // n_items):
        deviations = np.nan_to_num(values[rows] - center)
        powers = (~np.isnan(values[rows])).astype(float)
        for power_sum in power_sums:
            power_sum += weights[rows] @ powers
            powers *= deviations
    _, mean, second, third, fourth = power_sums / power_sums[0]
    variance = second - mean**2
    fourth_central = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
    kurtosis = fourth_central / variance**2
    return float(np.sum(1 + (kurtosis - 1) / 2))
