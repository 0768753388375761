"""Samples from a matrix, from Pearson correlations with or without gaps, and from polychorics."""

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
from ...data.answers.overlap import Overlap, pairwise_findings
from ..scoring.normal_density import LOG_TWO_PI
from ..statistics.influence import Influence
from ..statistics.moments import saturated_moments, weighted_moments
from ..statistics.polychoric import Polychorics, polychorics
from .discrepancy import PLAIN_METHODS, MaximumLikelihood
from .fiml import FullInformation
from .one_factor_start import fit_anchor, stepped_correlation
from .sample import Sample
from .sampling_variances import SamplingVariances
from .structure import FitBatch

# Items are coarse if a quarter of them correlate no more than this with the normal responses beneath them.
COARSE = 0.87
# WLSMV, and MLR with gaps, need a matrix with a row for each pair of items, which here takes about a gigabyte.
MOST_ROBUST_ITEMS = 150
# Weights that overstate the sample by more than this are not passed over in robust errors.
UNEVEN_WEIGHTS = 1.1


def matrix_sample(given: GivenMoments, n_samples: float, method: str, reverse: Key) -> Sample:
    codebook = Codebook(given.names, [None] * len(given.names), key=read_key(reverse, given.names))
    mean = np.zeros(len(given.names)) if given.mean is None else given.mean
    sample = _complete_sample(codebook, given.covariance, mean, n_samples, method, given.polychoric)
    sample.mean_assumed = given.mean is None
    if given.efficiency < 1:
        sizes = np.full(given.covariance.shape, n_samples * given.efficiency)
        sample.sampling_variances = SamplingVariances.of_pairs(sample.correlation, n_samples, sizes)
    return sample


def _complete_sample(
    codebook: Codebook, covariance: Array, mean: Array, n_samples: float, method: str, polychoric: bool = False
) -> Sample:
    correlation, scale = standardize(covariance)
    size, matrix = len(scale), SymmetricMatrix(correlation)
    return Sample(
        codebook,
        Fingerprint.of_moments(mean, scale, correlation),
        n_samples,
        method,
        matrix,
        np.ones((size, size), dtype=bool),
        mean,
        scale,
        SamplingVariances.normal(matrix, n_samples),
        constant=size * LOG_TWO_PI + 2 * np.log(scale).sum(),
        saturated=MaximumLikelihood(matrix).offset,
        baseline=size,
        polychoric=polychoric,
    )


def check_robust_size(n_items: int, method: str, has_gaps: bool = False) -> None:
    if n_items > MOST_ROBUST_ITEMS and (method == "wlsmv" or (method == "mlr" and has_gaps)):
        what, other = ("'wlsmv'", "'uls'") if method == "wlsmv" else ("'mlr' with missing answers", "'ml'")
        raise ValueError(
            f"X has {n_items:,} items, and the limit for method={what} is {MOST_ROBUST_ITEMS}, since its test compares "
            f"every pair of items with every other. Use method={other} with bootstrap() for the errors."
        )


def answers_sample(answers: Answers, method: str, correlation: str, thresholds: bool = False) -> Sample:
    """With `thresholds`, WLSMV's influence covers those too."""
    check_robust_size(len(answers.names), method, answers.overlap is not None)
    plain, robust = PLAIN_METHODS.get(method, method), method in PLAIN_METHODS
    sample = (
        pearson_sample(answers, plain) if correlation == "pearson" else polychoric_sample(answers, method, thresholds)
    )
    sample.robust = robust
    announced = any(found.code == "population_weights" for found in answers.findings)
    if robust and answers.design_effect > UNEVEN_WEIGHTS and not announced:
        message = (
            f"sample_weight looks like sampling weights, but method={method!r} takes it as frequencies, so tests and "
            f"errors are too sure. Dividing the weights by {answers.design_effect:.2f}, their design effect, roughly "
            "corrects that."
        )
        sample.findings.append(Finding("sampling_weights", message, kind="data"))
    return sample


def pearson_sample(answers: Answers, method: str) -> Sample:
    weights, total = answers.weights, answers.n_samples
    # Levels serve the pattern likelihood. Without ties they would be the respondents' own answers.
    levels = [found for found in answers.levels if found is not None and len(found) < total]
    codebook = Codebook.of(answers, levels if len(levels) == len(answers.names) else None)
    if answers.overlap is not None:
        return _incomplete_sample(codebook, answers, answers.overlap, method)
    mean, covariance = weighted_moments(answers.values, weights)
    sample = _complete_sample(codebook, covariance, mean, total, method)
    sample.answers, sample.sampling_variances = (
        answers,
        replace(sample.sampling_variances, n_samples=total / answers.design_effect),
    )
    return sample


