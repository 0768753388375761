"""The standardized estimates of a finished run, and their posterior errors."""

import numpy as np
from scipy.special import ndtr

from ...core.arrays import Array, apply, diagonal, inner
from ..partitions.omega_profile import omega
from .propagation import Propagation


class Standardized:
    """Each item is rescaled to the variance that it has in the target, so its loadings are those of a correlation."""

    def __init__(self, run: Propagation) -> None:
        self.run, self.point = run, run.curvature.point
        self.raw, self.correlation = self.point.loadings, self.point.correlation
        self.structure = self.raw @ self.correlation
        self.variances = inner(self.structure, self.raw) + self.point.psi
        self.rescaling = np.sqrt(run.target.variances / self.variances)[:, None]
        self.loadings = self.raw * self.rescaling
        # A site cannot be as wide as a cell that may or may not be zero. What it lacks is added to whatever moves with
        # that cell, by the square of its regression on it.
        self.excess = np.maximum(run.tilted.moments[1] - run.variances, 0.0)
        self.spill = self.excess[:, 1:] / run.variances[:, 1:] ** 2

    @property
    def common(self) -> Array:
        """The factors' part of the items' correlations (J, J)."""
        return self.loadings @ self.correlation @ self.loadings.T

    def omega(self, key: Array) -> float:
        """Omega hierarchical of the total score with this key (J,)."""
        return float(omega(self.loadings, self.correlation, key))

    def _variances_by_border(self) -> Array:
        """The derivatives (J, n) of the items' variances in psi, gamma and the pairs, at fixed loadings."""
        (rows, columns), n_items = self.point.places, len(self.raw)
        by_pair = 2 * self.raw[:, rows] * self.raw[:, columns]
        return np.hstack([np.eye(n_items), np.zeros((n_items, len(self.point.gamma))), by_pair])

    def errors(self) -> tuple[Array, Array, Array]:
        """Posterior standard deviations of the loadings, the factor correlations and the uniquenesses."""
        curvature, items, by_border = self.run.curvature, np.arange(len(self.raw)), self._variances_by_border()
        own, with_border = curvature.covariances()
        # Covariances of each item's variance with its loadings, with the border, and with itself.
        with_loadings = apply(own, 2 * self.structure) + apply(with_border, by_border)
        with_rest = np.einsum("jk,jkn->jn", 2 * self.structure, with_border) + by_border @ curvature.border
        spread = inner(with_loadings, 2 * self.structure) + inner(with_rest, by_border)
        slopes = self.raw / (2 * self.variances[:, None])
        loadings = diagonal(own) - 2 * slopes * with_loadings + slopes**2 * spread[:, None]
        loadings += apply(own[:, :, 1:] ** 2, self.spill)
        loadings[:, 0] += self.excess[:, 0]
        share = self.point.psi / self.variances
        uniquenesses = curvature.border.diagonal()[items] - 2 * share * with_rest[items, items] + share**2 * spread
        correlation, (rows, columns) = np.zeros(self.correlation.shape), self.point.places
        pairs = curvature.border.diagonal()[len(items) + len(self.point.gamma) :]
        correlation[rows, columns] = correlation[columns, rows] = pairs
        return (
            np.sqrt(np.maximum(loadings, 0.0)) * self.rescaling,
            np.sqrt(correlation),
            np.sqrt(np.maximum(uniquenesses, 0.0)) * self.rescaling[:, 0] ** 2,
        )

    def salience_probability(self, salience: float, errors: Array) -> Array:
        """The chance (J, K) that each loading is at least `salience` in size. `errors` are the loadings'."""
        general, spread = self.loadings[:, 0], np.maximum(errors[:, 0], 1e-12)
        chance = ndtr((general - salience) / spread) + ndtr((-general - salience) / spread)
        return np.clip(np.column_stack([chance, self.run.tilted.salient(salience / self.rescaling)]), 0.0, 1.0)

    def omega_error(self, key: Array) -> float:
        """The posterior standard deviation of omega hierarchical, for a total score with this key."""
        loadings, correlation, sums = self.loadings, self.correlation, key @ self.loadings
        structure = loadings @ correlation
        total = sums @ correlation @ sums + len(key) - inner(structure, loadings).sum()
        share = sums[0] ** 2 / total
        by_standardized = -2 * share / total * (np.outer(key, correlation @ sums) - structure)
        by_standardized[:, 0] += 2 * sums[0] * key / total
        by_variance = -inner(by_standardized, loadings) / (2 * self.variances)
        by_loading = by_standardized * self.rescaling + 2 * by_variance[:, None] * self.structure
        by_border = by_variance @ self._variances_by_border()
        by_pair = -2 * share / total * (np.outer(sums, sums) - loadings.T @ loadings)[self.point.places]
        by_border[len(by_border) - len(by_pair) :] += by_pair
        along_loadings, along_border = self.run.curvature.solve(by_loading, by_border)
        variance = np.sum(by_loading * along_loadings) + by_border @ along_border
        return float(np.sqrt(max(variance, 0.0) + np.sum(along_loadings[:, 1:] ** 2 * self.spill)))


def omega_interval(estimates: list[Standardized], key: Array) -> tuple[float, float]:
    """The central 95% of omega hierarchical, over the ends of all runs in proportion to their evidence.

    Each is taken as normal in the arcsine of omega's root, on which its error hardly depends on its size.
    """
    evidence = np.array([each.run.log_evidence for each in estimates])
    weights, grid = np.exp(evidence - evidence.max()), np.linspace(0, np.pi / 2, 4001)
    below = np.zeros(len(grid))
    for estimate, weight in zip(estimates, weights / weights.sum(), strict=True):
        center = np.arcsin(np.sqrt(np.clip(estimate.omega(key), 1e-12, 1 - 1e-12)))
        below += weight * ndtr((grid - center) / max(estimate.omega_error(key) / np.sin(2 * center), 1e-6))
    lower, upper = np.sin(np.interp([0.025, 0.975], below, grid)) ** 2
    return float(lower), float(upper)
