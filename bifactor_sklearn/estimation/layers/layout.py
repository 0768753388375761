"""A pattern put in order: the general factor, then its groups, then the layers that overlap them.

There are J items, G groups, D domains, C crossing factors and K = 1 + G + D + C factors.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from ...core.arrays import Array
from ...data.arguments.groups import MIN_GROUP_SIZE
from ..linear.zero_patterns import free_pattern
from ..rotation.solutions import Arrangement, salient_groups
from .moves import with_factor
from .roles import INSIDE, MEMBER, NEARLY_ALL, Roles, shares_within

# No group has more than this share of a crossing factor's items.
LARGEST_SHARE = 2 / 3
# Two items are a pair, and not what is left of a weak group, if their factor adds this much to their correlation.
PAIR_CORRELATION = 0.16


@dataclass(frozen=True, eq=False)
class Layers:
    """The items of each domain (J, D) and of each crossing factor (J, C). They are a model's last factors."""

    domains: Array
    crossing: Array

    @classmethod
    def none(cls, n_items: int) -> "Layers":
        return cls(np.zeros((n_items, 0), dtype=bool), np.zeros((n_items, 0), dtype=bool))

    @property
    def members(self) -> Array:
        return np.hstack([self.domains, self.crossing])

    @property
    def count(self) -> int:
        return self.domains.shape[1] + self.crossing.shape[1]

    def names(self, taken: Collection[str]) -> list[str]:
        """Name the layers by their kind and a number, skipping the names that are `taken`."""
        names = []
        for kind, members in (("domain", self.domains), ("crossing", self.crossing)):
            numbered = [f"{kind}_{number}" for number in range(1, members.shape[1] + len(taken) + 1)]
            names += [name for name in numbered if name not in taken][: members.shape[1]]
        return names


@dataclass(frozen=True, eq=False)
class Layout:
    """Starting loadings (J, K) on the general factor, the groups and the `layers`, in that order.

    `correlation` (K, K) is None unless the groups may correlate. If it `is_keyed`, the items of its crossing factor
    come from the reverse key and not from a search.
    """

    loadings: Array
    layers: Layers
    correlation: Array | None = None
    is_keyed: bool = False

    @property
    def n_groups(self) -> int:
        return self.loadings.shape[1] - 1 - self.layers.count

    def groups_per_domain(self) -> Array:
        """Count for each domain (D,) the groups that have most of their variance on its items."""
        squares = self.loadings[:, 1 : 1 + self.n_groups] ** 2
        within_domains = self.layers.domains.T @ squares
        return np.sum(within_domains > squares.sum(axis=0) / 2, axis=1)

    def in_order_of(self, theory: Array) -> "Layout":
        """Return the layout with its groups in the order that best matches each item's given group, `theory` (J,)."""
        n_columns = 1 + self.n_groups
        given = free_pattern(theory, n_columns).astype(float)
        order = np.arange(self.loadings.shape[1])
        order[:n_columns] = Arrangement.matching(np.abs(self.loadings[:, :n_columns]), given).order
        return self._taking(order)

    def without_groups(self, dropped: Array) -> "Layout":
        """Return the layout without the groups that `dropped` (G,) marks."""
        return self._taking(np.delete(np.arange(self.loadings.shape[1]), 1 + np.flatnonzero(dropped)))

    def _taking(self, columns: Array) -> "Layout":
        correlation = None if self.correlation is None else self.correlation[np.ix_(columns, columns)]
        return replace(self, loadings=self.loadings[:, columns], correlation=correlation)

    def resembles(self, other: "Layout") -> bool:
        """Say whether the other layout has as many groups, and layers on the same items."""
        return self.n_groups == other.n_groups and _item_sets(self.layers.members) == _item_sets(other.layers.members)


def _item_sets(members: Array) -> set[bytes]:
    return {column.tobytes() for column in members.T}


def group_members(loadings: Array, salience: float) -> Array:
    """Mark the items of each group (J, G), from `loadings` (J, 1 + G). An item is in one group at most."""
    return free_pattern(salient_groups(loadings, salience), loadings.shape[1])[:, 1:]


