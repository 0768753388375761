"""Whether a model fits too badly for its estimates to be reported.

The limits are well beyond the customary ones for a good fit, and the misfit must also be more than chance, so that
the finding is raised only where no reader would disagree.

There are J items and N respondents. `implied` (J, J) is the model's correlation matrix Sigma, and `pearson` says
whether the model was fitted to Pearson correlations.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from ..core.arrays import Array
from ..core.findings import Finding, listing
from ..estimation.linear.sampling_variances import SamplingVariances
from . import fit_indices
from .fit_indices import FitTest

LOWEST_CFI = 0.90
HIGHEST_RMSEA = 0.10
HIGHEST_SRMR = 0.08
# A CFI that is approximated from the residuals of polychorics is rough, and runs lower.
LOWEST_APPROXIMATE_CFI = 0.85
SIGNIFICANCE_LEVEL = 0.001
# The residuals' sampling variances are rough, so a statistic built on them must be this many times its critical value.
SAFETY_FACTOR = 1.5
# The correlation of two items' residuals from which their dependence is marked.
MARKED_DEPENDENCE = 0.25
# These keep an item with a tiny uniqueness from magnifying its residuals without bound.
HIGHEST_PRECISION = 5.0
LOWEST_UNIQUENESS = 0.1
MOST_PAIRS_LISTED = 4


def _poor_fit(symptoms: list[str], pearson: bool) -> list[Finding]:
    if not symptoms:
        return []
    message = (
        f"The model fits poorly ({', '.join(symptoms)}), so its loadings and omega do not describe these items. See "
        "residual_correlations() for where it fails, and try more group factors or other groups."
    )
    if pearson:
        message += " Pearson correlations of binary or skewed items misfit on that account alone; fit those as ordinal."
    return [Finding("poor_fit", message)]


def misfit_by_test(test: FitTest, n_items: int, pearson: bool, design_effect: float = 1.0) -> list[Finding]:
    """Flag a model whose chi-square is significant, and whose CFI, RMSEA or SRMR is beyond its limit.

    For its significance, the chi-square and N are divided by the `design_effect` of any survey weights. It also gets
    Bartlett's correction, 1 - (2 J + 11) / (6 N), since it runs high when there are few respondents for the items.
    """
    chi2 = test.chi_square
    if chi2 is None or not test.df > 0:
        return []
    bartlett_correction = 1 - (2 * n_items + 11) / (6 * chi2.n_samples / design_effect)
    corrected_chi2 = chi2.value * bartlett_correction / design_effect
    if not corrected_chi2 > chdtri(test.df, SIGNIFICANCE_LEVEL):
        return []

    cfi = fit_indices.cfi(chi2.value, test.df, chi2.baseline, chi2.baseline_df)
    rmsea = np.sqrt((chi2.value - test.df) / test.df / chi2.n_samples)
    symptoms = []
    if cfi < LOWEST_CFI:
        symptoms.append(f"CFI {cfi:.3f}")
    if rmsea > HIGHEST_RMSEA:
        symptoms.append(f"RMSEA {rmsea:.3f}")
    if test.srmr > HIGHEST_SRMR:
        symptoms.append(f"SRMR {test.srmr:.3f}")
    return _poor_fit(symptoms, pearson)


def misfit_by_residuals(
    sampling_variances: SamplingVariances, implied: Array, df: float, pearson: bool = False
) -> list[Finding]:
    """Flag a model whose residual correlations are large, once what sampling error accounts for is taken out.

    This is for fits that have no chi-square test, or none that is cheap to compute.
    """
    pairs = np.triu(sampling_variances.weights() > 0, 1)
    if df <= 0 or not pairs.any():
        return []
    inverse_variances = sampling_variances.weights()[pairs]
    squared_residuals = (sampling_variances.correlation.matrix - implied)[pairs] ** 2
    rough_chi2 = inverse_variances @ squared_residuals
    if rough_chi2 < SAFETY_FACTOR * chdtri(df, SIGNIFICANCE_LEVEL):
        return []

    # Under a true model the chi-square has a mean of df, so each pair accounts for df / n_pairs of its variance.
    n_pairs = len(inverse_variances)
    excess_squares = squared_residuals - df / n_pairs / inverse_variances
    # Pairs count alike, except those that are known less precisely than the median one.
    pair_weights = np.minimum(inverse_variances / np.median(inverse_variances), 1.0)
    typical_residual = np.sqrt(max(np.average(excess_squares, weights=pair_weights), 0.0))
    cfi = _approximate_cfi(implied, pairs, excess_squares, pair_weights)

    symptom = f"residual correlations of about {typical_residual:.2f} beyond chance"
    if cfi < LOWEST_APPROXIMATE_CFI:
        return _poor_fit([f"{symptom}, as large as go with a CFI of {cfi:.2f} under maximum likelihood"], pearson)
    if typical_residual > HIGHEST_SRMR:
        return _poor_fit([symptom], pearson)
    return []


def _approximate_cfi(implied: Array, pairs: Array, excess_squares: Array, pair_weights: Array) -> float:
    """Return the CFI that a maximum likelihood fit with these squared residuals would roughly have.

    The discrepancy F is about the sum, over the `pairs` (J, J), of residual_jk^2 (Sigma^-1)_jj (Sigma^-1)_kk. That of
    independent items is about F - log det Sigma, so CFI = 1 - F / (F - log det Sigma).
    """
    precisions = np.minimum(np.diag(np.linalg.inv(implied)), HIGHEST_PRECISION)
    terms = excess_squares * np.outer(precisions, precisions)[pairs]
    discrepancy = len(terms) * np.average(terms, weights=pair_weights)
    baseline_discrepancy = discrepancy - np.linalg.slogdet(implied)[1]
    return 1 - discrepancy / baseline_discrepancy


def local_dependence(
    sampling_variances: SamplingVariances, implied: Array, uniquenesses: Array, names: Sequence[str]
) -> list[Finding]:
    """Flag the pairs of items whose residuals would have to correlate markedly, and well beyond chance.

    That correlation is (s_jk - sigma_jk) / sqrt(psi_j psi_k), for the sample correlation s_jk and uniquenesses psi.
    """
    residuals = sampling_variances.correlation.matrix - implied
    residual_sd = np.sqrt(np.maximum(uniquenesses, LOWEST_UNIQUENESS))
    dependence = residuals / np.outer(residual_sd, residual_sd)

    inverse_variances = np.triu(sampling_variances.weights(), 1)
    n_pairs = max(int(np.count_nonzero(inverse_variances)), 1)
    bonferroni_critical_value = chdtri(1, SIGNIFICANCE_LEVEL / n_pairs)
    significant = inverse_variances * residuals**2 > SAFETY_FACTOR * bonferroni_critical_value
    pairs = np.argwhere(significant & (dependence > MARKED_DEPENDENCE)).tolist()
    if not pairs:
        return []

    pairs.sort(key=lambda pair: -dependence[pair[0], pair[1]])
    descriptions = [f"{names[j]} with {names[k]} ({min(dependence[j, k], 1.0):.2f})" for j, k in pairs]
    message = (
        f"Local dependence: {len(pairs)} pair(s) share more than the factors explain. Their errors correlate: "
        f"{listing(descriptions, MOST_PAIRS_LISTED)}. That inflates slopes and reliability, and suggests a missing "
        "group. See local_dependence(X); give such items a group, or drop one of two near-duplicates."
    )
    return [Finding("local_dependence", message, tuple(names[j] for j in np.unique(pairs)))]
