"""How polychoric correlations and thresholds vary from sample to sample, from each respondent's influence on them.

The estimates are two-step, so a respondent moves a correlation both directly and through the thresholds. Derivatives
of the estimating equations are outer products of scores, as in lavaan. An influence depends only on the answers to one
pair of items, so it is looked up in a table.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import get_blas_funcs
from scipy.special import ndtr

from ...core.arrays import Array, apply, blocks
from ...data.answers.categories import edges
from .bivariate import FAR
from .polychoric import Polychorics, cell_ratios, cross_tables

# The correlations of more estimates than this are summed and kept in single precision, which halves time and memory.
DOUBLE_PRECISION = 1000
BLOCK_ROWS = 1024


def _density(z: Array) -> Array:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


class Influence:
    """The estimates are the correlations of the observed pairs (`first`, `second`), after the thresholds if asked for.

    A threshold is listed as its item paired with itself.
    """

    def __init__(self, codes: Array, weights: Array, found: Polychorics, thresholds: bool = False) -> None:
        n_items, width = found.counts.shape
        # Here no answer is category 0, and the others follow.
        self.codes, self.weights = codes + np.int8(1), weights
        crossed = cross_tables(self.codes, weights, slice(0, n_items), width + 1)
        cuts, present = np.clip(edges(found.thresholds), -FAR, FAR), np.isfinite(found.thresholds)
        below = np.arange(width)[:, None] <= np.arange(width - 1)
        steps = present / (_density(cuts[:, 1:-1]) * found.counts.sum(axis=1, keepdims=True))
        on_thresholds = np.pad((below - ndtr(cuts[:, None, 1:-1])) * steps[:, None, :], ((0, 0), (1, 0), (0, 0)))

        items, places = np.nonzero(present & thresholds)
        rows, columns = np.nonzero(np.tril(found.observed, -1))
        self.first, self.second = np.r_[items, rows], np.r_[items, columns]
        self.estimates = np.r_[found.thresholds[items, places], found.correlation[rows, columns]]
        counts = crossed[:, self.first, :, self.second]
        self.tables = np.empty(counts.shape)
        self.tables[: len(items)] = on_thresholds[items, :, places][:, :, None]
        for part in blocks(len(rows), 2**15 // width**2):
            j, k, at = rows[part], columns[part], slice(len(items) + part.start, len(items) + part.stop)
            direct, by_row, by_column = _scores(counts[at, 1:, 1:], cuts[j], cuts[k], self.estimates[at])
            indirect = apply(on_thresholds[j], by_row)[:, :, None] + apply(on_thresholds[k], by_column)[:, None, :]
            self.tables[at] = np.pad(direct, ((0, 0), (1, 0), (1, 0))) - indirect
        self.variances = (counts * self.tables**2).sum(axis=(1, 2))

    @cached_property
    def _triangle(self) -> Array:
        """The lower triangle of the estimates' correlation matrix."""
        size, width = len(self.tables), len(self.tables.T)
        dtype = np.float64 if size <= DOUBLE_PRECISION else np.float32
        table = (self.tables / np.sqrt(self.variances)[:, None, None]).astype(dtype).ravel()
        offsets = np.arange(size)[:, None] * width**2
        total = np.zeros((size, size), dtype, order="F")
        for rows in blocks(len(self.codes), BLOCK_ROWS):
            answers = np.ascontiguousarray(self.codes[rows].T, dtype=np.int16)
            block: Array = np.empty((size, answers.shape[1]), dtype)
            for part in blocks(size, 2**15 // BLOCK_ROWS):
                cells = answers[self.first[part]] * np.int16(width) + answers[self.second[part]]
                table.take(cells + offsets[part], out=block[part], mode="clip")
            if (self.weights[rows] != 1).any():
                block *= np.sqrt(self.weights[rows]).astype(dtype)
            total = get_blas_funcs("syrk", [block])(1.0, block.T, 1.0, total, trans=1, lower=1, overwrite_c=1)
        return total

    def correlation_times(self, vectors: Array) -> Array:
        """The estimates' correlation matrix times `vectors` (n_estimates, m)."""
        triangle = self._triangle
        product = -triangle.diagonal()[:, None] * vectors
        for part in blocks(len(triangle), 256):
            columns = triangle[part.start :, part].astype(float)
            product[part.start :] += columns @ vectors[part]
            product[part] += columns.T @ vectors[part.start :]
        return product

    @cached_property
    def _column_norms(self) -> Array:
        triangle = self._triangle
        sums = [np.sum(triangle[part.start :, part].astype(float) ** 2, axis=0) for part in blocks(len(triangle), 256)]
        return 2 * np.concatenate(sums) - triangle.diagonal().astype(float) ** 2

    def squared_norm(self, start: int = 0) -> float:
        """The sum of the squared entries of that matrix, among the estimates from `start` on."""
        return float(self._column_norms[start:].sum())


def _scores(counts: Array, row_cuts: Array, column_cuts: Array, rho: Array) -> tuple[Array, Array, Array]:
    """Each cell's direct influence on its pair's correlation, and how far that falls as each threshold rises."""
    cells, ratio, _ = cell_ratios(counts, row_cuts, column_cuts, rho)
    direct = ratio / np.maximum((counts * ratio * ratio).sum(axis=(1, 2), keepdims=True), 1e-12)
    pulls, rho = counts * direct / cells, rho[:, None, None]

    def by_threshold(own: Array, other: Array, weighted: Array) -> Array:
        given = ndtr((other[:, None, :] - rho * own[:, 1:-1, None]) / np.sqrt(1 - rho * rho))
        return -_density(own[:, 1:-1]) * (np.diff(given, axis=2) * np.diff(weighted, axis=1)).sum(axis=2)

    return direct, by_threshold(row_cuts, column_cuts, pulls), by_threshold(column_cuts, row_cuts, pulls.swapaxes(1, 2))
