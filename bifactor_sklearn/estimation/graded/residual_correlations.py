"""Correlations that hold up under selective gaps, from the residuals of a one-factor fit; see `linear.anchor`."""

import numpy as np

from ...core.arrays import Array, blocks
from ..linear.one_factor_start import with_residuals
from .items import Items, category_curves
from .quadrature import Grid


def stepped_correlation(items: Items, codes: Array, weights: Array) -> tuple[Array, Array]:
    """For `items` on one factor: the matrix, and the information behind each residual correlation."""
    nodes, prior = Grid.for_items(items, 0).axis(0)
    probabilities, densities = category_curves(items.link, items.intercepts, items.slopes[:, :1] * nodes)
    probabilities = np.maximum(probabilities, 1e-300)
    pulls = -np.diff(np.pad(densities, ((0, 0), (1, 1), (0, 0))), axis=1) / probabilities * items.link.scale
    # One more category of zeros is what a code of -1 picks.
    logs, pulls = (np.pad(table, ((0, 0), (0, 1), (0, 0))) for table in (np.log(probabilities), pulls))
    n_items = codes.shape[1]
    score, information = np.zeros((2, n_items, n_items))
    for rows in blocks(len(codes), 2**19 // (n_items * max(n_items, len(nodes)))):
        chosen = np.arange(n_items), codes[rows]
        posterior = logs[chosen].sum(axis=1) + np.log(prior)
        posterior = np.exp(posterior - posterior.max(axis=1, keepdims=True))
        spread = pulls[chosen] * np.sqrt(posterior / posterior.sum(axis=1, keepdims=True))[:, None, :]
        scores = spread @ spread.swapaxes(1, 2)
        score += np.tensordot(weights[rows], scores, 1)
        information += np.tensordot(weights[rows], scores * scores, 1)
    return with_residuals(items.standardized()[0][:, 0], score, information), information
