"""The `Sample` of Pearson correlations for n rows of J items with missing answers.

The correlations are the full-information estimates. Where many answers are missing, a one-factor fit to the rows, the
anchor, gives their starting values.
"""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array, SymmetricMatrix, standardize
from ...core.findings import Finding
from ...data.answers.answers import Answers
from ...data.answers.codebook import Codebook
from ...data.answers.fingerprint import Fingerprint
from ...data.answers.overlap import Overlap
from ..scoring.normal_density import LOG_TWO_PI
from ..statistics.sample_moments import SaturatedFit, saturated_moments
from .fiml import FullInformation
from .one_factor_start import fit_anchor, one_step_correlation
from .pattern_fitter import FitBatch
from .sample import Sample
from .sampling_variances import SamplingVariances

# Pairwise correlations need not be positive definite, so EM starts from them with their eigenvalues raised to this.
START_EIGENVALUE = 0.05


def incomplete_sample(codebook: Codebook, answers: Answers, overlap: Overlap, method: str) -> Sample:
    """Build the sample of `answers` with some missing, whose pairwise statistics are in `overlap`.

    The answers are standardized twice: first by each item's observed mean and standard deviation, and then by the
    full-information estimates of those.
    """
    weights = answers.weights
    values = (answers.values - overlap.mean) / overlap.scale
    pairwise = overlap.rough_correlation()
    anchor = (
        fit_anchor(FullInformation(values, weights), pairwise, answers.key) if answers.has_heavy_missingness else None
    )
    saturated = saturated_moments(values, weights, _starting_moments(pairwise, anchor))

    correlation, relative_scale = standardize(saturated.covariance)
    matrix = SymmetricMatrix(correlation)
    values -= saturated.mean
    values /= relative_scale
    if anchor is not None:
        anchor = _restandardized(anchor, saturated.mean, relative_scale)

    # If EM did not settle its correlations cannot be trusted, so the sampling variances go with the anchor's.
    if anchor is not None and not saturated.converged:
        anchored_correlation, sizes = one_step_correlation(anchor, values, weights)
        sampling_variances = _joint_variances(SymmetricMatrix(anchored_correlation), sizes, answers, overlap)
    else:
        sampling_variances = _joint_variances(matrix, overlap.counts, answers, overlap)

    scale = overlap.scale * relative_scale
    answered_shares = np.diag(overlap.counts) / answers.n_samples
    # The second standardization lowers every deviance per respondent by this.
    deviance_shift = 2 * answered_shares @ np.log(relative_scale)
    return Sample(
        codebook=codebook,
        fingerprint=Fingerprint.of_overlap(overlap),
        n_samples=answers.n_samples,
        method=method,
        correlation=matrix,
        observed=overlap.observed,
        mean=overlap.mean + overlap.scale * saturated.mean,
        scale=scale,
        sampling_variances=sampling_variances,
        constant=answered_shares @ (LOG_TWO_PI + 2 * np.log(scale)),
        saturated=saturated.deviance / answers.n_samples - deviance_shift if saturated.converged else np.nan,
        baseline=answered_shares.sum() - deviance_shift,
        gaps=FullInformation(values, weights),
        anchor=anchor,
        answers=answers,
        untestable=_why_untestable(saturated, method),
        findings=_unsettled_findings(saturated),
    )


def _starting_moments(pairwise: Array, anchor: FitBatch | None) -> Array:
    """Stack the mean on the covariance (J + 1, J) from which EM starts: the anchor's, or else the pairwise ones."""
    if anchor is None:
        return np.vstack([np.zeros(len(pairwise)), SymmetricMatrix(pairwise).raised(START_EIGENVALUE)])
    loadings = anchor.loadings[0]
    return np.vstack([anchor.mean, loadings @ loadings.T + np.diag(anchor.psi[0])])


def _restandardized(anchor: FitBatch, mean: Array, scale: Array) -> FitBatch:
    """Express the anchor for answers from which `mean` (J,) is subtracted, and which are then divided by `scale`."""
    rescaled = FitBatch.guess(anchor.loadings / scale[:, None], anchor.psi / scale**2)
    return replace(rescaled, mean=(anchor.mean - mean) / scale)


def _joint_variances(
    correlation: SymmetricMatrix, sizes: Array, answers: Answers, overlap: Overlap
) -> SamplingVariances:
    """Give the sampling variances of full-information correlations that rest on `sizes` (J, J) respondents."""
    effective_n = answers.n_samples / answers.design_effect
    effective_sizes = sizes * overlap.observed / answers.design_effect
    return SamplingVariances.of_pairs(correlation, effective_n, effective_sizes, jointly=True)


def _why_untestable(saturated: SaturatedFit, method: str) -> str:
    """Give the reason why there is no valid chi-square test, or an empty string if there is one."""
    if not saturated.converged:
        return "the unrestricted model has no maximum for these incomplete rows"
    if method != "ml":
        return "least squares was fitted to correlations estimated from incomplete rows"
    return ""


def _unsettled_findings(saturated: SaturatedFit) -> list[Finding]:
    if saturated.converged:
        return []
    message = (
        "The unrestricted covariance matrix of the incomplete rows did not settle: there are too few rows, or "
        "dependent columns. Starting values and least squares fits rest on its last estimate."
    )
    return [Finding("unsettled_moments", message, kind="data")]
