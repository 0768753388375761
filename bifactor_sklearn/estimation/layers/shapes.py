"""The shape of a tree of factors, and the shapes that are one step away from it."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ..partitions.tree import Tree


@dataclass(frozen=True, eq=False)
class Shape:
    """Each item's leaf, `labels` (J,), numbered from 0, and the leaves under each of the `domains` between them and
    the root. Two domains are either separate, or one lies inside the other."""

    labels: Array
    domains: tuple[frozenset[int], ...] = ()

    @property
    def n_leaves(self) -> int:
        return int(self.labels.max()) + 1

    def tree(self) -> Tree:
        """The domains come first, largest first, and then the leaves in the order of their numbers."""
        nodes = [*sorted(self.domains, key=len, reverse=True), *(frozenset([leaf]) for leaf in range(self.n_leaves))]
        above = [[number for number, other in enumerate(nodes, 1) if node < other] for node in nodes]
        return Tree([max(ancestors, default=0) for ancestors in above])

    def merged(self, leaves: frozenset[int]) -> "Shape":
        """With these leaves made into one."""
        kept = np.where(np.isin(np.arange(self.n_leaves), list(leaves)), min(leaves), np.arange(self.n_leaves))
        renumbered = np.unique(kept, return_inverse=True)[1]
        domains = [frozenset(renumbered[list(domain)].tolist()) for domain in self.domains]
        return Shape(renumbered[self.labels], nested(domains, int(renumbered.max()) + 1))

    def without(self, domain: frozenset[int]) -> "Shape":
        return Shape(self.labels, tuple(other for other in self.domains if other != domain))

    def with_domain(self, leaves: frozenset[int]) -> "Shape":
        """With one more domain, if it fits in among the others."""
        return Shape(self.labels, nested([*self.domains, leaves], self.n_leaves))

    def split(self, items: Array) -> "Shape":
        """With the `items` (J,), which are all of one leaf, in a new leaf beside it."""
        old = int(self.labels[items][0])
        domains = tuple(domain | {self.n_leaves} if old in domain else domain for domain in self.domains)
        return Shape(np.where(items, self.n_leaves, self.labels), domains)


def nested(candidates: list[frozenset[int]], n_leaves: int) -> tuple[frozenset[int], ...]:
    """The `candidates` that are proper domains, leaving out each that straddles or repeats an earlier one."""
    domains: list[frozenset[int]] = []
    for leaves in candidates:
        fits_in = all(leaves < other or other < leaves or leaves.isdisjoint(other) for other in domains)
        if 2 <= len(leaves) < n_leaves and fits_in:
            domains.append(leaves)
    return tuple(domains)
