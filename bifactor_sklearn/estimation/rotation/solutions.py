"""Records of solutions, and the conventions for their order and signs."""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...core.arrays import Array

SALIENT = 0.2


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
    """A reordering and reflection of factors. Whatever has factors along an axis is moved through it."""

    order: Array
    signs: Array

    @classmethod
    def conventional(cls, loadings: Array, fixed: int = 1, sign_free: Array | bool = True) -> "Arrangement":
        """Columns after the first `fixed` by falling sum of squares, each summing to zero or more."""
        size = (loadings[:, fixed:] ** 2).sum(axis=0)
        order = np.r_[np.arange(fixed), fixed + np.argsort(-size, kind="stable")]
        return cls.in_order(loadings, order, sign_free)

    @classmethod
    def in_order(cls, loadings: Array, order: Array, sign_free: Array | bool = True) -> "Arrangement":
        """Columns in a given order, each summing to zero or more."""
        return cls(order, np.where((loadings.sum(axis=0) < 0) & sign_free, -1.0, 1.0)[order])

    @classmethod
    def matching(cls, loadings: Array, reference: Array, order: Array | None = None) -> "Arrangement":
        """The signs, and unless given the order of the group factors, that come closest to `reference`."""
        products = reference.T @ loadings
        if order is None:
            order = np.r_[0, 1 + linear_sum_assignment(-np.abs(products[1:, 1:]))[1]]
        return cls(order, np.where(products[np.arange(len(order)), order] < 0, -1.0, 1.0))

    def columns(self, matrix: Array) -> Array:
        """Loadings, slopes or scores."""
        return matrix[..., self.order] * self.signs + 0.0

    def correlation(self, matrix: Array) -> Array:
        return self.columns(self.columns(matrix).T)

    def groups(self, item_groups: Array) -> Array:
        return np.where(item_groups < 0, -1, np.argsort(self.order)[item_groups])


def salient_groups(loadings: Array, cutoff: float = SALIENT, first: int = 1) -> Array:
    """The column, from `first` on, of each item's largest loading; -1 where that is below the cutoff."""
    sizes = np.abs(loadings[:, first:])
    if not sizes.size:
        return np.full(len(loadings), -1)
    return np.where(sizes.max(axis=1) >= cutoff, first + sizes.argmax(axis=1), -1)


def by_group(item_groups: Array) -> Array:
    """The order that lists the items group by group, with those of no group last."""
    return np.lexsort((item_groups, item_groups < 0))


def largest_among(loadings: Array, members: Array, first: int = 1) -> Array:
    """The column, from `first` on, of each item's largest loading among those that `members` marks; -1 for none."""
    return salient_groups(np.where(members, 1 + np.abs(loadings), 0.0), 1.0, first)


def group_sizes(item_groups: Array, n_factors: int) -> Array:
    return np.bincount(item_groups[item_groups >= 0], minlength=n_factors)


def hollow_factors(loadings: Array) -> Array:
    """Which group factors of an exact structure have fewer than two salient loadings."""
    return ((np.abs(loadings) >= SALIENT).sum(axis=0) < 2) & (np.arange(loadings.shape[1]) > 0)


def exact_solution(value: float, count: int, loadings: Array, correlation: Array, item_groups: Array) -> Solution:
    return Solution(float(value), count, loadings, correlation, bool(hollow_factors(loadings).any()), item_groups)


def make_solution(
    value: float, count: int, loadings: Array, correlation: Array, cutoff: float = SALIENT, first: int = 1
) -> Solution:
    """A solution with its salient groups.

    When the general factor absorbs a cluster, the freed group factor is left with small loadings or with loadings on
    items that belong more strongly elsewhere (Mansolf and Reise, Tables 6 to 8), so at most one item has it as its own.
    """
    groups = salient_groups(loadings, cutoff, first)
    collapsed = bool((group_sizes(groups, loadings.shape[1])[first:] < 2).any())
    return Solution(float(value), count, loadings, correlation, collapsed, groups)


def principal_axes(loadings: Array) -> Array:
    axes, sizes, _ = np.linalg.svd(loadings, full_matrices=False)
    return Arrangement.conventional(axes * sizes).columns(axes * sizes)
