"""A linear model before it has values: which of its parameters are free."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, inner
from .correlated_parts import Oblique, error_correlation, error_pattern, links_of
from .structure import FitBatch
from .zero_patterns import balance_pairs, check_degrees_of_freedom, n_structure_parameters


@dataclass(frozen=True, eq=False)
class Specification:
    free: Array  # (J, K) loadings
    links: Array  # (K, K) correlations of factors; see `Oblique`
    errors: Array  # (J, E) the items of the factors that stand for correlated errors

    @classmethod
    def of(cls, free: Array, oblique: Oblique, pairs: Array | None = None) -> "Specification":
        """`pairs` (J, J) marks the correlated errors."""
        errors = np.empty((len(free), 0), dtype=bool) if pairs is None else error_pattern(pairs)
        return cls(free, links_of(oblique, free.shape[1]), errors)

    @property
    def whole(self) -> Array:
        """The pattern that the optimizer sees."""
        return np.hstack([self.free, self.errors])

    @property
    def n_error_pairs(self) -> int:
        return int(np.triu(self.errors @ self.errors.T, 1).sum()) if self.errors.size else 0

    def check_count(self) -> None:
        """Refuse more parameters than correlations."""
        n_items = len(self.free)
        if self.free[:, 0].all():
            check_degrees_of_freedom(self.free, self.links)
        needed, n_pairs = (
            n_structure_parameters(self.free, self.links) + self.n_error_pairs,
            n_items * (n_items - 1) // 2,
        )
        if self.whole.shape[1] > 1 and needed > n_pairs:
            raise ValueError(
                f"The model is not identified: it has {self.free.sum()} loadings, {self.links.sum()} factor "
                f"correlations and {self.n_error_pairs} error correlations, but {n_items} items have only {n_pairs} "
                "correlations. Free fewer in item_groups or correlated_errors."
            )

    def standardized(self, estimate: FitBatch) -> tuple[Array, Array, Array | None]:
        """Of the optimizer's batch of one: loadings, factor correlations, and the errors' correlations if any."""
        n_factors = self.free.shape[1]
        loadings, further = np.split(estimate.standardized()[0], [n_factors], axis=1)
        psi = estimate.psi[0] / estimate.scales()[0] ** 2
        balance_pairs(loadings, psi, self.free, self.links)
        errors = error_correlation(further, psi + inner(further, further)) if further.size else None
        return loadings, estimate.correlation[0, :n_factors, :n_factors], errors
