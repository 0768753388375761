"""The sampling theory of plain least squares on a correlation matrix, and the information in separate correlations."""

import numpy as np

from ...core.arrays import Array
from .moments import ImpliedMoments
from .objective import Information


def pair_information(moments: ImpliedMoments, weights: Array) -> Array:
    """The information in correlations whose errors are independent, with the precisions in `weights` (J, J).

    It is ``D' W D`` for the Jacobian D of the pairs, without forming D. The result is square, over the cells before
    the residual variances, which are those that bear on the correlations.
    """
    at = moments.cells.at
    size = at.residual_variances.span.start
    loadings = at.loadings.span
    others = slice(loadings.stop, size)
    jacobian = moments.covariance_jacobian().of_cells(slice(size))
    left = jacobian.left
    right = jacobian.right
    weights = weights - np.diag(weights.diagonal())

    # A loading moves only its own item's row and column of Sigma.
    items = at.loadings.rows
    weighted_rows = weights[items] * right[:, loadings].T
    information = np.empty((size, size))
    information[loadings] = left[items] * (weighted_rows @ right) + right[items] * (weighted_rows @ left)
    information[others, loadings] = information[loadings, others].T
    for cell in range(others.start, others.stop):
        change = np.outer(left[:, cell], right[:, cell])
        weighted_change = weights * (change + change.T)
        information[cell, others] = (left[:, others] * (weighted_change @ right[:, others])).sum(axis=0)
    return information


def weighted_squares_information(moments: ImpliedMoments, weights: Array) -> Array:
    """Half the expected Hessian (n, n) of ``sum(weights * (S - Sigma)^2) / 2`` over all J x J entries."""
    of_variances = moments.covariance_jacobian().variances()
    information = of_variances.T * weights.diagonal() / 2 @ of_variances
    of_pairs = pair_information(moments, weights)
    information[: len(of_pairs), : len(of_pairs)] += of_pairs
    return information


def unweighted_sandwich(moments: ImpliedMoments, n_samples: float) -> Information:
    """The sandwich of unweighted least squares on the correlations, not the covariances, of complete normal rows."""
    jacobian = moments.covariance_jacobian()
    sigma = moments.covariance
    bread = jacobian.information(np.eye(len(sigma)))

    # The gradient is a' R b. Standardizing the sample takes a multiple of each variance from a' S b.
    left = sigma @ jacobian.left
    right = sigma @ jacobian.right
    of_variances = (jacobian.left * right + jacobian.right * left) / 2
    crossed = 2 * (left * right).T @ of_variances
    meat = jacobian.information(sigma) - crossed - crossed.T + 2 * of_variances.T @ sigma**2 @ of_variances
    return Information([n_samples * bread], [n_samples * meat])


def generalized_statistic(sample: Array, sigma: Array) -> float:
    """The chi-square per respondent of generalized least squares: ``tr((I - inv(S) Sigma)^2) / 2``."""
    residual = np.eye(len(sample)) - np.linalg.inv(sample) @ sigma
    return float(np.sum(residual * residual.T) / 2)


def residual_based_statistic(sample: Array, sigma: Array, standardized: ImpliedMoments) -> float:
    """Browne's chi-square per respondent, which holds for any consistent estimate.

    It is the `generalized_statistic` less what the parameters could still remove. `standardized` is the model whose
    matrix, in the sample's units, is `sigma`.
    """
    jacobian = standardized.covariance_jacobian()
    weight = np.linalg.inv(sample)
    rescaling = np.sqrt(np.outer(sigma.diagonal(), sigma.diagonal()))
    weighted_residual = (np.eye(len(sample)) - weight @ sigma) @ weight
    gradient = jacobian.half_traces(weighted_residual * rescaling)
    step = np.linalg.lstsq(jacobian.information(weight * rescaling), gradient, rcond=1e-10)[0]
    return generalized_statistic(sample, sigma) - float(gradient @ step)


def baseline_statistic(sample: Array) -> float:
    """The generalized least squares chi-square per respondent of unrelated items, at their best variances."""
    weight = np.linalg.inv(sample)
    variances = np.linalg.solve(weight * weight, weight.diagonal())
    return float(len(sample) - weight.diagonal() @ variances) / 2
