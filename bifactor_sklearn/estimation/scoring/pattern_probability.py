"""Probabilities of ordinal response patterns under a linear factor model, and the posterior of its factors.

Given the factors, items are independent, so a pattern's probability is an integral over the factors of a log-concave
function. Expectation propagation fits a normal distribution to each row's posterior, and importance sampling from it,
with a fixed set of Sobol points, corrects what is left. A row's result depends on that row alone.
"""

from functools import cache

import numpy as np
from scipy.special import chdtri, log_ndtr, ndtri

from ...core.arrays import Array, blocks, diagonal, inner, square_root, transpose, unique_rows
from ...core.workers import Workers
from ...data.answers.categories import edges
from .answer_probabilities import CellTable
from .normal_density import LOG_TWO_PI
from .posterior import Posterior

# Items that are nearly free of error cut the posterior off sharply, and need more points.
POINTS, SHARP_POINTS, SHARP_UNIQUENESS = 512, 2048, 0.05
ROUNDS, DAMPING = 8, 0.7
# Stands in for an open end.
OPEN = 40.0


@cache
def _points(n_dimensions: int, n_points: int) -> tuple[Array, Array]:
    """Points in mirrored pairs, a little wider than normal, weighted to give a normal's low moments exactly."""
    from scipy.stats import qmc

    # A fixed shift instead of scrambling keeps a saved model's scores the same under every version of SciPy.
    shift = np.sqrt(2) * np.arange(1, n_dimensions + 1) ** 2
    half = ndtri((qmc.Sobol(n_dimensions, scramble=False).random(n_points // 2) + shift) % 1)
    lengths = np.sqrt(inner(half, half))
    # Each row turns the points its own way, so their lengths are all that rows share. Make those exact quantiles.
    half *= (np.sqrt(chdtri(n_dimensions, 1 - (lengths.argsort().argsort() + 0.5) / len(half))) / lengths)[:, None]
    width = 1 + 0.35 / np.sqrt(n_dimensions)
    points = width * np.vstack([half, -half])
    weights = np.exp(-inner(points, points) * (1 - width**-2) / 2)
    weights /= weights.sum()
    values, vectors = np.linalg.eigh(points.T * weights @ points)
    points = points @ (vectors / np.sqrt(values)) @ vectors.T
    return points, np.log(weights) + inner(points, points) / 2


def _turns(centers: Array) -> Array:
    """An orthogonal matrix for each row that varies quickly, but smoothly, with its posterior mean.

    With one orientation for all, the rows' errors would have the same sign and add up in a total.
    """
    rank = centers.shape[1]
    rng = np.random.default_rng(0)
    phases = centers @ rng.normal(0, 10, (rank, rank * rank)) + rng.uniform(0, 2 * np.pi, rank * rank)
    q, r = np.linalg.qr(np.sin(phases).reshape(-1, rank, rank))
    return q * np.where(diagonal(r) < 0, -1.0, 1.0)[:, None, :]


def pattern_posterior(
    codes: Array,
    thresholds: Array,
    loadings: Array,
    phi: Array,
    psi: Array,
    workers: Workers,
    n_points: int | None = None,
) -> Posterior:
    """For category numbers (n, J), with -1 for no answer, and standardized thresholds."""
    root = square_root(phi)
    # Principal axes make the result the same for every rotation.
    axes, sizes, turn = np.linalg.svd(loadings @ root / np.sqrt(psi)[:, None], full_matrices=False)
    rank = max(int((sizes > 1e-7).sum()), 1)
    # Reversing an item reflects its thresholds along with its loadings, which leaves these signs as they were.
    lean = np.nanmean(thresholds, axis=1) @ axes[:, :rank] + 1e-6 * (axes[:, :rank] ** 3).sum(axis=0)
    signs = np.where(lean < 0, -1.0, 1.0)
    slopes, back = axes[:, :rank] * sizes[:rank] * signs, root @ turn[:rank].T * signs
    unseen_variance = np.maximum(1 - inner(back, back), 0.0)
    cuts = np.clip(edges(thresholds), -OPEN, OPEN) / np.sqrt(psi)[:, None]
    first, inverse = unique_rows(codes)
    sharp = psi.min() < SHARP_UNIQUENESS or rank > 16
    points, log_weights = _points(rank, n_points or (SHARP_POINTS if sharp else POINTS))
    items, cells = np.arange(codes.shape[1]), CellTable(cuts, np.linalg.norm(slopes, axis=1))

    def solve(part: slice) -> Array:
        block = codes[first[part]]
        seen = block >= 0
        low, high = np.where(seen, cuts[items, block], cuts[:, 0]), np.where(seen, cuts[items, block + 1], cuts[:, -1])
        centers, roots = _propagate(low, high, slopes)
        log_volumes = np.log(diagonal(roots)).sum(axis=1, keepdims=True)
        roots = roots @ _turns(centers)
        result = np.empty((len(block), 1 + 2 * len(phi)))
        for rows in blocks(len(block), 2**17 // (len(points) * len(items))):
            draws = centers[rows, :, None] + roots[rows] @ points.T
            logs = cells.total(block[rows], slopes, draws) + log_weights - np.einsum("nks,nks->ns", draws, draws) / 2
            peak = logs.max(axis=1, keepdims=True)
            weights = np.exp(logs - peak)
            total = weights.sum(axis=1, keepdims=True)
            scores = back @ draws
            means = inner(scores, weights[:, None]) / total
            variances = inner(scores * scores, weights[:, None]) / total - means**2 + unseen_variance
            level = np.log(total) + peak + log_volumes[rows]
            result[rows] = np.hstack([level, means, np.sqrt(np.maximum(variances, 0.0))])
        result[~seen.any(axis=1)] = np.repeat([0.0, 0.0, 1.0], [1, len(phi), len(phi)])
        return result

    parts = list(blocks(len(first), max(2**15 // len(items), 16)))
    table = np.concatenate(list(workers.threaded(solve, parts)))[inverse]
    return Posterior(table[:, 0], table[:, 1 : 1 + len(phi)], table[:, 1 + len(phi) :])


def _propagate(low: Array, high: Array, slopes: Array) -> tuple[Array, Array]:
    """Mean and Cholesky factor of each row's approximate posterior.

    Each item's likelihood is replaced by a normal term, chosen to give the same posterior mean and variance along the
    item's own direction. Unlike the curvature at the mode, that also fits a sharp item's flat top.
    """
    rank = slopes.shape[1]
    products = (slopes[:, :, None] * slopes[:, None, :]).reshape(len(slopes), -1)
    precision, shift = np.zeros(low.shape), np.zeros(low.shape)
    covariance, center = np.tile(np.eye(rank), (len(low), 1, 1)), np.zeros((len(low), rank))
    for index in range(ROUNDS):
        variance = covariance.reshape(len(low), -1) @ products.T
        rest = np.maximum(1 - precision * variance, 1e-9)
        mean, variance = (center @ slopes.T - shift * variance) / rest, variance / rest
        spread = np.sqrt(1 + variance)
        a, b = (low - mean) / spread, (high - mean) / spread
        sign = np.where(a + b > 0, -1.0, 1.0)
        a, b = np.minimum(sign * a, sign * b), np.maximum(sign * a, sign * b)
        upper = log_ndtr(b)
        log_mass = upper + np.log(np.maximum(-np.expm1(log_ndtr(a) - upper), 1e-300)) + LOG_TWO_PI / 2
        at_a, at_b = np.exp(-a * a / 2 - log_mass), np.exp(-b * b / 2 - log_mass)
        pull = sign * (at_a - at_b) / spread
        bend = np.clip((at_a - at_b) ** 2 + b * at_b - a * at_a, 0.0, 1.0) / spread**2
        step = DAMPING if index else 1.0
        precision += step * (bend / (1 - bend * variance) - precision)
        shift += step * ((pull + mean * bend) / (1 - bend * variance) - shift)
        covariance = np.linalg.inv((precision @ products).reshape(-1, rank, rank) + np.eye(rank))
        center = np.einsum("nkl,nl->nk", covariance, shift @ slopes)
    return center, np.linalg.cholesky((covariance + transpose(covariance)) / 2)
