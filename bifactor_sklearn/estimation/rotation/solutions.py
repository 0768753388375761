"""Records of solutions, the conventions for the order and signs of their factors, and their items' groups.

Loadings have shape (J, K), for J items and K factors. An item's group is a column of the loadings, or -1 for none.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...core.arrays import Array

# By default a loading is salient if it is at least this large.
SALIENT = 0.2
# A group factor with fewer items than this has collapsed.
FEWEST_GROUP_ITEMS = 2


@dataclass(frozen=True, eq=False)
class Solution:
    """One distinct optimum of a multistart fit.

    Attributes
    ----------
    value : float
        The rotation criterion, or for a partition the discrepancy. Lower is better.
    count : int
        How many starts reached it.
    loadings : ndarray of shape (n_items, n_factors)
    factor_correlation : ndarray of shape (n_factors, n_factors)
    collapsed : bool
        Whether some group factor is the salient group of fewer than two items.
    item_groups : ndarray of shape (n_items,)
        The column of `loadings` that is each item's group; -1 for none.
    """

    value: float
    count: int
    loadings: Array = field(repr=False)
    factor_correlation: Array = field(repr=False)
    collapsed: bool
    item_groups: Array = field(repr=False)


@dataclass(frozen=True, eq=False)
class RotationResult(Solution):
    """The best solution of `rotate`, with the attributes of `Solution` and these.

    Attributes
    ----------
    solutions : list of Solution
        Every distinct minimum that a start converged to, best first.
    converged : bool
        False if no start converged; the lowest point reached is then the only solution.
    n_iter : int
        Evaluations of the criterion by the best start.
    """

    solutions: list[Solution] = field(repr=False)
    converged: bool
    n_iter: int


@dataclass(frozen=True)
class Arrangement:
    """A reordering and reflection of factors, which can be applied to anything that has factors along an axis."""

    order: Array  # (K,) the old column that goes to each new place
    signs: Array  # (K,) 1 or -1 for each new place

    @classmethod
    def conventional(cls, loadings: Array, fixed: int = 1, sign_free: Array | bool = True) -> "Arrangement":
        """Order the columns after the first `fixed` by falling sum of squares, and give them signs by `in_order`."""
        sums_of_squares = (loadings[:, fixed:] ** 2).sum(axis=0)
        largest_first = np.argsort(-sums_of_squares, kind="stable")
        order = np.r_[np.arange(fixed), fixed + largest_first]
        return cls.in_order(loadings, order, sign_free)

    @classmethod
    def in_order(cls, loadings: Array, order: Array, sign_free: Array | bool = True) -> "Arrangement":
        """Put the columns in a given order, with signs that make those marked in `sign_free` sum to zero or more."""
        reflected = (loadings.sum(axis=0) < 0) & sign_free
        signs = np.where(reflected, -1.0, 1.0)
        return cls(order, signs[order])

    @classmethod
    def matching(cls, loadings: Array, reference: Array, order: Array | None = None) -> "Arrangement":
        """Find the signs, and unless it is given the order of the group factors, that come closest to `reference`."""
        products = reference.T @ loadings
        if order is None:
            _, group_order = linear_sum_assignment(-np.abs(products[1:, 1:]))
            order = np.r_[0, 1 + group_order]
        matched_products = products[np.arange(len(order)), order]
        return cls(order, np.where(matched_products < 0, -1.0, 1.0))

    def columns(self, matrix: Array) -> Array:
        """Arrange the last axis of loadings, slopes or scores."""
        # Adding zero turns the -0.0 of a reflected zero into 0.0.
        return matrix[..., self.order] * self.signs + 0.0

    def correlation(self, matrix: Array) -> Array:
        """Arrange both the rows and the columns of the factor correlations (K, K)."""
        return self.columns(self.columns(matrix).T)

    def groups(self, item_groups: Array) -> Array:
        """Renumber the items' groups (J,) by the new places of their columns."""
        new_places = np.argsort(self.order)
        return np.where(item_groups < 0, -1, new_places[item_groups])


def salient_groups(loadings: Array, cutoff: float = SALIENT, first: int = 1) -> Array:
    """Find the column, from `first` on, of each item's largest absolute loading, or -1 if that is below the cutoff."""
    magnitudes = np.abs(loadings[:, first:])
    if not magnitudes.size:
        return np.full(len(loadings), -1)
    return np.where(magnitudes.max(axis=1) >= cutoff, first + magnitudes.argmax(axis=1), -1)


def by_group(item_groups: Array) -> Array:
    """Find the order that lists the items group by group, with those of no group last."""
    return np.lexsort((item_groups, item_groups < 0))


def largest_among(loadings: Array, members: Array, first: int = 1) -> Array:
    """Find the column, from `first` on, of each item's largest loading among those that `members` (J, K) marks.

    An item with no mark in those columns gets -1.
    """
    # With 1 added, every marked loading reaches a cutoff of 1, even a loading of zero.
    raised = np.where(members, 1 + np.abs(loadings), 0.0)
    return salient_groups(raised, 1.0, first)


def group_sizes(item_groups: Array, n_factors: int) -> Array:
    """Count the items (K,) that have each column as their group."""
    return np.bincount(item_groups[item_groups >= 0], minlength=n_factors)


def weak_group_factors(loadings: Array) -> Array:
    """Mark the group factors (K,) of an exact structure that have fewer than two salient loadings."""
    n_salient = (np.abs(loadings) >= SALIENT).sum(axis=0)
    is_group_factor = np.arange(loadings.shape[1]) > 0
    return (n_salient < FEWEST_GROUP_ITEMS) & is_group_factor


def exact_solution(value: float, count: int, loadings: Array, correlation: Array, item_groups: Array) -> Solution:
    """Make the `Solution` of an exact structure, whose groups are known."""
    collapsed = bool(weak_group_factors(loadings).any())
    return Solution(float(value), count, loadings, correlation, collapsed, item_groups)


def make_solution(
    value: float, count: int, loadings: Array, correlation: Array, cutoff: float = SALIENT, first: int = 1
) -> Solution:
    """Make a `Solution` whose groups are read from the salient loadings in the columns from `first` on.

    When the general factor absorbs a cluster, the freed group factor is left with small loadings or with loadings on
    items that belong more strongly elsewhere (Mansolf and Reise, Tables 6 to 8), so it is the group of at most one
    item. The solution is then marked as collapsed.
    """
    item_groups = salient_groups(loadings, cutoff, first)
    sizes = group_sizes(item_groups, loadings.shape[1])[first:]
    collapsed = bool((sizes < FEWEST_GROUP_ITEMS).any())
    return Solution(float(value), count, loadings, correlation, collapsed, item_groups)


def principal_axes(loadings: Array) -> Array:
    """Rotate loadings on uncorrelated factors to their principal axes, in the conventional order and signs."""
    left, singular_values, _ = np.linalg.svd(loadings, full_matrices=False)
    rotated = left * singular_values
    return Arrangement.conventional(rotated).columns(rotated)
