"""Derivatives of the normal log-likelihood of individual rows, with or without gaps.

With P the inverse of a row's own part of Sigma, filled out with zeros, and u = P (x - mean), its score in a direction
is ``tr((u u' - P) dSigma) / 2``, and in the means it is u. Results list the directions and then the means.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, apply, blocks, diagonal, unique_rows
from ..linear.information import Directions


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive rows, of b patterns of gaps."""

    precisions: Array  # (b, J, J) P
    pattern: Array  # of each row, in rising order
    whitened: Array  # (n, J) u
    weights: Array

    def totals(self, values: Array) -> Array:
        """The weighted sums of the rows' `values` (n, ...) in each pattern."""
        firsts = np.searchsorted(self.pattern, np.arange(len(self.precisions)))
        return np.add.reduceat((values.T * self.weights).T, firsts)

    @property
    def counts(self) -> Array:
        return np.bincount(self.pattern, self.weights)[:, None, None]

    def products(self) -> Array:
        """The sums of ``u u'``."""
        if len(self.precisions) == 1:
            return (self.whitened.T * self.weights @ self.whitened)[None]
        return self.totals(self.whitened[:, :, None] * self.whitened[:, None, :])

    def scores(self, directions: Directions) -> Array:
        """Of each row (n, P + J)."""
        whitened = self.whitened
        products = (whitened @ directions.left) * (whitened @ directions.right)
        return np.hstack([products - directions.along(self.precisions)[self.pattern], whitened])


class NormalRows:
    """Answers under a normal distribution, which is given for ``(values - mean) / scale``."""

    def __init__(self, values: Array, weights: Array, mean: Array, scale: Array, sigma: Array) -> None:
        self.values, self.weights, self.mean, self.scale, self.sigma = values, weights, mean, scale, sigma
        missing = np.isnan(values)
        self.whole, others = np.flatnonzero(~missing.any(axis=1)), np.flatnonzero(missing.any(axis=1))
        pattern = unique_rows(missing[others])[1] if len(others) else others
        order = np.argsort(pattern, kind="stable")
        self.others, self.pattern = others[order], pattern[order]

    def blocks(self) -> Iterator[Block]:
        size, precision = len(self.sigma), np.linalg.inv(self.sigma)
        for part in blocks(len(self.whole), max(2**17 // size, 4 * size)):
            rows = self.whole[part]
            whitened = (self.values[rows] - self.mean) / self.scale @ precision
            yield Block(precision[None], np.zeros(len(rows), dtype=int), whitened, self.weights[rows])
        for part in blocks(len(self.others), 2**18 // size**2):
            rows, pattern = self.others[part], self.pattern[part] - self.pattern[part.start]
            residuals = (self.values[rows] - self.mean) / self.scale
            seen = ~np.isnan(residuals[np.searchsorted(pattern, np.arange(pattern[-1] + 1))])
            both = seen[:, :, None] & seen[:, None, :]
            covariances = self.sigma * both
            diagonal(covariances)[...] += ~seen
            precisions = np.linalg.inv(covariances) * both
            yield Block(precisions, pattern, apply(precisions[pattern], np.nan_to_num(residuals)), self.weights[rows])

    def gradient(self) -> Array:
        """Of minus the log-likelihood in Sigma."""
        return (
            np.sum([(each.counts * each.precisions - each.products()).sum(axis=0) for each in self.blocks()], axis=0)
            / 2
        )

    def information(self, directions: Directions, observed: bool) -> Array:
        """Expected, or observed but for `Tangents.curvature`."""
        n_items, size = directions.left.shape
        information = np.zeros((size + n_items, size + n_items))
        own, crossed, means = information[:size, :size], information[size:, :size], information[size:, size:]
        for block in self.blocks():
            precisions = block.precisions
            halves = block.counts * precisions / 2
            means += 2 * halves.sum(axis=0)
            if observed:
                halves, sums = block.products() - halves, block.totals(block.whitened)
                for one, other in ((directions.left, directions.right), (directions.right, directions.left)):
                    crossed += np.einsum("bjp,bp->jp", precisions @ one, sums @ other)
            for part in blocks(len(precisions), 2**16 // size**2):
                own += directions.traces(precisions[part], directions, halves[part])
        information[:size, size:] = crossed.T
        return information

    def score_products(self, directions: Directions) -> Array:
        """The sum of the outer products of the rows' scores."""
        total = np.zeros((sum(directions.left.shape),) * 2)
        for block in self.blocks():
            scores = block.scores(directions) * np.sqrt(block.weights)[:, None]
            total += scores.T @ scores
        return total


def without_means(information: Array, size: int) -> Array:
    """The matrix that turns scores into those of the first `size` parameters, less what the means explain of them."""
    return np.hstack([np.eye(size), -np.linalg.solve(information[size:, size:], information[size:, :size]).T])
