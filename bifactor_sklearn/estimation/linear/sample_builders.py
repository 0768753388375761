"""Build the `Sample` of J items from a given matrix, from Pearson correlations or from polychoric correlations."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array, SymmetricMatrix, standardize
from ...core.findings import Finding
from ...core.types import Key
from ...data.answers.answer_scales import unused_categories
from ...data.answers.answers import Answers
from ...data.answers.categories import category_counts, category_variances, normal_thresholds, padded, require_ordinal
from ...data.answers.codebook import Codebook
from ...data.answers.fingerprint import Fingerprint
from ...data.answers.matching import read_key
from ...data.answers.matrices import GivenMoments
from ...data.answers.overlap import pairwise_findings
from ..scoring.normal_density import LOG_TWO_PI
from ..statistics.influence import Influence
from ..statistics.polychoric import Polychorics, polychorics
from ..statistics.sample_moments import weighted_moments
from .discrepancy import PLAIN_METHODS, MaximumLikelihood
from .incomplete_sample import incomplete_sample
from .sample import Sample
from .sampling_variances import SamplingVariances

# Items are coarse if this share of them correlate no more than this with the normal responses beneath them.
COARSE_SHARE = 0.25
COARSE_CORRELATION = 0.87
# WLSMV, and MLR with missing answers, need a matrix with a row for each pair of items. Here it takes about a gigabyte.
MOST_ROBUST_ITEMS = 150
# Under a robust method, weights with a design effect above this are reported, since they overstate the sample.
UNEVEN_WEIGHTS = 1.1


def matrix_sample(given: GivenMoments, n_samples: float, method: str, reverse: Key) -> Sample:
    """Build the sample of a covariance or correlation matrix that was given without its rows."""
    n_items = len(given.names)
    codebook = Codebook(given.names, [None] * n_items, key=read_key(reverse, given.names))
    mean = np.zeros(n_items) if given.mean is None else given.mean
    sample = _complete_sample(codebook, given.covariance, mean, n_samples, method, given.polychoric)
    sample.mean_assumed = given.mean is None
    if given.efficiency < 1:
        sizes = np.full(given.covariance.shape, n_samples * given.efficiency)
        sample.sampling_variances = SamplingVariances.of_pairs(sample.correlation, n_samples, sizes)
    return sample


def _complete_sample(
    codebook: Codebook, covariance: Array, mean: Array, n_samples: float, method: str, polychoric: bool = False
) -> Sample:
    """Build the sample of the `covariance` (J, J) and `mean` (J,) of complete rows."""
    correlation, scale = standardize(covariance)
    matrix = SymmetricMatrix(correlation)
    n_items = len(scale)
    return Sample(
        codebook=codebook,
        fingerprint=Fingerprint.of_moments(mean, scale, correlation),
        n_samples=n_samples,
        method=method,
        correlation=matrix,
        observed=np.ones((n_items, n_items), dtype=bool),
        mean=mean,
        scale=scale,
        sampling_variances=SamplingVariances.normal(matrix, n_samples),
        constant=n_items * LOG_TWO_PI + 2 * np.log(scale).sum(),
        saturated=MaximumLikelihood(matrix).offset,
        baseline=n_items,
        polychoric=polychoric,
    )


def check_robust_size(n_items: int, method: str, has_missing_answers: bool = False) -> None:
    """Refuse a robust method whose test would need too much memory for this many items."""
    if n_items <= MOST_ROBUST_ITEMS:
        return
    if method == "wlsmv":
        limited_method = "'wlsmv'"
    elif method == "mlr" and has_missing_answers:
        limited_method = "'mlr' with missing answers"
    else:
        return
    raise ValueError(
        f"X has {n_items:,} items, and the limit for method={limited_method} is {MOST_ROBUST_ITEMS}, since its test "
        f"compares every pair of items with every other. Use method={PLAIN_METHODS[method]!r} with bootstrap() for the "
        "errors."
    )


def answers_sample(answers: Answers, method: str, correlation: str, thresholds: bool = False) -> Sample:
    """Build the sample of rows of answers, with "pearson" or "polychoric" correlations.

    With `thresholds`, the influences that WLSMV needs cover the thresholds as well as the correlations.
    """
    check_robust_size(len(answers.names), method, answers.overlap is not None)
    if correlation == "pearson":
        sample = pearson_sample(answers, PLAIN_METHODS.get(method, method))
    else:
        sample = polychoric_sample(answers, method, thresholds)
    sample.robust = method in PLAIN_METHODS
    if sample.robust:
        sample.findings += _sampling_weight_findings(answers, method)
    return sample


def _sampling_weight_findings(answers: Answers, method: str) -> list[Finding]:
    """Report weights that look like sampling weights, unless reading the answers has reported them already."""
    already_reported = any(finding.code == "population_weights" for finding in answers.findings)
    looks_like_sampling_weights = answers.design_effect > UNEVEN_WEIGHTS
    if already_reported or not looks_like_sampling_weights:
        return []
    message = (
        f"sample_weight looks like sampling weights, but method={method!r} takes it as frequencies, so tests and "
        f"errors are too sure. Dividing the weights by {answers.design_effect:.2f}, their design effect, roughly "
        "corrects that."
    )
    return [Finding("sampling_weights", message, kind="data")]


def pearson_sample(answers: Answers, method: str) -> Sample:
    """Build the sample of Pearson correlations, for the method "ml", "uls" or "gls"."""
    # Levels serve the pattern likelihood. Without ties they would be the respondents' own answers.
    tied_levels = [levels for levels in answers.levels if levels is not None and len(levels) < answers.n_samples]
    all_have_levels = len(tied_levels) == len(answers.names)
    codebook = Codebook.of(answers, tied_levels if all_have_levels else None)
    if answers.overlap is not None:
        return incomplete_sample(codebook, answers, answers.overlap, method)

    mean, covariance = weighted_moments(answers.values, answers.weights)
    sample = _complete_sample(codebook, covariance, mean, answers.n_samples, method)
    sample.answers = answers
    effective_n = answers.n_samples / answers.design_effect
    sample.sampling_variances = replace(sample.sampling_variances, n_samples=effective_n)
    return sample


def polychoric_sample(answers: Answers, method: str, thresholds: bool = False) -> Sample:
    """Build the sample of polychoric correlations.

    For WLSMV it holds the rows' influences on the correlations, and with `thresholds` also those on the thresholds.
    """
    names = answers.names
    codebook = Codebook.of(answers, require_ordinal(answers.levels, names))
    codes = codebook.encode(answers.values, "error")
    estimates = polychorics(codes, answers.weights, names, padded(codebook.ordinal_levels()))
    sampling_variances = polychoric_variances(estimates, answers)
    overlap_findings = pairwise_findings(answers.overlap, answers.design_effect, names)
    return Sample(
        codebook=codebook,
        fingerprint=Fingerprint.of_codes(codes, answers.weights, estimates.counts),
        n_samples=answers.n_samples,
        method=PLAIN_METHODS.get(method, method),
        correlation=sampling_variances.correlation,
        observed=estimates.observed,
        mean=np.zeros(len(names)),
        scale=np.ones(len(names)),
        sampling_variances=sampling_variances,
        thresholds=estimates.thresholds,
        polychoric=True,
        answer_covariance=estimates.covariance,
        influence=Influence(codes, answers.weights, estimates, thresholds) if method == "wlsmv" else None,
        answers=answers,
        findings=unused_categories(answers) + estimates.findings + overlap_findings,
    )


def polychoric_variances(estimates: Polychorics, answers: Answers) -> SamplingVariances:
    """Give the sampling variances of the polychoric correlations of these answers, allowing for their weights."""
    effective_n = answers.n_samples / answers.design_effect
    effective_sizes = estimates.sizes / answers.design_effect
    return SamplingVariances.of_pairs(SymmetricMatrix(estimates.correlation), effective_n, effective_sizes)


def polychorics_if_coarse(sample: Sample) -> SamplingVariances | None:
    """Compute the polychoric correlations of a Pearson sample of binary or skewed items, and None for any other.

    Pearson correlations are highest between items of like difficulty, and those sets would pass for groups.
    """
    answers = sample.answers
    levels = sample.codebook.levels
    if sample.polychoric or answers is None or levels is None or answers.selective_gaps:
        return None
    codes = sample.codebook.encode(answers.values, "error")
    counts = category_counts(codes, answers.weights, max(map(len, levels)))
    if np.quantile(_correlations_with_responses(counts), COARSE_SHARE) > COARSE_CORRELATION:
        return None
    return polychoric_variances(polychorics(codes, answers.weights, answers.names), answers)


def _correlations_with_responses(counts: Array) -> Array:
    """Correlate each item's category numbers with the normal response beneath them, from their `counts` (J, m).

    Their covariance is the sum of the normal density at the item's thresholds.
    """
    category_numbers = np.indices(counts.shape)[1]
    standard_deviations = np.sqrt(category_variances(counts, category_numbers))
    thresholds = normal_thresholds(counts)
    covariances = np.nansum(np.exp(-(thresholds**2) / 2), axis=1) / np.sqrt(2 * np.pi)
    return covariances / standard_deviations
