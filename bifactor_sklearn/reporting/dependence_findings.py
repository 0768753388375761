"""Pairs of items that share more than the factors of a graded model explain. There are J items."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from ..core.arrays import Array
from ..core.findings import Finding, listing
from ..estimation.linear.sampling_variances import SamplingVariances
from .misfit import SAFETY_FACTOR, SIGNIFICANCE_LEVEL

# A pair is listed if its errors would have to correlate this much.
MARKED_DEPENDENCE = 0.25
# Most real scales have such pairs, so they are only noted, unless one has a residual correlation above this or is
# nearly one item asked twice.
LARGE_RESIDUAL = 0.20
NEAR_DUPLICATE_CORRELATION = 0.80
# This keeps an item with a tiny uniqueness from magnifying its residuals without bound.
LOWEST_UNIQUENESS = 0.1
MOST_PAIRS_LISTED = 4


def local_dependence(
    sampling_variances: SamplingVariances, implied: Array, uniquenesses: Array, names: Sequence[str]
) -> list[Finding]:
    """Flag the pairs of items whose errors would have to correlate markedly, and well beyond chance.

    That correlation is roughly (s_jk - sigma_jk) / sqrt(psi_j psi_k), for the polychoric correlation s_jk, the
    `implied` one (J, J) and the `uniquenesses` psi (J,). It is not the estimate of a refitted model, so the finding
    quotes the residual s_jk - sigma_jk instead.
    """
    correlations = sampling_variances.correlation.matrix
    residuals = correlations - implied
    residual_sd = np.sqrt(np.maximum(uniquenesses, LOWEST_UNIQUENESS))
    dependence = residuals / np.outer(residual_sd, residual_sd)

    inverse_variances = np.triu(sampling_variances.weights(), 1)
    n_pairs = max(int(np.count_nonzero(inverse_variances)), 1)
    bonferroni_critical_value = chdtri(1, SIGNIFICANCE_LEVEL / n_pairs)
    significant = inverse_variances * residuals**2 > SAFETY_FACTOR * bonferroni_critical_value
    dependent = significant & (dependence > MARKED_DEPENDENCE)
    pairs = np.argwhere(dependent).tolist()
    if not pairs:
        return []

    pairs.sort(key=lambda pair: -residuals[pair[0], pair[1]])
    descriptions = [f"{names[j]} with {names[k]} ({residuals[j, k]:.2f})" for j, k in pairs]
    near_duplicate = correlations > NEAR_DUPLICATE_CORRELATION
    is_serious = np.any(dependent & (near_duplicate | (residuals > LARGE_RESIDUAL)))
    consequence = "That inflates slopes and reliability, and suggests a missing group."
    if not is_serious:
        consequence = f"Residuals under {LARGE_RESIDUAL:.2f} are common in real scales."
    message = (
        f"Local dependence: {len(pairs)} pair(s) share more than the factors explain. Their polychoric correlations "
        f"exceed the model's by these amounts: {listing(descriptions, MOST_PAIRS_LISTED)}. {consequence} See "
        "local_dependence(X); give such items a group, or drop one of two near-duplicates."
    )
    items = tuple(names[j] for j in np.unique(pairs))
    return [Finding("local_dependence", message, items, "fit" if is_serious else "note")]
