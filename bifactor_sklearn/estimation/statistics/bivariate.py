"""The standard bivariate normal distribution, on arrays."""

import numpy as np
from scipy.special import log_ndtr, ndtr, owens_t

from ...core.arrays import Array

# Beyond this a threshold cuts off less than rounding, so it can stand in for infinity.
FAR = 9.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def bivariate_excess(h: Array, k: Array, rho: Array) -> Array:
    """``P(X < h, Y < k) - P(X < h) P(Y < k)`` on the grids h (n, a) by k (n, b), for correlations rho (n,)."""
    h, k = np.broadcast_arrays(h[:, :, None], k[:, None, :])
    half_sum, product = (h * h + k * k) / 2, h * k
    half_angle = np.arcsin(rho)[:, None, None] / 2
    excess = np.zeros(h.shape)
    # The density integrated over the correlation from zero, after substituting its arcsine.
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        sine = np.sin(half_angle * (1 + node))
        excess += weight * np.exp((sine * product - half_sum) / (1 - sine * sine))
    excess *= half_angle / (2 * np.pi)
    steep = np.abs(rho) > 0.75
    if steep.any():
        excess[steep] = _by_owens_t(h[steep], k[steep], rho[steep, None, None])
    return excess


def _by_owens_t(h: Array, k: Array, rho: Array) -> Array:
    h, k = np.where(h == 0, 1e-20, h), np.where(k == 0, 1e-20, k)
    spread = np.sqrt(1 - rho * rho)
    wedges = owens_t(h, (k - rho * h) / (h * spread)) + owens_t(k, (h - rho * k) / (k * spread))
    return (ndtr(h) + ndtr(k) - (h * k < 0)) / 2 - wedges - ndtr(h) * ndtr(k)


def bivariate_density(h: Array, k: Array, rho: Array) -> tuple[Array, Array]:
    """The density on the same grids, which is the derivative of the distribution function in rho, and its own."""
    h, k, rho = h[:, :, None], k[:, None, :], rho[:, None, None]
    rest = 1 - rho * rho
    form = (h * h - 2 * rho * h * k + k * k) / rest
    density = np.exp(-form / 2) / (2 * np.pi * np.sqrt(rest))
    return density, density * (rho + h * k - rho * form) / rest


def far_cell_ratios(h: Array, k: Array, rho: Array) -> tuple[Array, Array]:
    """First and second derivatives in rho of a cell's probability, over that probability, for cells so far from the
    diagonal that differences of the distribution function lose them. `h` and `k` (n, 2) are the cells' edges.

    The cell is a signed sum of four quadrants ``X < h, Y > k``. Each is an integral whose integrand falls steeply away
    from its corner, which is Gauss-Laguerre's case.
    """
    sign, rho = np.sign(rho), np.abs(rho)[:, None, None]
    k = np.sort(k * sign[:, None], axis=1)
    below = (h.sum(axis=1) < k.sum(axis=1))[:, None]
    h, k = np.broadcast_arrays(np.where(below, h, k)[:, ::-1, None], np.where(below, k, h)[:, None, :])
    h, k = np.minimum(h, -k), np.minimum(k, -h)  # the mirror image, where that is steeper
    spread = np.sqrt(1 - rho * rho)
    z = (rho * h - k) / spread
    rate = rho / spread * np.exp(-z * z / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi) - h
    nodes, weights = np.polynomial.laguerre.laggauss(16)
    x = h - nodes[:, None, None, None] / rate
    logs = nodes[:, None, None, None] - x * x / 2 + log_ndtr((rho * x - k) / spread)
    peak, corners = logs[0, :, :1, :1], np.array([[1, -1], [-1, 1]])
    mass = (np.tensordot(weights, np.exp(logs - peak), 1) / rate * corners).sum(axis=(1, 2))
    form = (h * h - 2 * rho * h * k + k * k) / spread**2
    density = np.exp(-form / 2 - peak) / (np.sqrt(2 * np.pi) * spread) * corners
    bend = density * (rho + h * k - rho * form) / spread**2
    return -sign * density.sum(axis=(1, 2)) / mass, -bend.sum(axis=(1, 2)) / mass
