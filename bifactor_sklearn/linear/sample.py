"""What a linear model is fitted to: a correlation matrix, with whatever else its source allows."""

from dataclasses import dataclass, field

import numpy as np

from .._arrays import Array, Symmetric, square_root, standardize
from .._findings import Finding
from .._types import Key
from ..inputs import matrices
from ..inputs.answers import Answers
from ..inputs.categories import require_ordinal
from ..inputs.codebook import Codebook
from ..inputs.fingerprint import Fingerprint
from ..inputs.matching import read_key
from ..inputs.matrices import GivenMoments
from ..inputs.moments import pairwise_moments, saturated_moments, weighted_moments
from ..inputs.polychoric import polychorics
from ..inputs.scales import unused_categories
from ..scoring.gaussian import LOG_TWO_PI
from .discrepancy import Discrepancy, MaximumLikelihood, make_discrepancy
from .incomplete import FullInformation
from .structure import Fits, Structure

SINGULAR = 1e-9
POLYCHORIC = "normal-theory tests do not hold for polychoric correlations"


@dataclass
class Sample:
    """Deviances are per respondent, for standardized items and without constants. `constant` restores those."""

    codebook: Codebook
    fingerprint: Fingerprint
    n_samples: float
    method: str
    correlation: Symmetric  # as observed; `discrepancy` may hold a smoothed copy
    observed: Array  # which pairs were answered together
    mean: Array
    scale: Array
    constant: float = np.nan
    saturated: float = np.nan
    baseline: float = np.nan
    thresholds: Array | None = None  # of ordinal answers
    polychoric: bool = False
    mean_assumed: bool = False
    answers: Answers | None = None  # ordinal ones, whose likelihood the matrix does not give
    gaps: FullInformation | None = None
    untestable: str = ""  # why there is no valid chi-square test, if there is none
    findings: list[Finding] = field(default_factory=list)
    discrepancy: Discrepancy = field(init=False)

    def __post_init__(self) -> None:
        consequence = (
            "Those pairs have no weight in the fit. A structure with exact zeros can be identified without them if "
            "other items link them; a rotation is only if the items that link them measure every factor."
        )
        if self.method != "uls" and (self.gaps is None or self.method == "gls"):
            consequence += f" method={self.method!r} needs a whole matrix, so weighted least squares stood in for it."
        self.findings += matrices.unpaired_finding(self.observed, self.codebook.names, consequence)
        matrix, lowest = self.correlation, self.correlation.eigenvalues[0]
        if self.observed.all() and lowest < {"ml": -SINGULAR, "gls": SINGULAR, "uls": -np.inf}[self.method]:
            smoothed, finding = matrices.smooth(matrix, self.codebook.names)
            matrix = Symmetric(smoothed)
            self.findings.append(finding)
        elif self.observed.all() and lowest < -SINGULAR:
            message = (
                f"The correlation matrix is not positive definite (smallest eigenvalue {lowest:.3g}). Least squares "
                "fits it unsmoothed; look for sparse categories, too few respondents or a mistyped entry."
            )
            self.findings.append(Finding("not_positive_definite", message, kind="data"))
        if self.polychoric:
            self.untestable = POLYCHORIC
        if lowest < SINGULAR:
            self.saturated = np.nan
            self.untestable = self.untestable or "the sample matrix is singular or not positive definite"
        self.discrepancy = make_discrepancy(self.method, matrix, self.observed)

    def finish(self, fits: Fits, free: Array, oblique: bool, tol: float, max_iter: int) -> Fits:
        """Where maximum likelihood has incomplete rows, go on from the fit to their matrix to the fit to the rows."""
        if self.gaps is None or self.method != "ml":
            return fits
        fits = self.gaps.refit(Structure(free, oblique), fits, tol, max_iter)
        fits.value -= np.nan_to_num(self.saturated)
        return fits

    def log_likelihood(self, deviance: float) -> float:
        return float(-self.n_samples * (deviance + self.constant) / 2)

    def deviance(self, fit: Fits) -> float:
        """Of one model, whichever method fitted it."""
        factors = fit.loadings @ square_root(fit.correlation)
        if self.gaps is not None:
            return float(self.gaps(factors, fit.psi, fit.mean)[0][0])
        likelihood = MaximumLikelihood(self.correlation)
        return float(likelihood(factors, fit.psi)[0][0] + likelihood.offset)


def matrix_sample(given: GivenMoments, n_samples: float, method: str, reverse: Key) -> Sample:
    codebook = Codebook(given.names, [None] * len(given.names), key=read_key(reverse, given.names))
    mean = np.zeros(len(given.names)) if given.mean is None else given.mean
    sample = _complete_sample(codebook, given.covariance, mean, n_samples, method, given.polychoric)
    sample.mean_assumed = given.mean is None
    return sample


def _complete_sample(
    codebook: Codebook, covariance: Array, mean: Array, n_samples: float, method: str, polychoric: bool = False
) -> Sample:
    correlation, scale = standardize(covariance)
    size, matrix = len(scale), Symmetric(correlation)
    return Sample(
        codebook,
        Fingerprint.of_moments(mean, scale, correlation),
        n_samples,
        method,
        matrix,
        np.ones((size, size), dtype=bool),
        mean,
        scale,
        constant=size * LOG_TWO_PI + 2 * np.log(scale).sum(),
        saturated=MaximumLikelihood(matrix).offset,
        baseline=size,
        polychoric=polychoric,
    )


def pearson_sample(answers: Answers, method: str) -> Sample:
    weights, total = answers.weights, answers.n_samples
    # Levels serve the pattern likelihood. Without ties they would be the respondents' own answers.
    levels = [found for found in answers.levels if found is not None and len(found) < total]
    codebook = Codebook.of(answers, levels if len(levels) == len(answers.names) else None)
    if not answers.has_gaps:
        mean, covariance = weighted_moments(answers.values, weights)
        return _complete_sample(codebook, covariance, mean, total, method)

    center, spread, pairwise, counts = pairwise_moments(answers.values, weights)
    values = (answers.values - center) / spread
    free = saturated_moments(values, weights, pairwise)
    correlation, scale = standardize(free.covariance)
    values -= free.mean
    values /= scale
    answered = np.diag(counts) / total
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
        Fingerprint.of_moments(center, spread, pairwise * (counts > 0), answered),
        total,
        method,
        Symmetric(correlation),
        counts > 0,
        center + spread * free.mean,
        spread * scale,
        constant=answered @ (LOG_TWO_PI + 2 * np.log(spread * scale)),
        saturated=free.deviance / total - shift if free.converged else np.nan,
        baseline=answered.sum() - shift,
        gaps=FullInformation(values, weights),
        untestable=untestable,
        findings=findings,
    )


def polychoric_sample(answers: Answers, method: str) -> Sample:
    names = answers.names
    codebook = Codebook.of(answers, require_ordinal(answers.levels, names))
    codes = codebook.encode(answers.values, "error")
    found = polychorics(codes, answers.weights, names)
    return Sample(
        codebook,
        Fingerprint.of_codes(codes, answers.weights, found.counts),
        answers.n_samples,
        method,
        Symmetric(found.correlation),
        found.observed,
        np.zeros(len(names)),
        np.ones(len(names)),
        thresholds=found.thresholds,
        polychoric=True,
        answers=answers,
        findings=unused_categories(answers) + found.findings,
    )
