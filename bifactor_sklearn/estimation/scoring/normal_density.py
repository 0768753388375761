"""The normal factor model on individual rows, using whichever items each row answered.

There are n rows with p distinct patterns of answered items, J items, K factors and a batch of b models. A model's
covariance matrix is ``Sigma = F @ F.T + diag(psi)``, where F holds the loadings on uncorrelated factors.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, blocks, diagonal, inner, invert, square_root, transpose, unique_rows
from .posterior import Posterior

LOG_TWO_PI = float(np.log(2 * np.pi))
# Rows are worked on in blocks of about this many numbers, but never in blocks of fewer rows than this.
BLOCK_CELLS = 2**17
FEWEST_BLOCK_ROWS = 16


class ConditionedRows(NamedTuple):
    """What each model says about a block of rows, given the items that they answered."""

    factor_covariances: Array  # (b, p, K, K) the posterior covariance of the factors
    log_determinants: Array  # (b, p) of Sigma among the answered items
    deviations: Array  # (b, n, J) of the answers from the model's mean; 0 for a missing answer
    factor_means: Array  # (b, n, K) the posterior mean of the factors
    weighted_deviations: Array  # (b, n, J) ``inv(Sigma) @ deviations`` among the answered items


class RowBlock:
    """A block of rows, with their distinct patterns of answered items. Only the patterns need a matrix inverse."""

    def __init__(self, values: Array) -> None:
        """`values` (n, J) has NaN for a missing answer."""
        answered = ~np.isnan(values)
        if answered.all():
            examples = np.zeros(1, int)
            pattern = np.zeros(len(values), int)
        else:
            examples, pattern = unique_rows(answered)
        self.values = np.where(answered, values, 0.0)
        self.answered = answered
        self.pattern = pattern  # (n,) each row's place among the patterns
        self.pattern_masks = answered[examples].astype(float)  # (p, J), with 1 for an answered item

    def condition(self, loadings: Array, psi: Array, mean: Array) -> ConditionedRows:
        """Condition the factors on each row, under models with `loadings` F (b, J, K), `psi` and `mean` (b, J).

        The posterior precision of the factors is ``I + F.T @ diag(1 / psi) @ F`` over the answered items. The inverse
        and the determinant of Sigma follow from it by Woodbury's identity.
        """
        n_models, n_items, n_factors = loadings.shape
        loadings_over_psi = loadings / psi[:, :, None]
        item_precisions = (loadings_over_psi[:, :, :, None] * loadings[:, :, None, :]).reshape(n_models, n_items, -1)
        factor_precisions = (self.pattern_masks @ item_precisions).reshape(n_models, -1, n_factors, n_factors)
        diagonal(factor_precisions)[...] += 1.0
        factor_covariances, precision_log_determinants = invert(factor_precisions)
        log_determinants = precision_log_determinants + np.log(psi) @ self.pattern_masks.T

        deviations = (self.values - mean[:, None, :]) * self.answered
        projections = deviations @ loadings_over_psi
        if len(self.pattern_masks) == 1:
            factor_means = projections @ factor_covariances[:, 0]
        else:
            factor_means = np.einsum("bnkl,bnl->bnk", factor_covariances[:, self.pattern], projections)
        weighted_deviations = (deviations - factor_means @ transpose(loadings)) * self.answered / psi[:, None, :]
        return ConditionedRows(factor_covariances, log_determinants, deviations, factor_means, weighted_deviations)


def rows_per_block(n_items: int, n_factors: int) -> int:
    """Choose how many rows go into a `RowBlock`, given that each needs its answers and a covariance of the factors."""
    return max(BLOCK_CELLS // (n_items + n_factors**2), FEWEST_BLOCK_ROWS)


def gaussian_posterior(values: Array, mean: Array, scale: Array, loadings: Array, phi: Array, psi: Array) -> Posterior:
    """Compute the normal log-density and the factor scores of each row of `values` (n, J).

    The model has standardized `loadings` (J, K), factor correlations `phi` and uniquenesses `psi`, for items with this
    `mean` and `scale`. Densities are in the units of `values`. An empty row gets the prior and a log-likelihood of 0.
    """
    n_rows = len(values)
    n_items, n_factors = loadings.shape
    phi_root = square_root(phi)
    uncorrelated_loadings = loadings @ phi_root

    log_likelihood = np.empty(n_rows)
    means, stds = np.empty((2, n_rows, n_factors))
    for rows in blocks(n_rows, rows_per_block(n_items, n_factors)):
        block = RowBlock((values[rows] - mean) / scale)
        conditioned = block.condition(uncorrelated_loadings[None], psi[None], np.zeros((1, n_items)))

        constants = conditioned.log_determinants[0] + block.pattern_masks @ (LOG_TWO_PI + 2 * np.log(scale))
        squared_distances = inner(conditioned.deviations[0], conditioned.weighted_deviations[0])
        # Subtracting from zero gives an empty row 0.0, where negation would give it -0.0.
        log_likelihood[rows] = 0.0 - (constants[block.pattern] + squared_distances) / 2

        means[rows] = conditioned.factor_means[0] @ phi_root.T
        variances = inner(phi_root @ conditioned.factor_covariances[0], phi_root)
        stds[rows] = np.sqrt(variances)[block.pattern]
    return Posterior(log_likelihood, means, stds)
