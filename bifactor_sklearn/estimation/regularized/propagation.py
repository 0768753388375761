"""Fisher scoring on the likelihood, in turn with expectation propagation on the priors.

Each coefficient's mixture prior is stood in for by a normal site, chosen so that the approximate posterior has the mean
and variance that the real prior would give it.

There are J items and K factors; `parameters.py` says what the coefficients and the border are.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ..linear.discrepancy import LOWEST_UNIQUENESS
from ..linear.noise_adjusted import AdjustedMatrix
from .border_priors import border_prior
from .parameters import Point
from .precision import Curvature
from .priors import Memberships, Tilted, Weights
from .sites import Cavity, Sites

# A uniqueness starts at least this far above its bound.
START_MARGIN = 0.05
# The first steps keep the start's sites.
SETTLING_STEPS = 3
# The usual size of primary loadings, which would trap items where they began, is learned only once the changes are
# this small or the steps this many.
SETTLED = 0.02
MOST_FREE_STEPS = 15
EM_ROUNDS = 3
# With more than this many factors, and once the changes are this small, each curvature serves this many more steps.
MANY_FACTORS = 10
CHEAP_FROM = 0.05
CHEAP_STEPS = 3

# The damping is the share of the way that the sites move. It shrinks when a run oscillates, and otherwise grows.
SMALLEST_DAMPING = 0.05
LARGEST_DAMPING = 0.7
DAMPING_DECREASE = 0.7
DAMPING_INCREASE = 1.1
# The parameters move by this many times that share of their step.
STEP_OVER_DAMPING = 1.3
# No coefficient or correlation moves farther than this in a step; a move in gamma counts with the weight below.
LONGEST_STEP = 0.1
GAMMA_STEP_WEIGHT = 0.3
# No uniqueness covers more than this share of the distance to its bound.
FRACTION_TO_BOUND = 0.6
# A step that would take the least eigenvalue of the groups' correlations below this goes along that bound instead.
EIGENVALUE_BOUND = 0.03
# That holds only to first order, so a step is also halved, up to so many times, until the eigenvalue stays above this.
LEAST_EIGENVALUE = 0.01
MOST_HALVINGS = 30


@dataclass(frozen=True, eq=False)
class Start:
    point: Point  # on the scale of the correlations
    precisions: Array  # (J, K) of the first sites


class Propagation:
    """One run, from one start. It can be taken to a loose tolerance for comparison, and then further.

    Attributes
    ----------
    point : Point
        The present estimate, on the scale of the target, whose variances include any added error.
    change : float
        How far the run is from convergence; see `advance`.
    curvature, implied, variances
        The normal approximation, the implied matrix (J, J) and the coefficients' variances (J, K) under that
        approximation. Like those below, they describe the point that the last step started from.
    tilted : Tilted
        The posterior of each coefficient under its real prior.
    log_evidence : float
        The approximate log marginal likelihood, up to a constant.
    n_parameters : float
        The effective number of parameters: the trace of the information times the posterior covariance.
    """

    def __init__(self, target: AdjustedMatrix, start: Start, memberships: Memberships) -> None:
        self.target = target
        self.memberships = memberships
        self.weights = Weights.first(memberships.groups.shape[1])
        added_error = target.variances - 1
        self.lowest_psi = added_error + LOWEST_UNIQUENESS * target.variances
        psi = np.maximum(start.point.psi + added_error, self.lowest_psi + START_MARGIN)
        self.point = replace(start.point, psi=psi)
        self.sites = Sites(start.precisions)
        self.n_iter = 0
        self.change = np.inf
        self.damping = LARGEST_DAMPING
        self.learn_primary = False
        self._last_mismatch = np.zeros(start.precisions.shape)

    def advance(self, tol: float, max_iter: int) -> "Propagation":
        """Iterate until convergence, or until `max_iter` steps in all have followed the settling ones.

        A run has converged when a full scoring step would move no coefficient or uniqueness by more than `tol`, nor
        would the real priors move any coefficient by more.
        """
        while self.change > tol and self.n_iter < max_iter + SETTLING_STEPS:
            self.n_iter += 1
            self._approximate()
            step = self._scoring_step()
            if self.n_iter > SETTLING_STEPS:
                step = self._propagate(step, tol)
            self._move(step)
        return self

    def _approximate(self) -> None:
        """Take the normal approximation at the present point."""
        self.border_prior = border_prior(self.point, self.lowest_psi)
        n_samples = self.target.n_samples
        self.curvature = Curvature(self.point, n_samples, self.sites.precisions, self.border_prior.precisions)
        self.implied = self.point.implied()
        if self.n_iter > SETTLING_STEPS:
            self.variances = np.maximum(self.curvature.coefficient_variances(), 1e-14)

    def _gradient(self) -> tuple[Array, Array]:
        """Return the gradient of the log-posterior, with the sites as priors, in the loadings (J, K) and the border."""
        point = self.point
        loadings = point.loadings
        implied = point.implied()
        inverse = self.curvature.implied_inverse if point is self.curvature.point else np.linalg.inv(implied)
        # Half of this is the log-likelihood's gradient in the implied matrix.
        weighted_residuals = self.target.n_samples * inverse @ self.target.residual(implied) @ inverse
        residual_loadings = weighted_residuals @ loadings
        site_gradient = self.sites.gradient(point.coefficients)

        loading_gradient = residual_loadings @ point.correlation + site_gradient[:, :1] * point.departure_weights
        loading_gradient[:, 1:] += site_gradient[:, 1:]
        psi_gradient = weighted_residuals.diagonal() / 2
        gamma_gradient = -site_gradient[:, 0] @ point.group_loadings
        correlation_gradient = (loadings.T @ residual_loadings)[point.correlation_indices]
        prior_gradient = border_prior(point, self.lowest_psi).gradient
        return loading_gradient, prior_gradient + np.concatenate([psi_gradient, gamma_gradient, correlation_gradient])

    def _scoring_step(self) -> Point:
        """Return the step from the present point to the mean of the normal approximation."""
        point = self.point
        step, border_step = self.curvature.solve(*self._gradient())
        if point.is_oblique:
            step, border_step = self._along_bound(step, border_step)
        n_items = len(point.psi)
        psi_step, gamma_step, correlation_step = np.split(border_step, [n_items, n_items + len(point.gamma)])
        # The step in the general loadings becomes one in the departures, to first order.
        step[:, 0] = step @ point.departure_weights - point.group_loadings @ gamma_step
        return Point(step, psi_step, gamma_step, correlation_step)

    def _along_bound(self, loading_step: Array, border_step: Array) -> tuple[Array, Array]:
        """Return the nearest step, by the curvature, that to first order keeps the least eigenvalue above its bound."""
        eigenvalues, eigenvectors = np.linalg.eigh(self.point.correlation)
        rows, columns = self.point.correlation_indices
        eigenvalue_gradient = np.zeros(len(border_step))
        eigenvalue_gradient[-len(rows) :] = 2 * eigenvectors[rows, 0] * eigenvectors[columns, 0]
        shortfall = EIGENVALUE_BOUND - eigenvalues[0] - eigenvalue_gradient @ border_step
        if eigenvalues[0] > 2 * EIGENVALUE_BOUND or shortfall <= 0:
            return loading_step, border_step
        loading_direction, border_direction = self.curvature.solve(np.zeros(loading_step.shape), eigenvalue_gradient)
        multiplier = shortfall / (eigenvalue_gradient @ border_direction)
        return loading_step + multiplier * loading_direction, border_step + multiplier * border_direction

    def _propagate(self, step: Point, tol: float) -> Point:
        """Do a round of expectation propagation around the end of the `step`, and return the step to take next."""
        cavity = self._tilt(step)
        self._record_evidence(step, cavity)
        self._record_progress(step)
        if self.point.n_factors > MANY_FACTORS and tol < self.change < CHEAP_FROM:
            # Only the means move in these steps, so the curvature, which is costly, still holds.
            for _ in range(CHEAP_STEPS):
                tilted_means, _ = self.tilted.moments
                self.sites.match_means(cavity, tilted_means, self.damping)
                self._move(step)
                step = self._scoring_step()
                cavity = self._tilt(step)
        tilted_means, tilted_variances = self.tilted.moments
        self.sites.match_moments(cavity, tilted_means, tilted_variances, self.damping)
        self.sites.hold_if_circling(self.change)
        return step

    def _tilt(self, step: Point) -> Cavity:
        """Take each site out of the approximation, put the real prior in its place, and learn that prior's weights."""
        cavity = self.sites.cavity(self.point.coefficients + step.coefficients, self.variances)
        self.tilted = Tilted(cavity.means, 1 / cavity.precisions, self.memberships)
        for _ in range(EM_ROUNDS):
            self.weights = self.tilted.update(self.weights, self.learn_primary)
        return cavity

    def _record_evidence(self, step: Point, cavity: Cavity) -> None:
        """Set `log_evidence`, by Laplace's approximation with the sites as priors, and `n_parameters`."""
        curvature = self.curvature
        means = self.point.coefficients + step.coefficients
        log_likelihood = self.target.log_likelihood(self.implied, curvature.implied_inverse)
        # Each site is scaled to give its cavity the same evidence as the real prior does, and is taken at the mean.
        # Its logarithm is then the tilted log-evidence plus this term.
        squared_distances = cavity.precisions * (means - cavity.means) ** 2
        site_term = np.sum(squared_distances - np.log(cavity.precisions * self.variances)) / 2
        log_joint = log_likelihood + self.tilted.log_evidence + site_term + self.border_prior.log_density
        log_volume = (means.size * np.log(2 * np.pi) - curvature.log_determinant) / 2
        self.log_evidence = float(log_joint + log_volume)

        border_precisions = self.border_prior.precisions
        fixed_by_sites = np.sum(self.sites.precisions * self.variances)
        fixed_by_border_priors = border_precisions @ curvature.border_covariance.diagonal()
        self.n_parameters = float(means.size + len(border_precisions) - (fixed_by_sites + fixed_by_border_priors))

    def _record_progress(self, step: Point) -> None:
        """Set `change`, start learning the primary loadings' prior when it is time, and adapt the damping."""
        tilted_means, _ = self.tilted.moments
        mismatch = step.coefficients if self.sites.are_held else tilted_means - self.point.coefficients
        change = max(np.abs(mismatch).max(), np.abs(step.coefficients).max(), np.abs(step.psi).max())
        # A run has not converged before all its priors are being learned.
        self.change = change if self.learn_primary else np.inf
        if change < SETTLED or self.n_iter >= MOST_FREE_STEPS:
            self.learn_primary = True

        oscillates = np.sum(mismatch * self._last_mismatch) < 0
        self._last_mismatch = mismatch
        damping = self.damping * (DAMPING_DECREASE if oscillates else DAMPING_INCREASE)
        self.damping = float(np.clip(damping, SMALLEST_DAMPING, LARGEST_DAMPING))

    def _move(self, step: Point) -> None:
        """Go along the step as far as the approximation can be trusted and the model stays proper."""
        point = self.point
        moves = np.concatenate([step.coefficients.ravel(), step.group_correlations, GAMMA_STEP_WEIGHT * step.gamma])
        largest_move = max(np.abs(moves).max(), 1e-12)
        largest_fraction = max((-step.psi / (point.psi - self.lowest_psi)).max(), 1e-12)
        length = min(
            STEP_OVER_DAMPING * self.damping, LONGEST_STEP / largest_move, FRACTION_TO_BOUND / largest_fraction
        )
        if point.is_oblique:
            lengths = length / 2.0 ** np.arange(MOST_HALVINGS)
            correlation_step = step.correlation - np.eye(point.n_factors)
            correlations = point.correlation + lengths[:, None, None] * correlation_step
            is_proper = np.linalg.eigvalsh(correlations)[:, 0] > LEAST_EIGENVALUE
            length = lengths[is_proper].max(initial=0.0)
        self.point = point.moved(step, length)
