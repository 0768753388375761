"""One group's items on the plane of its own and the general factor's nodes."""

from functools import cached_property

import numpy as np

from ...core.arrays import Array
from .items import Items, category_curves
from .quadrature import Grid

TINY = 1e-300


class Plane:
    """Nodes are numbered with the general factor running fastest."""

    def __init__(self, items: Items, grid: Grid, group: int, members: Array) -> None:
        self.group, self.members, self.link, self.intercepts = group, members, items.link, items.intercepts[members]
        self.coordinates, self.own_nodes = grid.plane(group), grid.group_axis(group)[0]
        self.predictor = items.slopes[members] @ self.coordinates
        self.probabilities, self.densities = category_curves(items.link, self.intercepts, self.predictor)
        np.maximum(self.probabilities, TINY, out=self.probabilities)
        # A row for each category of each item, and a last one for the prior, which every pattern takes in.
        self.logs = np.empty((self.probabilities[..., 0].size + 1, self.predictor.shape[1]))
        np.log(self.probabilities.reshape(-1, self.predictor.shape[1]), out=self.logs[:-1])
        self.logs[-1] = np.repeat(np.log(grid.group_axis(group)[1]), grid.counts[0])
        self._by_node: dict[type, Array] = {}

    def by_node(self, dtype: type) -> Array:
        """`logs` with a row for each node, from which a window is quick to take."""
        if dtype not in self._by_node:
            self._by_node[dtype] = np.ascontiguousarray(self.logs.T, dtype=dtype)
        return self._by_node[dtype]

    def _by_boundary(self, counts: Array) -> Array:
        """From expected counts by node and row of `logs`, what each boundary's density is multiplied by."""
        return np.diff(counts.T[:-1].reshape(self.probabilities.shape) / self.probabilities, axis=1)

    def gradient(self, counts: Array) -> Array:
        """In the items' parameters (n_items, 2 + T)."""
        by_boundary = self.densities * self._by_boundary(counts)
        return np.hstack([by_boundary.sum(axis=1) @ self.coordinates.T, by_boundary.sum(axis=2)])

    def bends(self, counts: Array) -> Array:
        """For each item (n_items, 2 + T, 2 + T): the counts' sum of its probability's Hessian over that probability."""
        z = np.clip(self.intercepts, -1e6, 1e6)[:, :, None] + self.predictor[:, None, :]
        weights, n_steps = self.densities * self.link.density_slope(z) * self._by_boundary(counts), z.shape[1]
        bends = np.zeros((len(z), 2 + n_steps, 2 + n_steps))
        bends[:, :2, :2] = (weights.sum(axis=1)[:, None, :] * self.coordinates) @ self.coordinates.T
        bends[:, 2:, :2] = weights @ self.coordinates.T
        bends[:, :2, 2:] = bends[:, 2:, :2].swapaxes(1, 2)
        bends[:, 2:, 2:] = weights.sum(axis=2)[:, :, None] * np.eye(n_steps)
        return bends

    def pulls(self) -> Array:
        """The slope (node, item, category) of each answer's log-probability in its predictor, and zero for category
        -1."""
        slopes = -np.diff(np.pad(self.densities, ((0, 0), (1, 1), (0, 0))), axis=1) / self.probabilities
        return np.ascontiguousarray(np.pad(slopes, ((0, 0), (0, 1), (0, 0))).transpose(2, 0, 1))

    @cached_property
    def scores(self) -> Array:
        """The gradient (node, item, category, 2 + T) of each answer's log-probability, and zeros for category -1."""
        n_items, width, n_nodes = self.probabilities.shape
        scores, steps = np.zeros((n_nodes, n_items, width + 1, width + 1)), np.arange(width - 1)
        scores[:, :, steps + 1, 2 + steps] = (self.densities / self.probabilities[:, 1:]).transpose(2, 0, 1)
        scores[:, :, steps, 2 + steps] = (-self.densities / self.probabilities[:, :-1]).transpose(2, 0, 1)
        scores[..., :2] = scores[..., 2:].sum(axis=3, keepdims=True) * self.coordinates.T[:, None, None, :]
        return scores
