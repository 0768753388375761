"""One group's item response functions, tabulated on the plane of the general and the group factor's nodes.

J is here the number of items in the group, and T the number of boundaries between categories. The plane has N = R * Q
nodes, for R of the group factor and Q of the general factor. Node ``r * Q + q`` pairs the r-th with the q-th.
"""

from functools import cached_property

import numpy as np

from ...core.arrays import Array
from .items import TINY, Items, category_curves, category_derivatives, pad_for_missing
from .quadrature import Grid

# This stands in for the infinite intercepts of absent categories, where zero times infinity would give NaN.
HUGE_INTERCEPT = 1e6


class Plane:
    """The probabilities of one group's answers at every node. They depend on the parameters but not on the data.

    `log_terms` (J * (T + 1) + 1, N) has a row of log-probabilities for each category of each item, and a last row with
    the logarithms of the group factor's quadrature weights. Adding the rows of a person's answers and the last row
    gives the logarithm of the summand in the square bracket of Gibbons et al.'s (2007) equation 14.
    """

    def __init__(self, items: Items, grid: Grid, group: int, members: Array) -> None:
        self.group = group
        self.members = members
        self.link = items.link
        self.intercepts = items.intercepts[members]
        self.coordinates = grid.plane(group)  # (2, N)
        self.group_nodes, group_weights = grid.group_axis(group)
        self.predictor = items.slopes[members] @ self.coordinates  # (J, N)
        self.probabilities, self.densities = category_curves(items.link, self.intercepts, self.predictor)
        np.maximum(self.probabilities, TINY, out=self.probabilities)

        n_items, n_categories, n_nodes = self.probabilities.shape
        self.log_terms = np.empty((n_items * n_categories + 1, n_nodes))
        np.log(self.probabilities.reshape(-1, n_nodes), out=self.log_terms[:-1])
        self.log_terms[-1] = np.repeat(np.log(group_weights), grid.counts[0])
        self._log_terms_by_node: dict[type, Array] = {}

    def log_terms_by_node(self, dtype: type) -> Array:
        """Return `log_terms` with a contiguous row for each node, from which a window is quick to take."""
        if dtype not in self._log_terms_by_node:
            self._log_terms_by_node[dtype] = np.ascontiguousarray(self.log_terms.T, dtype=dtype)
        return self._log_terms_by_node[dtype]

    def zero_counts(self) -> Array:
        """Return zeros (N, J * (T + 1) + 1) in which to add up the expected number of each answer at each node."""
        return np.zeros(self.log_terms.shape[::-1])

    def _boundary_derivatives(self, counts: Array) -> Array:
        """Differentiate ``sum(counts * log P)`` in each boundary's F(z), giving (J, T, N).

        F(z[t]) is added to the probability of category t + 1 and taken from that of category t, so the derivative is
        ``counts[t + 1] / P[t + 1] - counts[t] / P[t]``.
        """
        by_category = counts.T[:-1].reshape(self.probabilities.shape)
        return np.diff(by_category / self.probabilities, axis=1)

    def gradient(self, counts: Array) -> Array:
        """Return the gradient (J, 2 + T) of ``sum(counts * log P)`` in the slopes and intercepts.

        With the expected counts of an E-step, that is also the gradient of the marginal log-likelihood.
        """
        by_boundary = self.densities * self._boundary_derivatives(counts)
        by_slope = by_boundary.sum(axis=1) @ self.coordinates.T
        by_intercept = by_boundary.sum(axis=2)
        return np.hstack([by_slope, by_intercept])

    def probability_hessians(self, counts: Array) -> Array:
        """Return ``sum(counts * P'' / P)`` for each item (J, 2 + T, 2 + T), with P'' the Hessian in its parameters."""
        z = np.clip(self.intercepts, -HUGE_INTERCEPT, HUGE_INTERCEPT)[:, :, None] + self.predictor[:, None, :]
        n_items, n_boundaries, _ = z.shape
        # The first two factors make F''(z).
        by_boundary = self.densities * self.link.log_density_slope(z) * self._boundary_derivatives(counts)
        hessians = np.zeros((n_items, 2 + n_boundaries, 2 + n_boundaries))
        hessians[:, :2, :2] = (by_boundary.sum(axis=1)[:, None, :] * self.coordinates) @ self.coordinates.T
        hessians[:, 2:, :2] = by_boundary @ self.coordinates.T
        hessians[:, :2, 2:] = hessians[:, 2:, :2].swapaxes(1, 2)
        hessians[:, 2:, 2:] = by_boundary.sum(axis=2)[:, :, None] * np.eye(n_boundaries)
        return hessians

    def predictor_scores(self) -> Array:
        """Return the derivative (N, J, T + 2) of each answer's log-probability in its item's predictor.

        The last category stands for a missing answer, and is zero.
        """
        derivatives = category_derivatives(self.densities) / self.probabilities
        return np.ascontiguousarray(pad_for_missing(derivatives).transpose(2, 0, 1))

    @cached_property
    def scores(self) -> Array:
        """The gradient (N, J, T + 2, 2 + T) of each answer's log-probability in its item's parameters.

        The last category stands for a missing answer, and is zero.
        """
        n_items, n_boundaries, n_nodes = self.densities.shape
        scores = np.zeros((n_nodes, n_items, n_boundaries + 2, 2 + n_boundaries))
        # An intercept raises the probability of the category above its boundary, and lowers that of the one below.
        below = np.arange(n_boundaries)
        above = below + 1
        intercept = 2 + below
        scores[:, :, above, intercept] = (self.densities / self.probabilities[:, 1:]).transpose(2, 0, 1)
        scores[:, :, below, intercept] = (-self.densities / self.probabilities[:, :-1]).transpose(2, 0, 1)
        # A slope moves all the boundaries at once, by the value of its factor.
        scores[..., :2] = scores[..., 2:].sum(axis=3, keepdims=True) * self.coordinates.T[:, None, None, :]
        return scores
