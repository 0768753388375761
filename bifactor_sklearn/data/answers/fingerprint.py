"""Tell data sets apart without keeping anyone's answers.

A hash would change with the order of the rows, with weights in place of repeated rows, and between a data set and its
covariance matrix. So a fingerprint is a few moments, compared to within rounding.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from ...core.arrays import Array, blocks
from .overlap import Overlap

ROUNDING = 1e-7


def _probe(n_items: int) -> Array:
    """Unequal weights that fold a matrix into one number an item. Stored fingerprints depend on them."""
    return 1 + np.sqrt(2) * np.arange(n_items) ** 2 % 1


def _close(first: Array | float | None, second: Array | float | None, unit: Array | float = 1.0) -> bool:
    if first is None or second is None:
        return True
    return np.shape(first) == np.shape(second) and bool(np.allclose(first, second, ROUNDING, ROUNDING * unit))


@dataclass(frozen=True, eq=False)
class Fingerprint:
    """A part is None if the model comes from a format that did not store it."""

    baseline: float | None  # the log-likelihood per respondent of unrelated items
    mean: Array | None
    pairs: Array | None  # what the items have to do with each other

    @classmethod
    def of_moments(cls, mean: Array, scale: Array, correlation: Array, answered: Array | float = 1.0) -> "Fingerprint":
        """Of continuous items, each `answered` by this share of people. Reversing one changes only its mean."""
        baseline = -np.sum(answered * (np.log(2 * np.pi * scale**2) + 1)) / 2
        return cls(float(baseline), mean / scale, correlation**2 @ _probe(len(scale)))

    @classmethod
    def of_overlap(cls, overlap: Overlap) -> "Fingerprint":
        answered = np.diag(overlap.counts) / overlap.n_samples
        return cls.of_moments(overlap.mean, overlap.scale, np.clip(overlap.products, -1, 1), answered)

    @classmethod
    def of_counts(cls, counts: Array, n_samples: float, pairs: Array | None = None) -> "Fingerprint":
        """Of ordinal items, from the weight (J, m) in each category. Unused categories make no difference."""
        shares = counts / counts.sum(axis=1, keepdims=True)
        return cls(float(xlogy(counts, shares).sum() / n_samples), (shares * _ranks(counts)).sum(axis=1), pairs)

    @classmethod
    def of_codes(cls, codes: Array, weights: Array, counts: Array) -> "Fingerprint":
        """Of category numbers, with -1 for no answer, and their `counts`."""
        n_items = codes.shape[1]
        ranks, probe = np.pad(_ranks(counts), ((0, 0), (0, 1))), _probe(n_items)
        all_used = not np.any((counts[:, :-1] == 0) & (counts[:, 1:] > 0))
        pairs = np.zeros(n_items)
        for rows in blocks(len(codes), 2**16 // n_items):
            block = codes[rows] + 1.0 if all_used else ranks[np.arange(n_items), codes[rows]]
            pairs += (block @ probe * weights[rows]) @ block
        return cls.of_counts(counts, weights.sum(), pairs / weights.sum())

    def matches(self, other: "Fingerprint", *, means: bool) -> bool:
        """Without `means`, continuous items may have been shifted or reversed, which changes no likelihood."""
        same = _close(self.baseline, other.baseline) and _close(self.pairs, other.pairs, 10.0)
        return same and (not means or _close(self.mean, other.mean, 10.0))


def _ranks(counts: Array) -> Array:
    """Each category's place, from 1, among those that were used."""
    return np.cumsum(counts > 0, axis=1).astype(float)
