"""The shape of a tree of factors, and the shapes that are one step away from it."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ..partitions.tree import Tree


@dataclass(frozen=True, eq=False)
class Shape:
    """A tree of factors, with each of the J items in a leaf.

    `labels` (J,) is each item's leaf, numbered from 0. `domains` are the factors between the leaves and the root, each
    given by the leaves under it. Two domains are either separate, or one lies inside the other.
    """

    labels: Array
    domains: tuple[frozenset[int], ...] = ()

    @property
    def n_leaves(self) -> int:
        return int(self.labels.max()) + 1

    def ordered_domains(self) -> list[frozenset[int]]:
        """Return the domains in the order of their factors in `tree`, which is largest first."""
        return sorted(self.domains, key=len, reverse=True)

    def tree(self) -> Tree:
        """Return the tree whose factors are the root, then the domains, then the leaves in order."""
        leaf_sets = self.ordered_domains() + [frozenset([leaf]) for leaf in range(self.n_leaves)]
        parents = []
        for leaves in leaf_sets:
            ancestors = [factor for factor, other in enumerate(leaf_sets, 1) if leaves < other]
            parents.append(max(ancestors, default=0))
        return Tree(parents)

    def merged(self, leaves: frozenset[int]) -> "Shape":
        """Return the shape with these leaves made into one."""
        new_leaves = np.arange(self.n_leaves)
        new_leaves[list(leaves)] = min(leaves)
        renumbered = np.unique(new_leaves, return_inverse=True)[1]
        domains = [frozenset(renumbered[list(domain)].tolist()) for domain in self.domains]
        return Shape(renumbered[self.labels], nested(domains, int(renumbered.max()) + 1))

    def without(self, domain: frozenset[int]) -> "Shape":
        return Shape(self.labels, tuple(other for other in self.domains if other != domain))

    def with_domain(self, leaves: frozenset[int]) -> "Shape":
        """Return the shape with one more domain, if it fits in among the others."""
        return Shape(self.labels, nested([*self.domains, leaves], self.n_leaves))

    def split(self, items: Array) -> "Shape":
        """Return the shape with the `items` (J,), which are all of one leaf, in a new leaf beside it."""
        old_leaf = int(self.labels[items][0])
        new_leaf = self.n_leaves
        domains = tuple(domain | {new_leaf} if old_leaf in domain else domain for domain in self.domains)
        return Shape(np.where(items, new_leaf, self.labels), domains)


def nested(candidates: list[frozenset[int]], n_leaves: int) -> tuple[frozenset[int], ...]:
    """Return the `candidates` that are proper domains, leaving out each that straddles or repeats an earlier one."""
    domains: list[frozenset[int]] = []
    for leaves in candidates:
        fits_in = all(leaves < other or other < leaves or leaves.isdisjoint(other) for other in domains)
        if 2 <= len(leaves) < n_leaves and fits_in:
            domains.append(leaves)
    return tuple(domains)
