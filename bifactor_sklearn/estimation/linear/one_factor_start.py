"""A one-factor fit to rows with many gaps, to start from where correlations taken pair by pair would mislead.

In an adaptive test two items meet only in people of about the same ability, so their correlation is near zero or
negative, and a fit that starts from it ends at a false maximum.
"""

import numpy as np

from ...core.arrays import Array, blocks
from .fiml import FullInformation
from .starting_values import first_axis
from .structure import FitBatch, PatternFitter

NEUTRAL_LOADING = 0.7


def fit_anchor(rows: FullInformation, pairwise: Array, key: Array | None) -> FitBatch:
    """The best of three starts: the pairwise correlations' main axis, its signs alone, and the key's."""
    axis = first_axis(pairwise)
    signs = np.array([np.where(axis < 0, -1.0, 1.0), np.ones(len(axis)) if key is None else key])
    loadings = np.vstack([np.clip(axis, -0.9, 0.9), NEUTRAL_LOADING * signs])
    start = FitBatch.guess(loadings[:, :, None], 1 - loadings**2)
    return rows.refit(PatternFitter(np.ones((1, len(axis), 1), dtype=bool), False), start, 1e-4, 500).best()


def stepped_correlation(anchor: FitBatch, values: Array, weights: Array) -> tuple[Array, Array]:
    """The anchor's correlations, each moved by one scoring step on its own residual, and the information behind it.

    Unlike pairwise ones, they are unbiased under one factor whatever earlier answers decided who was asked what.
    """
    loadings, psi = anchor.loadings[0, :, 0], anchor.psi[0]
    slopes, n_items = loadings / np.sqrt(psi), len(psi)
    score, information = np.zeros((2, n_items, n_items))
    for rows in blocks(len(values), 2**18 // n_items**2):
        seen = ~np.isnan(values[rows])
        deviations, pulls = np.where(seen, values[rows] - anchor.mean[0], 0.0) / np.sqrt(psi), seen * slopes
        variance = 1 / (1 + pulls @ slopes)[:, None]
        errors = deviations - pulls * variance * (deviations @ slopes)[:, None]
        scores = errors[:, :, None] * errors[:, None, :] + (pulls * variance)[:, :, None] * pulls[:, None, :]
        score += np.tensordot(weights[rows], scores, 1)
        information += np.tensordot(weights[rows], scores * scores, 1)
    return with_residuals(anchor.standardized()[0, :, 0], score, information), information


def with_residuals(loadings: Array, score: Array, information: Array) -> Array:
    """The correlations of one factor, plus a Newton step in each pair's residual correlation."""
    spread = np.sqrt(1 - loadings**2)
    residuals = np.clip(score / (information + 1.0), -0.9, 0.9)
    correlation = np.outer(loadings, loadings) + np.outer(spread, spread) * residuals
    np.fill_diagonal(correlation, 1.0)
    return correlation
