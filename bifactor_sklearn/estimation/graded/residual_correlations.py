"""Correlations that hold up when answers are missing selectively, from the residuals of a one-factor fit.

See `linear.one_factor_start` for the idea. There are n rows and J items.
"""

import numpy as np

from ...core.arrays import Array, blocks
from ..linear.one_factor_start import one_factor_with_residuals
from .items import TINY, Items, category_curves, category_derivatives, pad_for_missing
from .quadrature import Grid

# The rows are taken in blocks whose largest array has about this many cells.
BLOCK_CELLS = 2**19


def stepped_correlation(items: Items, codes: Array, weights: Array) -> tuple[Array, Array]:
    """Estimate the correlations (J, J) by one scoring step from `items` on one factor, whose residuals are unrelated.

    A row's score for the residual correlation of two items is the posterior mean of the product of their answers'
    log-probability derivatives. The second result is the information (J, J) behind each residual correlation: the
    weighted sum of the squared scores.
    """
    nodes, prior = Grid.for_items(items, 0).axis(0)
    probabilities, densities = category_curves(items.link, items.intercepts, items.slopes[:, :1] * nodes)
    probabilities = np.maximum(probabilities, TINY)
    log_probabilities = pad_for_missing(np.log(probabilities))
    derivatives = pad_for_missing(category_derivatives(densities) / probabilities * items.link.scale)

    n_rows, n_items = codes.shape
    score, information = np.zeros((2, n_items, n_items))
    cells_per_row = n_items * max(n_items, len(nodes))
    for rows in blocks(n_rows, BLOCK_CELLS // cells_per_row):
        answers = (np.arange(n_items), codes[rows])
        log_joint = log_probabilities[answers].sum(axis=1) + np.log(prior)
        joint = np.exp(log_joint - log_joint.max(axis=1, keepdims=True))
        posterior = joint / joint.sum(axis=1, keepdims=True)
        weighted_derivatives = derivatives[answers] * np.sqrt(posterior)[:, None, :]
        row_scores = weighted_derivatives @ weighted_derivatives.swapaxes(1, 2)
        score += np.tensordot(weights[rows], row_scores, 1)
        information += np.tensordot(weights[rows], row_scores * row_scores, 1)
    loadings = items.standardized().loadings[:, 0]
    return one_factor_with_residuals(loadings, score, information), information
