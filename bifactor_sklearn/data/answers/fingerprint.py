"""Tell data sets apart without keeping anyone's answers.

A hash would change with the order of the rows, with weights in place of repeated rows, and between a data set and its
covariance matrix. So a fingerprint is a few moments, compared to within rounding.

Shapes: n respondents, J items, and at most m categories an item.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from ...core.arrays import Array, blocks
from .overlap import Overlap

# The relative tolerance of a comparison, and the absolute one for the baseline.
ROUNDING = 1e-7
# The absolute tolerance for the parts that have an entry for each item.
ITEM_ROUNDING = 10 * ROUNDING
# Rows are taken in blocks of about this many answers, which keeps temporary arrays small.
BLOCK_CELLS = 2**16


@dataclass(frozen=True, eq=False)
class Fingerprint:
    """A few moments of a data set. A part is None if the model comes from a file format that did not store it."""

    baseline: float | None  # the log-likelihood per respondent of independent items
    mean: Array | None  # (J,) the means over the standard deviations, or the mean ranks of ordinal items
    pairs: Array | None  # (J,) for each item, a weighted sum of its associations with all items

    @classmethod
    def of_moments(cls, mean: Array, scale: Array, correlation: Array, answered: Array | float = 1.0) -> "Fingerprint":
        """Summarize continuous items by their means, standard deviations (`scale`) and correlations.

        `answered` is the share of respondents who answered each item. The correlations are squared, so reversing an
        item changes only its mean.
        """
        item_deviances = np.log(2 * np.pi * scale**2) + 1
        baseline = -np.sum(answered * item_deviances) / 2
        pairs = correlation**2 @ _item_weights(len(scale))
        return cls(float(baseline), mean / scale, pairs)

    @classmethod
    def of_overlap(cls, overlap: Overlap) -> "Fingerprint":
        """Summarize continuous items with missing answers by their pairwise moments."""
        answered = np.diag(overlap.counts) / overlap.n_samples
        correlation = np.clip(overlap.mean_products, -1, 1)
        return cls.of_moments(overlap.mean, overlap.scale, correlation, answered)

    @classmethod
    def of_counts(cls, counts: Array, n_samples: float, pairs: Array | None = None) -> "Fingerprint":
        """Summarize ordinal items by their weighted category counts (J, m). Unused categories make no difference."""
        proportions = counts / counts.sum(axis=1, keepdims=True)
        baseline = xlogy(counts, proportions).sum() / n_samples
        mean_ranks = (proportions * _category_ranks(counts)).sum(axis=1)
        return cls(float(baseline), mean_ranks, pairs)

    @classmethod
    def of_codes(cls, codes: Array, weights: Array, counts: Array) -> "Fingerprint":
        """Summarize ordinal items by their category numbers (n, J), with -1 for no answer, and their `counts` (J, m).

        The association of two items is the mean product of the ranks of their answers, with 0 for no answer.
        """
        n_items = codes.shape[1]
        # The code -1 picks the added last column, which is zero.
        rank_of_code = np.pad(_category_ranks(counts), ((0, 0), (0, 1)))
        # If no category is skipped, a rank is its code plus one, which is quicker than looking it up.
        skips_category = np.any((counts[:, :-1] == 0) & (counts[:, 1:] > 0))
        item_weights = _item_weights(n_items)
        pairs = np.zeros(n_items)
        for rows in blocks(len(codes), BLOCK_CELLS // n_items):
            ranks = rank_of_code[np.arange(n_items), codes[rows]] if skips_category else codes[rows] + 1.0
            row_sums = ranks @ item_weights
            pairs += (row_sums * weights[rows]) @ ranks
        n_samples = weights.sum()
        return cls.of_counts(counts, n_samples, pairs / n_samples)

    def matches(self, other: "Fingerprint", *, means: bool) -> bool:
        """Say whether two fingerprints are of the same data.

        Unless the `means` are compared too, continuous items may have been shifted or reversed, which changes no
        likelihood.
        """
        if not _agree(self.baseline, other.baseline, ROUNDING):
            return False
        if not _agree(self.pairs, other.pairs, ITEM_ROUNDING):
            return False
        return not means or _agree(self.mean, other.mean, ITEM_ROUNDING)


def _item_weights(n_items: int) -> Array:
    """Return unequal weights (J,) that fold a matrix into one number an item. Stored fingerprints depend on them."""
    fractional_parts = (np.sqrt(2) * np.arange(n_items) ** 2) % 1
    return 1 + fractional_parts


def _category_ranks(counts: Array) -> Array:
    """Return each category's place (J, m), from 1, among the categories of its item that were used."""
    return np.cumsum(counts > 0, axis=1).astype(float)


def _agree(first: Array | float | None, second: Array | float | None, absolute_tolerance: float) -> bool:
    """Compare one part of two fingerprints. A part that was not stored agrees with anything."""
    if first is None or second is None:
        return True
    if np.shape(first) != np.shape(second):
        return False
    return bool(np.allclose(first, second, rtol=ROUNDING, atol=absolute_tolerance))
