"""Likelihoods and factor scores of any number of rows, a block at a time."""

import numpy as np

from ...core.arrays import Array, blocks
from ...core.workers import Workers
from ..scoring.posterior import Posterior
from .items import Items
from .likelihood import MarginalLikelihood
from .quadrature import Grid

# This many rows are prepared at a time, which bounds the memory.
SCORING_ROWS = 2**15
# Beyond this many nodes for each item, drawing from each row's posterior is the quicker way.
MOST_NODES_PER_ITEM = 2000


def scoring_likelihood(codes: Array, items: Items, grid: Grid, workers: Workers) -> MarginalLikelihood:
    """Prepare answers (n, J) for results row by row. Nothing is added up over the rows, so they need no weights."""
    return MarginalLikelihood(codes, np.empty(0), items, grid, workers)


def graded_posterior(codes: Array, items: Items, grid: Grid, workers: Workers) -> Posterior:
    """Return each row's log-likelihood, and its factors' posterior means and standard deviations."""
    posteriors = []
    for rows in blocks(len(codes), SCORING_ROWS):
        posteriors.append(scoring_likelihood(codes[rows], items, grid, workers).posterior())
    return Posterior.join(posteriors)


def as_items(thresholds: Array, loadings: Array, phi: Array, psi: Array) -> tuple[Items, Grid] | None:
    """Restate a linear model of ordinal items as a graded probit one, whose integral has only two dimensions.

    The model has thresholds (J, T), loadings (J, K), factor correlations `phi` (K, K) and uniquenesses `psi` (J,). The
    result is None unless the factors are uncorrelated, no item has more than one group and no group is empty. It is
    also None if the model needs too fine a grid.
    """
    n_items, n_factors = loadings.shape
    in_group = loadings[:, 1:] != 0
    correlated = np.count_nonzero(phi) > n_factors
    if correlated or in_group.sum(axis=1).max() > 1 or not in_group.any(axis=0).all():
        return None

    group_numbers = in_group @ np.arange(1, n_factors)
    groups = np.where(group_numbers > 0, group_numbers, -1)
    residual_std = np.sqrt(psi)[:, None]
    items = Items.from_matrices(loadings / residual_std, -thresholds / residual_std, groups, "probit")
    grid = Grid.for_items(items, 1)
    n_nodes = grid.counts[0] * grid.counts[1:].sum()
    if n_nodes > MOST_NODES_PER_ITEM * n_items:
        return None
    return items, grid
