"""The matrix that the regularized model is fitted to, with each correlation's noise built in.

A polychoric, or a correlation with gaps, is about as noisy as that of two normal items with some extra error of their
own. So each item's variance is raised by the error that would account for its pairs' noise, and the normal likelihood
of N rows is used on that matrix. What noise is left over, such as that of a pair never observed, scales its residual.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from .sampling_variances import SamplingVariances


@dataclass(frozen=True, eq=False)
class AdjustedMatrix:
    matrix: Array  # correlations, with the added errors on the diagonal
    n_samples: float
    reliance: Array | None = None  # (J, J) each residual's weight, if they are not all 1

    @classmethod
    def of(cls, sampling_variances: SamplingVariances) -> "AdjustedMatrix":
        correlation = sampling_variances.correlation.matrix
        if sampling_variances.inflation is None:
            return cls(correlation, sampling_variances.n_samples)
        others = 1 - np.eye(len(correlation))
        weights = others / sampling_variances.inflation
        # Each item's own factor of its pairs' weights.
        shares = np.ones(len(weights))
        for _ in range(30):
            shares = np.maximum(np.sqrt(shares * weights.sum(axis=1) / (others @ shares)), 1e-3)
        added = np.maximum(1 / shares - 1, 0.0) / sampling_variances.precisions
        reliance = np.minimum(weights / np.outer(shares, shares), 2.0) + np.eye(len(weights))
        return cls(correlation + np.diag(added), sampling_variances.n_samples, reliance)

    @property
    def variances(self) -> Array:
        return self.matrix.diagonal()

    def residual(self, implied: Array) -> Array:
        return self.matrix - implied if self.reliance is None else (self.matrix - implied) * self.reliance

    def chi_square(self, implied: Array) -> float:
        """Roughly the likelihood ratio against a perfect fit, from the residuals weighted by the `implied` matrix."""
        inverse = np.linalg.inv(implied)
        whitened = inverse @ (self.matrix - implied)
        weighted = inverse @ self.residual(implied)
        return float(self.n_samples * np.sum(whitened * weighted.T) / 2)

    def log_likelihood(self, implied: Array, inverse: Array) -> float:
        """Up to a constant."""
        discrepancy = np.linalg.slogdet(implied)[1] + np.sum(inverse * (self.matrix - implied))
        if self.reliance is not None:
            whitened = inverse @ (self.matrix - implied)
            discrepancy += np.sum(whitened * (inverse @ self.residual(implied) - whitened).T) / 2
        return float(-self.n_samples * discrepancy / 2)
