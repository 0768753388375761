"""A normal approximation to the posterior of the factors given a row of ordinal answers, by expectation propagation.

There are n rows, J items and K standard normal factors. An answer says that the item's linear predictor,
``slopes[j] @ factors``, plus a standard normal residual lies between a lower and an upper limit.
"""

import numpy as np
from scipy.special import log_ndtr

from ...core.arrays import Array, transpose
from .answer_probabilities import LOWEST_PROBABILITY
from .normal_density import LOG_TWO_PI

N_ROUNDS = 8
# All sites are updated at once, so after the first round each goes only this share of the way.
DAMPING = 0.7
# The cavity keeps at least this share of the posterior's precision, so that its variance stays positive and finite.
LOWEST_CAVITY_SHARE = 1e-9


def approximate_posterior(lower: Array, upper: Array, slopes: Array) -> tuple[Array, Array]:
    """Compute the mean (n, K) and the Cholesky factor of the covariance (n, K, K) of each row's approximate posterior.

    `lower` and `upper` (n, J) are the answers' limits, and `slopes` has shape (J, K). Each item's likelihood is
    replaced by a normal term, its site, which is chosen to give the same posterior mean and variance of the item's
    predictor. Unlike the curvature at the mode, that also fits the flat top of a nearly error-free item's likelihood.
    """
    n_rows = len(lower)
    n_items, n_factors = slopes.shape
    slope_products = (slopes[:, :, None] * slopes[:, None, :]).reshape(n_items, -1)

    # A site is ``exp(shift * predictor - precision * predictor**2 / 2)``. With none, the posterior is the prior.
    site_precision = np.zeros(lower.shape)
    site_shift = np.zeros(lower.shape)
    covariance = np.tile(np.eye(n_factors), (n_rows, 1, 1))
    mean = np.zeros((n_rows, n_factors))

    for round_number in range(N_ROUNDS):
        # The cavity is the posterior of an item's predictor without that item's site.
        predictor_variance = covariance.reshape(n_rows, -1) @ slope_products.T
        cavity_share = np.maximum(1 - site_precision * predictor_variance, LOWEST_CAVITY_SHARE)
        cavity_mean = (mean @ slopes.T - site_shift * predictor_variance) / cavity_share
        cavity_variance = predictor_variance / cavity_share

        gradient, curvature = _log_probability_derivatives(lower, upper, cavity_mean, cavity_variance)
        variance_ratio = 1 - curvature * cavity_variance
        step = DAMPING if round_number else 1.0
        site_precision += step * (curvature / variance_ratio - site_precision)
        site_shift += step * ((gradient + cavity_mean * curvature) / variance_ratio - site_shift)

        precision = (site_precision @ slope_products).reshape(-1, n_factors, n_factors) + np.eye(n_factors)
        covariance = np.linalg.inv(precision)
        mean = np.einsum("nkl,nl->nk", covariance, site_shift @ slopes)
    return mean, np.linalg.cholesky((covariance + transpose(covariance)) / 2)


def _log_probability_derivatives(lower: Array, upper: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
    """Differentiate the log-probability of each answer in the `mean` of a normal predictor with this `variance`.

    The results (n, J) are the first derivative and minus the second.
    """
    response_sd = np.sqrt(1 + variance)
    z_lower = (lower - mean) / response_sd
    z_upper = (upper - mean) / response_sd

    # The interval is mirrored to (a, b) in the lower tail, where the distribution function is accurate.
    sign = np.where(z_lower + z_upper > 0, -1.0, 1.0)
    a = np.minimum(sign * z_lower, sign * z_upper)
    b = np.maximum(sign * z_lower, sign * z_upper)
    log_below_b = log_ndtr(b)
    share_above_a = np.maximum(-np.expm1(log_ndtr(a) - log_below_b), LOWEST_PROBABILITY)
    log_normalizer = log_below_b + np.log(share_above_a) + LOG_TWO_PI / 2

    # These are the densities of the truncated normal distribution at its two ends.
    density_at_a = np.exp(-a * a / 2 - log_normalizer)
    density_at_b = np.exp(-b * b / 2 - log_normalizer)
    truncated_mean = density_at_a - density_at_b
    variance_lost = np.clip(truncated_mean**2 + b * density_at_b - a * density_at_a, 0.0, 1.0)
    return sign * truncated_mean / response_sd, variance_lost / response_sd**2
