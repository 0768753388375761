"""What a fit keeps of its data: moments, never anyone's answers."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, standardize
from ...data.answers.fingerprint import Fingerprint
from ...estimation.linear.sample import Sample


@dataclass(frozen=True, eq=False)
class Evidence:
    n_samples: float
    fingerprint: Fingerprint

    def matches(self, n_samples: float, fingerprint: Fingerprint, *, means: bool) -> bool:
        """The one test of "the same data"; see `Fingerprint.matches`."""
        same_size = bool(np.isclose(self.n_samples, n_samples, rtol=1e-9, atol=0))
        return same_size and self.fingerprint.matches(fingerprint, means=means)


@dataclass(frozen=True, eq=False)
class LinearEvidence(Evidence):
    correlation: Array  # NaN for a pair that nobody answered together
    scale: Array
    polychoric: bool
    has_gaps: bool  # that a Pearson fit visits row by row
    saturated: float  # the log-likelihoods of an unrestricted matrix and of unrelated items
    baseline: float
    untestable: str  # why there is no valid chi-square test, if there is none
    pairwise: bool = False  # whether polychorics had gaps
    answer_covariance: Array | None = None  # beside polychorics, unless they were given or are from format 1

    @classmethod
    def of(cls, sample: Sample) -> "LinearEvidence":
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
        return int(np.isfinite(self.correlation).sum() - len(self.correlation)) // 2


@dataclass(frozen=True, eq=False)
class GradedEvidence(Evidence):
    counts: Array  # (J, m) the weight in each category
    # Of the complete rows: their weight, their proportions in each category, and the mean products of their scores.
    n_complete: float
    proportions: Array
    products: Array
    pairwise: Array | None = None  # with gaps, the scores' correlations among those who answered each pair
    selective_gaps: bool = False

    @property
    def baseline(self) -> float:
        """The chi-square of unrelated items."""
        return float(self.n_complete * np.nansum(np.tril(self.score_correlations(), -1) ** 2))

    def answer_correlations(self) -> Array:
        """Among those who answered each pair or, if that was not kept, in the complete rows."""
        return self.score_correlations() if self.pairwise is None else self.pairwise

    def score_correlations(self) -> Array:
        """Of the category numbers in the complete rows; NaN for an item that does not vary among them."""
        mean = self.proportions @ np.arange(self.proportions.shape[1])
        covariance = self.products - np.outer(mean, mean)
        constant = np.diag(covariance) < 1e-12
        return np.where(constant | constant[:, None], np.nan, standardize(covariance + np.diag(constant))[0])
