"""The standard bivariate normal distribution of X and Y, for n pairs of variables at once.

Throughout, h is a limit for X, k is a limit for Y and rho is their correlation.
"""

import numpy as np
from scipy.special import log_ndtr, ndtr, owens_t

from ...core.arrays import Array

# Beyond this a threshold cuts off less than rounding, so it can stand in for infinity.
FAR = 9.0
# Beyond this correlation the integrand is too steep for the Gauss-Legendre rule, and Owen's T function takes over.
HIGH_CORRELATION = 0.75
# Owen's formula divides by the limits, so this stands in for a limit of zero.
NEARLY_ZERO = 1e-20
N_LAGUERRE_NODES = 16

_LEGENDRE_NODES, _LEGENDRE_WEIGHTS = np.polynomial.legendre.leggauss(12)
# The signs with which the quadrants at a cell's four corners add up to the cell.
_CORNER_SIGNS = np.array([[1, -1], [-1, 1]])


def bivariate_excess(h: Array, k: Array, rho: Array) -> Array:
    """Compute ``P(X < h, Y < k) - P(X < h) P(Y < k)`` on the grids of h (n, a) by k (n, b), for rho (n,).

    The result has shape (n, a, b). It is the integral of the density over the correlation from zero to rho, which is
    taken by Gauss-Legendre quadrature after substituting the correlation's arcsine.
    """
    h, k = np.broadcast_arrays(h[:, :, None], k[:, None, :])
    half_sum_of_squares = (h * h + k * k) / 2
    product = h * k
    half_angle = np.arcsin(rho)[:, None, None] / 2

    excess = np.zeros(h.shape)
    for node, weight in zip(_LEGENDRE_NODES, _LEGENDRE_WEIGHTS, strict=True):
        sine = np.sin(half_angle * (1 + node))
        excess += weight * np.exp((sine * product - half_sum_of_squares) / (1 - sine * sine))
    excess *= half_angle / (2 * np.pi)

    is_high = np.abs(rho) > HIGH_CORRELATION
    if is_high.any():
        excess[is_high] = _excess_by_owens_t(h[is_high], k[is_high], rho[is_high, None, None])
    return excess


def _excess_by_owens_t(h: Array, k: Array, rho: Array) -> Array:
    """Compute ``P(X < h, Y < k) - P(X < h) P(Y < k)`` elementwise from Owen's T function."""
    h = np.where(h == 0, NEARLY_ZERO, h)
    k = np.where(k == 0, NEARLY_ZERO, k)
    conditional_sd = np.sqrt(1 - rho * rho)
    wedge_at_h = owens_t(h, (k - rho * h) / (h * conditional_sd))
    wedge_at_k = owens_t(k, (h - rho * k) / (k * conditional_sd))
    opposite_signs_term = np.where(h * k < 0, 1.0, 0.0)
    joint = (ndtr(h) + ndtr(k) - opposite_signs_term) / 2 - (wedge_at_h + wedge_at_k)
    return joint - ndtr(h) * ndtr(k)


def bivariate_density(h: Array, k: Array, rho: Array) -> tuple[Array, Array]:
    """Compute the density and its derivative in rho (n,), on the grids of h (n, a) by k (n, b).

    Both have shape (n, a, b). They are also the first and second derivatives of the distribution function in rho.
    """
    h = h[:, :, None]
    k = k[:, None, :]
    rho = rho[:, None, None]
    conditional_variance = 1 - rho * rho
    quadratic_form = (h * h - 2 * rho * h * k + k * k) / conditional_variance
    density = np.exp(-quadratic_form / 2) / (2 * np.pi * np.sqrt(conditional_variance))
    derivative = density * (rho + h * k - rho * quadratic_form) / conditional_variance
    return density, derivative


def far_cell_ratios(row_edges: Array, column_edges: Array, rho: Array) -> tuple[Array, Array]:
    """Compute the first and second derivatives in rho of n cells' probabilities, each divided by that probability.

    This is for cells so far from the diagonal that differences of the distribution function lose them. `row_edges`
    and `column_edges` (n, 2) are each cell's lower and upper limits, and both results have shape (n,).

    A cell is a signed sum of four quadrants ``X < h, Y > k``. Each is an integral over X whose integrand falls steeply
    away from its corner, which suits Gauss-Laguerre quadrature.
    """
    sign = np.sign(rho)
    rho = np.abs(rho)[:, None, None]
    h, k = _quadrant_corners(row_edges, column_edges, sign)
    conditional_sd = np.sqrt(1 - rho * rho)

    # The nodes are scaled by the rate at which the logarithm of the integrand falls at the corner.
    z = (rho * h - k) / conditional_sd
    decay_rate = rho / conditional_sd * np.exp(-z * z / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi) - h
    nodes, weights = np.polynomial.laguerre.laggauss(N_LAGUERRE_NODES)
    nodes = nodes[:, None, None, None]
    x = h - nodes / decay_rate
    log_integrand = nodes - x * x / 2 + log_ndtr((rho * x - k) / conditional_sd)

    # Everything below is divided by the integrand's peak, which avoids underflow and cancels in the ratios.
    log_peak = log_integrand[0, :, :1, :1]
    quadrants = np.tensordot(weights, np.exp(log_integrand - log_peak), 1) / decay_rate
    probability = (quadrants * _CORNER_SIGNS).sum(axis=(1, 2))

    quadratic_form = (h * h - 2 * rho * h * k + k * k) / conditional_sd**2
    density = np.exp(-quadratic_form / 2 - log_peak) / (np.sqrt(2 * np.pi) * conditional_sd) * _CORNER_SIGNS
    density_derivative = density * (rho + h * k - rho * quadratic_form) / conditional_sd**2
    first_ratio = -sign * density.sum(axis=(1, 2)) / probability
    second_ratio = -density_derivative.sum(axis=(1, 2)) / probability
    return first_ratio, second_ratio


def _quadrant_corners(row_edges: Array, column_edges: Array, sign: Array) -> tuple[Array, Array]:
    """Find the corners h and k (n, 2, 2) of the quadrants ``X < h, Y > k`` that make up each cell.

    The columns are reflected where the correlation's `sign` is negative, and the variable that is lower in the cell is
    taken as X. The corner nearest to the diagonal comes first.
    """
    column_edges = np.sort(column_edges * sign[:, None], axis=1)
    row_is_lower = (row_edges.sum(axis=1) < column_edges.sum(axis=1))[:, None]
    x_edges = np.where(row_is_lower, row_edges, column_edges)
    y_edges = np.where(row_is_lower, column_edges, row_edges)
    h, k = np.broadcast_arrays(x_edges[:, ::-1, None], y_edges[:, None, :])
    # The mirror image (-k, -h) has the same probability, and is taken where its integrand is steeper.
    return np.minimum(h, -k), np.minimum(k, -h)