def _incomplete_sample(codebook: Codebook, answers: Answers, overlap: Overlap, method: str) -> Sample:
    weights, total, center, spread = answers.weights, answers.n_samples, overlap.mean, overlap.scale
    values, pairwise = (answers.values - center) / spread, overlap.rough_correlation()
    start, anchor = np.vstack([np.zeros(len(center)), SymmetricMatrix(pairwise).raised(0.05)]), None
    if answers.many_gaps:
        anchor = fit_anchor(FullInformation(values, weights), pairwise, answers.key)
        start = np.vstack([anchor.mean, anchor.loadings[0] @ anchor.loadings[0].T + np.diag(anchor.psi[0])])
    free = saturated_moments(values, weights, start)
    correlation, scale = standardize(free.covariance)
    values -= free.mean
    values /= scale
    if anchor is not None:
        mean = (anchor.mean - free.mean) / scale
        anchor = replace(FitBatch.guess(anchor.loadings / scale[:, None], anchor.psi / scale**2), mean=mean)
    matrix = judged = SymmetricMatrix(correlation)
    sizes = overlap.counts
    if anchor is not None and not free.converged:
        stepped, sizes = stepped_correlation(anchor, values, weights)
        judged = SymmetricMatrix(stepped)
    effect = answers.design_effect
    answered = np.diag(overlap.counts) / total
    shift = 2 * answered @ np.log(scale)
    findings = []
    untestable = "" if method == "ml" else "least squares was fitted to correlations estimated from incomplete rows"
    if not free.converged:
        untestable = "the unrestricted model has no maximum for these incomplete rows"
        message = (
            "The unrestricted covariance matrix of the incomplete rows did not settle: there are too few rows, or "
            "dependent columns. Starting values and least squares fits rest on its last estimate."
        )
        findings.append(Finding("unsettled_moments", message, kind="data"))
    return Sample(
        codebook,
        Fingerprint.of_overlap(overlap),
        total,
        method,
        matrix,
        overlap.observed,
        center + spread * free.mean,
        spread * scale,
        SamplingVariances.of_pairs(judged, total / effect, sizes * overlap.observed / effect, jointly=True),
        constant=answered @ (LOG_TWO_PI + 2 * np.log(spread * scale)),
        saturated=free.deviance / total - shift if free.converged else np.nan,
        baseline=answered.sum() - shift,
        gaps=FullInformation(values, weights),
        anchor=anchor,
        answers=answers,
        untestable=untestable,
        findings=findings,
    )


def polychoric_sample(answers: Answers, method: str, thresholds: bool = False) -> Sample:
    names = answers.names
    codebook = Codebook.of(answers, require_ordinal(answers.levels, names))
    codes = codebook.encode(answers.values, "error")
    found = polychorics(codes, answers.weights, names, padded(codebook.ordinal_levels()))
    sampling_variances = polychoric_variances(found, answers)
    doubts = pairwise_findings(answers.overlap, answers.design_effect, names)
    return Sample(
        codebook,
        Fingerprint.of_codes(codes, answers.weights, found.counts),
        answers.n_samples,
        PLAIN_METHODS.get(method, method),
        sampling_variances.correlation,
        found.observed,
        np.zeros(len(names)),
        np.ones(len(names)),
        sampling_variances,
        thresholds=found.thresholds,
        polychoric=True,
        answer_covariance=found.covariance,
        influence=Influence(codes, answers.weights, found, thresholds) if method == "wlsmv" else None,
        answers=answers,
        findings=unused_categories(answers) + found.findings + doubts,
    )


def polychoric_variances(found: Polychorics, answers: Answers) -> SamplingVariances:
    effect = answers.design_effect
    return SamplingVariances.of_pairs(
        SymmetricMatrix(found.correlation), answers.n_samples / effect, found.sizes / effect
    )


def polychorics_if_coarse(sample: Sample) -> SamplingVariances | None:
    """For a Pearson sample of binary or skewed items, their polychorics.

    Pearson correlations are highest between items of like difficulty, and those sets would pass for groups.
    """
    answers, levels = sample.answers, sample.codebook.levels
    if sample.polychoric or answers is None or levels is None or answers.selective_gaps:
        return None
    codes = sample.codebook.encode(answers.values, "error")
    counts = category_counts(codes, answers.weights, max(map(len, levels)))
    spread = np.sqrt(category_variances(counts, np.indices(counts.shape)[1]))
    fidelity = np.nansum(np.exp(-(normal_thresholds(counts) ** 2) / 2), axis=1) / np.sqrt(2 * np.pi) / spread
    if np.quantile(fidelity, 0.25) > COARSE:
        return None
    return polychoric_variances(polychorics(codes, answers.weights, answers.names), answers)
