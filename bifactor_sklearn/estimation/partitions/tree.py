"""Trees of factors, and assignments of items to their leaves. A bifactor model is the tree of depth one."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...core.arrays import Array
from ...data.arguments.groups import factor_names


class Tree:
    """Factor 0 is the root. An item belongs to a leaf and loads on the factors along the path to it.

    Attributes
    ----------
    membership : ndarray of shape (n_leaves, n_factors)
        Which factors lie on the path to each leaf.
    paths : ndarray of shape (n_leaves, depth)
        Those factors by number. Short paths are padded, and `on_path` marks the real entries.
    conflicts : ndarray of shape (n_factors, n_factors)
        The pairs of factors that no item may load on together: neither is an ancestor of the other.
    """

    def __init__(self, parents: Sequence[int]) -> None:
        self.parents = tuple(parents)
        self.n_factors = len(parents) + 1
        lineage = np.eye(self.n_factors, dtype=bool)
        for factor, parent in enumerate(parents, 1):
            lineage[factor] |= lineage[parent]
        self.conflicts = ~(lineage | lineage.T)
        self.leaves = np.flatnonzero(lineage.sum(axis=0) == 1)
        self.membership = lineage[self.leaves]
        self.paths = np.argsort(~self.membership, axis=1, kind="stable")[:, : lineage.sum(axis=1).max()]
        self.on_path = np.take_along_axis(self.membership, self.paths, axis=1)

    @classmethod
    def flat(cls, n_groups: int) -> "Tree":
        return cls([0] * n_groups)

    def describe(self) -> str:
        """In words, with the factors under the names that they get by default."""
        if not any(self.parents):
            return f"{len(self.parents)} groups and no domains" if self.parents else "the general factor alone"
        parents = np.array(self.parents)
        children = {parent: 1 + np.flatnonzero(parents == parent) for parent in sorted(set(self.parents))}
        names = factor_names(len(parents))
        return "; ".join(
            f"{names[parent]} is above {', '.join(names[child] for child in below)}"
            for parent, below in children.items()
        )

    def nearest_labels(self, loadings: Array) -> Array:
        """For each item, the leaf whose path holds most of its squared loadings."""
        return ((loadings * loadings) @ self.membership.T).argmax(axis=-1)

    def sizes(self, labels: Array) -> Array:
        """Items in each leaf (b, n_leaves)."""
        return (labels[:, :, None] == np.arange(len(self.leaves))).sum(axis=1)

    def keys(self, labels: Array) -> Array:
        """Rows that are equal exactly when two assignments differ only by a symmetry of the tree."""
        first_item = self.membership[labels].argmax(axis=1)
        nodes = self.paths[labels].reshape(len(labels), -1)
        return np.where(self.on_path[labels].reshape(len(labels), -1), np.take_along_axis(first_item, nodes, 1), -1)

    def match(self, scores: Array) -> Array:
        """The permutation of the factors that keeps the tree and has the greatest sum of ``scores[slot, factor]``."""
        children = [[k for k, parent in enumerate(self.parents, 1) if parent == node] for node in range(self.n_factors)]

        def place(slot: int, node: int) -> tuple[float, dict[int, int]]:
            if len(children[slot]) != len(children[node]):
                return -1e9, {}
            total, places = float(scores[slot, node]), {slot: node}
            options = [[place(below, child) for child in children[node]] for below in children[slot]]
            if options:
                gains = [[gain for gain, _ in row] for row in options]
                for row, column in zip(*linear_sum_assignment(gains, maximize=True), strict=True):
                    total, places = total + options[row][column][0], places | options[row][column][1]
            return total, places

        places = place(0, 0)[1]
        return np.array([places[slot] for slot in range(self.n_factors)])

    def order(self, loadings: Array) -> Array:
        """The permutation that keeps the tree and puts the stronger factors, by sum of squares, first."""
        return self.match(np.outer(np.arange(self.n_factors, 0, -1), (loadings**2).sum(axis=0)))
