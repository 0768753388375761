"""What a fit keeps of its data: moments, never anyone's answers.

There are J items, and an ordinal item has up to m categories. Counts of respondents are sums of their weights.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, standardize
from ...data.answers.fingerprint import Fingerprint
from ...estimation.linear.sample import Sample

# Sums of the same weights in another order may differ by this relative amount.
SAMPLE_SIZE_TOLERANCE = 1e-9
# A variance below this is rounding error, and the item is constant.
NEGLIGIBLE_VARIANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Evidence:
    """What every fit keeps: the number of respondents, and a fingerprint by which to recognize the data."""

    n_samples: float
    fingerprint: Fingerprint

    def matches(self, n_samples: float, fingerprint: Fingerprint, *, means: bool) -> bool:
        """Return whether these are the size and the fingerprint of the same data. Every such check comes here.

        Without `means`, continuous items may have been shifted or reversed; see `Fingerprint.matches`.
        """
        same_size = bool(np.isclose(self.n_samples, n_samples, rtol=SAMPLE_SIZE_TOLERANCE, atol=0))
        return same_size and self.fingerprint.matches(fingerprint, means=means)


@dataclass(frozen=True, eq=False)
class LinearEvidence(Evidence):
    """The sample statistics of a fit to Pearson or polychoric correlations.

    Attributes
    ----------
    correlation : (J, J)
        It is NaN for a pair that nobody answered together.
    scale : (J,)
        The items' standard deviations.
    polychoric
        Whether the correlations are polychoric.
    has_gaps
        Whether there were missing answers that a Pearson fit had to visit row by row.
    saturated, baseline
        The log-likelihoods of an unrestricted matrix and of independent items.
    untestable
        Why there is no valid chi-square test, or "" if there is one.
    pairwise
        Whether polychorics were computed from data with missing answers.
    answer_covariance : (J, J) or None
        The covariances of the answers themselves. They are kept beside polychorics, unless those were given as a
        matrix or the fit was stored in format 1.
    """

    correlation: Array
    scale: Array
    polychoric: bool
    has_gaps: bool
    saturated: float
    baseline: float
    untestable: str
    pairwise: bool = False
    answer_covariance: Array | None = None

    @classmethod
    def of(cls, sample: Sample) -> "LinearEvidence":
        """Return what a fit keeps of the sample."""
        return cls(
            sample.n_samples,
            sample.fingerprint,
            correlation=np.where(sample.observed, sample.correlation.matrix, np.nan),
            scale=sample.scale,
            polychoric=sample.polychoric,
            has_gaps=sample.gaps is not None,
            saturated=sample.log_likelihood(sample.saturated),
            baseline=sample.log_likelihood(sample.baseline),
            untestable=sample.untestable,
            pairwise=sample.polychoric and sample.answers is not None and sample.answers.overlap is not None,
            answer_covariance=sample.answer_covariance,
        )

    @property
    def n_pairs(self) -> int:
        """The number of pairs of items that somebody answered together."""
        n_off_diagonal = np.isfinite(self.correlation).sum() - len(self.correlation)
        return int(n_off_diagonal) // 2


@dataclass(frozen=True, eq=False)
class GradedEvidence(Evidence):
    """The sample statistics of a graded response fit. An item's score is the number of its category, from 0.

    Attributes
    ----------
    counts : (J, m)
        The number of respondents in each category.
    n_complete
        The number of complete rows.
    proportions : (J, m)
        The proportion of the complete rows in each category.
    products : (J, J)
        The mean products of the scores in the complete rows.
    pairwise : (J, J) or None
        If answers are missing, the correlations of the scores among those who answered each pair.
    selective_gaps
        Whether having answered one item goes with higher or lower answers to another.
    """

    counts: Array
    n_complete: float
    proportions: Array
    products: Array
    pairwise: Array | None = None
    selective_gaps: bool = False

    @property
    def baseline(self) -> float:
        """The chi-square of independent items: the number of complete rows times the sum of squared correlations."""
        below_diagonal = np.tril(self.complete_row_correlations(), -1)
        return float(self.n_complete * np.nansum(below_diagonal**2))

    def answer_correlations(self) -> Array:
        """Return the scores' correlations (J, J): pairwise if those were kept, and otherwise in the complete rows."""
        return self.complete_row_correlations() if self.pairwise is None else self.pairwise

    def complete_row_correlations(self) -> Array:
        """Return the scores' correlations (J, J) in the complete rows, with NaN for an item that is constant there."""
        scores = np.arange(self.proportions.shape[1])
        means = self.proportions @ scores
        covariance = self.products - np.outer(means, means)
        constant = np.diag(covariance) < NEGLIGIBLE_VARIANCE
        # A constant item is given a variance of 1, only to avoid dividing by zero.
        correlation, _ = standardize(covariance + np.diag(np.where(constant, 1.0, 0.0)))
        return np.where(constant | constant[:, None], np.nan, correlation)
