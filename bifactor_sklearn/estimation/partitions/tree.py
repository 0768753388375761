"""Trees of factors, and assignments of items to their leaves. A bifactor model is the tree of depth one.

There are J items and K factors. An assignment is a row of `labels`, which gives each item's leaf, numbered from 0.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...core.arrays import Array
from ...data.arguments.groups import factor_names

# The score of putting a factor in the place of one with another number of children, which must never be chosen.
IMPOSSIBLE = -1e9


class Tree:
    """A tree of factors whose root is factor 0. An item belongs to a leaf and loads on the factors along its path.

    Attributes
    ----------
    parents : tuple of int
        The parent of each factor but the root. A parent comes before its children.
    leaves : ndarray of shape (n_leaves,)
        The factors that have no children.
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
        # Each row marks a factor and its ancestors.
        lineage = np.eye(self.n_factors, dtype=bool)
        for factor, parent in enumerate(parents, 1):
            lineage[factor] |= lineage[parent]
        self.conflicts = ~(lineage | lineage.T)
        self.leaves = np.flatnonzero(lineage.sum(axis=0) == 1)
        self.membership = lineage[self.leaves]
        depth = lineage.sum(axis=1).max()
        self.paths = np.argsort(~self.membership, axis=1, kind="stable")[:, :depth]
        self.on_path = np.take_along_axis(self.membership, self.paths, axis=1)

    @classmethod
    def flat(cls, n_groups: int) -> "Tree":
        """Return the tree of a bifactor model, with every group directly under the general factor."""
        return cls([0] * n_groups)

    def _children(self, factor: int) -> list[int]:
        return [child for child, parent in enumerate(self.parents, 1) if parent == factor]

    def describe(self) -> str:
        """Put the tree in words, with the factors under the names that they get by default."""
        if not self.parents:
            return "the general factor alone"
        if not any(self.parents):
            return f"{len(self.parents)} groups and no domains"
        names = factor_names(len(self.parents))
        clauses = []
        for parent in sorted(set(self.parents)):
            children = ", ".join(names[child] for child in self._children(parent))
            clauses.append(f"{names[parent]} is above {children}")
        return "; ".join(clauses)

    def nearest_labels(self, loadings: Array) -> Array:
        """Return for each item (..., J) the leaf whose path holds most of its squared `loadings` (..., J, K)."""
        return ((loadings * loadings) @ self.membership.T).argmax(axis=-1)

    def sizes(self, labels: Array) -> Array:
        """Count the items in each leaf (n, n_leaves) of n assignments (n, J)."""
        return (labels[:, :, None] == np.arange(len(self.leaves))).sum(axis=1)

    def keys(self, labels: Array) -> Array:
        """Return rows that are equal exactly when two assignments (n, J) differ only by a symmetry of the tree.

        A row lists every item's path, with each factor named by its first item rather than by its number.
        """
        n_assignments = len(labels)
        first_items = self.membership[labels].argmax(axis=1)
        factors = self.paths[labels].reshape(n_assignments, -1)
        on_path = self.on_path[labels].reshape(n_assignments, -1)
        return np.where(on_path, np.take_along_axis(first_items, factors, axis=1), -1)

    def match(self, scores: Array) -> Array:
        """Return the permutation (K,) of factors that keeps the tree and maximizes the sum of ``scores[slot, factor]``.

        From the leaves upward, the children of each factor are matched to those of each slot by linear assignment.
        """
        children = [self._children(factor) for factor in range(self.n_factors)]

        def match_subtree(slot: int, factor: int) -> tuple[float, dict[int, int]]:
            """Return the best total with this factor in this slot, and the factor in each slot of that subtree."""
            if len(children[slot]) != len(children[factor]):
                return IMPOSSIBLE, {}
            total = float(scores[slot, factor])
            factor_in_slot = {slot: factor}
            if not children[slot]:
                return total, factor_in_slot
            options = [[match_subtree(below, child) for child in children[factor]] for below in children[slot]]
            totals = [[subtotal for subtotal, _ in row] for row in options]
            rows, columns = linear_sum_assignment(totals, maximize=True)
            for row, column in zip(rows, columns, strict=True):
                subtotal, subtree = options[row][column]
                total += subtotal
                factor_in_slot |= subtree
            return total, factor_in_slot

        _, factor_in_slot = match_subtree(0, 0)
        return np.array([factor_in_slot[slot] for slot in range(self.n_factors)])

    def order(self, loadings: Array) -> Array:
        """Return the permutation (K,) that keeps the tree and puts the stronger factors, by sum of squares, first."""
        slot_weights = np.arange(self.n_factors, 0, -1)
        strengths = (loadings**2).sum(axis=0)
        return self.match(np.outer(slot_weights, strengths))
