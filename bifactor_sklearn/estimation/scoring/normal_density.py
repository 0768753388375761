"""The normal factor model on individual rows, using whichever items each row answered."""

import numpy as np

from ...core.arrays import Array, blocks, diagonal, inner, invert, square_root, transpose, unique_rows
from .posterior import Posterior

LOG_TWO_PI = float(np.log(2 * np.pi))


class RowBlock:
    """A block of rows, with the distinct patterns of answered items. Only these need a matrix inverse."""

    def __init__(self, values: Array) -> None:
        seen = ~np.isnan(values)
        first, self.pattern = (np.zeros(1, int), np.zeros(len(values), int)) if seen.all() else unique_rows(seen)
        self.values, self.seen, self.masks = np.where(seen, values, 0.0), seen, seen[first].astype(float)

    def condition(self, factors: Array, psi: Array, mean: Array) -> tuple[Array, ...]:
        """For models (b, ...): each pattern's posterior covariance and log|Sigma|, then for each row its residual r,
        its posterior mean and ``inv(Sigma) @ r``."""
        n, n_items, n_factors = factors.shape
        weighted = factors / psi[:, :, None]
        products = (weighted[:, :, :, None] * factors[:, :, None, :]).reshape(n, n_items, -1)
        core = (self.masks @ products).reshape(n, -1, n_factors, n_factors)
        diagonal(core)[...] += 1.0
        covariances, log_determinants = invert(core)
        residuals = (self.values - mean[:, None, :]) * self.seen
        projected = residuals @ weighted
        if len(self.masks) == 1:
            means = projected @ covariances[:, 0]
        else:
            means = np.einsum("bnkl,bnl->bnk", covariances[:, self.pattern], projected)
        whitened = (residuals - means @ transpose(factors)) * self.seen / psi[:, None, :]
        return covariances, log_determinants + np.log(psi) @ self.masks.T, residuals, means, whitened


def block_rows(n_items: int, n_factors: int) -> int:
    return max(2**17 // (n_items + n_factors**2), 16)


def gaussian_posterior(values: Array, mean: Array, scale: Array, loadings: Array, phi: Array, psi: Array) -> Posterior:
    """Densities in the units of `values`, and factor scores. An empty row gets the prior and a log-likelihood of 0."""
    root = square_root(phi)
    factors = (loadings @ root)[None]
    result = Posterior(np.empty(len(values)), *np.empty((2, len(values), len(phi))))
    for part in blocks(len(values), block_rows(*loadings.shape)):
        rows = RowBlock((values[part] - mean) / scale)
        conditioned = rows.condition(factors, psi[None], np.zeros((1, len(psi))))
        covariances, log_determinants, residuals, means, whitened = (array[0] for array in conditioned)
        constants = log_determinants + rows.masks @ (LOG_TWO_PI + 2 * np.log(scale))
        result.log_likelihood[part] = 0.0 - (constants[rows.pattern] + inner(residuals, whitened)) / 2
        result.means[part] = means @ root.T
        result.stds[part] = np.sqrt(inner(root @ covariances, root))[rows.pattern]
    return result
