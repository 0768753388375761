"""Derivatives of the normal log-likelihood of individual rows, which may have missing answers.

Let P be the inverse of the part of Sigma that a row has answered, filled out with zeros, and u = P (x - mu). The row's
score is then ``tr((u u' - P) dSigma) / 2 + u' dmu``. Rows with the same pattern of missing answers share their P.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, apply, blocks, diagonal, unique_rows
from .jacobian import MomentJacobian
from .moments import MomentGradient

# Work is cut into blocks of about this many numbers, which stay in the processor's cache.
COMPLETE_BLOCK = 2**17
INCOMPLETE_BLOCK = 2**18
TRACE_BLOCK = 2**16


@dataclass(frozen=True, eq=False)
class RowBlock:
    """Some r rows, which have b patterns of missing answers among them."""

    precisions: Array  # (b, J, J) P of each pattern
    pattern: Array  # (r,) of each row, in rising order
    weighted_residuals: Array  # (r, J) u of each row
    weights: Array  # (r,)

    @property
    def counts(self) -> Array:
        """The total weight (b,) of each pattern."""
        return np.bincount(self.pattern, self.weights)

    @property
    def total_precisions(self) -> Array:
        """The weighted sum (b, J, J) of P over the rows of each pattern."""
        return self.counts[:, None, None] * self.precisions

    def totals(self, values: Array) -> Array:
        """The weighted sums (b, ...) of the rows' `values` (r, ...) in each pattern."""
        first_rows = np.searchsorted(self.pattern, np.arange(len(self.precisions)))
        return np.add.reduceat((values.T * self.weights).T, first_rows)

    def total_products(self) -> Array:
        """The weighted sum (b, J, J) of ``u u'`` over the rows of each pattern."""
        residuals = self.weighted_residuals
        if len(self.precisions) == 1:
            return (residuals.T * self.weights @ residuals)[None]
        return self.totals(residuals[:, :, None] * residuals[:, None, :])

    def covariance_scores(self, jacobian: MomentJacobian) -> Array:
        """The part (r, m) of each row's score that comes through Sigma."""
        covariance = jacobian.covariance
        scores = (self.weighted_residuals @ covariance.left) * (self.weighted_residuals @ covariance.right)
        scores -= covariance.half_traces(self.precisions)[self.pattern]
        return scores

    def scores(self, jacobian: MomentJacobian) -> Array:
        """Each row's score (r, n) in the cells of the `jacobian`."""
        scores = self.weighted_residuals @ jacobian.mean
        scores[:, : jacobian.covariance.size] += self.covariance_scores(jacobian)
        return scores


