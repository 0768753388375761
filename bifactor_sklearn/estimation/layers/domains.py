"""Domains found from below: clusters of groups that correlate more than the general factor explains.

There are J items, G groups and D domains.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, SymmetricMatrix
from ..linear.discrepancy import LeastSquares
from ..linear.extraction import extract

# On average, the groups of a domain must correlate this much more with each other than with those of other domains.
LEAST_EXCESS = 0.15
# No factor starts with less than this share of its group's variance.
LEAST_SHARE = 0.1
# The second-order factor only sets a baseline, so a rough fit will do.
ROUGH_TOL = 1e-3
ROUGH_STEPS = 50


@dataclass(frozen=True, eq=False)
class FirstOrder:
    """Correlated first-order factors: their `loadings` (J, G) and their `correlation` (G, G)."""

    loadings: Array
    correlation: Array

    @classmethod
    def of_groups(cls, common: Array, item_groups: Array) -> "FirstOrder":
        """Make a factor for each group: the first axis of its items' `common` covariances (J, J)."""
        labels = np.unique(item_groups[item_groups >= 0])
        axes = np.zeros((len(common), len(labels)))
        for column, label in enumerate(labels):
            items = np.flatnonzero(item_groups == label)
            axes[items, column] = np.linalg.eigh(common[np.ix_(items, items)])[1][:, -1]
        covariance = axes.T @ common @ axes
        scales = np.sqrt(covariance.diagonal())
        return cls(axes * scales, covariance / np.outer(scales, scales))


def cluster_groups(correlation: Array) -> Array | None:
    """Return each group's domain (G,), numbered from 0; None unless at least two domains have two groups or more.

    Groups are joined by average linkage, after their sizes on a second-order factor are taken out. The cut is where
    the excess correlations within domains stand out most from those between them.
    """
    from scipy.cluster.hierarchy import fcluster, linkage  # slow to import

    n_groups = len(correlation)
    if n_groups < 4:
        return None
    sizes = np.abs(correlation)
    second_order = _first_factor(sizes)
    pairs = np.triu_indices(n_groups, 1)
    excess = (sizes - np.outer(second_order, second_order))[pairs]
    merges = linkage(excess.max() - excess, "average")
    best = None
    best_contrast = 0.0
    for n_domains in range(2, n_groups - 1):
        labels = fcluster(merges, n_domains, "maxclust") - 1
        within = (labels[:, None] == labels)[pairs]
        if np.sum(np.bincount(labels) >= 2) < 2:
            continue
        difference = excess[within].mean() - excess[~within].mean()
        # This is in proportion to the correlation, over pairs of groups, of the excess with being in one domain.
        contrast = difference * within.std()
        if difference >= LEAST_EXCESS and contrast > best_contrast:
            best = labels
            best_contrast = contrast
    return best


def _first_factor(correlation: Array) -> Array:
    """Return the sizes (G,) of the loadings on one factor, by least squares."""
    fit = extract(LeastSquares(SymmetricMatrix(correlation), False), 1, ROUGH_TOL, ROUGH_STEPS, retry=False)
    return np.abs(fit.standardized()[0, :, 0])


def three_levels(first_order: FirstOrder, labels: Array) -> Array:
    """Return starting loadings (J, 1 + G + D) on a general factor, the groups, and each domain with several of them.

    `labels` (G,) is each group's domain. The general factor's share of a group's variance is the mean correlation
    between domains. A domain's share is what the mean correlation within it adds to that.
    """
    signs = np.where(np.linalg.eigh(first_order.correlation)[1][:, -1] < 0, -1.0, 1.0)
    loadings = first_order.loadings * signs
    correlation = first_order.correlation * np.outer(signs, signs)
    between = correlation[labels[:, None] != labels]
    general_share = float(np.clip(between.mean(), LEAST_SHARE, 1 - 2 * LEAST_SHARE))
    group_shares = np.full(len(labels), 1 - general_share)
    domains = []
    for label in np.flatnonzero(np.bincount(labels) >= 2):
        groups = np.flatnonzero(labels == label)
        block = correlation[np.ix_(groups, groups)]
        within = np.abs(block[np.triu_indices(len(groups), 1)]).mean()
        share = np.clip(within - general_share, LEAST_SHARE, 1 - general_share - LEAST_SHARE)
        directions = np.sign(np.linalg.eigh(block)[1][:, -1])
        domains.append(np.sqrt(share) * loadings[:, groups] @ directions)
        group_shares[groups] -= share
    general = np.sqrt(general_share) * loadings.sum(axis=1)
    return np.column_stack([general, loadings * np.sqrt(group_shares), *domains])
