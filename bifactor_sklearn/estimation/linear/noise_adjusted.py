"""The matrix that the regularized model is fitted to, with each correlation's sampling noise built in.

A polychoric correlation, or a correlation with missing answers, is about as noisy as that of two normal items with some
extra residual variance. So each item's variance is raised by the amount that would account for its pairs' noise, and
the normal likelihood of N rows is used on that matrix. What noise is left over, such as that of a pair never observed,
scales its residual. There are J items, and an `implied` matrix (J, J) is a model's counterpart of the adjusted one.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from .sampling_variances import SamplingVariances

# The items' efficiencies are found by this many steps of a fixed-point iteration, and are at least this.
EFFICIENCY_STEPS = 30
LOWEST_EFFICIENCY = 1e-3
# No residual counts more than this many times what its two items' efficiencies say.
HIGHEST_RELIANCE = 2.0


@dataclass(frozen=True, eq=False)
class AdjustedMatrix:
    """A correlation matrix with variance added to its items, and the approximate likelihood of models of it."""

    matrix: Array  # (J, J) correlations, with the added variances on the diagonal
    n_samples: float
    reliance: Array | None = None  # (J, J) each residual's weight, if they are not all 1

    @classmethod
    def of(cls, sampling_variances: SamplingVariances) -> "AdjustedMatrix":
        """Adjust a correlation matrix for its sampling variances. That of complete normal rows stays as it is."""
        correlation = sampling_variances.correlation.matrix
        if sampling_variances.inflation is None:
            return cls(correlation, sampling_variances.n_samples)

        identity = np.eye(len(correlation))
        pair_efficiencies = (1 - identity) / sampling_variances.inflation
        item_efficiencies = _item_efficiencies(pair_efficiencies)
        # Dividing an item's uniqueness by its efficiency inflates its pairs' sampling variances by the same factor.
        added_variances = np.maximum(1 / item_efficiencies - 1, 0.0) / sampling_variances.precisions
        left_over = pair_efficiencies / np.outer(item_efficiencies, item_efficiencies)
        reliance = np.minimum(left_over, HIGHEST_RELIANCE) + identity
        return cls(correlation + np.diag(added_variances), sampling_variances.n_samples, reliance)

    @property
    def variances(self) -> Array:
        """The items' variances (J,), with the added parts included."""
        return self.matrix.diagonal()

    def residual(self, implied: Array) -> Array:
        """Compute the residuals (J, J) of the adjusted matrix, each times its weight."""
        if self.reliance is None:
            return self.matrix - implied
        return (self.matrix - implied) * self.reliance

    def chi_square(self, implied: Array) -> float:
        """Approximate the likelihood ratio against a perfect fit.

        With Sigma the `implied` matrix, R the residuals and W the weighted ones, it is
        ``N tr(inv(Sigma) R inv(Sigma) W) / 2``.
        """
        inverse = np.linalg.inv(implied)
        unweighted = inverse @ (self.matrix - implied)
        weighted = inverse @ self.residual(implied)
        return float(self.n_samples * np.sum(unweighted * weighted.T) / 2)

    def log_likelihood(self, implied: Array, inverse: Array) -> float:
        """Compute the normal log-likelihood, up to a constant, of the `implied` matrix with this `inverse`.

        If the residuals have weights, its quadratic term in them is replaced by the weighted one of `chi_square`.
        """
        _, log_determinant = np.linalg.slogdet(implied)
        discrepancy = log_determinant + np.sum(inverse * (self.matrix - implied))
        if self.reliance is not None:
            unweighted = inverse @ (self.matrix - implied)
            weighted = inverse @ self.residual(implied)
            discrepancy += np.sum(unweighted * (weighted - unweighted).T) / 2
        return float(-self.n_samples * discrepancy / 2)


def _item_efficiencies(pair_efficiencies: Array) -> Array:
    """Find a factor for each item (J,) such that the products of two have the row sums of `pair_efficiencies` (J, J).

    The diagonal is left out of those sums, and must be zero.
    """
    n_items = len(pair_efficiencies)
    off_diagonal = 1 - np.eye(n_items)
    row_sums = pair_efficiencies.sum(axis=1)
    efficiencies = np.ones(n_items)
    for _ in range(EFFICIENCY_STEPS):
        sums_of_others = off_diagonal @ efficiencies
        efficiencies = np.maximum(np.sqrt(efficiencies * row_sums / sums_of_others), LOWEST_EFFICIENCY)
    return efficiencies