def completed(loadings: Array) -> tuple[Array, Roles]:
    """Add a factor for each domain and each group that seems absorbed by the one above; return loadings and roles."""
    roles = Roles.of(loadings)
    groups = list(roles.groups)
    domains = list(roles.domains)
    members = roles.members
    domain_items = roles.missing_domain()
    if domain_items is not None:
        domains.append(loadings.shape[1])
        loadings = with_factor(loadings, domain_items)
        members = np.column_stack([members, domain_items])
    for items in roles.missing_groups():
        groups.append(loadings.shape[1])
        loadings = with_factor(loadings, items)
        members = np.column_stack([members, items])
    return loadings, Roles(members, groups, domains, roles.crossing)


def tidy_layout(loadings: Array) -> Layout | None:
    """Return the layout of a sparse pattern (J, K); None unless it has layers and each plainly fills its role."""
    loadings, roles = completed(loadings)
    groups = roles.members[:, roles.groups]
    if len(roles.groups) < 2 or not all(crosses(roles.members[:, factor], groups) for factor in roles.crossing):
        return None
    if len(roles.domains) < 2 and not roles.crossing:
        return None
    # Each group lies in one domain at most, and each domain has two groups at least.
    in_domain = np.zeros((len(roles.groups), len(roles.domains)), dtype=bool)
    for column, factor in enumerate(roles.domains):
        in_domain[:, column] = shares_within(groups, roles.members[:, factor]) >= INSIDE
    if np.any(in_domain.sum(axis=1) > 1) or np.any(in_domain.sum(axis=0) < 2):
        return None
    # An item that has a group is in that group's domain, whatever its own loadings.
    item_groups = np.abs(loadings[:, roles.groups] * groups).argmax(axis=1)
    has_group = groups.any(axis=1, keepdims=True)
    domains = np.where(has_group, in_domain[item_groups], roles.members[:, roles.domains])
    order = [0, *roles.groups, *roles.domains, *roles.crossing]
    return Layout(loadings[:, order], Layers(domains, roles.members[:, roles.crossing]))


def crossed_layout(loadings: Array, correlation: Array | None = None) -> Layout | None:
    """Return the layout whose last factor crosses the groups that come before it; None if that factor does not.

    `correlation` is that of the other factors, if the groups may correlate.
    """
    items = np.abs(loadings[:, -1]) >= MEMBER
    groups = group_members(loadings[:, :-1], MEMBER)
    if min(items.sum(), np.sum(~items)) < MIN_GROUP_SIZE or not crosses(items, groups):
        return None
    layers = Layers(np.zeros((len(items), 0), dtype=bool), items[:, None])
    return Layout(loadings, layers, None if correlation is None else block_diag(correlation, 1.0))


def crossing_among_groups(loadings: Array, salience: float) -> list[int]:
    """Return the columns of a solution (J, K) that are no groups: factors on other groups' items, and pairs."""
    item_groups = salient_groups(loadings, salience)
    crossing = []
    for factor in range(1, loadings.shape[1]):
        sizes = np.abs(loadings[:, factor])
        items = sizes >= salience
        if items.sum() == 2:
            stands_out = np.all(sizes[~items] < sizes[items].min() / 2)
            if stands_out and np.prod(sizes[items]) >= PAIR_CORRELATION:
                crossing.append(factor)
        elif np.sum(item_groups == factor) < MIN_GROUP_SIZE:
            other_groups = group_members(np.delete(loadings, factor, axis=1), salience)
            if other_groups.size and crosses(items, other_groups):
                crossing.append(factor)
    return crossing


def crosses(items: Array, groups: Array) -> bool:
    """Say whether the `items` (J,) are a pair, or come from several `groups` (J, G) without being mostly one's."""
    n_items = items.sum()
    if n_items < 2:
        return False
    if n_items == 2 or items.mean() >= NEARLY_ALL or not groups.size:
        return True
    n_by_group = groups[items].sum(axis=0)
    return bool(n_by_group.sum() >= INSIDE * n_items and n_by_group.max() <= LARGEST_SHARE * n_items)
