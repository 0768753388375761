"""The standardized solution that every kind of model has."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, inner
from ..inputs.groups import factor_names
from ..linear.exact import free_pattern
from ..partitions.tree import Tree
from ..rotation.solutions import Arrangement


@dataclass(frozen=True, eq=False)
class Factors:
    names: list[str]
    loadings: Array  # (J, K)
    correlation: Array  # (K, K)
    uniquenesses: Array
    item_groups: Array  # each item's column of the loadings, or -1
    free: Array | None = None  # (J, K) the loadings that are not held at zero; None after a rotation, where all are
    parents: tuple[int, ...] | None = None  # of a hierarchy

    @classmethod
    def of(
        cls,
        loadings: Array,
        correlation: Array,
        item_groups: Array,
        free: Array | None = None,
        names: list[str] | None = None,
    ) -> "Factors":
        uniquenesses = 1 - inner(loadings @ correlation, loadings)
        return cls(names or factor_names(loadings.shape[1] - 1), loadings, correlation, uniquenesses, item_groups, free)

    @property
    def n_groups(self) -> int:
        return self.loadings.shape[1] - 1

    @property
    def communalities(self) -> Array:
        return 1 - self.uniquenesses

    @property
    def members(self) -> Array:
        """The items (J, K) of the total score and of each subscale."""
        return free_pattern(self.item_groups, self.loadings.shape[1]) if self.free is None else self.free

    def implied(self) -> Array:
        """The correlations of the items, or of the responses that underlie them."""
        return self.loadings @ self.correlation @ self.loadings.T + np.diag(self.uniquenesses)

    def align(self, loadings: Array) -> Arrangement:
        """How to bring the factors of another solution into line with these."""
        order = None if self.parents is None else Tree(self.parents).match(np.abs(self.loadings.T @ loadings))
        return Arrangement.matching(loadings, self.loadings, order)
