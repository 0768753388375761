"""Probabilities of ordinal response patterns under a linear factor model, and the posterior of its factors.

Given the factors, items are independent, so a pattern's probability is an integral over the factors of a log-concave
function. Expectation propagation fits a normal distribution to each row's posterior, and importance sampling from it,
with a fixed set of Sobol points, corrects what is left. A row's result depends on that row alone.

There are n rows, J items with at most m categories each, and K factors. The integral is over the D principal axes of
the loadings, where D is their rank.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from ...core.arrays import Array, blocks, diagonal, inner, square_root, unique_rows
from ...core.workers import Workers
from ...data.answers.categories import edges
from .answer_probabilities import LogProbabilityTable
from .expectation_propagation import approximate_posterior
from .posterior import Posterior

N_POINTS = 512
# More points are needed with many axes, or if an item is so nearly free of error that it cuts the posterior sharply.
N_POINTS_IF_HARD = 2048
MANY_AXES = 16
LOW_UNIQUENESS = 0.05
# The points' standard deviation exceeds 1 by this over the root of D, so that they cover the posterior's tails.
EXTRA_WIDTH = 0.35
# The standard deviation of the frequencies at which the points' orientation varies with the posterior mean.
ORIENTATION_FREQUENCY = 10

# This threshold stands in for infinity at the open end of an item's first and last categories.
OPEN_END = 40.0
# An axis with a singular value no larger than this does not count toward the rank.
RANK_TOL = 1e-7
# The weight of an axis's skewness, which decides its sign only where the thresholds do not.
TIE_BREAK_WEIGHT = 1e-6

# One task of a worker has about this many answers, but never fewer rows than this.
TASK_ANSWERS = 2**15
FEWEST_TASK_ROWS = 16
# Within a task, about this many log-probabilities of single answers are held at a time.
BLOCK_EVALUATIONS = 2**17


def pattern_posterior(
    codes: Array,
    thresholds: Array,
    loadings: Array,
    phi: Array,
    psi: Array,
    workers: Workers,
    n_points: int | None = None,
) -> Posterior:
    """Compute the log-probability of each row's response pattern, and the posterior of its factors.

    `codes` (n, J) holds category numbers, with -1 for a missing answer. The model has standardized `thresholds`
    (J, m - 1) and `loadings` (J, K), factor correlations `phi` and uniquenesses `psi`. Unless it is given, `n_points`
    is chosen by how hard the integral is.
    """
    n_items, n_factors = loadings.shape
    sampler = _ImportanceSampler(thresholds, loadings, phi, psi, n_points)
    distinct_rows, pattern_of_row = unique_rows(codes)

    def integrate(patterns: slice) -> Array:
        return sampler.integrate(codes[distinct_rows[patterns]])

    tasks = list(blocks(len(distinct_rows), max(TASK_ANSWERS // n_items, FEWEST_TASK_ROWS)))
    results = np.concatenate(list(workers.threaded(integrate, tasks)))[pattern_of_row]
    return Posterior(
        log_likelihood=results[:, 0], means=results[:, 1 : 1 + n_factors], stds=results[:, 1 + n_factors :]
    )


class _PrincipalAxes(NamedTuple):
    """A model in terms of D uncorrelated axes, which are the same for every rotation of its factors."""

    slopes: Array  # (J, D) in units of the standard deviations of the items' residuals
    to_factors: Array  # (K, D) the regression of the model's factors on the axes
    unexplained_variance: Array  # (K,) of the factors given the axes, about which the answers say nothing


def _principal_axes(thresholds: Array, loadings: Array, phi: Array, psi: Array) -> _PrincipalAxes:
    phi_root = square_root(phi)
    left, singular_values, right = np.linalg.svd(loadings @ phi_root / np.sqrt(psi)[:, None], full_matrices=False)
    rank = max(int((singular_values > RANK_TOL).sum()), 1)
    axes = left[:, :rank]

    # Reversing an item reflects its thresholds along with its loadings, which leaves these signs as they were.
    direction = np.nanmean(thresholds, axis=1) @ axes + TIE_BREAK_WEIGHT * (axes**3).sum(axis=0)
    signs = np.where(direction < 0, -1.0, 1.0)

    slopes = axes * singular_values[:rank] * signs
    to_factors = phi_root @ right[:rank].T * signs
    unexplained_variance = np.maximum(1 - inner(to_factors, to_factors), 0.0)
    return _PrincipalAxes(slopes, to_factors, unexplained_variance)


class _ImportanceSampler:
    """The integral over the factors under one model, for any rows. It is only read, so threads can share it."""

    def __init__(self, thresholds: Array, loadings: Array, phi: Array, psi: Array, n_points: int | None) -> None:
        self.n_factors = len(phi)
        self.axes = _principal_axes(thresholds, loadings, phi, psi)
        self.cuts = np.clip(edges(thresholds), -OPEN_END, OPEN_END) / np.sqrt(psi)[:, None]
        self.table = LogProbabilityTable(self.cuts, np.linalg.norm(self.axes.slopes, axis=1))

        n_axes = self.axes.slopes.shape[1]
        if not n_points:
            is_hard = psi.min() < LOW_UNIQUENESS or n_axes > MANY_AXES
            n_points = N_POINTS_IF_HARD if is_hard else N_POINTS
        self.points, self.log_weights = _integration_points(n_axes, n_points)

    def integrate(self, codes: Array) -> Array:
        """Compute for each row its log-probability, K posterior means and K standard deviations, as (n, 1 + 2 K)."""
        n_rows, n_items = codes.shape
        items = np.arange(n_items)
        answered = codes >= 0
        lower = np.where(answered, self.cuts[items, codes], self.cuts[:, 0])
        upper = np.where(answered, self.cuts[items, codes + 1], self.cuts[:, -1])

        centers, roots = approximate_posterior(lower, upper, self.axes.slopes)
        log_jacobians = np.log(diagonal(roots)).sum(axis=1, keepdims=True)
        roots = roots @ _orientations(centers)

        results = np.empty((n_rows, 1 + 2 * self.n_factors))
        for rows in blocks(n_rows, BLOCK_EVALUATIONS // (len(self.points) * n_items)):
            draws = centers[rows, :, None] + roots[rows] @ self.points.T
            results[rows] = self._average_over_draws(codes[rows], draws, log_jacobians[rows])

        # A row with no answers has a log-probability of 0, and the prior's means of 0 and standard deviations of 1.
        results[~answered.any(axis=1)] = np.repeat([0.0, 0.0, 1.0], [1, self.n_factors, self.n_factors])
        return results

    def _average_over_draws(self, codes: Array, draws: Array, log_jacobians: Array) -> Array:
        """Weight each row's `draws` (n, D, n_points) by likelihood times prior, and give its results (n, 1 + 2 K)."""
        log_likelihoods = self.table.log_likelihood(codes, self.axes.slopes, draws)
        squared_lengths = np.einsum("nks,nks->ns", draws, draws)
        log_weights = log_likelihoods + self.log_weights - squared_lengths / 2
        largest_log_weight = log_weights.max(axis=1, keepdims=True)
        weights = np.exp(log_weights - largest_log_weight)
        total_weight = weights.sum(axis=1, keepdims=True)
        log_probability = np.log(total_weight) + largest_log_weight + log_jacobians

        scores = self.axes.to_factors @ draws
        means = inner(scores, weights[:, None]) / total_weight
        mean_squares = inner(scores * scores, weights[:, None]) / total_weight
        variances = mean_squares - means**2 + self.axes.unexplained_variance
        return np.hstack([log_probability, means, np.sqrt(np.maximum(variances, 0.0))])


