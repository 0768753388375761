"""Pairs of near-duplicate items, found from the partial correlations of J items.

A search over patterns seldom ends at them. A pair within a group bends that group's factor toward itself, and one
across groups is explained by cross-loadings or correlated groups, so neither leaves a residual that points to it. But
whatever the factors are, its two items still correlate once all the others are held constant.
"""

import numpy as np

from ...core.arrays import Array, standardize
from ..linear.starting_values import first_axis
from .pattern_search import PatternSearch
from .sparse import SparseFit

# A pair's partial correlation is at least this, and so many times any other of either item.
LEAST_PARTIAL = 0.2
STANDS_OUT = 1.2
# Its factor must add at least this much to the items' correlation.
LEAST_PRODUCT = 0.12
# In a smaller group than this, a pair cannot be told from two large loadings on the group.
SMALLEST_HOST = 4
# The shares of the items' loadings on their main axis with which the general factor, a group and a pair start.
GENERAL_START = 0.85
GROUP_START = 0.6
PAIR_START = 0.6
REGROUPINGS = 2
# It makes a singular matrix invertible.
RIDGE = 0.01


def groups_with_pairs(search: PatternSearch, correlation: Array, item_groups: Array) -> SparseFit | None:
    """Fit a general factor, separate groups and a factor for each pair; or return None if there is no pair.

    `correlation` (J, J) is the sample's, and `item_groups` (J,) is a first guess at each item's group, or -1 for none.
    """
    axis = first_axis(correlation)
    signs = np.where(axis < 0, -1.0, 1.0)
    keyed = correlation * np.outer(signs, signs)
    pairs = _outstanding_pairs(keyed)
    if not pairs.size or item_groups.max() < 1:
        return None
    groups = _regrouped(keyed - np.abs(np.outer(axis, axis)), item_groups, pairs)
    in_small_group = (groups.T.astype(int) @ pairs == 2) & (groups.sum(axis=0) < SMALLEST_HOST)[:, None]
    pairs = pairs[:, ~in_small_group.any(axis=0)]

    while pairs.size:
        shares = np.column_stack([np.full(len(axis), GENERAL_START), GROUP_START * groups, PAIR_START * pairs])
        fit = search.fit(axis[:, None] * shares)
        on_pairs = fit.loadings[:, -pairs.shape[1] :]
        holds = np.abs(np.prod(on_pairs, axis=0, where=pairs)) >= LEAST_PRODUCT
        if holds.all():
            return fit
        pairs = pairs[:, holds]
    return None


def _outstanding_pairs(keyed: Array) -> Array:
    """Return the items (J, number of pairs) whose partial correlation stands out among all those of both."""
    n_items = len(keyed)
    precision = np.linalg.inv(keyed + RIDGE * np.eye(n_items))
    if precision.diagonal().min() <= 0:
        return np.zeros((n_items, 0), dtype=bool)
    partial = np.eye(n_items) - standardize(precision)[0]
    second_largest = np.sort(partial, axis=1)[:, -2]
    threshold = np.maximum(STANDS_OUT * np.maximum.outer(second_largest, second_largest), LEAST_PARTIAL)
    first, second = np.nonzero(np.triu(partial >= threshold, 1))
    items = np.arange(n_items)[:, None]
    return (items == first) | (items == second)


def _regrouped(residuals: Array, item_groups: Array, pairs: Array) -> Array:
    """Return the groups' members (J, G), with each item where its `residuals` (J, J) from the main axis are highest.

    An item's partner in a pair is left out of that, since it would draw the item into its own group.
    """
    counts = ~(pairs @ pairs.T) & ~np.eye(len(residuals), dtype=bool)
    members = item_groups[:, None] == np.unique(item_groups[item_groups > 0])
    for _ in range(REGROUPINGS):
        n_others = counts.astype(float) @ members
        means = (residuals * counts) @ members / np.maximum(n_others, 1)
        members = means.argmax(axis=1)[:, None] == np.arange(members.shape[1])
    return members
