"""Whether a model fits too badly for its estimates to be reported.

The limits are well beyond the customary ones for a good fit, and the misfit must also be more than chance, so that
this is raised where no reader would disagree.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from ..core.arrays import Array
from ..core.findings import Finding, listing
from ..estimation.linear.sampling_variances import SamplingVariances
from .fit_indices import FitTest

LOWEST_CFI, HIGHEST_RMSEA, HIGHEST_SRMR = 0.90, 0.10, 0.08
# The like of a CFI from polychorics is rough, and runs lower.
LOWEST_ROUGH_CFI = 0.85
CHANCE = 0.001
# The correlation of two items' errors from which their dependence is marked.
DEPENDENT = 0.25


def _finding(signs: list[str], pearson: bool) -> list[Finding]:
    message = (
        f"The model fits poorly ({', '.join(signs)}), so its loadings and omega do not describe these items. See "
        "residual_correlations() for where it fails, and try more group factors or other groups."
    )
    if pearson:
        message += " Pearson correlations of binary or skewed items misfit on that account alone; fit those as ordinal."
    return [Finding("poor_fit", message)] if signs else []


def misfit_by_test(test: FitTest, n_items: int, pearson: bool, design_effect: float = 1.0) -> list[Finding]:
    chi2 = test.chi_square
    if chi2 is None or not test.df > 0:
        return []
    # Bartlett's correction, for a chi-square that runs high when there are few respondents for the items.
    corrected = chi2.value * (1 - (2 * n_items + 11) / (6 * chi2.n_samples / design_effect)) / design_effect
    if not corrected > chdtri(test.df, CHANCE):
        return []
    excess = chi2.value - test.df
    cfi, rmsea = 1 - excess / max(chi2.baseline - chi2.baseline_df, excess), np.sqrt(excess / test.df / chi2.n_samples)
    signs = [
        (f"CFI {cfi:.3f}", cfi < LOWEST_CFI),
        (f"RMSEA {rmsea:.3f}", rmsea > HIGHEST_RMSEA),
        (f"SRMR {test.srmr:.3f}", test.srmr > HIGHEST_SRMR),
    ]
    return _finding([text for text, bad in signs if bad], pearson)


def misfit_by_residuals(
    sampling_variances: SamplingVariances, implied: Array, df: float, pearson: bool = False
) -> list[Finding]:
    """Where there is no test, or none that is cheap: from the residual correlations, less what noise accounts for."""
    pairs = np.triu(sampling_variances.weights() > 0, 1)
    if df <= 0 or not pairs.any():
        return []
    weights, squares = (
        sampling_variances.weights()[pairs],
        (sampling_variances.correlation.matrix - implied)[pairs] ** 2,
    )
    # The variances are rough, so the misfit must be well beyond them.
    if weights @ squares < 1.5 * chdtri(df, CHANCE):
        return []
    excess = squares - df / len(weights) / weights
    reliance = np.minimum(weights / np.median(weights), 1.0)
    size = np.sqrt(max(np.average(excess, weights=reliance), 0.0))
    precisions = np.minimum(np.diag(np.linalg.inv(implied)), 5.0)
    discrepancy = len(weights) * np.average(excess * np.outer(precisions, precisions)[pairs], weights=reliance)
    cfi = 1 - discrepancy / (discrepancy - np.linalg.slogdet(implied)[1])
    if size > HIGHEST_SRMR or cfi < LOWEST_ROUGH_CFI:
        like = f", as large as go with a CFI of {cfi:.2f} under maximum likelihood" if cfi < LOWEST_ROUGH_CFI else ""
        return _finding([f"residual correlations of about {size:.2f} beyond chance{like}"], pearson)
    return []


def local_dependence(
    sampling_variances: SamplingVariances, implied: Array, uniquenesses: Array, names: Sequence[str]
) -> list[Finding]:
    """Pairs whose errors would have to correlate markedly, and well beyond chance."""
    residuals, spreads = sampling_variances.correlation.matrix - implied, np.sqrt(np.maximum(uniquenesses, 0.1))
    sizes, weights = residuals / np.outer(spreads, spreads), np.triu(sampling_variances.weights(), 1)
    sure = weights * residuals**2 > 1.5 * chdtri(1, CHANCE / max(int(np.count_nonzero(weights)), 1))
    pairs = sorted(np.argwhere(sure & (sizes > DEPENDENT)).tolist(), key=lambda pair: -sizes[pair[0], pair[1]])
    if not pairs:
        return []
    shown = listing((f"{names[j]} with {names[k]} ({min(sizes[j, k], 1.0):.2f})" for j, k in pairs), 4)
    message = (
        f"Local dependence: {len(pairs)} pair(s) share more than the factors explain. Their errors correlate: "
        f"{shown}. That inflates slopes and reliability, and suggests a missing group. See "
        "local_dependence(X); give such items a group, or drop one of two near-duplicates."
    )
    return [Finding("local_dependence", message, tuple(names[j] for j in np.unique(pairs)))]
