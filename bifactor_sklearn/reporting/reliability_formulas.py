"""The formulas of omega, omega hierarchical, alpha, ECV, H, determinacy and PUC.

There are J items and K factors, with the general factor first. Each factor has a sum score: the total score for the
general factor, and a subscale for a group factor. An index has one value (K,) for each factor or its score, unless its
docstring says otherwise. The solution is standardized, with loadings Lambda (J, K) and factor correlations Phi (K, K).
The arguments mean the same throughout:

structure : (J, K)
    Lambda Phi, the correlations of the items with the factors.
common : (J, J)
    Lambda Phi Lambda', the factors' part of the items' correlations. Its diagonal holds the communalities.
implied : (J, J)
    Sigma = Lambda Phi Lambda' + Psi, the model's correlation matrix, where Psi is the residuals' covariance matrix.
explained : (J, K)
    c_jk, the variance of item j that factor k explains; see `explained_variances`.
members : (J, K)
    Whether item j counts in score k.
weights : (J, K)
    Each column is the vector w of one score: 1 for an item, -1 for a reversed item, and 0 for an item outside the
    score. For a raw score of continuous items, these are multiplied by the items' standard deviations.

A factor with no items or no variance gives 0 / 0, so callers silence numpy's warnings and report NaN.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, blocks
from ..estimation.statistics.bivariate import FAR, bivariate_excess

# The bivariate normal distribution is degenerate at a correlation of 1 or -1.
LARGEST_CORRELATION = 1 - 1e-12
# Pairs of items are taken in blocks with about this many pairs of thresholds, to bound the memory.
THRESHOLD_PAIRS_PER_BLOCK = 2**16


def implied_correlations(common: Array, residual_correlations: Array | None) -> Array:
    """Return Sigma (J, J), with the residual variances that give it a unit diagonal."""
    residual_sd = np.sqrt(np.maximum(1 - np.diag(common), 0.0))
    if residual_correlations is None:
        return common + np.diag(residual_sd**2)
    return common + residual_correlations * np.outer(residual_sd, residual_sd)


def score_variances(weights: Array, covariance: Array) -> Array:
    """Return w' C w, the variance of each score if the items have the covariance matrix C (J, J)."""
    return (weights * (covariance @ weights)).sum(axis=0)


def omega_total(weights: Array, common: Array, score_variance: Array) -> Array:
    """Return omega, the share of each score's variance that all the factors together explain.

        omega = w' Lambda Phi Lambda' w / w' Sigma w

    `score_variance` (K,) is the denominator. With uncorrelated factors and unit weights, the numerator is the familiar
    sum over the factors of (sum_j lambda_jk)^2.
    """
    return score_variances(weights, common) / score_variance


def omega_hierarchical(weights: Array, structure: Array, score_variance: Array) -> Array:
    """Return omega hierarchical, the squared correlation of each score with its own factor k.

        omega_h = (w' Lambda Phi)_k^2 / w' Sigma w

    `score_variance` (K,) is the denominator. With uncorrelated factors and unit weights, the numerator is the familiar
    (sum_j lambda_jk)^2. The first value is for the total score and the general factor. Each of the others is for a
    subscale and its group factor, and is also known as omega hierarchical subscale.
    """
    covariance_with_factor = (weights * structure).sum(axis=0)
    return covariance_with_factor**2 / score_variance


def cronbach_alpha(covariance: Array, keys: Array) -> Array:
    """Return Cronbach's alpha of each score, from the observed covariances or correlations C (J, J).

        alpha = n / (n - 1) * (1 - sum_j C_jj / w' C w),  over the score's n items

    `keys` (J, K) are weights of 1, -1 or 0. Alpha is NaN if the score has one item, or two that nobody answered
    together, for which C is NaN.
    """
    members = np.abs(keys)
    n_items = members.sum(axis=0)
    known_covariance = np.nan_to_num(covariance)
    summed_item_variances = np.diag(known_covariance) @ members
    with np.errstate(divide="ignore", invalid="ignore"):
        alpha = n_items / (n_items - 1) * (1 - summed_item_variances / score_variances(keys, known_covariance))
    n_unknown_covariances = score_variances(members, np.isnan(covariance))
    return np.where((n_items > 1) & (n_unknown_covariances == 0), alpha, np.nan)


def explained_variances(loadings: Array, structure: Array) -> Array:
    """Return each factor's part (J, K) of each item's communality.

        c_jk = lambda_jk (Lambda Phi)_jk

    A row sums to the item's communality. With uncorrelated factors, c_jk is the squared loading.
    """
    return loadings * structure


def ecv(explained: Array) -> Array:
    """Return the explained common variance (ECV), each factor's share of the common variance of all the items.

    ECV_k = sum_j c_jk / (the sum of all communalities)
    """
    return explained.sum(axis=0) / explained.sum()


def ecv_subscale(explained: Array, communalities: Array, members: Array) -> Array:
    """Return each factor's share of the common variance of its own items.

    ECV_subscale_k = sum_j c_jk / sum_j communality_j,  over the items j of score k
    """
    return (explained * members).sum(axis=0) / (communalities @ members)


def ecv_general(explained: Array, communalities: Array, members: Array) -> Array:
    """Return the general factor's share of the common variance of each score's items.

    ECV_general_k = sum_j c_j0 / sum_j communality_j,  over the items j of score k
    """
    return explained[:, 0] @ members / (communalities @ members)


