"""A one-factor fit to rows with many missing answers, to start from where pairwise correlations would mislead.

In an adaptive test two items meet only in people of about the same ability, so their correlation is near zero or
negative, and a fit that starts from it ends at a false maximum. The one-factor fit to the n rows of J items is called
the anchor.
"""

import numpy as np

from ...core.arrays import Array, blocks
from .fiml import FullInformation
from .pattern_fitter import FitBatch, PatternFitter
from .starting_values import first_axis

# The size of a starting loading of which only the sign is known, and the largest size of any other.
NEUTRAL_LOADING = 0.7
LARGEST_START_LOADING = 0.9
# The anchor is only a start, so it is fitted roughly.
ANCHOR_TOL = 1e-4
ANCHOR_MAX_ITER = 500

# The rows' scores for all pairs are held in blocks of about this many numbers.
BLOCK_CELLS = 2**18
# This is added to each pair's information, so that a pair that was hardly observed keeps a residual near zero.
PRIOR_INFORMATION = 1.0
LARGEST_RESIDUAL_CORRELATION = 0.9


def fit_anchor(likelihood: FullInformation, pairwise: Array, key: Array | None) -> FitBatch:
    """Fit one factor to the rows from three starts, and return the best as a batch of one.

    The starts are the first principal axis of the `pairwise` correlations (J, J), equal loadings with that axis's
    signs, and equal loadings with the signs of the `key` (J,), which are all positive if there is none.
    """
    n_items = len(pairwise)
    axis = first_axis(pairwise)
    axis_signs = np.where(axis < 0, -1.0, 1.0)
    key_signs = np.ones(n_items) if key is None else key
    loadings = np.vstack(
        [
            np.clip(axis, -LARGEST_START_LOADING, LARGEST_START_LOADING),
            NEUTRAL_LOADING * axis_signs,
            NEUTRAL_LOADING * key_signs,
        ]
    )
    starts = FitBatch.guess(loadings[:, :, None], 1 - loadings**2)
    fitter = PatternFitter(np.ones((1, n_items, 1), dtype=bool), oblique=False)
    return likelihood.refit(fitter, starts, ANCHOR_TOL, ANCHOR_MAX_ITER).best()


def one_step_correlation(anchor: FitBatch, values: Array, weights: Array) -> tuple[Array, Array]:
    """Move each of the anchor's correlations by one scoring step in its residual, on the rows `values` (n, J).

    The results are the correlations and the information behind each, both of shape (J, J). Unlike pairwise
    correlations, these are unbiased under one factor, whatever earlier answers decided who was asked what.
    """
    psi = anchor.psi[0]
    n_items = len(psi)
    # Slopes, deviations and residuals are in units of the items' residual standard deviations.
    unique_sd = np.sqrt(psi)
    slopes = anchor.loadings[0, :, 0] / unique_sd

    score = np.zeros((n_items, n_items))
    information = np.zeros((n_items, n_items))
    for rows in blocks(len(values), BLOCK_CELLS // n_items**2):
        answered = ~np.isnan(values[rows])
        deviations = np.where(answered, values[rows] - anchor.mean[0], 0.0) / unique_sd
        answered_slopes = answered * slopes
        factor_variance = 1 / (1 + answered_slopes @ slopes)[:, None]
        item_factor_covariances = answered_slopes * factor_variance
        residuals = deviations - item_factor_covariances * (deviations @ slopes)[:, None]

        # A row's score for a residual correlation is the posterior mean of the product of the two residuals: the
        # product of their means plus their covariance.
        row_scores = residuals[:, :, None] * residuals[:, None, :]
        row_scores += item_factor_covariances[:, :, None] * answered_slopes[:, None, :]
        score += np.tensordot(weights[rows], row_scores, 1)
        information += np.tensordot(weights[rows], row_scores * row_scores, 1)

    correlation = one_factor_with_residuals(anchor.standardized()[0, :, 0], score, information)
    return correlation, information


def one_factor_with_residuals(loadings: Array, score: Array, information: Array) -> Array:
    """Compute the correlations (J, J) of one factor with standardized `loadings` (J,), plus correlated residuals.

    Each pair's residual correlation is one Newton step from zero, by its `score` and `information` (J, J).
    """
    unique_sd = np.sqrt(1 - loadings**2)
    step = score / (information + PRIOR_INFORMATION)
    residual_correlation = np.clip(step, -LARGEST_RESIDUAL_CORRELATION, LARGEST_RESIDUAL_CORRELATION)
    correlation = np.outer(loadings, loadings) + np.outer(unique_sd, unique_sd) * residual_correlation
    np.fill_diagonal(correlation, 1.0)
    return correlation