@cache
def _integration_points(n_axes: int, n_points: int) -> tuple[Array, Array]:
    """Make points (n_points, D) and the logarithms of their weights (n_points,) for integrals near a standard normal.

    The points come in mirrored pairs, are a little wider than normal, and are weighted to give a normal's low moments
    exactly. The weights that are returned have the normal's ``exp(-|point|**2 / 2)`` divided out.
    """
    from scipy.stats import qmc

    # A fixed shift instead of scrambling keeps a saved model's scores the same under every version of SciPy.
    shift = np.sqrt(2) * np.arange(1, n_axes + 1) ** 2
    uniform = (qmc.Sobol(n_axes, scramble=False).random(n_points // 2) + shift) % 1
    half = ndtri(uniform)

    # Each row rotates the points in its own way, so their lengths are all that rows share. Make those exact quantiles.
    lengths = np.sqrt(inner(half, half))
    ranks = lengths.argsort().argsort()
    exact_lengths = np.sqrt(chdtri(n_axes, 1 - (ranks + 0.5) / len(half)))
    half *= (exact_lengths / lengths)[:, None]

    width = 1 + EXTRA_WIDTH / np.sqrt(n_axes)
    points = width * np.vstack([half, -half])
    weights = np.exp(-inner(points, points) * (1 - width**-2) / 2)
    weights /= weights.sum()

    # Whitening makes the weighted covariance of the points exactly the identity.
    eigenvalues, eigenvectors = np.linalg.eigh(points.T * weights @ points)
    points = points @ (eigenvectors / np.sqrt(eigenvalues)) @ eigenvectors.T
    return points, np.log(weights) + inner(points, points) / 2


def _orientations(centers: Array) -> Array:
    """Make an orthogonal matrix (n, D, D) for each row that varies quickly, but smoothly, with its posterior mean.

    With one orientation for all, the rows' integration errors would have the same sign and add up in a total.
    """
    n_axes = centers.shape[1]
    rng = np.random.default_rng(0)
    frequencies = rng.normal(0, ORIENTATION_FREQUENCY, (n_axes, n_axes * n_axes))
    offsets = rng.uniform(0, 2 * np.pi, n_axes * n_axes)
    phases = centers @ frequencies + offsets
    q, r = np.linalg.qr(np.sin(phases).reshape(-1, n_axes, n_axes))
    return q * np.where(diagonal(r) < 0, -1.0, 1.0)[:, None, :]
