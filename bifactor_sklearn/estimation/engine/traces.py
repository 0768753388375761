"""``tr(inv(observed information) @ products of scores)`` of the unrestricted normal model and of unrelated items.

For normal answers it is about the number of parameters. MLR scales a chi-square by the difference of two such traces.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.linalg.blas import dgemm

from ...core.arrays import Array, blocks, inner
from .normal_rows import NormalRows


def saturated_trace(rows: NormalRows, observed: Array) -> float:
    """`rows` are under their own unrestricted estimate, of which only the `observed` pairs are parameters. NaN if that
    is not a regular maximum."""
    n_items = len(observed)
    if not len(rows.others):
        fourth = sum(each.weights @ inner(each.whitened @ rows.sigma, each.whitened) ** 2 for each in rows.blocks())
        return float(fourth / rows.weights.sum() + n_items) / 2
    first, second = np.nonzero(np.tril(observed))
    try:
        root = cholesky(_information(rows, first, second).T, lower=True, overwrite_a=True, check_finite=False)
    except np.linalg.LinAlgError:
        return np.nan
    trace = 0.0
    for block in rows.blocks():
        whitened = block.whitened
        scores = whitened[:, first] * whitened[:, second] - block.precisions[:, first, second][block.pattern]
        scores = solve_triangular(root, np.hstack([scores, whitened]).T, lower=True, check_finite=False)
        trace += float((scores * scores).sum(axis=0) @ block.weights)
    return trace


def _information(rows: NormalRows, first: Array, second: Array) -> Array:
    """In the directions ``e_j e_k' + e_k e_j'`` and the means.

    Every entry is a sum over the patterns of an entry of one matrix times an entry of another. All such sums are one
    matrix product, however many patterns there are.
    """
    n_items, size = len(rows.sigma), len(first)
    lower = np.tril_indices(n_items)
    place = np.zeros((n_items, n_items), dtype=int)
    place[lower] = place[lower[::-1]] = np.arange(len(lower[0]))
    sums = np.zeros((len(lower[0]),) * 2, order="F")
    with_means, means = np.zeros((len(sums), n_items)), np.zeros((n_items, n_items))
    for block in rows.blocks():
        precisions = block.precisions[:, lower[0], lower[1]]
        halves = (block.products() - block.counts * block.precisions / 2)[:, lower[0], lower[1]]
        sums = dgemm(1.0, precisions, halves, 1.0, sums, trans_a=1, overwrite_c=1)
        with_means += precisions.T @ block.totals(block.whitened)
        means += (block.counts * block.precisions).sum(axis=0)
    information = np.empty((size + n_items, size + n_items))
    for part in blocks(size, 2**16 // size):
        j, k = place[first[part]], place[second[part]]
        alike, unlike = (j[:, first], k[:, second]), (j[:, second], k[:, first])
        information[part, :size] = sums[alike] + sums[alike[::-1]] + sums[unlike] + sums[unlike[::-1]]
    crossed = with_means[place[first], second[:, None]] + with_means[place[second], first[:, None]]
    information[:size, size:], information[size:, :size], information[size:, size:] = crossed, crossed.T, means
    return information


def baseline_trace(values: Array, weights: Array) -> float:
    """One for each mean, and half of its kurtosis less one for each variance."""
    center, sums = np.nanmean(values, axis=0), np.zeros((5, values.shape[1]))
    for rows in blocks(len(values), 2**16 // values.shape[1]):
        power, deviations = (~np.isnan(values[rows])).astype(float), np.nan_to_num(values[rows] - center)
        for total in sums:
            total += weights[rows] @ power
            power *= deviations
    _, mean, second, third, fourth = sums / sums[0]
    kurtosis = (fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) / (second - mean**2) ** 2
    return float(np.sum(kurtosis + 1) / 2)
