"""Likelihoods and factor scores of any number of rows, a block at a time."""

import numpy as np

from ...core.arrays import Array, blocks
from ...core.workers import Workers
from ..scoring.posterior import Posterior
from .items import Items
from .likelihood import MarginalLikelihood
from .quadrature import Grid

SCORING_ROWS = 2**15
# Beyond this many nodes for each item, drawing from each row's posterior is the quicker way.
MOST_NODES = 2000


def graded_posterior(codes: Array, items: Items, grid: Grid, workers: Workers) -> Posterior:
    parts = (
        MarginalLikelihood(codes[rows], np.empty(0), items, grid, workers) for rows in blocks(len(codes), SCORING_ROWS)
    )
    return Posterior.join([part.posterior() for part in parts])


def as_items(thresholds: Array, loadings: Array, phi: Array, psi: Array) -> tuple[Items, Grid] | None:
    """A linear model of ordinal items is a graded probit one, if its factors are uncorrelated and no item has more than
    one group. Its integral then has two dimensions. None if it is not, or needs too fine a grid."""
    grouped = loadings[:, 1:] != 0
    if np.count_nonzero(phi) > len(phi) or grouped.sum(axis=1).max() > 1 or not grouped.any(axis=0).all():
        return None
    groups, spread = grouped @ np.arange(1, len(phi)), np.sqrt(psi)[:, None]
    items = Items.from_matrices(loadings / spread, -thresholds / spread, np.where(groups > 0, groups, -1), "probit")
    grid = Grid.for_items(items, 1)
    return (items, grid) if grid.counts[0] * grid.counts[1:].sum() <= MOST_NODES * len(psi) else None
