"""Partitions worth trying, and starting values for them. Everything is drawn for a whole batch at once.

A partition of the J items is a row of `labels`, which gives each item's group: a leaf of the tree, numbered from 0.
There are G groups, K factors and n partitions in a batch.
"""

import numpy as np
from scipy.spatial.distance import squareform

from ...core.arrays import Array, diagonal, transpose
from ..linear.pattern_fitter import FitBatch
from ..linear.starting_values import starting_values
from .tree import Tree

# The first principal axis overstates the general loadings. This much of its eigenvalue is taken to be unique variance,
# but at least the second figure's share of it is kept.
TYPICAL_UNIQUENESS = 0.6
LEAST_COMMON_SHARE = 0.1
# The general loadings start at a random share of that estimate. Correlated groups can carry much of the first axis,
# so beside them the share is smaller.
GENERAL_SHARES = (0.7, 0.9)
OBLIQUE_GENERAL_SHARES = (0.3, 0.7)
# Weights are raised to this power where a draw should clearly favour the largest.
GREEDY_POWER = 4
# This is added to similarities, so that every choice has some chance.
LEAST_WEIGHT = 1e-3
# A group with too few items for two is this much less apt to be split: when groups are ranked, and when one is drawn.
SMALL_GROUP_RANKING_WEIGHT = 0.5
SMALL_GROUP_DRAWING_WEIGHT = 0.05
# This share of the children have groups merged and split, and the rest have a few items moved.
MERGE_AND_SPLIT_SHARE = 0.65
N_MOVED_ITEMS = 3
# In a tree with domains, this share of the children have two leaves exchanged instead of a merge and a split.
EXCHANGE_SHARE = 0.3
# Noise of this size breaks ties between items that could fill a group.
TIE_BREAK = 1e-3


