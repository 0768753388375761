"""The regression of an outside variable on the factors, from their scores.

If the variable is linear in the factors, and unrelated to the items given those, then its mean given the answers is the
same linear function of the factors' posterior means. So regressing it on the scores gives the right coefficients,
although correlating it with them does not give the right correlations.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ..linear.information import Tangents


@dataclass(frozen=True, eq=False)
class Measurement:
    """The model's part in the error, from a linear model of answers that are as informative as the real ones."""

    tangents: Tangents
    loadings: Array
    correlation: Array
    by_loading: Array  # (J, K, P) their derivatives in the parameters
    by_correlation: Array  # (K, K, P)
    influences: Array  # (n, P) of each row on the parameters

    def sensitivity(self, coefficients: Array) -> Array:
        """The derivatives (K, P) of the correlations, which are ``correlation @ coefficients``, at the same data."""
        structure, tangents = self.loadings @ self.correlation, self.tangents
        scoring = np.linalg.solve(tangents.sigma, structure).T
        through = coefficients @ scoring
        direct = np.tensordot(self.by_correlation, coefficients, (1, 0))
        moved = np.tensordot(self.by_loading, self.correlation @ coefficients, (1, 0)) + self.loadings @ direct
        moved -= tangents.left * (through @ tangents.right) + tangents.right * (through @ tangents.left)
        return direct - self.correlation @ np.linalg.pinv(scoring @ structure) @ scoring @ moved


@dataclass(frozen=True, eq=False)
class Relation:
    coefficients: Array
    correlations: Array
    errors: Array  # of the correlations


def relation(
    scores: Array, correlation: Array, y: Array, weights: Array, measurement: Measurement | None, training: float | None
) -> Relation:
    """`y` has NaN where it is missing. `training` is the size of the model's own sample over this one's, unless this is
    that sample."""
    known = weights * ~np.isnan(y)
    shares = known / known.sum()
    y = np.nan_to_num(y - shares @ np.nan_to_num(y))
    y, scores = y / np.sqrt(shares @ y**2), scores - shares @ scores
    inverse = np.linalg.pinv(scores.T * shares @ scores, rcond=1e-9, hermitian=True)
    coefficients = inverse @ (shares * y @ scores)
    correlations = correlation @ coefficients
    own = (y - scores @ coefficients)[:, None] * scores @ inverse @ correlation - np.outer(y**2 - 1, correlations) / 2
    own *= (known > 0)[:, None] / known.sum()
    if measurement is None:
        return Relation(coefficients, correlations, np.sqrt(weights @ own**2))
    modelled = measurement.influences @ measurement.sensitivity(coefficients).T
    variances = weights @ ((own + modelled) ** 2 if training is None else own**2 + modelled**2 / training)
    return Relation(coefficients, correlations, np.sqrt(variances))