def item_ecv(explained: Array) -> Array:
    """Return the general factor's share (J,) of each item's communality, also known as I-ECV.

    ECV_j = c_j0 / sum_k c_jk
    """
    return explained[:, 0] / explained.sum(axis=1)


def construct_replicability(explained: Array) -> Array:
    """Return H, which says how well each factor is defined by its items.

        H_k = 1 / (1 + 1 / sum_j (c_jk / (1 - c_jk)))

    With correlated factors c_jk can leave the range from 0 to 1, so it is clipped to that range.
    """
    shares = np.clip(explained, 0.0, 1.0)
    signal_to_noise = (shares / (1 - shares)).sum(axis=0)
    return 1 / (1 + 1 / signal_to_noise)


def determinacy(structure: Array, implied: Array) -> Array:
    """Return the factor determinacy, the correlation of each factor with its regression scores.

    determinacy_k = sqrt((Phi Lambda' Sigma^-1 Lambda Phi)_kk)
    """
    # Least squares also has an answer if Sigma is singular, as it can be with communalities of 1.
    regression_weights = np.linalg.lstsq(implied, structure, rcond=None)[0]
    return np.sqrt((structure * regression_weights).sum(axis=0))


def puc(members: Array) -> float:
    """Return the proportion of uncontaminated correlations (PUC), which reflect the general factor alone.

    PUC = 1 - (the number of pairs of items that share a group) / (J (J - 1) / 2)
    """
    groups = members[:, 1:]
    share_a_group = groups @ groups.T  # True or False, since the members are booleans
    pairs = np.triu_indices(len(members), 1)
    return 1 - share_a_group[pairs].mean()


class ObservedOmegas(NamedTuple):
    """Omega (K,) and omega hierarchical (K,) of the sums of ordinal answers."""

    total: Array
    hierarchical: Array


def observed_omegas(
    weights: Array, implied: Array, common: Array, structure: Array, thresholds: Array, category_steps: Array | None
) -> ObservedOmegas:
    """Return the omegas of the sums of ordinal answers, rather than of the normal responses that underlie them.

    Each is the share of the sum's variance that its regression on all the factors, or on its own factor, explains.
    Let A(R) be the covariances of answers whose underlying responses have the correlations R (see
    `answer_covariances`), and let s be the factor's column of Lambda Phi. Then

        omega   = w' A(Lambda Phi Lambda') w / w' A(Sigma) w
        omega_h = w' A(s s') w / w' A(Sigma) w

    For up to m categories, `thresholds` (J, m - 1) are padded with NaN. `category_steps` (J, m - 1) are the distances
    between the values of adjacent categories, or None if they are one apart.
    """
    thresholds = np.clip(np.nan_to_num(thresholds, nan=FAR), -FAR, FAR)
    all_pairs = np.tril_indices(len(thresholds))
    due_to_factors = answer_covariances(common, thresholds, category_steps, *all_pairs)

    # Sigma differs from its common part only on the diagonal and where residuals correlate, so the rest is reused.
    differs = implied != common
    differing_pairs = np.nonzero(np.tril(differs))
    covariance = np.where(
        differs, answer_covariances(implied, thresholds, category_steps, *differing_pairs), due_to_factors
    )
    score_variance = score_variances(weights, covariance)

    due_to_own_factor = np.empty(weights.shape[1])
    for k, score_weights in enumerate(weights.T):
        pairs_in_score = np.nonzero(np.tril(np.outer(score_weights, score_weights)))
        through_factor = np.outer(structure[:, k], structure[:, k])
        due_to_factor = answer_covariances(through_factor, thresholds, category_steps, *pairs_in_score)
        due_to_own_factor[k] = score_weights @ due_to_factor @ score_weights

    return ObservedOmegas(
        total=score_variances(weights, due_to_factors) / score_variance,
        hierarchical=due_to_own_factor / score_variance,
    )


def answer_covariances(
    latent_correlation: Array, thresholds: Array, category_steps: Array | None, first_items: Array, second_items: Array
) -> Array:
    """Return the covariances (J, J) of ordinal answers whose underlying normal responses y have these correlations.

    An answer rises by the step d_js at its threshold t_js. So, summing over both items' thresholds,

        cov(x_j, x_k) = sum_s sum_u d_js d_ku (P(y_j < t_js, y_k < t_ku) - P(y_j < t_js) P(y_k < t_ku))

    The steps are 1 if `category_steps` is None. Only the pairs that `first_items` and `second_items` list are computed,
    and all other entries are zero.
    """
    correlations = np.clip(latent_correlation[first_items, second_items], -LARGEST_CORRELATION, LARGEST_CORRELATION)
    covariance = np.zeros(latent_correlation.shape)
    block_size = THRESHOLD_PAIRS_PER_BLOCK // thresholds.shape[1] ** 2
    for block in blocks(len(correlations), block_size):
        j = first_items[block]
        k = second_items[block]
        terms = bivariate_excess(thresholds[j], thresholds[k], correlations[block])
        if category_steps is not None:
            terms *= category_steps[j][:, :, None] * category_steps[k][:, None, :]
        covariance[j, k] = covariance[k, j] = terms.sum(axis=(1, 2))
    return covariance
