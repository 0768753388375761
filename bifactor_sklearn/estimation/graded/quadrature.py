"""Equally spaced quadrature for the factors, as fine as the items' slopes require.

For an integrand of width s, the error of the trapezoidal rule at spacing h falls like ``exp(-2 (pi s / h)^2)``. So
each factor's spacing is tied to the narrowest posterior that its items could give. The general factor's grid need only
resolve what is left after integrating out the group factors.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...core.arrays import Array
from .items import Items

MAX_NODES = 601
# The nodes reach this many standard deviations to each side of zero. Those of level 0 reach less far.
HALF_WIDTH = 6.0
COARSE_HALF_WIDTH = 5.0
# The spacing at level 0, in posterior standard deviations. By the formula above, the error is then about 1e-4.
RELATIVE_SPACING = 1.45
# However little the items tell about a factor, the nodes must still resolve its prior.
MAX_SPACING = 0.9
# Each further level multiplies the spacing by this.
REFINEMENT = 0.75


@lru_cache(256)
def normal_rule(n_nodes: int, half_width: float = HALF_WIDTH) -> tuple[Array, Array]:
    """Return equally spaced nodes, and weights that follow the standard normal density and sum to one."""
    nodes = np.linspace(-half_width, half_width, n_nodes)
    weights = np.exp(-nodes * nodes / 2)
    return nodes, weights / weights.sum()


def _highest_posterior_precision(items: Items) -> Array:
    """Return each factor's posterior precision (1 + G,) if every item gave the most information that it can.

    A group factor's is its precision given the general factor. The general factor's is what is left once the group
    factors are integrated out, which is their Schur complement in the precision matrix.
    """
    link = items.link
    information = np.where(items.n_categories > 2, link.max_graded_information, link.max_binary_information)
    general_slopes, group_slopes = items.slopes.T
    groups = items.group_numbers
    precision = 1 + np.bincount(groups, information * group_slopes**2, items.n_factors)
    cross_precision = np.bincount(groups, information * group_slopes * general_slopes, items.n_factors)
    precision[0] = 1 + information @ general_slopes**2 - np.sum(cross_precision**2 / precision)
    return precision


@dataclass
class Grid:
    """The number of nodes for each factor, general first. The nodes run from minus to plus `half_width`."""

    counts: Array
    half_width: float = HALF_WIDTH

    @classmethod
    def for_items(cls, items: Items, level: int) -> "Grid":
        """Choose a grid for these slopes. Level 0 is good enough to optimize on, as a rule; higher levels are finer."""
        precision = _highest_posterior_precision(items)
        half_width = HALF_WIDTH if level > 0 else COARSE_HALF_WIDTH
        spacing = np.minimum(RELATIVE_SPACING / np.sqrt(precision), MAX_SPACING) * REFINEMENT**level
        counts = np.ceil(2 * half_width / spacing).astype(int) + 1
        return cls(np.minimum(counts, MAX_NODES), half_width)

    def axis(self, factor: int) -> tuple[Array, Array]:
        """Return a factor's nodes, and their weights, which sum to one. Factor 0 is the general factor."""
        return normal_rule(int(self.counts[factor]), self.half_width)

    def group_axis(self, group: int) -> tuple[Array, Array]:
        """Return the nodes and weights of a group's factor. Group 0 has no factor, and so a single node at zero."""
        if group == 0:
            return np.zeros(1), np.ones(1)
        return self.axis(group)

    def plane_shape(self, group: int) -> tuple[int, int]:
        """Return the numbers of nodes of a group's factor and of the general factor."""
        group_nodes, _ = self.group_axis(group)
        return len(group_nodes), int(self.counts[0])

    def plane(self, group: int) -> Array:
        """Cross the general factor's nodes with a group's, the former running fastest.

        The result (2, nodes) holds the general factor's values and then the group factor's.
        """
        general_nodes, _ = self.axis(0)
        group_nodes, _ = self.group_axis(group)
        return np.array([np.tile(general_nodes, len(group_nodes)), np.repeat(group_nodes, len(general_nodes))])
