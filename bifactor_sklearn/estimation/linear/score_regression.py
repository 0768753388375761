"""The regression of an outside variable on the factors, from their scores.

If the variable is linear in the factors, and unrelated to the items given those, then its mean given the answers is the
same linear function of the factors' posterior means. So regressing it on the scores gives the right coefficients,
although correlating it with them does not give the right correlations.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ..engine.moments import ImpliedMoments


@dataclass(frozen=True, eq=False)
class Measurement:
    """The measurement model's part in the sampling error, from a linear model with n cells whose answers are as
    informative as the real ones."""

    moments: ImpliedMoments
    loadings: Array  # (J, K) as they are reported
    correlation: Array  # (K, K) of the factors
    loading_jacobian: Array  # (J, K, n)
    correlation_jacobian: Array  # (K, K, n)
    influences: Array  # (N, n) of each row on the estimates of the cells

    def sensitivity(self, coefficients: Array) -> Array:
        """The derivatives (K, n) in the cells of the variable's correlations with the factors, at the same data.

        Those correlations are ``Phi b``. The `coefficients` b (K,) solve ``W (c - Lambda Phi b) = 0``, where W is the
        regression of the factors on the items, and c the variable's covariances with the items.
        """
        structure = self.loadings @ self.correlation
        scoring = np.linalg.solve(self.moments.covariance, structure).T
        item_weights = coefficients @ scoring
        of_covariance = self.moments.covariance_jacobian()

        at_same_coefficients = np.tensordot(self.correlation_jacobian, coefficients, (1, 0))
        of_prediction = np.tensordot(self.loading_jacobian, self.correlation @ coefficients, (1, 0))
        of_prediction += self.loadings @ at_same_coefficients
        of_prediction -= of_covariance.left * (item_weights @ of_covariance.right)
        of_prediction -= of_covariance.right * (item_weights @ of_covariance.left)
        of_coefficients = -np.linalg.pinv(scoring @ structure) @ scoring @ of_prediction
        return at_same_coefficients + self.correlation @ of_coefficients


@dataclass(frozen=True, eq=False)
class Relation:
    """An outside variable's standardized coefficients on the K factors, and its correlations with them."""

    coefficients: Array
    correlations: Array
    errors: Array  # the standard errors of the correlations


def relation(
    scores: Array, correlation: Array, y: Array, weights: Array, measurement: Measurement | None, training: float | None
) -> Relation:
    """Regress `y` (N,), which has NaN where it is missing, on the `scores` (N, K) of factors with this `correlation`.

    With a `measurement`, the standard errors allow for the estimated loadings. `training` is then the size of the
    sample that those came from over the size of this one, or None if this is that sample.
    """
    known_weights = weights * ~np.isnan(y)
    shares = known_weights / known_weights.sum()
    y = np.nan_to_num(y - shares @ np.nan_to_num(y))
    y = y / np.sqrt(shares @ y**2)
    scores = scores - shares @ scores
    inverse = np.linalg.pinv(scores.T * shares @ scores, rcond=1e-9, hermitian=True)
    coefficients = inverse @ (shares * y @ scores)
    correlations = correlation @ coefficients

    # Each row's influence on the correlations: through the regression, and through the variance of y.
    residuals = y - scores @ coefficients
    influences = residuals[:, None] * scores @ inverse @ correlation - np.outer(y**2 - 1, correlations) / 2
    influences *= (known_weights > 0)[:, None] / known_weights.sum()
    squares = influences**2
    if measurement is not None:
        through_model = measurement.influences @ measurement.sensitivity(coefficients).T
        squares = (influences + through_model) ** 2 if training is None else squares + through_model**2 / training
    return Relation(coefficients, correlations, np.sqrt(weights @ squares))
