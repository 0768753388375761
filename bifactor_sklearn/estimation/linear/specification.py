"""A linear model of one population in the form that the batched optimizer takes.

It has no residual covariances as such. Further uncorrelated factors, each on a few items, stand for them.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, SymmetricMatrix, inner
from ...core.optimize import Starts
from ..engine.cells import Cells
from .correlated_parts import Oblique, error_correlation, free_correlations_of, residual_factor_pattern
from .discrepancy import MaximumLikelihood
from .pattern_fitter import FitBatch
from .zero_patterns import balance_pairs, check_degrees_of_freedom, fit_pattern, n_structure_parameters

# The discrepancy under which a model has reproduced a matrix, and the search for it.
REPRODUCED = 1e-7
REPRODUCING = Starts(8, 2000, 1e-7)


@dataclass(frozen=True, eq=False)
class Specification:
    free: Array  # (J, K) the free loadings
    links: Array  # (K, K) the free correlations of factors; see `Oblique`
    errors: Array  # (J, E) the items of the factors that stand for correlated residuals

    @classmethod
    def of(cls, free: Array, oblique: Oblique, pairs: Array | None = None) -> "Specification":
        """`pairs` (J, J) marks the residuals that may correlate."""
        errors = np.empty((len(free), 0), dtype=bool) if pairs is None else residual_factor_pattern(pairs)
        return cls(free, free_correlations_of(oblique, free.shape[1]), errors)

    @classmethod
    def of_cells(cls, cells: Cells) -> "Specification":
        """The model in which all the `cells` of a parameter table are free.

        Paths from the first factor are passed as its links. The optimizer builds the factors' correlations from a
        Cholesky factor, and with only the first column of that free, the others correlate through the first alone.
        """
        pairs = cells.residual_covariances | cells.residual_covariances.T
        return cls.of(cells.loadings, cells.factor_covariances | cells.paths, pairs)

    @property
    def whole(self) -> Array:
        """The pattern (J, K + E) that the optimizer sees."""
        return np.hstack([self.free, self.errors])

    @property
    def n_error_pairs(self) -> int:
        if not self.errors.size:
            return 0
        return int(np.triu(self.errors @ self.errors.T, 1).sum())

    def check_count(self) -> None:
        """Refuse a model with more parameters than its items have correlations."""
        n_items = len(self.free)
        if self.free[:, 0].all():
            check_degrees_of_freedom(self.free, self.links)
        needed = n_structure_parameters(self.free, self.links) + self.n_error_pairs
        n_pairs = n_items * (n_items - 1) // 2
        if self.whole.shape[1] > 1 and needed > n_pairs:
            raise ValueError(
                f"The model is not identified: it has {self.free.sum()} loadings, {self.links.sum()} factor "
                f"correlations and {self.n_error_pairs} error correlations, but {n_items} items have only {n_pairs} "
                "correlations. Free fewer in item_groups or correlated_errors."
            )

    def standardized(self, estimate: FitBatch) -> tuple[Array, Array, Array | None]:
        """The standardized solution in the optimizer's batch of one.

        It is the loadings (J, K), the factors' correlations (K, K), and those of the residuals (J, J) if any are free.
        """
        n_factors = self.free.shape[1]
        loadings, on_residual_factors = np.split(estimate.standardized()[0], [n_factors], axis=1)
        psi = estimate.psi[0] / estimate.scales()[0] ** 2
        balance_pairs(loadings, psi, self.free, self.links)
        residual_correlation = None
        if on_residual_factors.size:
            uniquenesses = psi + inner(on_residual_factors, on_residual_factors)
            residual_correlation = error_correlation(on_residual_factors, uniquenesses)
        return loadings, estimate.correlation[0, :n_factors, :n_factors], residual_correlation

    def reproduces(self, correlation: Array) -> bool:
        """Whether this model can fit a matrix (J, J) exactly, as it can that of any model that is nested in it."""
        discrepancy = MaximumLikelihood(SymmetricMatrix(correlation))
        fit = fit_pattern(discrepancy, self.free, self.links, REPRODUCING, errors=self.errors)
        return bool(fit.value[0] < REPRODUCED)
