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
HALF_WIDTH = 6.0


@lru_cache(256)
def _rule(count: int, half_width: float) -> tuple[Array, Array]:
    nodes = np.linspace(-half_width, half_width, count)
    weights = np.exp(-nodes * nodes / 2)
    return nodes, weights / weights.sum()


@dataclass
class Grid:
    """Numbers of nodes for each factor, general first, spread over plus and minus `half_width`."""

    counts: Array
    half_width: float = HALF_WIDTH

    @classmethod
    def for_items(cls, items: Items, level: int) -> "Grid":
        """Level 0 is good enough to optimize on, as a rule; each further one shrinks the spacing by a quarter."""
        binary, graded = items.link.most_information
        information = np.where(np.isfinite(items.intercepts).sum(axis=1) > 1, graded, binary)
        general, own = items.slopes.T
        numbers = np.maximum(items.groups, 0)
        precision = 1 + np.bincount(numbers, information * own**2, items.n_factors)
        shared = np.bincount(numbers, information * own * general, items.n_factors)
        precision[0] = 1 + information @ general**2 - np.sum(shared**2 / precision)
        half_width = HALF_WIDTH if level > 0 else 5.0
        spacing = np.minimum(1.45 / np.sqrt(precision), 0.9) * 0.75**level
        return cls(np.minimum(np.ceil(2 * half_width / spacing).astype(int) + 1, MAX_NODES), half_width)

    def axis(self, factor: int) -> tuple[Array, Array]:
        """Nodes, and weights that sum to one."""
        return _rule(int(self.counts[factor]), self.half_width)

    def group_axis(self, group: int) -> tuple[Array, Array]:
        """As `axis`; group 0, the items on the general factor only, needs a single node."""
        return self.axis(group) if group else (np.zeros(1), np.ones(1))

    def plane(self, group: int) -> Array:
        """Coordinates (2, n) of the general factor's nodes crossed with a group's, the former running fastest."""
        general, own = self.axis(0)[0], self.group_axis(group)[0]
        return np.array([np.tile(general, len(own)), np.repeat(own, len(general))])