class Proposer:
    """Proposes partitions from how much the items resemble each other once the general factor is set aside.

    Attributes
    ----------
    cosines : list of two ndarrays of shape (J, J)
        The cosines between the items' rows of the first K principal axes, without and with the first axis. They are
        absolute values, since signs are arbitrary within a group.
    similarity : ndarray of shape (J, J)
        The mean of those two.
    general : ndarray of shape (J,)
        Rough general loadings.
    """

    def __init__(self, sample: Array, tree: Tree, min_size: int, rng: np.random.Generator) -> None:
        self.sample = sample
        self.tree = tree
        self.min_size = min_size
        self.rng = rng
        self.n_leaves = len(tree.leaves)
        eigenvalues, eigenvectors = np.linalg.eigh(sample)
        rising_axes = eigenvectors * np.sqrt(np.maximum(eigenvalues, 1e-9))
        axes = rising_axes[:, ::-1][:, : tree.n_factors]
        common_share = max(1 - TYPICAL_UNIQUENESS / eigenvalues[-1], LEAST_COMMON_SHARE)
        self.general = axes[:, 0] * np.sqrt(common_share)
        self.cosines = [_absolute_cosines(axes[:, 1:]), _absolute_cosines(axes)]
        self.similarity = (self.cosines[0] + self.cosines[1]) / 2

    def initial_partitions(self, n_partitions: int) -> Array:
        """Return partitions (n, J) to begin a search with: hierarchical clusterings first, then random ones."""
        labels = np.vstack([self._hierarchical_clusterings(), self._random_clusterings(n_partitions)])
        return self.repair(labels[:n_partitions])

    def _hierarchical_clusterings(self) -> Array:
        from scipy.cluster.hierarchy import linkage  # slow to import, and needed only here

        clusterings = []
        for similarity in (*self.cosines, self.similarity):
            for method in ("average", "ward"):
                merges = linkage(squareform(1 - similarity, checks=False), method)
                clusterings.append(_cut_dendrogram(merges, self.n_leaves))
        return np.array(clusterings)

    def _random_clusterings(self, n_partitions: int) -> Array:
        """Cluster the items around random centres, each of them an item that is unlike the centres before it."""
        shape = (n_partitions, len(self.sample))
        labels = np.zeros(shape, dtype=int)
        to_nearest_centre = np.zeros(shape)
        for leaf in range(self.n_leaves):
            centres = self._draw((1 - to_nearest_centre) ** GREEDY_POWER)
            to_centre = self.similarity[centres]
            labels[to_centre > to_nearest_centre] = leaf
            to_nearest_centre = np.maximum(to_nearest_centre, to_centre)
        return labels

    def resized(self, labels: Array, most: int) -> Array:
        """Make up to `most` partitions from one (J,) with a group fewer, as many, or one more than the tree's leaves.

        The loosest groups are split, or the most alike are merged.
        """
        n_groups = labels.max() + 1
        if n_groups == self.n_leaves:
            return labels[None].copy()
        members = (labels[:, None] == np.arange(n_groups)).astype(float)
        sizes = members.sum(axis=0)
        mean_similarity = members.T @ self.similarity @ members / np.outer(sizes, sizes)
        if n_groups < self.n_leaves:
            size_weights = np.where(sizes >= 2 * self.min_size, 1.0, SMALL_GROUP_RANKING_WEIGHT)
            looseness = sizes * (1 - mean_similarity.diagonal()) * size_weights
            loosest = np.argsort(-looseness, kind="stable")[:most]
            return np.array([self._split(labels, group) for group in loosest])
        first, second = np.triu_indices(n_groups, 1)
        closest = np.argsort(-mean_similarity[first, second], kind="stable")[:most]
        return np.array([_merge(labels, first[pair], second[pair]) for pair in closest])

    def _split(self, labels: Array, group: int) -> Array:
        """Send the group's items to the nearer of its two that are least alike, one of which founds a new group."""
        items = np.flatnonzero(labels == group)
        similarity = self.similarity[np.ix_(items, items)]
        first, second = np.unravel_index(similarity.argmin(), similarity.shape)
        split = labels.copy()
        split[items[similarity[second] > similarity[first]]] = labels.max() + 1
        return split

    def children(self, labels: Array) -> Array:
        """Change each partition (n, J) at random.

        Either two groups are merged and one is split, or a few items are moved, or two leaves are exchanged.
        """
        n_partitions = len(labels)
        kind_of_change = self.rng.random((n_partitions, 1))
        members = (labels[:, :, None] == np.arange(self.n_leaves)).astype(float)
        sizes = members.sum(axis=1)
        mean_similarity = transpose(members) @ (self.similarity @ members) / (sizes[:, :, None] * sizes[:, None, :])
        # Half the draws favour alike groups for merging and loose ones for splitting; the rest are nearly blind.
        power = np.where(self.rng.random(n_partitions) < 0.5, GREEDY_POWER, 1.0)

        kept, freed = self._draw_pairs(mean_similarity, power)
        merged = np.where(labels == freed[:, None], kept[:, None], labels)
        to_split = self._draw_loose_groups(mean_similarity, sizes, power, freed)
        split = self._split_at_random(merged, to_split, freed)
        moved = self._move_items(labels)

        children = np.where(kind_of_change < MERGE_AND_SPLIT_SHARE, split, moved)
        has_domains = self.tree.paths.shape[1] > 2
        if has_domains:
            exchanged = np.where(labels == kept[:, None], freed[:, None], merged)
            children = np.where(kind_of_change < EXCHANGE_SHARE, exchanged, children)
        return self.repair(children)

    def _draw(self, weights: Array) -> Array:
        """Draw one index along the last axis, with chances in proportion to the weights."""
        return (weights / self.rng.exponential(size=weights.shape)).argmax(axis=-1)

    def _draw_pairs(self, mean_similarity: Array, power: Array) -> tuple[Array, Array]:
        """Draw two different groups (n,) of each partition, by a `power` (n,) of their `mean_similarity` (n, G, G)."""
        off_diagonal = 1 - np.eye(self.n_leaves)
        weights = (mean_similarity + LEAST_WEIGHT) ** power[:, None, None] * off_diagonal
        pairs = self._draw(weights.reshape(len(weights), -1))
        return np.divmod(pairs, self.n_leaves)

    def _draw_loose_groups(self, mean_similarity: Array, sizes: Array, power: Array, excluded: Array) -> Array:
        """Draw a group (n,) of each partition but the `excluded` one, favouring large groups of unlike items."""
        # A little is added to 1, so that a group of identical items has some chance too.
        looseness = (sizes * (1.001 - diagonal(mean_similarity))) ** power[:, None]
        looseness[np.arange(len(looseness)), excluded] = 0.0
        size_weights = np.where(sizes >= 2 * self.min_size, 1.0, SMALL_GROUP_DRAWING_WEIGHT)
        return self._draw(looseness * size_weights)

    def _split_at_random(self, labels: Array, groups: Array, new_groups: Array) -> Array:
        """Split one of the `groups` (n,) in each partition around a random member and another that is unlike it."""
        in_group = labels == groups[:, None]
        to_first = self.similarity[self._draw(in_group.astype(float))]
        # A little is added to 1, so that a member is drawn even if all are identical.
        to_second = self.similarity[self._draw(in_group * (1.000001 - to_first))]
        return np.where(in_group & (to_second > to_first), new_groups[:, None], labels)

    def _move_items(self, labels: Array) -> Array:
        """Move a few random items of each partition (n, J), each to the group of a similar item in another group."""
        n_partitions, n_items = labels.shape
        rows = np.arange(n_partitions)
        moved = labels.copy()
        for _ in range(N_MOVED_ITEMS):
            items = self.rng.integers(n_items, size=n_partitions)
            in_other_group = moved != moved[rows, items][:, None]
            similar_items = self._draw((self.similarity[items] + LEAST_WEIGHT) ** GREEDY_POWER * in_other_group)
            moved[rows, items] = moved[rows, similar_items]
        return moved

    def repair(self, labels: Array) -> Array:
        """Fill each group that is too small with the items most like it, from groups that can spare them."""
        labels = labels.copy()
        while True:
            sizes = self.tree.sizes(labels)
            rows = np.flatnonzero(sizes.min(axis=1) < self.min_size)
            if not len(rows):
                return labels
            smallest_group = sizes[rows].argmin(axis=1)
            in_smallest = labels[rows] == smallest_group[:, None]
            to_smallest = in_smallest @ self.similarity + TIE_BREAK * self.rng.random(in_smallest.shape)
            can_be_spared = np.take_along_axis(sizes[rows], labels[rows], axis=1) > self.min_size
            items = np.where(can_be_spared, to_smallest, -1.0).argmax(axis=1)
            labels[rows, items] = smallest_group

    def parameters(self, labels: Array, oblique: bool) -> FitBatch:
        """Draw starting values for the partitions (n, J)."""
        lowest, highest = OBLIQUE_GENERAL_SHARES if oblique else GENERAL_SHARES
        shares = self.rng.uniform(lowest, highest, (len(labels), 1))
        return starting_values(self.sample, self.tree.membership[labels], self.general * shares, self.rng)


def _merge(labels: Array, kept: int, freed: int) -> Array:
    """Merge two groups of a partition (J,), and number the groups from 0 again."""
    merged = np.where(labels == freed, kept, labels)
    return np.unique(merged, return_inverse=True)[1]


def _cut_dendrogram(merges: Array, n_clusters: int) -> Array:
    """Return each item's cluster (J,) from scipy's linkage matrix, numbered in the order of their first items."""
    n_items = len(merges) + 1
    nodes = np.arange(n_items)
    for step, (first, second) in enumerate(merges[: n_items - n_clusters, :2]):
        nodes[(nodes == first) | (nodes == second)] = n_items + step
    _, first_items, labels = np.unique(nodes, return_index=True, return_inverse=True)
    ranks = np.argsort(np.argsort(first_items))
    return ranks[labels]


def _absolute_cosines(axes: Array) -> Array:
    unit_rows = axes / (np.linalg.norm(axes, axis=1, keepdims=True) + 1e-12)
    cosines = np.minimum(np.abs(unit_rows @ unit_rows.T), 1.0)
    np.fill_diagonal(cosines, 1.0)
    return cosines