class NormalRows:
    """Weighted rows `values` (N, J), under a normal distribution of ``(values - mean) / unit`` with zero means and this
    `covariance`."""

    def __init__(self, values: Array, weights: Array, mean: Array, unit: Array, covariance: Array) -> None:
        self.values = values
        self.weights = weights
        self.mean = mean
        self.unit = unit
        self.covariance = covariance

        is_missing = np.isnan(values)
        is_incomplete = is_missing.any(axis=1)
        incomplete = np.flatnonzero(is_incomplete)
        pattern = unique_rows(is_missing[incomplete])[1] if len(incomplete) else incomplete
        by_pattern = np.argsort(pattern, kind="stable")
        self.complete = np.flatnonzero(~is_incomplete)
        self.incomplete = incomplete[by_pattern]
        self.pattern = pattern[by_pattern]

    @property
    def order(self) -> Array:
        """The rows in the order in which `blocks` visits them."""
        return np.concatenate([self.complete, self.incomplete])

    def blocks(self) -> Iterator[RowBlock]:
        """The complete rows, and then the others by their patterns."""
        n_items = len(self.covariance)
        precision = np.linalg.inv(self.covariance)
        for part in blocks(len(self.complete), max(COMPLETE_BLOCK // n_items, 4 * n_items)):
            rows = self.complete[part]
            one_pattern = np.zeros(len(rows), dtype=int)
            yield RowBlock(precision[None], one_pattern, self._residuals(rows) @ precision, self.weights[rows])
        for part in blocks(len(self.incomplete), INCOMPLETE_BLOCK // n_items**2):
            yield self._incomplete_block(self.incomplete[part], self.pattern[part] - self.pattern[part.start])

    def _residuals(self, rows: Array) -> Array:
        return (self.values[rows] - self.mean) / self.unit

    def _incomplete_block(self, rows: Array, pattern: Array) -> RowBlock:
        residuals = self._residuals(rows)
        first_rows = np.searchsorted(pattern, np.arange(pattern[-1] + 1))
        is_answered = ~np.isnan(residuals[first_rows])
        both_answered = is_answered[:, :, None] & is_answered[:, None, :]
        # With ones on the diagonal for the missing answers, all the patterns can be inverted at one size.
        covariances = self.covariance * both_answered
        diagonal(covariances)[...] += ~is_answered
        precisions = np.linalg.inv(covariances) * both_answered
        return RowBlock(precisions, pattern, apply(precisions[pattern], np.nan_to_num(residuals)), self.weights[rows])

    def information(self, jacobian: MomentJacobian, observed: bool) -> tuple[Array, MomentGradient]:
        """The information (n, n), and the gradient of minus the log-likelihood in the moments.

        The information is the expected one, or else the `observed` one less the part that `ImpliedMoments.curvature`
        gives for that gradient.
        """
        covariance = jacobian.covariance
        n_items, size = covariance.left.shape
        of_covariances = np.zeros((size, size))
        crossed = np.zeros((n_items, size))
        of_means = np.zeros((n_items, n_items))
        by_mean = np.zeros(n_items)
        by_covariance = np.zeros((n_items, n_items))
        for block in self.blocks():
            precisions = block.precisions
            total_precisions = block.total_precisions
            products = block.total_products()
            sums = block.totals(block.weighted_residuals)
            of_means += total_precisions.sum(axis=0)
            by_mean -= sums.sum(axis=0)
            by_covariance += (total_precisions - products).sum(axis=0) / 2

            # The expectation of u u' is P, and that of u is zero.
            weights = total_precisions / 2
            if observed:
                weights = products - weights
                crossed += np.einsum("bjp,bp->jp", precisions @ covariance.left, sums @ covariance.right)
                crossed += np.einsum("bjp,bp->jp", precisions @ covariance.right, sums @ covariance.left)
            for part in blocks(len(precisions), TRACE_BLOCK // size**2):
                of_covariances += covariance.traces(precisions[part], covariance, weights[part])
        return in_cells(jacobian, of_covariances, crossed, of_means), MomentGradient(by_mean, by_covariance)

    def score_products(self, jacobian: MomentJacobian) -> Array:
        """The weighted sum (n, n) of the outer products of the rows' scores."""
        n_items, size = jacobian.covariance.left.shape
        products = np.zeros((size + n_items, size + n_items))
        for block in self.blocks():
            scores = np.hstack([block.covariance_scores(jacobian), block.weighted_residuals])
            scores *= np.sqrt(block.weights)[:, None]
            products += scores.T @ scores
        return in_cells(jacobian, products[:size, :size], products[size:, :size], products[size:, size:])


def in_cells(jacobian: MomentJacobian, of_covariances: Array, crossed: Array | None, of_means: Array) -> Array:
    """A symmetric matrix (n, n) over the cells, from its blocks for the m cells' effects on Sigma and for the J means.

    `of_covariances` is (m, m), `of_means` is (J, J), and `crossed` is (J, m), or None if it is zero.
    """
    size = jacobian.covariance.size
    matrix = jacobian.mean.T @ of_means @ jacobian.mean
    matrix[:size, :size] += of_covariances
    if crossed is not None:
        mixed = jacobian.mean.T @ crossed
        matrix[:, :size] += mixed
        matrix[:size, :] += mixed.T
    return matrix
