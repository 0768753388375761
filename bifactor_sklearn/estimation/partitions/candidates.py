"""Partitions worth trying, and starting values for them. Everything is drawn for a whole batch at once."""

import numpy as np
from scipy.spatial.distance import squareform

from ...core.arrays import Array, diagonal, transpose
from ..linear.starting_values import starting_values
from ..linear.structure import FitBatch
from .tree import Tree


class Proposer:
    """Knows which items resemble each other once the general factor is set aside."""

    def __init__(self, sample: Array, tree: Tree, min_size: int, rng: np.random.Generator) -> None:
        self.sample, self.tree, self.min_size, self.rng = sample, tree, min_size, rng
        self.n_leaves = len(tree.leaves)
        values, vectors = np.linalg.eigh(sample)
        axes = (vectors * np.sqrt(np.maximum(values, 1e-9)))[:, : -tree.n_factors - 1 : -1]
        self.general = axes[:, 0] * np.sqrt(max(1 - 0.6 / values[-1], 0.1))
        # The cosine between two items' rows, with and without the first axis. Signs are arbitrary in a group.
        self.views = [_cosines(axes[:, 1:]), _cosines(axes)]
        self.affinity = (self.views[0] + self.views[1]) / 2

    def _pick(self, weights: Array) -> Array:
        """One index along the last axis, in proportion to the weights."""
        return (weights / self.rng.exponential(size=weights.shape)).argmax(axis=-1)

    def _members(self, labels: Array) -> Array:
        return (labels[:, :, None] == np.arange(self.n_leaves)).astype(float)

    def seeds(self, n: int) -> Array:
        """Hierarchical clusterings, then clusters around random items that are unlike each other."""
        from scipy.cluster.hierarchy import linkage  # slow to import, and needed only here

        trees = [
            linkage(squareform(1 - view, checks=False), method)
            for view in (*self.views, self.affinity)
            for method in ("average", "ward")
        ]
        clustered = np.array([_cut(tree, self.n_leaves) for tree in trees])
        nearest, labels = np.zeros((n, len(self.sample))), np.zeros((n, len(self.sample)), dtype=int)
        for leaf in range(self.n_leaves):
            likeness = self.affinity[self._pick((1 - nearest) ** 4)]
            labels[likeness > nearest] = leaf
            nearest = np.maximum(nearest, likeness)
        return self.repair(np.vstack([clustered, labels])[:n])

    def resized(self, labels: Array, n: int) -> Array:
        """Up to n partitions from one (J,) that has a group fewer, as many, or one more than the tree has leaves.

        The loosest groups are split, or the most alike are merged.
        """
        n_groups = labels.max() + 1
        members = (labels[:, None] == np.arange(n_groups)).astype(float)
        sizes = members.sum(axis=0)
        likeness = members.T @ self.affinity @ members / np.outer(sizes, sizes)
        if n_groups < self.n_leaves:
            looseness = sizes * (1 - likeness.diagonal()) * np.where(sizes >= 2 * self.min_size, 1.0, 0.5)
            loosest = np.argsort(-looseness, kind="stable")[:n]
            return np.array([self._split(labels, group) for group in loosest])
        if n_groups > self.n_leaves:
            pairs = np.column_stack(np.triu_indices(n_groups, 1))
            closest = pairs[np.argsort(-likeness[pairs[:, 0], pairs[:, 1]], kind="stable")[:n]]
            merged = [np.where(labels == freed, kept, labels) for kept, freed in closest]
            return np.array([np.unique(each, return_inverse=True)[1] for each in merged])
        return labels[None].copy()

    def _split(self, labels: Array, group: int) -> Array:
        """The group's items go to the nearer of its two that are least alike, one of which founds a new group."""
        items = np.flatnonzero(labels == group)
        likeness = self.affinity[np.ix_(items, items)]
        first, second = np.unravel_index(likeness.argmin(), likeness.shape)
        split = labels.copy()
        split[items[likeness[second] > likeness[first]]] = labels.max() + 1
        return split

    def children(self, labels: Array) -> Array:
        """Each row changed: two groups merged and a third split, or a few items moved, or two leaves exchanged."""
        n, n_items = labels.shape
        rows = np.arange(n)
        kind = self.rng.random((n, 1))
        members = self._members(labels)
        sizes = members.sum(axis=1)
        mean = transpose(members) @ (self.affinity @ members) / (sizes[:, :, None] * sizes[:, None, :])
        apart = 1 - np.eye(self.n_leaves)
        # Half the draws favour alike groups for merging and loose ones for splitting; the rest are nearly blind.
        power = np.where(self.rng.random(n) < 0.5, 4.0, 1.0)
        pair = self._pick(((mean + 1e-3) ** power[:, None, None] * apart).reshape(n, -1))
        kept, freed = np.divmod(pair, self.n_leaves)
        merged = np.where(labels == freed[:, None], kept[:, None], labels)
        looseness = (sizes * (1.001 - diagonal(mean))) ** power[:, None]
        looseness[rows, freed] = 0.0
        inside = merged == self._pick(looseness * np.where(sizes >= 2 * self.min_size, 1.0, 0.05))[:, None]
        first = self.affinity[self._pick(inside + 0.0)]
        second = self.affinity[self._pick(inside * (1.000001 - first))]
        split = np.where(inside & (second > first), freed[:, None], merged)

        moved = labels.copy()
        for _ in range(3):
            item = self.rng.integers(n_items, size=n)
            friend = self._pick((self.affinity[item] + 1e-3) ** 4 * (moved != moved[rows, item][:, None]))
            moved[rows, item] = moved[rows, friend]
        children = np.where(kind < 0.65, split, moved)
        if self.tree.paths.shape[1] > 2:
            swapped = np.where(labels == kept[:, None], freed[:, None], merged)
            swapped = np.where(labels == freed[:, None], kept[:, None], swapped)
            children = np.where(kind < 0.3, swapped, children)
        return self.repair(children)

    def repair(self, labels: Array) -> Array:
        """Fill each group that is too small with the items most like it, from groups that can spare them."""
        labels = labels.copy()
        while True:
            sizes = self.tree.sizes(labels)
            short = np.flatnonzero(sizes.min(axis=1) < self.min_size)
            if not len(short):
                return labels
            needy = sizes[short].argmin(axis=1)
            appeal = (labels[short] == needy[:, None]) @ self.affinity + 1e-3 * self.rng.random(labels[short].shape)
            spare = np.take_along_axis(sizes[short], labels[short], axis=1) > self.min_size
            labels[short, np.where(spare, appeal, -1.0).argmax(axis=1)] = needy

    def parameters(self, labels: Array, oblique: bool) -> FitBatch:
        """Correlated groups can carry much of the first axis, so beside them the general factor starts smaller."""
        share = self.rng.uniform(*((0.3, 0.7) if oblique else (0.7, 0.9)), (len(labels), 1))
        return starting_values(self.sample, self.tree.membership[labels], self.general * share, self.rng)


def _cut(merges: Array, n_clusters: int) -> Array:
    """Each item's cluster (J,) from scipy's linkage matrix, numbered in the order of their first items."""
    n_items = len(merges) + 1
    nodes = np.arange(n_items)
    for step, (first, second) in enumerate(merges[: n_items - n_clusters, :2]):
        nodes[(nodes == first) | (nodes == second)] = n_items + step
    _, first_items, labels = np.unique(nodes, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first_items))[labels]


def _cosines(axes: Array) -> Array:
    unit = axes / (np.linalg.norm(axes, axis=1, keepdims=True) + 1e-12)
    cosines = np.minimum(np.abs(unit @ unit.T), 1.0)
    np.fill_diagonal(cosines, 1.0)
    return cosines
