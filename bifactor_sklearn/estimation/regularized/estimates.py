"""The standardized estimates of a finished run, and their posterior standard deviations by the delta method.

There are J items, K factors and n parameters in the border; `parameters.py` says what that is. A key (J,) is each
item's sign in the total score.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ...core.arrays import Array, apply, diagonal, inner
from ..partitions.omega_profile import omega_hierarchical
from .propagation import Propagation

INTERVAL_PROBABILITIES = (0.025, 0.975)
# Omega's posterior is evaluated at this many points between 0 and 1.
GRID_SIZE = 4001


class PosteriorDeviations(NamedTuple):
    """Posterior standard deviations, which serve as standard errors."""

    loadings: Array  # (J, K)
    correlation: Array  # (K, K)
    uniquenesses: Array  # (J,)


class Standardized:
    """A run's estimates, with each item rescaled to the variance that it has in the target.

    The loadings are then those of a correlation matrix.

    Attributes
    ----------
    loadings, raw_loadings : ndarrays of shape (J, K)
        The loadings after and before they are multiplied by `rescaling` (J, 1).
    raw_structure : ndarray of shape (J, K)
        The covariances of the items with the factors, before rescaling.
    item_variances : ndarray of shape (J,)
        The items' variances under the model, before rescaling.
    excess_variances : ndarray of shape (J, K)
        How much more variance each coefficient has under its real prior than in the normal approximation.
    excess_weights : ndarray of shape (J, K - 1)
        A site cannot be as wide as a loading that may or may not be zero. What it lacks is added to whatever moves with
        that loading, by the square of its regression on it. That is their squared covariance times this weight.
    """

    def __init__(self, run: Propagation) -> None:
        self.run = run
        self.point = run.curvature.point
        self.raw_loadings = self.point.loadings
        self.correlation = self.point.correlation
        self.raw_structure = self.raw_loadings @ self.correlation
        self.item_variances = inner(self.raw_structure, self.raw_loadings) + self.point.psi
        self.rescaling = np.sqrt(run.target.variances / self.item_variances)[:, None]
        self.loadings = self.raw_loadings * self.rescaling
        _, tilted_variances = run.tilted.moments
        self.excess_variances = np.maximum(tilted_variances - run.variances, 0.0)
        self.excess_weights = self.excess_variances[:, 1:] / run.variances[:, 1:] ** 2

    @property
    def common(self) -> Array:
        """The factors' part of the items' correlations (J, J)."""
        return self.loadings @ self.correlation @ self.loadings.T

    def omega(self, key: Array) -> float:
        """Return omega hierarchical of the total score with this key."""
        return float(omega_hierarchical(self.loadings, self.correlation, key))

    def _variance_border_jacobian(self) -> Array:
        """Return the derivatives (J, n) of the items' variances in the border, at fixed loadings."""
        n_items = len(self.raw_loadings)
        rows, columns = self.point.correlation_indices
        in_psi = np.eye(n_items)
        in_gamma = np.zeros((n_items, len(self.point.gamma)))
        in_correlations = 2 * self.raw_loadings[:, rows] * self.raw_loadings[:, columns]
        return np.hstack([in_psi, in_gamma, in_correlations])

    def standard_errors(self) -> PosteriorDeviations:
        """Return the posterior standard deviations of the standardized loadings, correlations and uniquenesses."""
        border_covariance = self.run.curvature.border_covariance
        within_item, with_border = self.run.curvature.covariances()
        # Standardizing divides by each item's variance, so its covariances are needed: with the item's loadings (J, K),
        # with the border (J, n), and with itself (J,).
        loading_jacobian = 2 * self.raw_structure
        border_jacobian = self._variance_border_jacobian()
        variance_with_loadings = apply(within_item, loading_jacobian) + apply(with_border, border_jacobian)
        variance_with_border = np.einsum("jk,jkn->jn", loading_jacobian, with_border)
        variance_with_border += border_jacobian @ border_covariance
        variance_of_variance = inner(variance_with_loadings, loading_jacobian)
        variance_of_variance += inner(variance_with_border, border_jacobian)
        return PosteriorDeviations(
            self._loading_deviations(within_item, variance_with_loadings, variance_of_variance),
            self._correlation_deviations(),
            self._uniqueness_deviations(variance_with_border.diagonal(), variance_of_variance),
        )

    def _loading_deviations(
        self, within_item: Array, variance_with_loadings: Array, variance_of_variance: Array
    ) -> Array:
        """Apply the delta method to each loading over the root of its item's variance, and add the excess variance."""
        slopes = self.raw_loadings / (2 * self.item_variances[:, None])
        variances = diagonal(within_item) - 2 * slopes * variance_with_loadings
        variances += slopes**2 * variance_of_variance[:, None]
        variances += apply(within_item[:, :, 1:] ** 2, self.excess_weights)
        variances[:, 0] += self.excess_variances[:, 0]
        return np.sqrt(np.maximum(variances, 0.0)) * self.rescaling

    def _correlation_deviations(self) -> Array:
        first_correlation = len(self.point.psi) + len(self.point.gamma)
        deviations = np.sqrt(self.run.curvature.border_covariance.diagonal()[first_correlation:])
        rows, columns = self.point.correlation_indices
        matrix = np.zeros(self.correlation.shape)
        matrix[rows, columns] = deviations
        matrix[columns, rows] = deviations
        return matrix

    def _uniqueness_deviations(self, variance_with_psi: Array, variance_of_variance: Array) -> Array:
        """Apply the delta method to each uniqueness over its item's variance."""
        psi_variances = self.run.curvature.border_covariance.diagonal()[: len(self.point.psi)]
        unique_share = self.point.psi / self.item_variances
        variances = psi_variances - 2 * unique_share * variance_with_psi + unique_share**2 * variance_of_variance
        return np.sqrt(np.maximum(variances, 0.0)) * self.rescaling[:, 0] ** 2

    def salience_probability(self, salience: float, standard_errors: Array) -> Array:
        """Return the chance (J, K) that each loading is at least `salience` in size.

        The general loadings are taken as normal, with the loadings' `standard_errors` (J, K). The others have their
        mixture posteriors.
        """
        general = self.loadings[:, 0]
        deviations = np.maximum(standard_errors[:, 0], 1e-12)
        general_chances = ndtr((general - salience) / deviations) + ndtr((-general - salience) / deviations)
        other_chances = self.run.tilted.salient(salience / self.rescaling)
        return np.clip(np.column_stack([general_chances, other_chances]), 0.0, 1.0)

    def omega_standard_error(self, key: Array) -> float:
        """Return the posterior standard deviation of omega hierarchical, for a total score with this key."""
        loading_gradient, border_gradient = self._omega_gradient(key)
        with_loadings, with_border = self.run.curvature.solve(loading_gradient, border_gradient)
        variance = np.sum(loading_gradient * with_loadings) + border_gradient @ with_border
        excess_variance = np.sum(with_loadings[:, 1:] ** 2 * self.excess_weights)
        return float(np.sqrt(max(variance, 0.0) + excess_variance))

    def _omega_gradient(self, key: Array) -> tuple[Array, Array]:
        """Return the gradient of omega hierarchical in the raw loadings (J, K) and in the border (n,)."""
        loadings = self.loadings
        loading_sums = key @ loadings
        structure = loadings @ self.correlation
        total_variance = loading_sums @ self.correlation @ loading_sums + len(key) - inner(structure, loadings).sum()
        omega_hierarchical = loading_sums[0] ** 2 / total_variance
        # Omega falls as the total variance rises. The factor of two belongs to the total's own derivatives.
        through_total = -2 * omega_hierarchical / total_variance

        standardized_gradient = through_total * (np.outer(key, self.correlation @ loading_sums) - structure)
        standardized_gradient[:, 0] += 2 * loading_sums[0] * key / total_variance
        variance_gradient = -inner(standardized_gradient, loadings) / (2 * self.item_variances)
        loading_gradient = standardized_gradient * self.rescaling + 2 * variance_gradient[:, None] * self.raw_structure

        border_gradient = variance_gradient @ self._variance_border_jacobian()
        between_items = np.outer(loading_sums, loading_sums) - loadings.T @ loadings
        first_correlation = len(self.point.psi) + len(self.point.gamma)
        border_gradient[first_correlation:] += through_total * between_items[self.point.correlation_indices]
        return loading_gradient, border_gradient


def omega_interval(estimates: list[Standardized], key: Array) -> tuple[float, float]:
    """Return the central 95% of omega hierarchical, over the ends of all runs in proportion to their evidence.

    Each is taken as normal in the arcsine of omega's root, on which its standard error hardly depends on its size.
    """
    log_evidence = np.array([estimate.run.log_evidence for estimate in estimates])
    weights = np.exp(log_evidence - log_evidence.max())
    weights /= weights.sum()
    angles = np.linspace(0, np.pi / 2, GRID_SIZE)
    cumulative = np.zeros(GRID_SIZE)
    for estimate, weight in zip(estimates, weights, strict=True):
        angle = np.arcsin(np.sqrt(np.clip(estimate.omega(key), 1e-12, 1 - 1e-12)))
        # Omega is sin(angle)^2, whose derivative is sin(2 angle).
        angle_standard_error = max(estimate.omega_standard_error(key) / np.sin(2 * angle), 1e-6)
        cumulative += weight * ndtr((angles - angle) / angle_standard_error)
    lower, upper = np.sin(np.interp(INTERVAL_PROBABILITIES, cumulative, angles)) ** 2
    return float(lower), float(upper)
